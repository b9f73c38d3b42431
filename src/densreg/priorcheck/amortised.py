"""Amortised inference: a regression of parameters on statistics is the posterior of any dataset.

Statistics given parameters are usually a far simpler law than the reverse. So, with enough
simulations, one network learns to emulate the simulator, and a second learns to invert it from more
draws than it can memorise. That sharpens the regression.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from densreg._arrays import slices
from densreg._random import resolve_seed, stream
from densreg._threads import one_thread
from densreg._typing import Floats, Seed, TableLike
from densreg.density.estimator import DensityRegressor
from densreg.density.folds import Folds
from densreg.density.learners.base import TrainingSet, resolution
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.network import (
    Architecture,
    NetworkEnsemble,
    annealed,
    singles,
    trained,
)
from densreg.density.model import MODEL_BLOCK_ROWS
from densreg.density.shape import blend_weights
from densreg.density.state import DensityState
from densreg.density.warps import MAX_WALL
from densreg.distributions.arguments import column_names, default_names, positions
from densreg.distributions.base import Distribution, Explicit, predict_within_memory
from densreg.distributions.censored import normal_within
from densreg.distributions.mapped import Mapped, mapped
from densreg.distributions.maps import Warp
from densreg.distributions.mixture import blended
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import Description, DistributionRegressor, Restore
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import TargetType, types_as_plain_data, types_from_plain_data
from densreg.estimators.validation import Columns
from densreg.io.records import entry, stored, to_record
from densreg.priorcheck.simulated_tables import (
    Compression,
    SimulatedSupport,
    observed_rows,
    successful,
)

MORE_COMPONENTS = 3
STEPS_FOR_ROW, MAX_EMULATED_STEPS = 2.5, 25_000
MAX_EMULATED_WORK = 1.3e9
"""Steps times the network's weights, so that more statistics and parameters take little longer."""
DRAWS_FOR_STEP = 25
PARAMETER_JITTER = 0.3
"""How far a drawn parameter strays from a simulated one, on the scale of normal scores."""


def emulated_network(train: TrainingSet, out: np.ndarray, encoder: Encoder) -> NetworkEnsemble:
    """Learn the latent parameters Y from the statistics X, without the rows marked `out`."""
    seen, rng = train.of_rows(~out), stream(train.seed, "emulation")
    usual = Architecture.of(seen._replace(X=encoder.transform(seen.X)), resolution(seen.Y))
    architecture = replace(usual, n_components=MORE_COMPONENTS * usual.n_components)
    n_steps = int(
        min(
            STEPS_FOR_ROW * len(out),
            MAX_EMULATED_STEPS,
            MAX_EMULATED_WORK / len(architecture.decaying),
        )
    )

    Y = jittered(seen.Y, DRAWS_FOR_STEP * n_steps, rng)
    X, Y = np.vstack([seen.X, _emulated(train, out, Y, rng)]), np.vstack([seen.Y, Y])
    Z = np.vstack(
        [
            architecture.inputs(encoder.transform(X[rows]))
            for rows in slices(len(X), MODEL_BLOCK_ROWS)
        ]
    )
    theta = annealed(architecture, (Z, *singles(Y, np.ones(len(Y)))), n_steps, rng)
    return NetworkEnsemble(encoder, architecture, theta[None], None)


def jittered(Y: Floats, size: int, rng: np.random.Generator) -> Floats:
    """New rows near Y's, with the same marginal laws and the same correlations of normal scores."""
    n, m = Y.shape
    scores = ndtri((rankdata(Y, axis=0) - 0.5) / n)
    noise = rng.multivariate_normal(np.zeros(m), scores.T @ scores / n, size)
    shares = ndtr(
        np.sqrt(1 - PARAMETER_JITTER**2) * scores[rng.integers(n, size=size)]
        + PARAMETER_JITTER * noise
    )
    levels, ordered = (np.arange(n) + 0.5) / n, np.sort(Y, axis=0)
    return np.column_stack([np.interp(shares[:, t], levels, ordered[:, t]) for t in range(m)])


def _emulated(train: TrainingSet, out: np.ndarray, Y: Floats, rng: np.random.Generator) -> Floats:
    """Statistics for each row of Y, from a network that learns them from the simulations."""
    compression = Compression.of(train.X)
    scaler = Scaler.from_rows(compression.applied(train.X))
    forward = train._replace(X=train.Y, Y=scaler.transform(compression.applied(train.X)))
    architecture = Architecture.of(forward, resolution(forward.Y))
    examples = architecture.inputs(forward.X), *singles(forward.Y, forward.weights)
    theta = trained(architecture, examples, out, rng)[0]
    draws = [
        architecture.mixture(theta, architecture.inputs(Y[rows])).rvs(1, rng)[0]
        for rows in slices(len(Y), MODEL_BLOCK_ROWS)
    ]
    return compression.undone(scaler.restore(np.vstack(draws)))


MIN_REGRESSION_SHARE = 0.02
"""The regression keeps this much of the blend, as it alone widens past the simulations' range."""


@stored("PosteriorState")
@dataclass(frozen=True)
class PosteriorState:
    """A `DensityRegressor`'s state, blended on its latent lines with an emulator's pupil."""

    density: DensityState
    network: NetworkEnsemble | None
    network_share: float

    def __post_init__(self) -> None:
        if not 0 <= self.network_share < 1:
            raise ValueError("the network's share is impossible")

    def with_network(self, X: Floats, Y: Floats, out: np.ndarray) -> Self:
        """Train the network, and weight it by the rows marked `out`, which neither part learns."""
        model, seed = self.density.model, self.density.seed
        low, high = model.transform.censoring_intervals(Y)
        latent = normal_within(low, high, stream(seed, "cells").random(Y.shape))
        train = TrainingSet(X, latent, np.ones(len(X)), Folds.of(np.arange(len(X)), seed), seed)
        network = emulated_network(train, out, model.encoder)
        parts = self.density.predict, replace(self, network=network)._by_network
        scores = [predict_within_memory(p, X[out], self.row_size).logpdf(Y[out]) for p in parts]
        share = blend_weights(np.column_stack(scores).clip(-1e6), train.weights[out])[1]
        return replace(
            self, network=network, network_share=float(min(share, 1 - MIN_REGRESSION_SHARE))
        )

    def predict(self, X: Floats) -> Explicit:
        first = self.density.predict(X)
        if self.network is None:
            return first
        parts: list[Any] = [first, self._by_network(X)]
        maps = first.maps if isinstance(first, Mapped) else []
        shares = np.array([1 - self.network_share, self.network_share])
        mixture = blended([part.inner if maps else part for part in parts], shares)
        return mapped(mixture.rescaled(np.zeros(1), np.ones(1), first.names), maps)

    def _by_network(self, X: Floats) -> Explicit:
        assert self.network
        mixture = self.network.mixture(self.network.encoded(X))
        return self.density.model.transform.restored(mixture, self.columns.responses)

    @cached_property
    def support(self) -> SimulatedSupport:
        return SimulatedSupport(self.density.reservoir.sample().cells)

    @property
    def columns(self) -> Columns:
        return self.density.columns

    @property
    def seed(self) -> int:
        return self.density.seed

    @property
    def row_size(self) -> int:
        return self.density.row_size + (4 * self.network.row_size if self.network else 0)

    def coordinates(self, X: Floats) -> Floats:
        return self.density.coordinates(X)

    def describe(self) -> Description:
        return replace(
            self.density.describe(), takes_gaps=False, takes_partial_rows=False, is_posterior=True
        )


MIN_SIMULATIONS_FOR_EMULATOR, MAX_EMULATED_STATISTICS = 2500, 30
"""An emulator needs this many simulations, and is too slow with more statistics than this."""
VALIDATION_SHARE, MAX_VALIDATION_ROWS = 0.1, 2000


def posterior(
    parameters: TableLike,
    statistics: TableLike,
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

    def fit(self, X: TableLike, y: TableLike) -> Self:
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
        state = PosteriorState(_with_open_bounds(regression._state, Y), None, 0.0)
        with one_thread():
            state = state.with_network(X, Y, out) if out.any() else state
        return self._adopt(state, regression.findings_, afresh=True)

    def predict_dist(self, X: TableLike) -> Distribution:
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
        return self._state.density.reservoir.n_rows

    def _quietly(self, X: TableLike) -> Distribution:
        return super().predict_dist(X)

    def _inputs(self, X: TableLike) -> Floats:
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


def _with_open_bounds(state: DensityState, Y: Floats) -> DensityState:
    """Put a wall before each bound that no simulation lies on, so that no draw will."""

    def opened(warp: Warp, y: Floats) -> Warp:
        is_open = np.isfinite(warp.limits) & (np.array([y.min(), y.max()]) != warp.limits)
        knots = warp.knots.copy()
        knots[[0, -1]] += MAX_WALL * np.array([-1, 1]) * is_open * (warp.lattice is None)
        return replace(warp, knots=knots)

    warps = list(state.model.transform.warps)  # any hurdles' come last
    warps[: Y.shape[1]] = (warp and opened(warp, y) for warp, y in zip(warps, Y.T, strict=False))
    transform = replace(state.model.transform, warps=warps)
    return replace(state, model=replace(state.model, transform=transform))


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
