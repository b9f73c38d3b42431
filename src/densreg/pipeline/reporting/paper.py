"""What the paper prints, for comparison. Nothing here is a result of ours."""

import csv
from functools import cache
from pathlib import Path

PAPER_TABLES_FILE = Path(__file__).with_name("paper_tables.csv")
PAPER_DATASETS = {
    "energy": "Energy",
    "sarcos": "SARCOS subsample",
    "sarcos_full": "SARCOS full, as published",
}
PAPER_RESPONSES = {
    name: [f"y{i + 1}" for i in range(m)]
    for name, m in {"energy": 2, "sarcos": 7, "sarcos_full": 7}.items()
}
PAPER_METHODS = {
    "gibbs": "Gibbs sampler",
    "stick": "VB (stick breaking)",
    "polya": "VB (Pólya urn)",
    "vsugs": "Matrix VSUGS",
    "adjusted": "Adjusted VSUGS",
}
PAPER_ALPHA = {"energy": 3, "sarcos": 12}

_TWO_Y6 = "The paper heads two columns y6; the first is y5."
_ROW_COUNT = "The paper gives 44,448 training rows; the file has 44,484."
MISPRINTS = {
    "energy_train": [
        "The paper's mean MAPE for stick breaking, 0.2163, repeats its y1; its row averages 0.2316."
    ],
    "sarcos_train": [
        "The paper's mean RMSE for the Gibbs sampler is 0.1304, but its row averages 0.1388.",
        _TWO_Y6,
    ],
    "sarcos_test": [_TWO_Y6],
    "sarcos_full_test": [_TWO_Y6, _ROW_COUNT],
    "sarcos_times": [_ROW_COUNT],
}
"""By table. The figures are shown as printed, misprints included."""


@cache
def _printed_cells() -> dict[tuple[str, ...], str]:
    with PAPER_TABLES_FILE.open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    return {tuple(key): value for *key, value in rows}


def printed_cell(dataset: str, split: str, method: str, metric: str, response: str) -> str | None:
    """A cell of the paper's tables, digit for digit, or None if it has no such cell."""
    return _printed_cells().get((dataset, split, method, metric, response))
