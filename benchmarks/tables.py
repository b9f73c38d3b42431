"""The real tables: where they are, where they come from, and how many rows train and test."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from densreg._typing import Floats
from densreg.io.tables import read_table

ROOT = Path(__file__).parents[1]
MULAN = "https://github.com/tsoumakas/mulan, data/multi-target"


class MissingTableError(FileNotFoundError):
    pass


@dataclass(frozen=True)
class RealTable:
    file: str
    n_responses: int
    """The responses are the last columns."""
    credit: str
    origin: str
    sizes: tuple[int, int] | None = None
    """The numbers of training and test rows, where they are not 80% and 20%."""

    def path(self) -> Path:
        return locate(self.file, self.credit, self.origin)

    def read(self) -> tuple[Floats, Floats]:
        values = _values(self.path())
        return values[:, : -self.n_responses], values[:, -self.n_responses :]


def locate(file: str, credit: str, origin: str) -> Path:
    for folder in filter(None, (os.getenv("DENSREG_DATA"), str(ROOT / "data"))):
        if (path := Path(folder, file)).is_file():
            return path
    raise MissingTableError(
        f"{file} is neither in data/ nor in DENSREG_DATA. It is by {credit}, and "
        f"comes from {origin}. data/README.md gives its columns."
    )


@cache
def _values(path: Path) -> Floats:
    table = loadmat(path)[path.stem] if path.suffix == ".mat" else read_table(path)
    return np.asarray(table, dtype=float)


TABLES = {
    "energy": RealTable(
        "ENB2012_data.xlsx",
        2,
        "Tsanas and Xifara (2012)",
        "https://archive.ics.uci.edu/dataset/242",
        sizes=(668, 100),
    ),
    "sarcos": RealTable(
        "sarcos_inv_test.mat",
        7,
        "Vijayakumar and Schaal (2000)",
        "https://gaussianprocess.org/gpml/data",
        sizes=(2000, 500),
    ),
    "air": RealTable(
        "other/air.csv",
        6,
        "the US EPA, as prepared by Ćevid et al. (2022)",
        "https://github.com/Vekteur/multi-output-conformal-regression, data/cevid/air.csv",
        sizes=(2000, 2000),
    ),
    "jura": RealTable("other/jura.csv", 3, "Goovaerts (1997)", f"{MULAN}/jura.arff"),
    "slump": RealTable("other/slump.csv", 3, "Yeh (2007)", f"{MULAN}/slump.arff"),
    "power_plant": RealTable(
        "other/power_plant.csv", 1, "Tüfekci (2014)", "https://archive.ics.uci.edu/dataset/294"
    ),
    "mcycle": RealTable("other/mcycle.csv", 1, "Silverman (1985)", "the R package MASS"),
    "speedflow": RealTable("other/speedflow.csv", 1, "Petty et al. (1996)", "the R package hdrcde"),
}
