"""The questions that every predictive distribution answers, a block of rows at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densreg._random import resolve_seed, stream
from densreg._responses import NO_LEVELS, Levels, ResponseCells, warn_of_censored
from densreg._typing import Floats, Ints, Seed, TableLike
from densreg.distributions.arguments import (
    Response,
    asked_cells,
    box_side,
    named_values,
    patterns,
    positions,
    probabilities,
    response_values,
    same_length,
)
from densreg.distributions.scores import N_CRPS_DRAWS, crps_from_draws, crps_from_quantiles

RowIndex = slice | Ints
BLOCK_SIZE = 2**21
"""Rows are evaluated in blocks of about this many numbers, which bounds the temporary arrays."""
MAX_EXPLICIT_SIZE = 8 * BLOCK_SIZE

Predictor = Callable[[Any], "Explicit"]
Question = Callable[["Explicit", Floats], Floats]
JointQuestion = Callable[["Explicit", ResponseCells], Floats]


class Distribution(ABC):
    """n distributions, one for each row, over the same m responses.

    Where a method takes `y`, it has shape (n, m), or (n,) for a single response. One row of
    values is used for every distribution, and a single distribution takes any number of rows.
    NaN is an empty cell: a joint answer is for the row's other responses, and its own is NaN.
    A level's name serves as its position, and `logpdf` and `pvalue` also take censored cells.

    Attributes
    ----------
    names : list of str
        The responses' names: the training columns', or y1, y2, ... for an array.
    has_density : bool
        False for particles.
    """

    names: list[str]
    has_density: bool = True
    _levels: Levels = NO_LEVELS

    @abstractmethod
    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any) -> "Distribution":
        """The distributions of some rows. An integer gives a distribution of length 1."""
        if not isinstance(rows, slice):
            rows = np.atleast_1d(np.arange(len(self))[rows])
            if rows.ndim != 1:
                raise IndexError("Index rows only; choose responses with marginal().")
        return self._take(rows)._with_levels(self._levels)

    def __repr__(self) -> str:
        return f"<{len(self)} predictive distributions of {', '.join(self.names)}>"

    def mean(self) -> Floats:
        """The means, (n, m)."""
        return self._map(lambda part: part._mean())

    def cov(self) -> Floats:
        """The covariance matrices, (n, m, m).

        Correlations with a response that is not real come from fixed points, to within 0.02.
        """
        return self._map(lambda part: part._cov())

    def std(self) -> Floats:
        """The standard deviations, (n, m)."""
        return self._map(lambda part: part._std())

    def logpdf(self, y: TableLike) -> Floats:
        """The joint log density of y, (n,).

        A count, an exact zero or a bound enters by its probability. Between whole numbers a count
        has that of the nearest. Several such values in a row are right to about 0.02.
        """
        return self._jointly(y, Explicit._logpdf_of, of_nothing=0)

    def marginal_cdf(self, y: TableLike) -> Floats:
        """The probability that each response is at most its value in y, (n, m)."""
        return self._singly(y, lambda part, values: part._marginal_cdf(values))

    def quantile(self, q: ArrayLike) -> Floats:
        """Each response's quantile, (n, m); for a list of levels, (len(q), n, m)."""
        q = probabilities(q, "A quantile's level")
        log_odds = np.log(q / (1 - q)).reshape(1, -1, 1)
        values = self.from_log_odds(np.broadcast_to(log_odds, (len(self), q.size, len(self.names))))
        return values.swapaxes(0, 1).reshape(*q.shape, len(self), len(self.names))

    def interval(self, level: float = 0.9, joint: bool = False) -> tuple[Floats, Floats]:
        """The lower and upper ends of each response's central interval, (n, m) each.

        With `joint`, all responses lie in their intervals at once with probability `level`, and
        all tails are equal. For a mixture, that probability is right to about 0.001.
        """
        tail = (1 - probabilities(level, "An interval's level")) / 2
        if joint and tail.ndim:
            raise ValueError(f"A joint interval takes one level at a time, not {level!r}.")
        if joint and len(self.names) > 1:
            box = self._map(lambda part: part._central_box(part._joint_miss(float(level))))
            return box[:, 0], box[:, 1]
        lower, upper = self.quantile([tail, 1 - tail])
        return lower, upper

    def probability(self, lower: TableLike = None, upper: TableLike = None) -> Floats:
        """The probability that lower < y ≤ upper for all responses at once, (n,).

        Each side is None, a number, an array of shape (m,) or (n, m), which may hold ±inf, or a
        mapping such as `{"A": 20, "B": values}`; a string is a name and an integer a position.

        It is exact when one response is bounded. Otherwise a mixture's comes from fixed
        quasi-Monte Carlo points: it is repeatable, with an error under 0.001, and of a few percent
        for a tiny probability.
        """
        low = box_side(lower, self.names, len(self), -np.inf, self._levels)
        high = box_side(upper, self.names, len(self), np.inf, self._levels)
        return self._map(lambda part, *box: part._probability(*box), *same_length(low, high))

    def pvalue(self, y: TableLike) -> Floats:
        """The chance of a joint density lower than y's, (n,): small for a surprising y.

        It is uniform under the model, rises with that density, and is never 0. A response that is
        not real is judged on the latent line, such as that of its logarithm: in its own units the
        density may rise again near 0, which would hide a value that is far too small. A count or
        a zero stands for a point within its cell there, which the row decides.

        It comes from fixed weighted points, so it is repeatable. Its error is about 0.01, or 0.03
        with thousands of components. Small values are right to about 5%, or 35% at worst, down to
        1e-8; they are rougher below that, and below 1e-30 they only rank.
        """
        return self._jointly(y, Explicit._pvalue_of, of_nothing=1)

    def crps(self, y: TableLike, random_state: Seed = 0) -> Floats:
        """The continuous ranked probability score of each response, (n, m); lower is better.

        It is in the response's own units. It comes from quantiles at random levels, or from draws
        where those are cheaper. Its error is at most about 2% of the predictive spread in one row,
        and averages out over the rows of one call. A censored cell has none, and gets NaN.
        """
        rng = stream(resolve_seed(random_state), "crps")
        warn_of_censored(cells := self._cells(y), "the CRPS")
        return self._singly(cells.exact, lambda part, Y: part._crps(Y, rng), draws=N_CRPS_DRAWS)

    def rvs(self, size: int = 1, random_state: Seed = None) -> Floats:
        """Independent draws, (size, n, m)."""
        if not isinstance(size, int | np.integer) or size < 0:
            raise ValueError(f"size must be a whole number of draws, not {size!r}.")
        rng = stream(resolve_seed(random_state), "rvs")
        return self._map(lambda part: part._draw(size, rng), draws=size).swapaxes(0, 1)

    def marginal(self, responses: Response | Sequence[Response]) -> "Distribution":
        """The distributions of some responses; a string is a name and an integer a position."""
        return self._select(positions(responses, self.names))._with_levels(self._levels)

    def condition(self, values: Mapping[Response, TableLike]) -> "Distribution":
        """The other responses' distributions, given `{response: a value or n values}`.

        A string is a name and an integer a position. One distribution takes any number of values.
        It is exact, but for a given count, zero or bound, which is integrated over to about 1%.
        """
        given, known = named_values(values, self.names, len(self), self._levels)
        if len(given) == len(self.names):
            raise ValueError("Every response is given, so none is left to predict. Leave one out.")
        first = self._block(slice(1))
        first._check_given(given, known)
        predictor = partial(_conditional, self, given, known)
        row_size = self._row_size * first._growth(given)
        others = predict_within_memory(predictor, np.arange(len(known)), row_size)
        return others._with_levels(self._levels)

    def log_odds(self, y: TableLike) -> Floats:
        """log F/(1 − F) of `marginal_cdf`, (n, m): precise in both tails, and cut off at 1e-16."""
        return self._singly(y, lambda part, values: part._log_odds(values))

    def from_log_odds(self, log_odds: Floats) -> Floats:
        """The inverse of `log_odds`, for k values a row: (n, k, m) to (n, k, m)."""
        return self._map(
            lambda part, values: part._from_log_odds(values), log_odds, draws=log_odds.shape[1]
        )

    def _with_levels(self, levels: Levels) -> "Distribution":
        """Tell a distribution that was just made the words that may stand for its values."""
        if levels:
            vars(self)["_levels"] = levels
        return self

    def _cells(self, y: TableLike) -> ResponseCells:
        return asked_cells(y, self.names, len(self), self._levels)

    def _below(self, y: TableLike) -> Floats:
        """The probability that each response is less than its value in y, (n, m)."""
        return self._singly(y, lambda part, values: part._marginal_below(values))

    def _singly(self, y: TableLike, evaluate: Question, draws: int = 0) -> Floats:
        values = response_values(y, self.names, len(self), self._levels, empty=True)
        empty = np.isnan(values)
        return np.where(empty, np.nan, self._map(evaluate, np.where(empty, 0, values), draws=draws))

    def _jointly(self, y: TableLike, evaluate: JointQuestion, of_nothing: float) -> Floats:
        def of_what_is_there(part: "Explicit", cells: ResponseCells) -> Floats:
            if not np.isnan(cells.low).any():
                return evaluate(part, cells)
            answers = np.full(len(cells), float(of_nothing))
            for rows, there in patterns(~np.isnan(cells.low)):
                if there:
                    answers[rows] = evaluate(part._take(rows)._select(there), cells[rows][:, there])
            return answers

        return self._map(of_what_is_there, self._cells(y))

    def _map(self, evaluate: Callable[..., Floats], *by_row: Any, draws: int = 0) -> Floats:
        """Call `evaluate(block of distributions, *their rows of by_row)`, and join the results."""
        step = max(1, BLOCK_SIZE // (self._row_size + 4 * draws * len(self.names)))
        n, results = len(by_row[0] if by_row else self), []
        for start in range(0, max(n, 1), step):
            rows = slice(start, min(start + step, n))
            block = (
                self._block(rows) if n == len(self) else self._paired(np.arange(start, rows.stop))
            )
            results.append(evaluate(block, *(array[rows] for array in by_row)))
        return np.concatenate(results)

    def _paired(self, rows: Ints) -> "Explicit":
        """The distributions for these rows of values. A single one serves them all."""
        if len(self) == 1:
            return self._block(slice(1))._take(np.zeros_like(rows))
        return self._take(rows)._block(slice(None))

    @property
    @abstractmethod
    def _row_size(self) -> int:
        """About how many numbers describe one row's distribution."""

    @abstractmethod
    def _block(self, rows: slice) -> "Explicit": ...

    @abstractmethod
    def _take(self, rows: RowIndex) -> "Distribution": ...

    @abstractmethod
    def _select(self, responses: list[int]) -> "Distribution": ...


class Explicit(Distribution):
    """A distribution whose parameters are in memory. Its methods get checked values."""

    def _block(self, rows: slice) -> "Explicit":
        return self._take(rows)

    @abstractmethod
    def _take(self, rows: RowIndex) -> "Explicit": ...

    @abstractmethod
    def _select(self, responses: list[int]) -> "Explicit": ...

    @abstractmethod
    def _mean(self) -> Floats: ...

    @abstractmethod
    def _cov(self) -> Floats: ...

    def _std(self) -> Floats:
        return np.sqrt(np.linalg.diagonal(self._cov()))

    @abstractmethod
    def _logpdf(self, y: Floats) -> Floats: ...

    def _logpdf_of(self, cells: ResponseCells) -> Floats:
        if cells.censored.any() and self.has_density:
            return self._as_mapped()._logpdf_within(cells.low, cells.high)
        return self._logpdf(cells.low)

    def _pvalue_of(self, cells: ResponseCells) -> Floats:
        if cells.censored.any() and self.has_density:
            return self._as_mapped()._pvalue_within(cells.low, cells.high)
        return self._pvalue(cells.low)

    def _as_mapped(self) -> Any:
        """Only a `Mapped` integrates over cells. It builds on this module, so is found late."""
        mapped, maps = (import_module(f"{__package__}.{name}") for name in ("mapped", "maps"))
        if isinstance(self, mapped.Mapped):
            return self
        return mapped.Mapped(self, [maps.IDENTITY] * len(self.names))

    @abstractmethod
    def _marginal_cdf(self, y: Floats) -> Floats: ...

    def _marginal_below(self, y: Floats) -> Floats:
        return self._marginal_cdf(np.nextafter(y, -np.inf))

    @abstractmethod
    def _log_odds(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _from_log_odds(self, log_odds: Floats) -> Floats: ...

    @abstractmethod
    def _probability(self, lower: Floats, upper: Floats) -> Floats: ...

    @abstractmethod
    def _joint_miss(self, level: float) -> Floats:
        """The `miss` at which `_central_box` has this probability, (n,)."""

    def _central_box(self, miss: Floats) -> Floats:
        """Both ends, (n, 2, m), of the intervals that each response misses with this chance."""
        log_odds = np.log(miss / (2 - miss))[:, None, None] * np.array([[1.0], [-1.0]])
        return self._from_log_odds(np.broadcast_to(log_odds, (len(self), 2, len(self.names))))

    @abstractmethod
    def _pvalue(self, y: Floats) -> Floats: ...

    @property
    def _has_cheap_quantiles(self) -> bool:
        return False

    def _crps(self, y: Floats, rng: np.random.Generator) -> Floats:
        if self._has_cheap_quantiles:
            return crps_from_quantiles(self._from_log_odds, y, rng)
        return crps_from_draws(self._draw(N_CRPS_DRAWS, rng), y)

    def _growth(self, given: list[int]) -> int:
        """How many times larger `_condition` may make a row."""
        return 1

    def _check_given(self, given: list[int], values: Floats) -> None:
        """Refuse values, for any number of rows, on which `_condition` cannot be asked."""
        if np.isinf(values).any():
            row, t = np.argwhere(np.isinf(values))[0]
            raise ValueError(
                f"The given value of {self.names[given[t]]!r} in row {row} is infinite."
            )

    @abstractmethod
    def _condition(self, given: list[int], values: Floats) -> "Explicit":
        """The other responses' distribution, when those in `given` have these values, (n, g)."""

    @abstractmethod
    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws with the rows first, (n, size, m)."""


@dataclass(frozen=True, eq=False, repr=False)
class Deferred(Distribution):
    """Distributions too large to hold at once, such as a Gibbs run's 10,000 components a row.

    It keeps the inputs, and builds each block of distributions when a question is asked.
    """

    predictor: Predictor
    inputs: np.ndarray
    names: list[str]
    row_size: int
    has_density: bool

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def _row_size(self) -> int:
        return self.row_size

    def _block(self, rows: slice) -> Explicit:
        return self.predictor(self.inputs[rows])

    def _take(self, rows: RowIndex) -> "Deferred":
        return replace(self, inputs=self.inputs[rows])

    def _select(self, responses: list[int]) -> "Deferred":
        predictor = partial(_marginal, self.predictor, responses)
        return replace(self, predictor=predictor, names=[self.names[t] for t in responses])


def has_density(dist: Any) -> bool:
    """A user's distribution need not say; then having `logpdf` decides."""
    return getattr(dist, "has_density", hasattr(dist, "logpdf"))


def _marginal(predictor: Predictor, responses: list[int], inputs: Floats) -> Explicit:
    return predictor(inputs)._select(responses)


def _conditional(dist: Distribution, given: list[int], values: Floats, rows: Ints) -> Explicit:
    return dist._paired(rows)._condition(given, values[rows])


def predict_within_memory(predictor: Predictor, inputs: np.ndarray, row_size: int) -> Distribution:
    """`predictor(inputs)`, deferred if it takes too many numbers at `row_size` for each row."""
    if len(inputs) * row_size <= MAX_EXPLICIT_SIZE:
        return predictor(inputs)
    first = predictor(inputs[:1])
    return Deferred(predictor, inputs.copy(), first.names, row_size, first.has_density)
