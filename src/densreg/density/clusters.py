"""Groups that nobody names: rows that share their values of some inputs, and err alike.

Single rows are held out to fit the model, so it describes more rows of known clusters. Here whole
clusters are held out, to estimate how much worse a new one is predicted. That may be nothing.
"""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._arrays import row_codes
from densreg._random import hashed, row_keys
from densreg._typing import CATEGORY, Floats, Ints
from densreg.density.folds import MAX_PROBED_ROWS, Folds, among, n_pairs
from densreg.density.learners.base import LearnerInputs, TrainingSet, earned_share
from densreg.density.learners.encoding import variance_between
from densreg.density.learners.stacking import LEARNERS, StackedMean
from densreg.density.learners.trees import Forest
from densreg.density.widening import new_error_ratio
from densreg.io.records import stored

MAX_PROBED_COLUMNS, N_SEED_COLUMNS = 30, 3
ROWS_FOR_CLUSTER = 12
"""Every cluster has this many of its rows probed before any has more."""
MIN_AGREEMENT_LIFT = 3
"""A column belongs to a cluster if its rows agree in it this many times as often as other rows."""
TRUSTED_VALUES = 12
"""A few values are a design's levels: to hold one out tests a wider gap than any that is met."""


@stored("ClusterEffects")
@dataclass(frozen=True)
class ClusterEffects:
    columns: Annotated[Ints, "columns"]
    keys: Annotated[Ints, "keys"]
    """The hashes of the known clusters' cells in those columns, in rising order."""
    mean: StackedMean
    """Fitted with whole clusters held out, so that it takes no cluster's effect for a curve."""
    share: Annotated[Floats, "m"]
    """The weight of that mean in a new cluster's."""
    variance: Annotated[Floats, "m"]
    """By how much a new cluster's squared error exceeds a known one's."""

    def __post_init__(self) -> None:
        if not len(self.keys):
            raise ValueError("no cluster is known")

    @classmethod
    def fit(
        cls, raw: TrainingSet, train: TrainingSet, held_out: Floats, targets: Floats
    ) -> Self | None:
        """Given the model's `held_out` means, and the `targets` from which it learnt them."""
        columns = _repeating_together(raw)
        if not columns or not train.folds.usable:
            return None
        cells = raw.X[:, columns]
        clusters = row_codes(cells)
        rows, n = _probed_rows(clusters), clusters.max() + 1
        by_row = train.of_rows(rows)
        by_cluster = by_row._replace(folds=Folds.of(clusters[rows], train.seed))
        # To hold out an end of the range tests extrapolation, which has a variance of its own.
        is_end = (cells == np.fmin.reduce(cells)) | (cells == np.fmax.reduce(cells))
        judges = by_row.weights * ~is_end[rows].all(axis=1)
        trust = np.clip((n - 3) * len(columns) / TRUSTED_VALUES, 0, 1)
        if not (trust and judges.any() and by_cluster.folds.usable):
            return None

        def error(mean: Floats) -> Floats:
            return np.average((by_row.Y - mean) ** 2, axis=0, weights=judges) + 1e-300

        # The same small forest, in both ways, tells whether knowing a cluster is worth anything.
        known, new = (
            Forest.grow(each._replace(Y=targets[rows]), 2, per_fold=2)[1].mean
            for each in (by_row, by_cluster)
        )
        trust *= earned_share(np.log(error(new) / error(known)) / 2, by_cluster.folds.n_identities)
        if not np.any(trust * _shared_variance(by_cluster, new)):
            return None

        skipped = tuple(kind.name for kind in LEARNERS if kind.dispensable)
        own = by_cluster._replace(Y=targets[rows], skipped=skipped)
        mean, stacked = StackedMean.fit(raw.of_rows(rows), own, lambda step: None, ())
        # This mean errs by D more than the model's: by τ² = s D, and by its own weakness.
        # So a blend with the weight s errs by s D + s (1 − s) D more.
        excess = np.maximum(error(stacked.mean) - error(held_out[rows]), 1e-300)
        share = trust * np.minimum(_shared_variance(by_cluster, stacked.mean) / excess, 1)
        if not share.any():
            return None
        variance = share * (2 - share) * excess * new_error_ratio(n, len(clusters)) ** 2
        return cls(np.array(columns), np.unique(row_keys(cells)), mean, share, variance)

    def added(self, cells: Floats, inputs: LearnerInputs, mean: Floats) -> tuple[Floats, Floats]:
        """What to add to the model's `mean` and to its variance, (n, m) each."""
        shift, new = np.zeros_like(mean), ~among(self.keys, row_keys(cells[:, self.columns]))
        if new.any():
            own = self.mean.predict(LearnerInputs(inputs.X[new], inputs.cells[new])).mean
            shift[new] = self.share * (own - mean[new])
        return shift, np.outer(new, self.variance)


def _shared_variance(by_cluster: TrainingSet, mean: Floats) -> Floats:
    """The variance τ² that a cluster's errors share, less two standard errors of chance."""
    errors, identities = by_cluster.Y - mean, by_cluster.folds.identities
    by_chance = 2 * errors.var(axis=0) * np.sqrt(2 / max(n_pairs(identities), 1))
    return np.maximum(variance_between(identities, errors) - by_chance, 0)


def _repeating_together(raw: TrainingSet) -> list[int]:
    """The largest set of columns whose values repeat together, in rows of different folds."""
    cells = raw.X[np.unique(raw.folds.identities, return_index=True)[1]]
    codes = {k: row_codes(cells[:, [k]]) for k in range(cells.shape[1])}
    repeated = [k for k, code in codes.items() if code.max() and _mostly_tied(code)]
    repeated = sorted(repeated, key=lambda k: -codes[k].max())[:MAX_PROBED_COLUMNS]
    # A category says what it is, and the model is wide for its new levels.
    seeds = [k for k in repeated if raw.kinds[k] != CATEGORY][:N_SEED_COLUMNS]
    found = [_travelling_with(seed, {k: codes[k] for k in repeated}) for seed in seeds]
    return sorted(max(found, key=lambda columns: len(columns), default=[]))


def _mostly_tied(codes: Ints) -> bool:
    return bool(np.mean(np.bincount(codes)[codes] > 1) >= 0.5)


def _travelling_with(seed: int, codes: dict[int, Ints]) -> list[int]:
    """Add the columns in which rows agree far more often if they agree in those chosen so far."""
    columns, clusters, n = [seed], codes[seed], len(codes[seed])
    for k, code in codes.items():
        crossed = np.unique(clusters * n + code, return_inverse=True)[1]
        agreement, usual = n_pairs(crossed) / n_pairs(clusters), n_pairs(code) / (n * (n - 1))
        belongs = agreement > MIN_AGREEMENT_LIFT * usual or (agreement == 1 and usual < 0.9)
        if k != seed and belongs and _mostly_tied(crossed):
            columns, clusters = [*columns, k], crossed
    return columns


def _probed_rows(clusters: Ints) -> Ints:
    """As many clusters as there is room for, with enough rows of each to tell its effect."""
    lots = hashed(clusters, 0)
    order = np.argsort(lots, kind="stable")
    place = np.arange(len(order)) - np.searchsorted(lots[order], lots[order])
    return order[np.argsort(place // ROWS_FOR_CLUSTER, kind="stable")[:MAX_PROBED_ROWS]]
