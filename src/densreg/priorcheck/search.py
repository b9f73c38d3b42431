"""A search for a weakly informative prior: its box of hyperparameters, candidates and simulations.

It runs in stages whose pieces can run side by side:

    at_base = search.simulate("base")      over_box = search.simulate("box")
    scorer = Scorer(search, at_base, over_box)
    zeta_map = scorer.finish(scorer.score())

`simulate` and `score` take `piece` and `n_pieces`. The pieces, joined in order, are the whole.
The stage "box" follows a stage "pilot", which the search runs itself unless its `pilot` is set.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import qmc, rankdata

from densreg._random import resolve_seed, stream
from densreg._typing import Floats, Ints, Seed
from densreg.estimators.settings import check_count, check_positive
from densreg.priorcheck import sizes
from densreg.priorcheck.simulation import Batches, Simulator, failures, repeated

_SEARCH_METHODS = ("adjusted", "location_scale", "direct")

_FINEST_DETAIL = 1e-4  # of an axis, that a pilot looks for near a bound or 0
_KNOTS_A_DECADE = 40
_PILOT_BINS = 32
_PILOT_PARTNERS = 4  # the simulations with the nearest statistics, with which each one is paired
_LIKENESS_WIDTHS = np.geomspace(0.003, 1, 16)  # as shares of an axis
_LIKENESS_FLOORS = (0.001, 0.05, 0.5)
_BALANCING_ROUNDS = 20
_STRETCH_COST = 6.0  # in nats
_STRETCH_SHARE = 0.05  # of what the axis explains, which a stretch must add as well


class Search:
    """The arguments of `weak_informativity`, checked. Making one simulates nothing."""

    standardises = True
    """Whether the regression is given standardised statistics."""
    model: Mapping[str, Any] = {"prior": {"a_omega": 5}}
    """Settings of `MDPRegressor` for the method "adjusted", as the bioassay's config has them."""
    _chooses_scales = True
    _max_candidates: float = sizes.MAX_CANDIDATES

    def __init__(
        self,
        simulate: Simulator,
        base: Mapping[str, float],
        bounds: Mapping[str, Sequence[float]],
        *,
        log_scale: Collection[str] = (),
        grid: int | None = None,
        candidates: pd.DataFrame | int | None = None,
        method: str = "adjusted",
        n_simulations: int = sizes.N_SIMULATIONS,
        n_neighbors: int | None = None,
        n_base_draws: int = sizes.N_BASE_DRAWS,
        gamma: float = 0.05,
        bandwidth: float | None = None,
        on_failure: str = "raise",
        batch_size: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.space = Space(bounds, log_scale)
        self.scores = ["zeta", "zeta_se", "q_gamma", *(["failed"] if on_failure == "drop" else [])]
        """The table's columns, after the hyperparameters."""
        if clashes := [name for name in self.space.names if name in self.scores]:
            raise ValueError(
                f"The table of results needs the names {self.scores} for its own columns: rename "
                f"the hyperparameters {clashes}."
            )
        self.base = self._base_point(base)
        self.candidates = self._choose_candidates(grid, candidates).reset_index(drop=True)
        if method not in _SEARCH_METHODS:
            raise ValueError(f"method must be one of {_SEARCH_METHODS}, not {method!r}.")
        if bandwidth is not None:
            check_positive("bandwidth", bandwidth)
        self.method, self.gamma, self.bandwidth = method, gamma, bandwidth
        self.n_simulations, self.n_base_draws = n_simulations, n_base_draws
        self.n_neighbors = self._sample_size(n_neighbors)
        self.batches = Batches(simulate, on_failure, batch_size, n_jobs, verbose)
        self._seed = resolve_seed(random_state)

    def seed(self, purpose: str) -> int:
        return int(stream(self._seed, purpose).integers(2**32))

    @cached_property
    def pilot(self) -> pd.DataFrame:
        """The statistics of the first simulations over the bounds."""
        return self.simulate("pilot")

    @cached_property
    def stretched_space(self) -> "Space":
        """The box on the scales that the pilot chooses, for the simulations and the regression."""
        worked = ~failures(self.pilot)
        return self.space.stretched(self.hyper("pilot")[worked], self.pilot.to_numpy()[worked])

    def hyper(self, stage: str) -> pd.DataFrame:
        """Where a stage simulates: "base" at the base prior, "pilot" and "box" over the bounds."""
        if stage == "base":
            return repeated(self.base, self.n_base_draws)
        size = 0 if self.method == "direct" else self.n_simulations
        n_pilot = sizes.pilot_size(size) if self._chooses_scales else 0
        if stage == "pilot":
            return self.space.probe(n_pilot, stream(self._seed, "probes"))
        return self.stretched_space.draw(size - n_pilot, stream(self._seed, "pseudo-prior"))

    def simulate(self, stage: str, piece: int = 0, n_pieces: int = 1) -> pd.DataFrame:
        """The statistics at a piece of the stage's rows; NaN where the simulator failed."""
        return self.batches.run(self.hyper(stage), self.seed(stage), piece, n_pieces)

    def _base_point(self, base: Mapping[str, float]) -> pd.DataFrame:
        return self.space.point(base)

    def _choose_candidates(
        self, grid: int | None, candidates: pd.DataFrame | int | None
    ) -> pd.DataFrame:
        """A grid, Sobol points or the user's own rows, which depend on no seed."""
        p = len(self.space.names)
        if grid is not None and candidates is not None:
            raise ValueError("Give grid or candidates, not both.")
        if grid is not None or (candidates is None and p <= 2):
            size = sizes.GRID_SIZE if grid is None else grid
            check_count("grid", size, 2)
            self._refuse_too_many(int(size) ** p, f"grid={size} on {p} axes")
            return self.space.grid(size)
        if isinstance(candidates, pd.DataFrame):
            self._refuse_too_many(len(candidates), "The data frame")
            if candidates.empty:
                raise ValueError("candidates is empty: give a row for each prior to score.")
            return self.space.inside(candidates)
        count = sizes.N_SOBOL if candidates is None else candidates
        check_count("candidates, unless it is a data frame,", count, 1)
        self._refuse_too_many(count, f"candidates={count}")
        # Sobol points come in powers of two; any first part of them is still evenly spread.
        points = qmc.Sobol(p, rng=0).random_base2(int(np.ceil(np.log2(count))))
        return self.space.from_unit(points[:count])

    def _refuse_too_many(self, count: int, source: str) -> None:
        if count > self._max_candidates:
            raise ValueError(
                f"{source} gives {count:,} candidates, too many to finish; the most is "
                f"{self._max_candidates:,}. Use a smaller grid, or candidates={sizes.N_SOBOL} for "
                "that many Sobol points, and then narrow the bounds."
            )

    def _sample_size(self, n_neighbors: int | None) -> int:
        """The size of a candidate's sample, once all sizes are known to be enough for γ."""
        check_count("n_simulations", self.n_simulations, sizes.MIN_SEARCH_DRAWS)
        check_count("n_base_draws", self.n_base_draws, sizes.MIN_SEARCH_DRAWS)
        sizes.check_level(self.gamma, self.n_base_draws)
        if n_neighbors is None and self.method == "direct":
            n_neighbors = sizes.SAMPLE_SIZE
        elif n_neighbors is None:
            most = sizes.SAMPLE_SIZE if self.bandwidth is None else sizes.KERNEL_SAMPLE_SIZE
            n_neighbors = sizes.default_neighbors(self.n_simulations, most)
        check_count("n_neighbors", n_neighbors, 2)
        if self.method != "direct" and n_neighbors > self.n_simulations:
            raise ValueError(
                f"n_neighbors must be at most n_simulations = {self.n_simulations}, "
                f"not {n_neighbors}."
            )
        if self.gamma * n_neighbors < 1:
            raise ValueError(
                f"A sample of {n_neighbors} cannot resolve p-values as small as "
                f"gamma = {self.gamma}: raise gamma or n_neighbors."
            )
        return n_neighbors


class PaperSearch(Search):
    """The paper's own method: it regresses the statistics themselves, and uses its kernel estimate.

    Its map has no standard errors. The limits that guard a user's search do not hold for it.
    """

    standardises = _chooses_scales = False
    _max_candidates = np.inf

    def __init__(self, simulate: Simulator, *, model: Mapping[str, Any], **arguments: Any) -> None:
        super().__init__(simulate, bandwidth=1.0, **arguments)
        self.model = model
        self.scores.remove("zeta_se")

    def _base_point(self, base: Mapping[str, float]) -> pd.DataFrame:
        return as_point(base)[self.space.names]

    def _sample_size(self, n_neighbors: int | None) -> int:
        return n_neighbors or sizes.KERNEL_SAMPLE_SIZE


class Space:
    """Named hyperparameters between bounds, each spread evenly on a linear or a log scale.

    Regressions and neighbour searches work in the unit box, so that a hyperparameter's units do not
    decide how much it counts. They use a `stretched` one, and the candidates never do.
    """

    def __init__(
        self, bounds: Mapping[str, Sequence[float]], log_scale: Collection[str] = ()
    ) -> None:
        if not isinstance(bounds, Mapping):
            raise ValueError(f"Give bounds as {{name: (lower, upper)}}, not as {bounds!r}.")
        if not bounds:
            raise ValueError("bounds is empty: give (lower, upper) for each hyperparameter.")
        self.log_scale = log_scale = [log_scale] if isinstance(log_scale, str) else list(log_scale)
        if unknown := [name for name in log_scale if name not in bounds]:
            raise ValueError(f"log_scale names {unknown}, but bounds has only {list(bounds)}.")
        for name, pair in bounds.items():
            if np.shape(pair) != (2,) or not all(map(_is_number, pair)) or pair[0] >= pair[1]:
                raise ValueError(
                    f"The bounds of {name!r} must be finite (lower, upper) with lower < upper, "
                    f"not {pair!r}."
                )
            if name in log_scale and pair[0] <= 0:
                raise ValueError(
                    f"{name!r} is in log_scale, so its lower bound must be above 0, not {pair[0]}."
                )
        self.names, self.bounds = list(bounds), dict(bounds)
        self._bounds = np.array(list(bounds.values()), dtype=float).T
        self._logged = np.array([name in log_scale for name in self.names])
        self._low, self._high = self._rescale(self._bounds)
        self._stretches: dict[int, tuple[Floats, Floats]] = {}
        """For some axes, places from 0 to 1 and where the stretch takes them."""

    def _rescale(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self._logged)

    def to_unit(self, hyper: pd.DataFrame) -> Floats:
        """The rows of `hyper` as points of the unit box."""
        scaled = self._rescale(hyper[self.names].to_numpy(dtype=float))
        points = (scaled - self._low) / (self._high - self._low)
        for axis, (even, stretched) in self._stretches.items():
            points[:, axis] = np.interp(points[:, axis], even, stretched)
        return points

    def from_unit(self, points: Floats) -> pd.DataFrame:
        """The hyperparameters at points of the unit box."""
        points = points.copy()
        for axis, (even, stretched) in self._stretches.items():
            points[:, axis] = np.interp(points[:, axis], stretched, even)
        scaled = (1 - points) * self._low + points * self._high
        values = np.exp(scaled, out=scaled, where=self._logged)
        return pd.DataFrame(values.clip(*self._bounds), columns=self.names)

    def draw(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draws from the pseudo-prior, which is uniform on the unit box."""
        return self.from_unit(rng.random((size, len(self.names))))

    def probe(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """The same, but half of the values lie at all distances from the bounds and from 0."""
        points = rng.random((size, len(self.names)))
        for axis in np.flatnonzero(~self._logged).tolist():
            knots, close = self._axis(axis).knots, rng.random(size) < 0.5
            points[close, axis] = np.quantile(knots, points[close, axis])
        return self.from_unit(points)

    def stretched(self, hyper: pd.DataFrame, statistics: Floats) -> Self:
        """With each axis outside `log_scale` on the scale that these simulations suggest."""
        space, points = copy(self), self.to_unit(hyper)
        if len(points) < _PILOT_BINS:
            return space
        alike, space._stretches = _partners(statistics), {}
        for axis in np.flatnonzero(~self._logged).tolist():
            # Some hyperparameters show how they act only while the others are held still.
            held = _partners(np.column_stack([statistics, np.delete(points, axis, axis=1)]))
            line, partners = self._axis(axis), [alike, held]
            space._stretches[axis] = line.knots, line.best_scale(points[:, axis], partners)
        return space

    def _axis(self, axis: int) -> "_Axis":
        return _Axis(zero=-self._low[axis] / (self._high[axis] - self._low[axis]))

    def grid(self, size: int) -> pd.DataFrame:
        """A regular grid with `size` points an axis, ends included; the last axis moves fastest."""
        axes = np.meshgrid(*[np.linspace(0, 1, size)] * len(self.names), indexing="ij")
        return self.from_unit(np.column_stack([axis.ravel() for axis in axes]))

    def point(self, values: Mapping[str, float]) -> pd.DataFrame:
        """One named point as a one-row frame, after checking that it lies in the box."""
        return self.inside(as_point(values))

    def inside(self, hyper: pd.DataFrame) -> pd.DataFrame:
        """The user's rows as numbers in the order of `names`, which must lie in the box."""
        if set(hyper) != set(self.names) or hyper.columns.has_duplicates:
            raise ValueError(f"Give a value for each of {self.names}, not for {list(hyper)}.")
        numbers = hyper[self.names].apply(pd.to_numeric, errors="coerce").astype(float)
        for name, low, high in zip(self.names, *self._bounds, strict=True):
            if numbers[name].isna().any():
                raise ValueError(f"The column {name!r} has a value that is missing or no number.")
            slack = 1e-12 * np.abs([low, high])  # np.logspace, for one, misses its ends by rounding
            outside = ~numbers[name].between(low - slack[0], high + slack[1])
            if outside.any():
                raise ValueError(
                    f"{name} = {numbers[name][outside].iloc[0]:.12g} lies outside its bounds "
                    f"({low:g}, {high:g}): widen the bounds, or choose a value between them."
                )
        return numbers


class _Axis:
    """A hyperparameter's range as 0 to 1, and the scales on which it might act evenly."""

    def __init__(self, zero: float) -> None:
        """`zero` is the place of the value 0, which may lie outside."""
        self._anchors = [0.0, 1.0, *([zero] if 0 < zero < 1 else [])]
        self._logarithm_from = [] if 0 <= zero <= 1 else [zero]
        # A bound that stops just short of 0 shows how fine the detail may be.
        finest = min(_FINEST_DETAIL, max(-zero, zero - 1) if self._logarithm_from else 1)
        decades = int(np.ceil(-np.log10(finest)))
        self._widths = np.geomspace(finest, 1, 2 * decades + 1)
        steps = np.geomspace(finest, 1, _KNOTS_A_DECADE * decades)
        around = np.add.outer(self._anchors, np.r_[-steps, 0, steps])
        self.knots = np.unique(around.clip(0, 1))

    def best_scale(self, places: Floats, partners: list[Ints]) -> Floats:
        """The knots on the scale that best explains which places give like statistics.

        On the right scale, that depends only on how far apart two places are. The even scale stays
        unless another is clearly better.
        """
        bins = np.argsort(np.argsort(places)) * _PILOT_BINS // len(places)
        middles = np.bincount(bins, places) / np.bincount(bins)
        tables = np.zeros((len(partners), _PILOT_BINS, _PILOT_BINS))
        for table, rows in zip(tables, partners, strict=True):
            np.add.at(table, (bins[:, None], bins[rows]), 1 / _PILOT_PARTNERS)
        scales = [(scale - scale[0]) / (scale[-1] - scale[0]) for scale in self._scales()]
        gains = np.array([self._gain(scale, middles, tables) for scale in scales])
        # Pure chance, with a gain of 0, speaks for the even scale too.
        gains[0] = max(gains[0], 0) + _STRETCH_COST + _STRETCH_SHARE * gains.max()
        return scales[gains.argmax()]

    def _gain(self, scale: Floats, middles: Floats, tables: Floats) -> float:
        """Where 0 is inside, a hyperparameter may act by its size alone, which folds the scale."""
        places = np.interp(middles, self.knots, scale)
        folded = [np.abs(places - np.interp(zero, self.knots, scale)) for zero in self._anchors[2:]]
        return max(_likeness_gain(tables, each) for each in [places, *folded])

    def _scales(self) -> Iterator[Floats]:
        """The even one, and those that are logarithmic in the distance from a bound, both or 0."""
        yield self.knots
        yield from (np.log(np.abs(self.knots - zero)) for zero in self._logarithm_from)
        for width in self._widths:
            around = [np.arcsinh((self.knots - anchor) / width) for anchor in self._anchors]
            yield from (*around, around[0] + around[1])


def _partners(statistics: Floats) -> Ints:
    """For each simulation, the others whose statistics are nearest in rank."""
    n = len(statistics)
    scores = ndtri(rankdata(statistics, axis=0) / (n + 1))
    # Tied rows get their partners at random, and not all the same few.
    scores += stream(0, "ties").normal(scale=0.01 / n, size=scores.shape)
    return KDTree(scores).query(scores, _PILOT_PARTNERS + 1)[1][:, 1:]


def _likeness_gain(tables: Floats, places: Floats) -> float:
    """The best log likelihood of a table of pairs by their places' distance, over pure chance.

        E pairs_ab ∝ w_a w_b (ε + exp(−√(1 + (t_a − t_b)²/h²)))

    The weights w give all bins as many pairs, so it does not matter where the pilot was dense.
    """
    squares = (places - places[:, None]) ** 2
    shapes = np.exp(1 - np.sqrt(1 + squares / _LIKENESS_WIDTHS[:, None, None] ** 2))
    kernels = np.concatenate([floor + shapes for floor in _LIKENESS_FLOORS])
    weights = np.ones((len(kernels), len(places), 1))
    for _ in range(_BALANCING_ROUNDS):
        weights = np.sqrt(weights / (kernels @ weights))
    ratios = weights * kernels * weights.transpose(0, 2, 1) * len(places)
    return float(np.einsum("kab,tab->kt", np.log(ratios), tables).max())


def as_point(values: Mapping[str, float]) -> pd.DataFrame:
    """Named hyperparameters as a one-row frame."""
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise ValueError(f"Give the hyperparameters as {{name: value}}, not as {values!r}.")
    for name, value in values.items():
        if not _is_number(value):
            raise ValueError(f"The hyperparameter {name!r} must be a finite number, not {value!r}.")
    return pd.DataFrame([dict(values)], dtype=float)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))
