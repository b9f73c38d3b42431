"""From a search's simulations over the box to a route that gives any candidate its sample."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from densreg._arrays import row_codes
from densreg._typing import Floats
from densreg.errors import DataWarning
from densreg.priorcheck.conflict import half
from densreg.priorcheck.location_scale import LocationScaleRoute
from densreg.priorcheck.location_scale_fitting import fit_location_scale
from densreg.priorcheck.margins import rounded
from densreg.priorcheck.narrowing import NarrowingRoute
from densreg.priorcheck.regression import fit_regression
from densreg.priorcheck.routes import AdjustedRoute, NeighbourRoute, Route
from densreg.priorcheck.search import Search
from densreg.priorcheck.standardise import StandardisedRoute, Standardiser

_MIN_UNMOVED_GAIN = 0.1  # in nats a base draw
_POOLED_DRAWS = 100  # the weight of all simulations' frequencies, beside a sample's own
_WIDEST_SAMPLE = 4  # times the default number of neighbours, which a candidate may narrow


@dataclass(frozen=True, eq=False)
class Simulations:
    """Those that did not fail, and how a candidate uses them."""

    search: Search
    hyper: pd.DataFrame
    statistics: Floats
    at_base: Floats
    n_neighbors: int
    moved: bool = True

    def route(self) -> Route:
        search, k = self.search, self.n_neighbors
        space, seed = search.space, search.seed("fit")
        if not self.moved:
            unmoved = NarrowingRoute if search.chooses_neighbors else NeighbourRoute
            return unmoved(space, self.hyper, self.statistics, k)
        scale = Standardiser(space, self.hyper, self.statistics, self.at_base)
        if search.method == "location_scale":
            fit = fit_location_scale(space, self.hyper, scale.standardised, seed)
            return StandardisedRoute(scale, LocationScaleRoute(space, fit, k))
        # The estimator would advise correcting far values, but simulated ones are not mistakes.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            regression = fit_regression(space, self.hyper, scale.standardised, seed)
        return StandardisedRoute(scale, AdjustedRoute(space, regression, k))

    def halved(self, count: int) -> Self:
        rows = half(len(self.hyper), "box", count)
        hyper, k = self.hyper.iloc[rows], (self.n_neighbors + 1) // 2
        return replace(self, hyper=hyper, statistics=self.statistics[rows], n_neighbors=k)

    def best(self) -> tuple[Self, Route]:
        """Moving blurs which rows of discrete statistics occur, so those may be left in place.

        The draws under the base prior are held out, and their likelihood decides.
        """
        route = self.route()
        seen = _frequencies(self.statistics, self.at_base) > 0
        if self.search.bandwidth is not None or seen.mean() < 0.9:
            return self, route
        held_out, k = self.at_base[seen], self.n_neighbors
        unmoved = replace(self, moved=False)
        gain = self._log_likelihood(unmoved.route(), held_out) - self._log_likelihood(
            route, held_out
        )
        if gain < _MIN_UNMOVED_GAIN:
            return self, route
        if self.search.chooses_neighbors:
            unmoved = replace(unmoved, n_neighbors=min(_WIDEST_SAMPLE * k, len(self.hyper)))
        return unmoved, unmoved.route()

    def _log_likelihood(self, route: Route, draws: Floats) -> float:
        sample = next(route.samples(self.search.base))
        weight = _POOLED_DRAWS / (_POOLED_DRAWS + len(sample))
        own, pooled = _frequencies(sample, draws), _frequencies(self.statistics, draws)
        return float(np.log((1 - weight) * own + weight * pooled).mean())


def _frequencies(sample: Floats, rows: Floats) -> Floats:
    codes = row_codes(rounded(np.vstack([sample, rows])))
    counts = np.bincount(codes[: len(sample)], minlength=codes.max() + 1)
    return counts[codes[len(sample) :]] / len(sample)
