"""The files that hold a piece of a search: a table of numbers, and the warnings of its job."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from densreg.priorcheck.simulation import joined


def write_piece(path: Path, table: pd.DataFrame, warnings: list[str]) -> None:
    text = json.dumps({"columns": table.columns.tolist(), "warnings": warnings})
    np.savez(path, numbers=table.to_numpy(dtype=float), text=text)


def read_piece(path: Path) -> pd.DataFrame:
    with np.load(path) as piece:
        return pd.DataFrame(piece["numbers"], columns=json.loads(piece["text"].item())["columns"])


def read_statistics(paths: Iterable[Path]) -> pd.DataFrame:
    return joined([read_piece(path) for path in paths])


def read_warnings(paths: Iterable[Path]) -> list[str]:
    warnings = []
    for path in paths:
        with np.load(path) as piece:
            warnings += json.loads(piece["text"].item())["warnings"]
    return warnings
