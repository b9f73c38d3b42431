"""Join the sweeps' scores in one file. A setting's column is empty where it was not varied."""

import csv
from pathlib import Path

from densreg.io.csv_files import original_text, write_csv
from densreg.pipeline.reporting.scores import ScoreKey


def join_sweeps(*, sweeps: list[Path], joined: Path) -> None:
    rows = []
    for path in sweeps:
        with path.open(encoding="utf-8", newline="") as file:
            rows += list(csv.DictReader(file))
    names = dict.fromkeys(
        ["sweep", *ScoreKey._fields, "value", *(name for row in rows for name in row)]
    )
    lines = ([original_text(row.get(name, "")) for name in names] for row in rows)
    write_csv(joined, map(original_text, names), lines)
