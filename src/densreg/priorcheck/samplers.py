"""A sample of a candidate prior's statistics: fresh simulations, or the nearest ones moved to it.

A regression moves a simulation from its own hyperparameters λ_i to a candidate's λ. It is either
the paper's adjustment by matrix VSUGS, or the location-scale regression of Nott and others (2015).
Discrete statistics may get a regression for the chance of each of their rows instead.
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
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array
from scipy.special import log_softmax, ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import PolynomialFeatures

from densreg._arrays import compressed, slices
from densreg._random import stream
from densreg._threads import one_thread
from densreg._typing import Floats, Ints
from densreg.errors import DataWarning
from densreg.estimators.scaling import Scaler
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.model import Prior
from densreg.mdp.neighbours import NeighbourIndex
from densreg.priorcheck.conflict import RowChances, half, row_keys
from densreg.priorcheck.kde import RankEstimate
from densreg.priorcheck.margins import discreteness, has_atoms, nearest, rounded
from densreg.priorcheck.search import Search, Space
from densreg.priorcheck.simulation import Batches, repeated, successes

_SAMPLES_AT_ONCE = 100  # candidates whose particles are held at once
_RESIDUALS_AT_ONCE = 20_000  # simulations whose hidden units are held at once

_MIN_SEEN_SHARE = 0.9  # of the base draws, whose rows must recur for chances to be regressed
_MAX_CELLS, _MIN_CELLS, _ROWS_A_CELL = 1024, 128, 4
_MAX_CHANCE_DEGREE, _MAX_CHANCE_TERMS = 7, 45
_MAX_TABLE_SIZE = 4_000_000  # numbers in an array that has a line for each distinct row
_LOOSE_SD = 30.0  # of a constant term, before V is learnt; it halves with each degree
_PRIOR_ROUNDS, _MAX_NEWTON_STEPS = 12, 50
_NEWTON_TOLERANCE = 0.05  # in nats a distinct row
_MAX_RATE_STEP = 2.0  # in the logarithm of a cell's expected count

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
        for point, rows in zip(points, self._index.nearest(points, k), strict=True):
            if self.regression:
                yield self.regression.restore(point, self._residuals[rows])
            else:
                yield self.statistics[rows]

    @cached_property
    def _index(self) -> NeighbourIndex:
        return NeighbourIndex(self.points)

    @cached_property
    def _residuals(self) -> Floats:
        assert isinstance(self.regression, LocationScale)
        values = self.standardiser.standardised if self.standardiser else self.statistics
        return self.regression.residuals(self.points, values)


class ChanceSampler:
    """A Poisson regression for each distinct row s of the statistics, on polynomials x of λ.

        p(s|λ) ∝ exp(xᵀb_s),   b_s ~ N(m, V)

    m and V are learnt from all rows, so a rare row borrows the ways in which the others vary, and
    terms that none needs fade. The simulations are counted in small cells of the unit box.
    """

    def __init__(self, space: Space, points: Floats, statistics: Floats) -> None:
        self._space = space
        self.keys, self.examples, self._codes = np.unique(
            row_keys(statistics), return_index=True, return_inverse=True
        )
        (n, p), room = points.shape, _MAX_TABLE_SIZE // len(self.keys)
        n_cells = min(np.clip(room, _MIN_CELLS, _MAX_CELLS), n // _ROWS_A_CELL)
        most_terms = min(_MAX_CHANCE_TERMS, np.sqrt(room))
        degree = max(1, sum(comb(p + d, d) <= most_terms for d in range(1, _MAX_CHANCE_DEGREE + 1)))
        self._powers = PolynomialFeatures(degree).fit(points[:1]).powers_
        self._cells = NeighbourIndex(points[:n_cells]).nearest(points, 1)[:, 0]
        centres = pd.DataFrame(points).groupby(self._cells).mean()
        self._X = self._terms(centres.reindex(range(n_cells), fill_value=0).to_numpy())

        self._coefficients = np.zeros((len(self.keys), len(self._powers)))
        self._coefficients[:, 0] = np.log(np.bincount(self._codes) / n)
        self._mean = self._coefficients.mean(axis=0)
        self._precision = np.diag(4.0 ** self._powers.sum(axis=1) / _LOOSE_SD**2)
        counts = self._counts(np.arange(n))
        for _ in range(_PRIOR_ROUNDS):  # of EM
            self._fit(counts)
            self._mean = self._coefficients.mean(axis=0)
            spread = np.cov(self._coefficients.T, ddof=0)
            self._precision = np.linalg.inv(spread + self._covariances.mean(axis=0))

    def samples(self, candidates: pd.DataFrame) -> Iterator[RowChances]:
        for x in self._terms(self._space.to_unit(candidates)):
            logs = self._coefficients @ x
            variances = np.tensordot(self._covariances, np.outer(x, x))
            yield RowChances(self.keys, logs - np.logaddexp.reduce(logs), variances)

    def halved(self, search: Search, at_base: Floats, count: int) -> Self:
        """As a random half of the simulations would have given it."""
        halved = copy(self)
        halved._fit(self._counts(half(len(self._codes), "box", count)))
        return halved

    def _terms(self, points: Floats) -> Floats:
        """Products of Legendre polynomials, which are uncorrelated over the box."""
        by_axis = legvander(2 * points - 1, self._powers.max())
        return by_axis[:, np.arange(points.shape[1]), self._powers].prod(axis=2)

    def _counts(self, rows: Ints) -> csr_array:
        """Of each distinct row in each cell, among these simulations."""
        places = self._codes[rows], self._cells[rows]
        return csr_array((np.ones(len(rows)), places), shape=(len(self.keys), len(self._X)))

    @one_thread()
    def _fit(self, counts: csr_array) -> None:
        """Each b_s and its covariance, given m and V, by Newton's method."""
        X, B, sizes = self._X, self._coefficients, counts.sum(axis=0)
        squares = X[:, :, None] * X[:, None]
        for _ in range(_MAX_NEWTON_STEPS):
            logs = B @ X.T
            rates = np.exp(logs) * sizes
            covariances = np.linalg.inv(np.tensordot(rates, squares, 1) + self._precision)
            slopes = counts @ X - rates @ X - (B - self._mean) @ self._precision
            steps = np.einsum("sij,sj->si", covariances, slopes)
            # A full step can overshoot, where it raises a cell that already expects the row.
            rises = steps @ X.T + np.minimum(logs + np.log(sizes.mean()), 0)
            B = B + steps / np.maximum(rises.max(axis=1, keepdims=True) / _MAX_RATE_STEP, 1)
            if np.vdot(steps, slopes) / 2 < _NEWTON_TOLERANCE * len(B):
                break
        self._coefficients, self._covariances = B, covariances


def best_sampler(
    unmoved: NeighbourSampler, search: Search, at_base: Floats
) -> NeighbourSampler | ChanceSampler:
    """Moving blurs which rows of discrete statistics occur, so their chances may serve better.

    The draws under the base prior are held out, and their likelihood decides.
    """
    moved, keys = unmoved.moved(search, at_base), row_keys(at_base)
    seen = np.isin(keys, row_keys(unmoved.statistics))
    if search.bandwidth is not None or seen.mean() < _MIN_SEEN_SHARE:
        return moved
    with one_thread():
        estimate = RankEstimate(next(moved.samples(search.base)))
        if not estimate.discrete:
            return moved
        chances = ChanceSampler(unmoved.space, unmoved.points, unmoved.statistics)
        heights = estimate.heights(unmoved.statistics[chances.examples])
        gains = next(chances.samples(search.base)).log_chances - log_softmax(heights)
    return chances if gains[np.searchsorted(chances.keys, keys[seen])].mean() > 0 else moved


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
        U = np.column_stack([each.scores for each in self._scales])
        first = slice(_MAX_POLYNOMIAL_ROWS)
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
        self.discrete, self._step = discreteness(self._distinct, counts)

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
