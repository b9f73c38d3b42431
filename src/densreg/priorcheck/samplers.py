"""A sample of a candidate prior's statistics: fresh simulations, or the nearest ones moved to it.

A regression moves a simulation from its own hyperparameters λ_i to a candidate's λ. It is either
the paper's adjustment by matrix VSUGS, or the location-scale regression of Nott and others (2015).
A row's sample never depends on which other rows are asked for.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import comb
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import PolynomialFeatures

from densreg._arrays import compressed, row_codes, slices
from densreg._random import stream
from densreg._threads import one_thread
from densreg._typing import Floats, Ints
from densreg.errors import DataWarning
from densreg.estimators.scaling import Scaler
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.model import Prior
from densreg.mdp.neighbours import NeighbourIndex
from densreg.priorcheck.conflict import half
from densreg.priorcheck.margins import has_atoms, is_discrete, lattice_step, nearest, rounded
from densreg.priorcheck.search import Search, Space
from densreg.priorcheck.simulation import Batches, repeated, successes

_SAMPLES_AT_ONCE = 100  # candidates whose particles are held at once
_RESIDUALS_AT_ONCE = 20_000  # simulations whose hidden units are held at once
_MIN_UNMOVED_GAIN = 0.1  # in nats a base draw
_POOLED_DRAWS = 100  # the weight of all simulations' frequencies, beside a sample's own
_WIDEST_SAMPLE = 4  # times the default number of neighbours, which a candidate may narrow
_NARROWED_SHARES = (1, 1 / 4, 1 / 16)  # of the neighbours, among which a candidate chooses
_JUDGES_SHARE = 1 / 48  # the nearest share of them, by whose likelihood it does
_WIDER_DRAWS = 100  # the weight of the next wider sample's frequencies, beside a sample's own

_TAIL_DRAWS = 10  # whose slope goes on past the last one
_TAIL_REACH = 3.0  # in scores
_ROWS_A_TERM = 200  # that a quadratic needs
_MAX_POLYNOMIAL_ROWS = 50_000  # to fit; simulations come in random order
_POLYNOMIAL_ROUNDS = 2
_POLYNOMIAL_ERROR_FLOOR, _NETWORK_ERROR_FLOOR = 0.2, 0.05

_N_TANH_NETWORKS = 4
_MAX_TANH_ROWS = 100_000
_TANH_UNITS = 12
_TANH_WEIGHT_DECAY = 3.0  # against the sum of squared errors, so it fades as rows are added
_TANH_ITERATIONS = 100
_TRIMMED_SHARE = 0.001  # of each tail, as least squares would chase a heavy one

_Surface: TypeAlias = Callable[[Floats], Floats]
"""A value for each statistic, at points of the unit box."""


@dataclass(frozen=True)
class LocationScale:
    """S = μ(λ) + σ(λ) ⊙ ε, so a simulation at λ_i moves to λ as μ(λ) + σ(λ) ε_i."""

    location: _Surface
    log_scale: _Surface

    def residuals(self, points: Floats, values: Floats) -> Floats:
        blocks = ((points[rows], values[rows]) for rows in slices(len(points), _RESIDUALS_AT_ONCE))
        return np.vstack([(S - self.location(at)) / np.exp(self.log_scale(at)) for at, S in blocks])

    def restore(self, point: Floats, residuals: Floats) -> Floats:
        return self.location(point[None]) + np.exp(self.log_scale(point[None])) * residuals


Regression: TypeAlias = AdjustedRegressor | LocationScale


@dataclass(frozen=True)
class DirectSampler:
    """Fresh simulations at each candidate, all from one seed, so that a map of them is smooth."""

    batches: Batches
    n_draws: int
    seed: int

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        """A (draws, statistics) sample for each row, without the simulations that failed."""
        for row in range(len(candidates)):
            hyper = repeated(candidates.iloc[[row]], self.n_draws)
            yield successes(self.batches.run(hyper, self.seed))


@dataclass(frozen=True, eq=False)
class NeighbourSampler:
    """The simulations nearest to each candidate, or all of them if there are too few."""

    space: Space
    points: Floats
    """Where in the unit box the simulations were made."""
    statistics: Floats
    n_neighbors: int
    regression: Regression | None = None
    """What moves the neighbours to the candidate. Without it they stay as they are."""
    standardiser: "_Standardiser | None" = None
    """The scale on which the regression was fitted, if not the statistics' own."""
    narrows: bool = False
    """Whether each candidate may take fewer of its unmoved, discrete neighbours."""

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        """A (draws, statistics) sample for each row."""
        points = self.space.to_unit(candidates)
        for rows in slices(len(points), _SAMPLES_AT_ONCE):
            samples = self._neighbours(points[rows])
            if self.standardiser:
                samples = map(self.standardiser.restore, points[rows], samples)
            yield from samples

    def moved(self, search: Search, at_base: Floats) -> Self:
        """With the search's regression, fitted to these simulations."""
        scale = (
            _Standardiser(self.points, self.statistics, at_base) if search.standardises else None
        )
        values = scale.standardised if scale else self.statistics
        fit = fit_regression(search.method, self.points, values, search.seed("fit"), search.model)
        return replace(self, regression=fit, standardiser=scale)

    def halved(self, search: Search, at_base: Floats, count: int) -> Self:
        """As a random half of the simulations would have given it."""
        rows, k = half(len(self.points), "box", count), (self.n_neighbors + 1) // 2
        halved = replace(
            self, points=self.points[rows], statistics=self.statistics[rows], n_neighbors=k
        )
        return halved if self.regression is None else halved.moved(search, at_base)

    def _neighbours(self, points: Floats) -> Iterator[Floats]:
        k = min(self.n_neighbors, len(self.points))
        if isinstance(self.regression, AdjustedRegressor):  # it has an index of its own
            adjusted = copy(self.regression).set_params(n_neighbors=k)
            yield from adjusted.predict_dist(points).particles
            return
        for point, rows in zip(points, self._index.nearest(self._places(points), k), strict=True):
            if self.regression:
                yield self.regression.restore(point, self._residuals[rows])
            else:
                yield self.statistics[self._narrowed(rows) if self.narrows else rows]

    def _places(self, points: Floats) -> Floats:
        # At a bound all neighbours lie on one side, so stretch the box there to keep them close.
        return np.cbrt(points) - np.cbrt(1 - points) if self.narrows else points

    def _narrowed(self, rows: Ints) -> Ints:
        """As many of the nearest rows as their frequencies allow.

        Where the prior predictive changes quickly, as it does near a small scale, far simulations
        misrepresent a candidate. Its very nearest show that: fewer neighbours predict them better.
        """
        codes = self._codes[rows]
        judges = codes[: int(_JUDGES_SHARE * len(codes)) + 1]
        sizes = [max(int(share * len(codes)), len(judges)) for share in _NARROWED_SHARES]
        chances, scores = self._pooled[judges], []
        for size in sizes:
            # p = (count − 1 + w p_wider)/(size − 1 + w), which leaves each judge out
            others = np.bincount(codes[:size])[judges] - 1
            chances = (others + _WIDER_DRAWS * chances) / (size - 1 + _WIDER_DRAWS)
            scores.append(np.log(chances).sum())
        return rows[: sizes[np.argmax(scores)]]

    @cached_property
    def _codes(self) -> Ints:
        return row_codes(rounded(self.statistics))

    @cached_property
    def _pooled(self) -> Floats:
        return np.bincount(self._codes) / len(self._codes)

    @cached_property
    def _index(self) -> NeighbourIndex:
        return NeighbourIndex(self._places(self.points))

    @cached_property
    def _residuals(self) -> Floats:
        assert isinstance(self.regression, LocationScale)
        values = self.standardiser.standardised if self.standardiser else self.statistics
        return self.regression.residuals(self.points, values)


def best_sampler(unmoved: NeighbourSampler, search: Search, at_base: Floats) -> NeighbourSampler:
    """Moving blurs which rows of discrete statistics occur, so those may be left in place.

    The draws under the base prior are held out, and their likelihood decides.
    """
    moved, pooled = unmoved.moved(search, at_base), _frequencies(unmoved.statistics, at_base)
    seen = pooled > 0
    if search.bandwidth is not None or seen.mean() < 0.9:
        return moved

    def log_likelihood(sampler: NeighbourSampler) -> float:
        sample = next(sampler.samples(search.base))
        weight = _POOLED_DRAWS / (_POOLED_DRAWS + len(sample))
        chances = (1 - weight) * _frequencies(sample, at_base) + weight * pooled
        return float(np.log(chances[seen]).mean())

    unmoved = replace(unmoved, narrows=search.chooses_neighbors)
    if log_likelihood(unmoved) - log_likelihood(moved) < _MIN_UNMOVED_GAIN:
        return moved
    widest = min(_WIDEST_SAMPLE * unmoved.n_neighbors, len(unmoved.points))
    return replace(unmoved, n_neighbors=widest) if unmoved.narrows else unmoved


def _frequencies(sample: Floats, rows: Floats) -> Floats:
    codes = row_codes(rounded(np.vstack([sample, rows])))
    counts = np.bincount(codes[: len(sample)], minlength=codes.max() + 1)
    return counts[codes[len(sample) :]] / len(sample)


@one_thread()
def fit_regression(
    method: str, points: Floats, values: Floats, seed: int, model: Mapping[str, Any]
) -> Regression:
    """Regress simulated values on their places in the unit box.

    `model` has settings of `MDPRegressor`, whose sizes default to the paper's for the bioassay. The
    paper gives no basis size or warm-up there.
    """
    if method == "location_scale":
        regress = partial(_fit_network, np.random.default_rng(seed))
        return _fit_location_scale(regress, points, values, 1, _NETWORK_ERROR_FLOOR)
    settings = {**model, "prior": Prior(**model.get("prior", {}))}
    vsugs = MDPRegressor(n_basis=50, n_components=4, alpha=100, warm_up=500, n_starts=1)
    vsugs.set_params(random_state=seed, **settings)
    # The estimator would advise correcting far values, but simulated ones are not mistakes.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return AdjustedRegressor(FrozenEstimator(vsugs.fit(points, values))).fit(points, values)


def _fit_location_scale(
    regress: Callable[[Floats, Floats, Floats], _Surface],
    points: Floats,
    values: Floats,
    n_rounds: int,
    floor: float,
) -> LocationScale:
    """μ by `regress(points, values, spread)` and log σ from the logarithms of its errors, in turn.

    The share `floor` of the expected error keeps the logarithm of an exact fit finite.
    """
    spread = even = np.ones(values.shape)
    for _ in range(n_rounds):
        location = regress(points, values, spread)
        errors = np.abs(values - location(points))
        least = floor * np.median(errors / spread, axis=0) * spread + 1e-12
        log_scale = regress(points, np.log(errors + least), even)
        spread = np.exp(log_scale(points))
    return LocationScale(location, log_scale)


def _fit_polynomial(degree: int, points: Floats, targets: Floats, spread: Floats) -> _Surface:
    """By weighted least squares."""
    terms = PolynomialFeatures(degree)
    X, columns = terms.fit_transform(points - 0.5), zip(targets.T, spread.T, strict=True)
    coefficients = np.column_stack([np.linalg.lstsq(X / s[:, None], y / s)[0] for y, s in columns])
    return partial(_polynomial, terms, coefficients)  # no lambda, so that a result can be pickled


def _polynomial(terms: PolynomialFeatures, coefficients: Floats, points: Floats) -> Floats:
    return terms.transform(points - 0.5) @ coefficients


@dataclass(frozen=True)
class TanhNetwork:
    """One layer of tanh units on the unit box, as arrays that a job can save without pickle."""

    input_weights: Annotated[Floats, "p units"]
    input_bias: Annotated[Floats, "units"]
    output_weights: Annotated[Floats, "units d"]
    output_bias: Annotated[Floats, "d"]

    def __call__(self, points: Floats) -> Floats:
        units = np.tanh(_centred(points) @ self.input_weights + self.input_bias)
        return units @ self.output_weights + self.output_bias


def _fit_network(
    rng: np.random.Generator, points: Floats, targets: Floats, spread: Floats
) -> TanhNetwork:
    """The mean of several networks, which is one wider network. They share out a large table.

    It is fitted in one round, in which the spread is still even.
    """
    targets = targets.clip(*np.quantile(targets, [_TRIMMED_SHARE, 1 - _TRIMMED_SHARE], axis=0))
    scaler = Scaler.from_rows(targets)
    X, Y = _centred(points).astype(np.float32), scaler.transform(targets).astype(np.float32)
    order, size = rng.permutation(len(X)), min(len(X), _MAX_TANH_ROWS)
    members = []
    for start in size * np.arange(_N_TANH_NETWORKS):
        rows = order.take(start + np.arange(size), mode="wrap")
        member = MLPRegressor(
            hidden_layer_sizes=(_TANH_UNITS,),
            activation="tanh",
            solver="lbfgs",
            alpha=_TANH_WEIGHT_DECAY,
            max_iter=_TANH_ITERATIONS,
            tol=1e-5,
            random_state=int(rng.integers(2**32)),
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            members.append(member.fit(X[rows], Y[rows].squeeze()))
    output_weights = np.vstack([member.coefs_[1] for member in members]) / _N_TANH_NETWORKS
    return TanhNetwork(
        np.hstack([member.coefs_[0] for member in members], dtype=float),
        np.hstack([member.intercepts_[0] for member in members], dtype=float),
        output_weights * scaler.scale,
        scaler.restore(np.mean([member.intercepts_[1] for member in members], axis=0)),
    )


def _centred(points: Floats) -> Floats:
    """Uniform coordinates, with mean 0 and variance 1."""
    return (points - 0.5) * np.sqrt(12)


class _Standardiser:
    """A scale on which a regression can follow statistics across a wide box of hyperparameters.

        z = (u − xᵀb)/exp(xᵀc)

    u is the statistic's normal score if it is discrete or has one sign, and otherwise
    arcsinh((S − centre)/width). x holds the linear terms of λ in the unit box and, given enough
    simulations, the quadratic ones. The paper's model has one noise covariance, so it cannot itself
    follow a spread that changes by orders of magnitude. Samples are taken back to S before any
    density is estimated.
    """

    def __init__(self, points: Floats, statistics: Floats, at_base: Floats) -> None:
        self._scales = list(map(_scale, statistics.T, at_base.T))
        U, first = (
            np.column_stack([each.scores for each in self._scales]),
            slice(_MAX_POLYNOMIAL_ROWS),
        )
        n, p = points.shape
        regress = partial(_fit_polynomial, 2 if n >= _ROWS_A_TERM * comb(p + 2, 2) else 1)
        self._fit = _fit_location_scale(
            regress, points[first], U[first], _POLYNOMIAL_ROUNDS, _POLYNOMIAL_ERROR_FLOOR
        )
        self.standardised = self._fit.residuals(points, U)

    def restore(self, point: Floats, sample: Floats) -> Floats:
        """A sample of z at one point, in the statistics' own units."""
        U = self._fit.restore(point, sample)
        return np.column_stack([each.restore(u) for each, u in zip(self._scales, U.T, strict=True)])


class _NormalScores:
    """A statistic's normal scores among all simulations, and the way back to its possible values.

    A regression may move scores anywhere. Mapped back, they still keep to the statistic's bounds
    and fall on its atoms.
    """

    def __init__(self, values: Floats) -> None:
        n = len(values)
        # Ties take their scores in random order, so that an atom fills its stretch of the line.
        order = np.lexsort([stream(0, "ties").random(n), values])
        scores, values = ndtri((np.arange(n) + 0.5) / n), values[order]
        self.scores = scores[order.argsort()]
        """Of the values, in their order."""

        self._distinct, counts = np.unique(rounded(values), return_counts=True)
        self._step = lattice_step(self._distinct) if len(counts) < n else None
        self.discrete = self._step is not None or is_discrete(counts)

        ends, inner = [0, -1], [_TAIL_DRAWS, -1 - _TAIL_DRAWS]
        past = _TAIL_REACH * (values[ends] - values[inner]) / np.abs(scores[ends] - scores[inner])
        self._scores = np.r_[scores[0] - _TAIL_REACH, scores, scores[-1] + _TAIL_REACH]
        self._values = np.r_[values[0] + past[0], values, values[-1] + past[1]]

    def restore(self, scores: Floats) -> Floats:
        values = np.interp(scores, self._scores, self._values)
        if not self.discrete:
            return values
        seen = self._distinct[nearest(self._distinct, values)]
        return seen + self._step * np.rint((values - seen) / self._step) if self._step else seen


class _Arcsinh:
    """Nearly linear across the bulk of the draws under the base prior, and logarithmic past it."""

    def __init__(self, values: Floats, base: Floats) -> None:
        low, self._centre, high = np.quantile(base, [0.05, 0.5, 0.95])
        self._width = (high - low) / 2 or base.std()
        self.scores = compressed(values - self._centre, self._width)
        # A little past what was simulated, as sinh would blow up a stray value.
        self._limits = self.scores.min() - 1, self.scores.max() + 1

    def restore(self, scores: Floats) -> Floats:
        return self._centre + self._width * np.sinh(scores.clip(*self._limits))


def _scale(values: Floats, base: Floats) -> _NormalScores | _Arcsinh:
    bounded = (values >= 0).all() or (values <= 0).all()
    return _NormalScores(values) if bounded or has_atoms(values) else _Arcsinh(values, base)
