"""Amortised inference: a regression of parameters on statistics is the posterior of any dataset."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from densreg._arrays import row_codes
from densreg._random import resolve_seed, stream
from densreg._threads import one_thread
from densreg._typing import Floats, Seed, Table
from densreg.density.estimator import DensityRegressor
from densreg.distributions.arguments import column_names, default_names, positions
from densreg.distributions.base import Distribution
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import DistributionRegressor, Restore
from densreg.estimators.target_types import TargetType, types_as_plain_data, types_from_plain_data
from densreg.io.records import entry, to_record
from densreg.priorcheck.posterior_state import (
    PosteriorState,
    with_open_bounds,
)
from densreg.priorcheck.simulated_tables import observed_rows, successful

MIN_SIMULATIONS_FOR_EMULATOR, MAX_EMULATED_STATISTICS = 2500, 30
"""An emulator needs this many simulations, and is too slow with more statistics than this."""
VALIDATION_SHARE, MAX_VALIDATION_ROWS = 0.1, 2000


def posterior(
    parameters: Table,
    statistics: Table,
    bounds: Mapping[Any, Any] | None = None,
    random_state: Seed = None,
) -> "PosteriorRegressor":
    """Learn from simulations a model whose `predict_dist(observed)` is the posterior.

    Parameters
    ----------
    parameters : array or data frame
        Draws from the prior, a row for each simulation.
    statistics : array or data frame
        What each simulation gave. A row with a NaN, masked or infinite value is a failed
        simulation, and is left out with a warning.
    bounds : dict, optional
        The prior's (low, high), by a parameter's name or position. One side may be infinite.
    random_state : int, NumPy generator or None

    Returns
    -------
    A fitted model, which `save` and `densreg.load` keep. `check_posterior` tests it.
    """
    return PosteriorRegressor(bounds=bounds, random_state=random_state).fit(statistics, parameters)


class PosteriorRegressor(DistributionRegressor):
    """What `posterior` returns. Its inputs are the statistics, and its responses the parameters."""

    _record_name = "PosteriorRegressor"
    _state: PosteriorState

    def __init__(
        self,
        *,
        bounds: Mapping[Any, Any] | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.bounds = bounds
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Table, y: Table) -> Self:
        """Learn the parameters y from the statistics X."""
        theta, statistics = successful(y, X)
        X, Y, seed = statistics.to_numpy(), theta.to_numpy(), resolve_seed(self.random_state)
        types = _checked_bounds(self.bounds, Y, column_names(theta) or default_names(Y.shape[1]))
        if not np.ptp(X, axis=0).any():
            raise ValueError("The statistics are the same in every simulation.")
        out = np.zeros(len(X), bool)
        if len(X) >= MIN_SIMULATIONS_FOR_EMULATOR and X.shape[1] <= MAX_EMULATED_STATISTICS:
            size = min(int(VALIDATION_SHARE * len(X)), MAX_VALIDATION_ROWS)
            out[stream(seed, "held out").choice(len(X), size, replace=False)] = True
        regression = DensityRegressor(
            target_types=types, outliers="keep", random_state=seed, verbose=self.verbose
        )
        regression.fit(statistics[~out], theta[~out])
        state = PosteriorState(with_open_bounds(regression._state, Y), None, 0.0)
        with one_thread():
            state = state.with_network(X, Y, out) if out.any() else state
        return self._adopt(state, regression.findings_, afresh=True)

    def predict_dist(self, X: Table) -> Distribution:
        """The posterior of each dataset. It warns of statistics that are unlike the simulations'.

        One dataset's statistics may be a 1-D array, a dict or a series; several are a table.
        """
        rows = self._inputs(X)
        if len(far := np.flatnonzero(self._state.support.is_far(rows))):
            which = f" in {len(far):,} of {len(rows):,} rows, first in row {far[0]},"
            message = (
                f"The observed statistics{which * (len(rows) > 1)} are far from every simulation, "
                "so the posterior there is a guess. The prior or the simulator conflicts with the "
                "data: see conflict_pvalue."
            )
            warn_caller(DataWarning(message))
        return self._predict_checked(rows)

    @property
    def n_samples_seen_(self) -> int:
        """The simulations that its regression learnt."""
        return self._state.density.store.n_rows

    def _quietly(self, X: Table) -> Distribution:
        return super().predict_dist(X)

    def _has_learnt(self, X: Table, Y: Floats) -> bool:
        """Whether it stores many of these simulations, though they are too varied to recur."""
        stored = self._state.density.store.sample()
        varied = row_codes(np.hstack([stored.cells, stored.Y])).max() + 1 == len(stored)
        return bool(varied) and self._n_stored(X, Y) > len(Y) / 10

    def _inputs(self, X: Table) -> Floats:
        return np.array(observed_rows(X, self._fitted.columns), order="C")

    def _export(self) -> dict[str, Any]:
        bounds = types_as_plain_data(self.bounds, self.response_names_)
        params = self._plain_params() | {"bounds": bounds}
        return {"params": to_record(params), "state": to_record(self._state)}

    @classmethod
    def _import(cls, record: dict[str, Any], restore: Restore) -> Self:
        model = cls().set_params(**entry(record, "params", dict))
        model.bounds = types_from_plain_data(model.bounds)
        model._state = entry(record, "state", PosteriorState)
        return model


def _checked_bounds(bounds: Any, Y: Floats, names: list[str]) -> dict[int, Any]:
    """The bounds by position, as `target_types` takes them."""
    if bounds is not None and not isinstance(bounds, Mapping):
        raise ValueError(f"Give bounds by parameter, as in {{{names[0]!r}: (0, 1)}}.")
    if not bounds:
        return {}
    try:
        given = zip(positions(list(bounds), names), bounds.values(), strict=True)
        types = {t: TargetType.parse(each) for t, each in given}
    except ValueError as error:
        raise ValueError(f"bounds is not valid. {error}".replace("response", "parameter")) from None
    for t, each in types.items():
        for value in Y[each.excludes(Y[:, t]), t][:1]:
            raise ValueError(
                f"A simulation has {names[t]!r} = {value:.15g}, but by its bounds it must be "
                f"{each.requirement}."
            )
    return {t: each.limits if each.name == "positive" else each.public for t, each in types.items()}
