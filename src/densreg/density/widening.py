"""All that makes a prediction wider than the held-out errors were.

A row that is unlike the training rows gets more variance, and every row gets a factor on its
spread, which a stream corrects by its own coverage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.extrapolation import BoundaryTrend
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.kernel_ridge import KernelRidge
from densreg.density.learners.stacking import StackedMean, StackedPrediction
from densreg.density.scale import ScaleModel
from densreg.density.shape import Features
from densreg.distributions.mixture import Mixture
from densreg.distributions.scores import stretch_needed
from densreg.io.records import stored

BAGGING_GAIN, SELECTION_COST = 0.95, 3
COVERAGE_WINDOW, MIN_COVERAGE_ROWS = 200, 50
CHECK_EVERY = 25
"""The correction is set when the stream's count of rows is a multiple of this."""
COVERAGE_LEVEL = 0.9
DOUBTFUL_EXCESS, CLEAR_EXCESS = 1.0, 2.5
"""The correction sets in between these excesses of misses, in standard errors."""


@stored("CoverageMonitor")
@dataclass(frozen=True)
class CoverageMonitor:
    """A stream's latest rows, each predicted by a mean and a spread that had not learnt it.

    If clearly too many lie outside their 90% intervals, as after a rise in the noise, all
    predictions are stretched until they do not.
    """

    features: Features
    Y: Annotated[Floats, "n m"]
    weights: Annotated[Floats, "n"]

    def __post_init__(self) -> None:
        if self.Y.shape != self.features.mean.shape:
            raise ValueError("the recent rows' responses do not match their predictions")

    def after(self, earlier: Self | None) -> Self:
        """The last COVERAGE_WINDOW of the earlier rows and these."""
        both = [earlier, self] if earlier else [self]
        Y, weights = np.vstack([b.Y for b in both]), np.hstack([b.weights for b in both])
        last = np.arange(len(Y))[-COVERAGE_WINDOW:]
        return type(self)(Features.joined([b.features for b in both])[last], Y[last], weights[last])

    def scale_correction(self, predicted: Mixture) -> Floats:
        """The factor for each response, given these rows' uncorrected predictions."""
        if len(self.Y) < MIN_COVERAGE_ROWS:
            return np.ones(self.Y.shape[1])
        needed = stretch_needed(predicted.mean(), predicted.interval(COVERAGE_LEVEL), self.Y)
        shares = self.weights / self.weights.sum()
        error = np.sqrt(COVERAGE_LEVEL * (1 - COVERAGE_LEVEL) * (shares @ shares))
        excess = (shares @ (needed > 1) - (1 - COVERAGE_LEVEL)) / error
        factor = np.quantile(needed, COVERAGE_LEVEL, axis=0, weights=shares, method="inverted_cdf")
        return np.maximum(factor, 1) ** np.clip(
            (excess - DOUBTFUL_EXCESS) / (CLEAR_EXCESS - DOUBTFUL_EXCESS), 0, 1
        )


@stored("Widening")
@dataclass(frozen=True)
class Widening:
    boundaries: list[BoundaryTrend]
    scale_factor: float
    """The size of new errors over that of held-out ones."""
    monitor: CoverageMonitor | None = None
    scale_correction: Annotated[Floats, "m"] | None = None

    def as_fitted(self) -> Self:
        """Without what a stream has added, and no surer than the held-out errors."""
        return type(self)(self.boundaries, max(self.scale_factor, 1))

    def held_within(self, cells: Floats) -> Floats:
        """The cells as the learners may see them: none far past its column's range."""
        within = cells.copy()
        for end, rows in self._past(cells):
            hold = np.minimum if end.unit > 0 else np.maximum
            within[rows, end.column] = hold(cells[rows, end.column], end.limit)
        return within

    def added(
        self,
        cells: Floats,
        within: Floats,
        stacked: StackedPrediction,
        parts: tuple[Encoder, StackedMean, ScaleModel],
    ) -> tuple[Floats, Floats]:
        """What to add to the mean and to the variance that were predicted `within`, (n, m) each."""
        encoder, mean, scale = parts
        shift, variance = np.zeros((2, *stacked.mean.shape))
        for end, rows in self._past(cells):
            by_trend, of_trend = end.beyond(cells[rows, end.column])
            shift[rows] += by_trend
            variance[rows] += of_trend
        variance += scale.beyond_data(stacked) + _of_unknown_cells(within, stacked, encoder, mean)
        held = np.flatnonzero((np.abs(within - cells) > 0).any(axis=1))
        if len(held) and (kernel := mean.find(KernelRidge)):
            # At the limit, the kernel cannot tell how far out the row really lies.
            really = kernel.predict(encoder.transform(cells[held])).spread
            assert really is not None
            variance[held] += np.maximum(
                really**2 - stacked.spread_signals[kernel.name][held] ** 2, 0
            )
        return shift, variance

    def widened(self, mixture: Mixture, extra_variance: Floats) -> Mixture:
        added = extra_variance[:, None] / np.linalg.diagonal(mixture.shape)
        spread = self.scale_factor * np.sqrt(mixture.spread**2 + added)
        return Mixture(mixture.log_weights, mixture.loc, spread, mixture.shape, mixture.df)

    def corrected(self, mixture: Mixture, shift: Floats) -> Mixture:
        """Shifted, and stretched round its mean as far as the stream's coverage asks."""
        if (factor := self.scale_correction) is None or not len(mixture):
            return mixture.rescaled(shift, np.ones(1), None)
        return mixture.rescaled(shift + (1 - factor) * mixture.mean(), factor, None)

    def _past(self, cells: Floats) -> list[tuple[BoundaryTrend, np.ndarray]]:
        """The ends that any row lies past, each with a mask of those rows."""
        columns, last, side = self._ends
        past = (cells[:, columns.astype(int)] - last) * side > 0
        return [(self.boundaries[e], past[:, e]) for e in np.flatnonzero(past.any(axis=0))]

    @cached_property
    def _ends(self) -> Floats:
        ends = [(end.column, end.last, np.sign(end.unit)) for end in self.boundaries]
        return np.reshape(ends, (-1, 3)).T


def new_error_ratio(n_effective: float, n_rows: int) -> float:
    """The size of new errors over that of held-out ones.

    The folds' average errs less than each fold, but the same errors also chose ridges and weights.
    A few independent rows give wide mixtures by themselves, but a few large groups do not.
    """
    return BAGGING_GAIN + SELECTION_COST / max(n_effective, 30 * n_effective / n_rows, 6)


def _of_unknown_cells(
    cells: Floats, stacked: StackedPrediction, encoder: Encoder, mean: StackedMean
) -> Floats:
    """The variance of the mean over what a row's gaps and new levels could be."""
    unknown = encoder.unknown(cells)
    variance = np.minimum(unknown @ encoder.effects, 1)
    unknown &= np.isin(np.arange(cells.shape[1]), encoder.unfamiliar)
    if len(rows := np.flatnonzero(unknown.any(axis=1))):
        for values in encoder.imputation_grid:
            moved = mean.predict(encoder.inputs(np.where(unknown[rows], values, cells[rows]))).mean
            variance[rows] += (moved - stacked.mean[rows]) ** 2 / len(encoder.imputation_grid)
    return variance
