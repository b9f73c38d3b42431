"""The tables, and their validation rows. A real table's test rows are never used."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.ablation.measure import N_FOLDS
from benchmarks.accuracy.split import Split
from benchmarks.accuracy.studies import STUDIES as ACCURACY

MOST_ROWS = 2500


def validation(whole: Split, fold: int) -> Split:
    X, Y = whole.X[:MOST_ROWS], whole.Y[:MOST_ROWS]
    out = np.arange(len(X)) % N_FOLDS == fold
    return Split(X[~out], Y[~out], X[out], Y[out])


def _real(name: str, fold: int) -> Split:
    return validation(ACCURACY[name].split(0), fold)


def _sparse(seed: int) -> Split:
    """Simulated: 200 rows of 200 inputs, of which two have a linear effect."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(700, 200))
    Y = rng.normal(X[:, :1] - X[:, 1:2], 0.5)
    return Split(X[:200], Y[:200], X[200:], Y[200:]).standardised()


def _splits(split: Callable[[int], Split], count: int) -> list[Callable[[], Split]]:
    return [partial(split, number) for number in range(count)]


FOLDS_RUN = {
    **dict.fromkeys(["energy", "jura", "slump", "mcycle"], N_FOLDS),
    **dict.fromkeys(["speedflow", "air", "power_plant"], 3),
}
STUDIES = {
    **{name: _splits(partial(_real, name), count) for name, count in FOLDS_RUN.items()},
    "simulated_sparse": _splits(_sparse, 3),
}
