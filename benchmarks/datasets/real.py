"""The real tables, and their splits. Where a table is cut into folds, the seed is the fold."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat
from sklearn.model_selection import GroupShuffleSplit, KFold, train_test_split

from benchmarks.sources import locate
from densreg._typing import Floats
from densreg.io.tables import read_table

Pair = tuple[Floats, Floats]
"""Inputs and responses."""
Split = tuple[Pair, Pair]
Case = tuple[dict[str, Any], dict[str, Any]]
"""Training and test rows that may say more than X and Y, by the workflow's keys."""

# Each table's file, and the number of its last columns that are responses.
TABLES = {
    "energy": ("ENB2012_data.xlsx", 2),
    "sarcos": ("sarcos_inv_test.mat", 7),
    "air": ("other/air.csv", 6),
    "jura": ("other/jura.csv", 3),
    "slump": ("other/slump.csv", 3),
    "power_plant": ("other/power_plant.csv", 1),
    "mcycle": ("other/mcycle.csv", 1),
    "speedflow": ("other/speedflow.csv", 1),
}
SIZES = {"energy": (668, 100), "sarcos": (2000, 500), "air": (2000, 2000)}
"""The numbers of training and test rows, where they are not 80% and 20%."""
HEALTH_INPUTS = [
    *("year", "site", "coins", "income", "xage", "female", "black", "educdec"),
    *("num", "mhi", "disea", "physlm", "hlthg", "hlthf", "hlthp"),
]


def read(table: str) -> Pair:
    file, n_responses = TABLES[table]
    path = locate(file)
    values = np.asarray(loadmat(path)[path.stem] if path.suffix == ".mat" else read_table(path))
    return values[:, :-n_responses].astype(float), values[:, -n_responses:].astype(float)


def random_split(X: Floats, Y: Floats, seed: int, sizes: tuple[int, int] | None = None) -> Split:
    n = len(X)
    n_train, n_test = sizes or (n - round(0.2 * n), round(0.2 * n))
    if n_train + n_test > n:
        raise ValueError(f"The table has {n} rows, too few for {n_train} + {n_test}. Is it whole?")
    order = np.random.default_rng(seed).permutation(n)
    train, test = order[:n_train], order[n_train : n_train + n_test]
    return (X[train], Y[train]), (X[test], Y[test])


def standard_split(X: Floats, Y: Floats, number: int) -> Split:
    """One of the twenty splits of Hernández-Lobato and Adams (2015), counted from 0."""
    n, rng = len(X), np.random.RandomState(1)
    orders = [rng.choice(n, n, replace=False) for _ in range(number + 1)]
    train, test = np.split(orders[number], [round(0.9 * n)])
    return (X[train], Y[train]), (X[test], Y[test])


def standardised(split: Split) -> Split:
    """Rescale the responses by the training rows, so that no method sees their own units."""
    (X, Y), (X_test, Y_test) = split
    mean, sd = Y.mean(axis=0), Y.std(axis=0)
    return (X, (Y - mean) / sd), (X_test, (Y_test - mean) / sd)


def drawn(seed: int, table: str) -> Split:
    return standardised(random_split(*read(table), seed, SIZES.get(table)))


def heating_load(seed: int) -> Split:
    X, Y = read("energy")
    return standard_split(X, Y[:, :1], seed)


def kin8nm(seed: int) -> Split:
    values = np.loadtxt(locate("real/kin8nm.txt"))
    return standard_split(values[:, :-1], values[:, -1:], seed)


def parkinsons(seed: int) -> Split:
    """The one split of TreeFlow's paper."""
    X, Y, X_test, Y_test = (
        np.loadtxt(locate(f"real/parkinsons_{part}.csv"), delimiter=",")
        for part in ("x_train", "y_train", "x_test", "y_test")
    )
    return (X, Y), (X_test, Y_test)


def house(seed: int) -> Split:
    table, responses = pd.read_csv(locate("real/house.csv")), ["price", "lat"]
    X = table.drop(columns=["id", "date", "zipcode", *responses]).to_numpy(float)
    return standardised(random_split(X, table[responses].to_numpy(float), seed))


def leaderboard(seed: int, table: str) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    rows = pd.read_csv(locate(f"leaderboard/{table}.csv"))
    parts = train_test_split(rows, test_size=0.25, random_state=seed)
    return [(part.iloc[:, :-1], part.iloc[:, -1:]) for part in parts]


def _taken(rows: np.ndarray, **columns: Any) -> dict[str, Any]:
    return {name: values.take(rows, axis=0) for name, values in columns.items()}


def health(seed: int, responses: list[str], zeros: bool = False) -> Case:
    """30% of the persons train. With `zeros`, a response only says whether it is 0."""
    table = pd.read_csv(locate("real/health.csv"))
    X = table[HEALTH_INPUTS].astype({"site": str}).astype({"site": "category"})
    Y = (table[responses] == 0 if zeros else table[responses]).astype(float)
    persons = table["zper"].to_numpy()
    parts = next(GroupShuffleSplit(1, train_size=0.3, random_state=seed).split(X, groups=persons))
    train, test = (_taken(rows, X=X, Y=Y, groups=persons) for rows in parts)
    return train, test


def read_weather() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each day's measurements of the day before, and its own with its date."""
    table = pd.read_csv(locate("real/weather.csv"))
    table["date"] = pd.to_datetime(table["date"], format="%Y/%m/%d")
    before = table[["precipitation", "temp_max", "temp_min", "wind"]].shift()
    return before.add_suffix("_before")[1:], table[1:]


def weather(seed: int, responses: list[str], zeros: bool = False) -> Case:
    """One of three folds. The test days of a week are not independent."""
    before, days = read_weather()
    X = before.assign(time=days["date"])
    Y = (days[responses] == 0 if zeros else days[responses]).astype(float)
    train, test = list(KFold(3, shuffle=True, random_state=0).split(X))[seed]
    return _taken(train, X=X, Y=Y), _taken(test, X=X, Y=Y, groups=np.arange(len(X)) // 7)


def rotterdam(seed: int) -> Case:
    """One of five folds. The days of a patient who was alive at the last visit are censored."""
    table = pd.read_csv(locate("real/rotterdam.csv"))
    X = table.drop(columns=["pid", "rtime", "recur", "dtime", "death"], errors="ignore")
    Y = (table["death"].map({0: ">", 1: ""}) + table["dtime"].astype(str)).to_frame("dtime")
    train, test = list(KFold(5, shuffle=True, random_state=0).split(X))[seed]
    return _taken(train, X=X, Y=Y), _taken(test, X=X, Y=Y)
