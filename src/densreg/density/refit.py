"""When a stream relearns from its reservoir, and whether it may build on its last fit.

It relearns on a schedule that only the rows decide, so chunks cannot matter. In between, rows that
are unlike the learnt ones bring a review, after which it may relearn early. Unless it is urgent,
a refit is adopted some rows after it begins, so that it can be learnt beside the stream.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.learners.network import MIN_NETWORK_ROWS
from densreg.density.reservoir import Reservoir, StoredRows
from densreg.density.support import CONTRARY_SHARE
from densreg.density.variables import Variables
from densreg.io.records import stored

REFIT_GROWTH, REFIT_GROWTH_WHEN_FULL = 0.25, 1.0
NO_EPOCH, LAST_EPOCH = 0, -1
NOVEL_SHARE, MIN_NOVEL_ROWS = 0.04, 10
"""The model is reviewed each time that this many more rows are novel in one column."""
MAX_SINGLE_LEVELS = 0.01
"""A text column with more levels that occur once, such as an ID, is always novel: ignore it."""
MAX_REVIEWED_ROWS = 500
REFIT_AT_HAND = 0.5
"""A scheduled refit is at hand if it comes within this share of the rows since the last."""
REFIT_DELAY = 0.08
"""A refit is adopted when this share of the stored rows has followed, or the policy is next due."""
MAX_DELAY_NATS = 0.005
"""What the delay may cost a stale model, for each row since its fit."""
MIN_VALUES_FOR_DELAY = 1000
"""Of each response. With fewer, a fit is quick, and every row tells."""


@stored("RefitPolicy")
@dataclass(frozen=True)
class RefitPolicy:
    epoch: int
    """The fits of one epoch build on each other: see `_epoch`."""
    rows_left: int
    values_left: Annotated[Ints, "m"]
    """A response with gaps may grow much faster than the rows do."""
    n_learnt: int
    """The stream's count of rows at the last fit."""
    strain_left: float
    """How much later rows may still contradict the responses' maps."""
    novel_left: Annotated[Ints, "p"]
    """The rows outside each input's range or levels that it still takes to bring a review."""
    low: Annotated[Floats, "p", "gaps"]
    high: Annotated[Floats, "p", "gaps"]
    texts: Annotated[Ints, "texts"]
    levels: list[Annotated[Floats, "levels"]]

    @classmethod
    def after_fit(cls, variables: Variables, reservoir: Reservoir) -> Self:
        rows, n = reservoir.sample(), reservoir.n_rows
        wait = (REFIT_GROWTH if n < reservoir.capacity else REFIT_GROWTH_WHEN_FULL) * n
        values_left = np.ceil(wait * np.mean(~np.isnan(rows.Y), axis=0)).astype(np.int64).clip(1)
        rows_left = ceil(min(wait, reservoir.half_life or np.inf))
        schedule = _epoch(reservoir), rows_left, values_left
        low, high, texts, levels = _known_inputs(rows.cells, variables.is_text)
        counts = n, _allowance(n), np.zeros(rows.cells.shape[1], np.int64)
        return cls(*schedule, *counts, low, high, texts, levels)._rewound()

    def advanced(self, rows: StoredRows, strain: Floats) -> tuple[Self, int]:
        """Take rows until a refit or a review is due or they run out, and say how many."""
        rows = rows[: self.rows_left]
        known = (self.low <= rows.cells) & (rows.cells <= self.high)
        for k, seen in zip(self.texts, self.levels, strict=True):
            known[:, k] = np.isin(rows.cells[:, k], seen)
        novel = self.novel_left - np.cumsum(~known & ~np.isnan(rows.cells), axis=0)
        values = self.values_left - np.cumsum(~np.isnan(rows.Y), axis=0)
        strain = np.maximum(self.strain_left - np.cumsum(strain[: len(rows)]), 0)
        taken = _first_to_run_out(np.column_stack([values, novel, strain])) or len(rows)
        policy = replace(self, rows_left=self.rows_left - taken, values_left=values[taken - 1])
        return replace(policy, novel_left=novel[taken - 1], strain_left=strain[taken - 1]), taken

    @property
    def is_due(self) -> bool:
        """Whether a refit or a review is."""
        return self._is_scheduled or self.strain_left <= 0 or self.novel_left.min() <= 0

    @property
    def _is_scheduled(self) -> bool:
        return self.rows_left <= 0 or self.values_left.min() <= 0

    def decided(
        self, variables: Variables, reservoir: Reservoir, holds: Callable[[StoredRows], bool] | None
    ) -> "Refit | Self":
        """A refit, if one is due, or else the policy to go on with.

        `holds` says whether the model still serves for later rows. None means that it cannot tell.
        """
        if not self.is_due:
            return self
        if self._is_scheduled:
            return Refit.scheduled(variables, reservoir, self)
        if holds and not self.is_urgent:
            if self.rows_left < REFIT_AT_HAND * (reservoir.n_rows - self.n_learnt):
                return self._rewound()
            if holds(self.reviewed(reservoir)):
                return self._rewound()
        # An early refit leaves the schedule as it is, so that the rows alone decide that.
        low, high, texts, levels = _known_inputs(reservoir.sample().cells, variables.is_text)
        policy = replace(self, n_learnt=reservoir.n_rows, low=low, high=high)
        policy = replace(
            policy, texts=texts, levels=levels, strain_left=_allowance(policy.n_learnt)
        )
        return Refit.of(variables, reservoir.compacted(), policy._rewound(), self)

    def reviewed(self, reservoir: Reservoir) -> StoredRows:
        """The latest of the stored rows that came after the fit."""
        rows = reservoir.sample()
        return rows[np.flatnonzero(rows.numbers >= self.n_learnt)[-MAX_REVIEWED_ROWS:]]

    @property
    def is_urgent(self) -> bool:
        """Whether rows contradict the responses' maps, or fill an input that told nothing."""
        has_new_column = np.any((self.novel_left <= 0) & ~(self.low < self.high))
        return self.strain_left <= 0 or bool(has_new_column)

    def allows_warm_start(self, earlier: Self) -> bool:
        """Whether the fit that began this policy may build on the one that began the earlier."""
        same_inputs = np.array_equal(np.isnan(self.low), np.isnan(earlier.low))
        return same_inputs and self.epoch == earlier.epoch != NO_EPOCH

    def rows_until_scheduled(self, rows: StoredRows) -> int | None:
        """How many of these rows bring the next scheduled refit, if they do."""
        filled = ~np.isnan(rows.Y[: self.rows_left])
        early = _first_to_run_out(self.values_left - np.cumsum(filled, axis=0))
        return early or (self.rows_left if self.rows_left <= len(rows) else None)

    def _rewound(self) -> Self:
        enough = max(MIN_NOVEL_ROWS, ceil(NOVEL_SHARE * self.n_learnt))
        return replace(self, novel_left=np.full(len(self.low), enough))


@stored("Refit")
@dataclass(frozen=True)
class Refit:
    """What to learn from, and the policy that holds afterwards."""

    variables: Variables
    reservoir: Reservoir
    policy: RefitPolicy
    may_warm_start: bool
    delay: int
    """The most rows for which the last model stands in."""
    later: StoredRows
    """Those that have come so far, which the new model must catch up on."""

    def __post_init__(self) -> None:
        if len(self.later) > self.delay:
            raise ValueError("the refit is overdue")

    @classmethod
    def of(
        cls,
        variables: Variables,
        reservoir: Reservoir,
        policy: RefitPolicy,
        earlier: RefitPolicy | None,
    ) -> Self:
        rows = reservoir.sample()
        can_wait = np.sum(~np.isnan(rows.Y), axis=0).min() >= MIN_VALUES_FOR_DELAY
        delay = ceil(REFIT_DELAY * len(rows)) if can_wait else 0
        may_warm_start = earlier is not None and policy.allows_warm_start(earlier)
        return cls(variables, reservoir, policy, may_warm_start, delay, rows[:0])

    @classmethod
    def scheduled(
        cls, variables: Variables, reservoir: Reservoir, earlier: RefitPolicy | None = None
    ) -> Self:
        reservoir = reservoir.compacted()
        return cls.of(variables, reservoir, RefitPolicy.after_fit(variables, reservoir), earlier)

    @property
    def rows_left(self) -> int:
        return self.delay - len(self.later)

    @property
    def is_ahead_of_network(self) -> bool:
        """Whether the schedule has yet to begin the first epoch, with a network of its own."""
        return self.policy.epoch == NO_EPOCH != _epoch(self.reservoir)

    def hastened(self, loss: float, n_rows: int) -> Self:
        """For a model that loses so many nats a row, `n_rows` after its fit."""
        affordable = MAX_DELAY_NATS * n_rows / loss if loss > 0 else np.inf
        return replace(self, delay=int(min(self.delay, affordable)))

    def followed_by(self, rows: StoredRows) -> Self:
        return replace(self, later=StoredRows.joined([self.later, rows]))


def last_cold_start(
    variables: Variables, reservoir: Reservoir, policy: RefitPolicy | None, rows: StoredRows
) -> Refit | None:
    """The last refit that these rows adopt and that owes nothing to earlier ones, to skip those."""
    start = None
    while len(rows) and (taken := policy.rows_until_scheduled(rows) if policy else 1):
        refit = Refit.scheduled(variables, reservoir.extended(rows[:taken], variables.is_text))
        is_cold = not policy or not refit.policy.epoch == policy.epoch != NO_EPOCH
        reservoir, policy, rows = refit.reservoir, refit.policy, rows[taken:]
        if is_cold and refit.delay <= len(rows):
            start = refit
    return start


def _allowance(n_rows: int) -> float:
    return 1 + CONTRARY_SHARE * n_rows


def _epoch(reservoir: Reservoir) -> int:
    """One begins at each doubling of the rows, and the last when they outgrow the reservoir."""
    if reservoir.half_life or reservoir.capacity < MIN_NETWORK_ROWS:
        return NO_EPOCH
    if reservoir.n_rows >= reservoir.capacity:
        return LAST_EPOCH
    return (reservoir.n_rows // MIN_NETWORK_ROWS).bit_length()


def _known_inputs(cells: Floats, is_text: np.ndarray) -> tuple[Floats, Floats, Ints, list[Floats]]:
    """Each column's range; and the text columns whose levels recur, with those levels."""
    low, high, texts, levels = np.fmin.reduce(cells), np.fmax.reduce(cells), [], []
    for k in np.flatnonzero(is_text & ~np.isnan(low)):
        seen, counts = np.unique(cells[~np.isnan(cells[:, k]), k], return_counts=True)
        low[k], high[k] = 0, 2.0**53
        if np.sum(counts == 1) <= MAX_SINGLE_LEVELS * len(cells):
            texts.append(k)
            levels.append(seen)
    return low, high, np.array(texts, np.int64), levels


def _first_to_run_out(left: np.ndarray) -> int | None:
    """The rows up to the first that brings any count to 0."""
    ends = np.flatnonzero(left.min(axis=1) <= 0)
    return int(ends[0]) + 1 if len(ends) else None
