"""A stream's watch on its own latest errors."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.shape import Features
from densreg.distributions.mixture import Mixture
from densreg.distributions.scores import stretch_needed
from densreg.io.records import stored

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
