"""The only source of folds. All that the model knows of its errors comes from held-out rows.

Each row falls into one of 20 buckets. As 4, 5 and 10 all divide 20, every learner and expert can
have the number of folds that it can afford, and still hold out whole buckets.

A held-out row must be as new as a future one. So groups, copies and rows with nearly the same
inputs each share a bucket, and a later row of a known group is not taken for a test of the model.
No row's weight depends on its response, as how often a response occurs is data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from densreg._arrays import row_codes
from densreg._random import hashed, row_keys, stream
from densreg._typing import Floats, Ints
from densreg.density.reservoir import StoredRows
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

N_BUCKETS = 20
EXPERT_FOLDS, LEARNER_FOLDS, FINE_FOLDS = 4, 5, 10
MIN_HASHED_IDENTITIES = 1800
"""With fewer identities, chance would make the folds differ in size by a tenth or more."""
MAX_PROBED_ROWS = 1500
NEAR_COPY_NEIGHBOURS, NEAR_COPY_VOLUME = 12, 0.002
"""A near-copy lies within this share of the volume that holds a row's nearest neighbours."""
MAX_CHANCE_COPIES = 5
"""Copies are taken for real draws unless they are this many times as common as chance has them."""
SAME_INPUTS, SAME_ROW, INDEPENDENT = DEPENDENCE_RULES = "inputs", "row", "never"


@dataclass(frozen=True)
class Folds:
    identities: Ints
    """Rows that are not independent of one another have the same, counted from 0."""
    buckets: Ints

    @classmethod
    def of(cls, identities: Ints, seed: int) -> Self:
        """Rows of one identity share a bucket. Unless they are few, they keep it for life."""
        distinct, identity, sizes = np.unique(identities, return_inverse=True, return_counts=True)
        lots = _lots(distinct, seed)
        if len(distinct) < MIN_HASHED_IDENTITIES:
            lots = np.argsort(np.lexsort([lots, -sizes]))  # dealt in turn, the largest first
        return cls(identity, (lots % N_BUCKETS).astype(np.int64)[identity])

    @staticmethod
    def stable_buckets(identities: Ints, seed: int) -> Ints:
        """Those that rows have whenever the identities are not few."""
        return (_lots(identities, seed) % N_BUCKETS).astype(np.int64)

    def __getitem__(self, rows: np.ndarray) -> Self:
        identities = np.unique(self.identities[rows], return_inverse=True)[1]
        buckets = self.buckets[rows]
        # Rows that all lie in one fold are dealt again, and singly if they are one group.
        if any(len(np.unique(buckets % n)) == 1 for n in (EXPERT_FOLDS, LEARNER_FOLDS)):
            identities = identities if identities.any() else np.arange(len(buckets))
            buckets = identities % N_BUCKETS
        return type(self)(identities, buckets)

    @property
    def n_identities(self) -> int:
        return int(self.identities.max()) + 1

    @property
    def usable(self) -> bool:
        """Whether there are enough rows to hold some out."""
        return len(self.buckets) >= FINE_FOLDS and len(self.held_out(LEARNER_FOLDS)) > 1

    def by_size(self) -> list[Ints]:
        """The rows of each identity, as an array (identities, size) for each size that occurs."""
        sizes = np.bincount(self.identities)[self.identities]
        order = np.argsort(self.identities, kind="stable")
        return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]

    def held_out(self, n_folds: int) -> list[np.ndarray]:
        """A mask of the rows in each fold that has any."""
        assert N_BUCKETS % n_folds == 0
        folds = self.buckets % n_folds
        return [folds == fold for fold in np.unique(folds)]


def _lots(identities: Ints, seed: int) -> np.ndarray:
    return hashed(identities, int(stream(seed, "folds").integers(2**63)))


@stored("GroupIndex")
@dataclass(frozen=True)
class GroupIndex:
    """Recognises later rows that depend on those which were learnt from."""

    rule: str
    """What, besides a group, makes two rows dependent."""
    keys: Annotated[Ints, "keys"]
    """The hashes of the groups, and of what the rule compares, in rising order."""
    stable_folds: bool
    """Whether every row, now or later, has a fold that its own values decide."""

    def __post_init__(self) -> None:
        if self.rule not in DEPENDENCE_RULES or not len(self.keys):
            raise ValueError("the known rows are not described")

    @classmethod
    def of(cls, rows: StoredRows, rule: str, stable_folds: bool) -> Self:
        keys = np.unique([row_keys(rows.groups[:, None]), row_keys(_tied(rows, rule))])
        return cls(rule, keys, stable_folds)

    def has_folds_of(self, earlier: Self) -> bool:
        """Whether every row is in the fold that it had, or would have had, at an earlier fit."""
        return self.stable_folds and earlier.stable_folds and self.rule == earlier.rule

    def buckets(self, rows: StoredRows, seed: int) -> Ints:
        """Those that later rows would have among the stored ones, or −1 if that is not known."""
        if not self.stable_folds:
            return np.full(len(rows), -1)
        return Folds.stable_buckets(_identities(rows, _tied(rows, self.rule), row_keys), seed)

    def has(self, rows: StoredRows) -> np.ndarray:
        """Mark the rows of known groups or inputs. They lose their weight, so Y has no say."""
        if (in_group := ~np.isnan(rows.groups)).any():
            in_group &= among(self.keys, row_keys(rows.groups[:, None]))
        return in_group | (self.rule == SAME_INPUTS) & among(self.keys, row_keys(rows.cells))


class FoldedSample(NamedTuple):
    rows: StoredRows
    """In a random order that does not depend on the order they came in."""
    folds: Folds
    groups: GroupIndex
    n_copies: int
    """The rows that repeat another, if chance cannot explain so many."""


def assign_folds(rows: StoredRows, is_text: np.ndarray, seed: int) -> FoldedSample:
    """Shuffle the rows, and put dependent ones into one fold."""
    distinct = row_codes(_tied(rows, SAME_ROW))
    rows = rows[np.lexsort([rows.weights, rows.groups, distinct])]
    n, n_inputs = len(rows), int(row_codes(rows.cells).max()) + 1
    coarse = _repeats_levels(rows.cells) and _copies_are_chance(rows)
    n_copies = 0 if coarse else n - int(distinct.max()) - 1
    # Where the rows fill their inputs' grid, or repeat a few of its cells, the next will too.
    # Either choice is safe for a new cell, as `clusters` measures what that costs.
    is_design = min(_grid_size(rows.cells), n_inputs**2) <= n / 2
    rule = INDEPENDENT if is_design and coarse else SAME_ROW
    if not is_design and np.isnan(rows.groups).any():
        rule = SAME_INPUTS

    # Ranks do not depend on the units, but only hashes last as more rows come.
    label = row_keys if n >= MIN_HASHED_IDENTITIES else row_codes
    values = _tied(rows, rule)
    if rule == SAME_INPUTS:
        values = _with_near_copies_made_equal(values, is_text)
    elif rule == INDEPENDENT:
        # Equal rows lie together, and differ by their places among their equals.
        codes = row_codes(values)
        values = np.column_stack([values, np.arange(n) - np.searchsorted(codes, codes)])
    identities = _identities(rows, values, label)
    stable_folds = rule != INDEPENDENT and len(np.unique(identities)) >= MIN_HASHED_IDENTITIES
    if np.all(identities == identities[0]):  # one group cannot be held out
        identities = np.arange(n)
    order = stream(seed, "order").permutation(n)
    rows, folds = rows[order], Folds.of(identities[order], seed)
    return FoldedSample(rows, folds, GroupIndex.of(rows, rule, stable_folds), n_copies)


def _identities(rows: StoredRows, values: Floats, label: Callable[[Floats], Ints]) -> Ints:
    return np.where(np.isnan(rows.groups), label(values), ~label(rows.groups[:, None]))


def _with_near_copies_made_equal(cells: Floats, is_text: np.ndarray) -> Floats:
    """Give one row's measured values to all that lie far closer to it than by chance."""
    distinct, position = np.unique(row_codes(cells), return_index=True, return_inverse=True)[1:]
    cells = cells[distinct]
    measured = ~is_text & [len(np.unique(x)) > len(cells) / 2 for x in cells.T]
    if not measured.any() or len(cells) <= 2 * NEAR_COPY_NEIGHBOURS:
        return cells[position]
    points = Scaler.from_rows(filled := np.nan_to_num(cells[:, measured])).transform(filled)
    order = np.argsort(points[:, 0], kind="stable")
    for rows in np.array_split(order, -(-len(order) // MAX_PROBED_ROWS)):
        distances = cdist(points[rows], points[rows])
        usual = np.partition(distances, NEAR_COPY_NEIGHBOURS, axis=1)[:, NEAR_COPY_NEIGHBOURS]
        near = NEAR_COPY_VOLUME ** (1 / min(points.shape[1], 3)) * np.minimum.outer(usual, usual)
        sets = connected_components(csr_array(distances <= near), directed=False)[1]
        first = np.unique(sets, return_index=True)[1]
        # Chance alone joins a few rows, whose folds would then change as more come.
        if len(rows) - len(first) < 2 * NEAR_COPY_NEIGHBOURS * NEAR_COPY_VOLUME * len(rows):
            break
        cells[np.ix_(rows, measured)] = cells[np.ix_(rows[first[sets]], measured)]
    return cells[position]


def n_pairs(codes: Ints) -> float:
    """The number of ordered pairs of rows that have the same code."""
    counts = np.unique(codes, return_counts=True)[1].astype(float)
    return float(counts @ (counts - 1))


def _repeats_levels(cells: Floats) -> bool:
    """In a handful of distinct rows, even measured columns have few values. But none repeats."""
    n_distinct = row_codes(cells).max() + 1
    return (
        cells.shape[1] == 1
        or n_distinct < 3
        or any(len(np.unique(x)) < n_distinct for x in cells.T)
    )


def _grid_size(cells: Floats) -> float:
    """The cells of the full factorial. A flag that the other columns determine adds none."""
    columns = sorted((row_codes(column[:, None]) for column in cells.T), key=lambda c: -c.max())
    size, so_far = 1.0, np.zeros(len(cells), np.int64)
    for codes in columns:
        crossed = row_codes((so_far * (codes.max() + 1) + codes)[:, None])
        if codes.max() > 1 or crossed.max() > so_far.max():
            size = min(size * (codes.max() + 1), 1e100)
        so_far = crossed
    return size


def _copies_are_chance(rows: StoredRows) -> bool:
    """Whether the responses are so coarse that real replicates would often be equal."""
    n, inputs, responses = len(rows), row_codes(rows.cells), row_codes(rows.Y)
    Y = np.nan_to_num(rows.Y)
    replicates, copies = n_pairs(inputs), n_pairs(inputs * n + responses)
    if copies == replicates and (inputs.max() + 1) ** 2 > n > inputs.max() + 1:
        return False  # many inputs repeat, and never with another response
    # Rows with different inputs show how often responses meet, unless the inputs set them apart.
    chance = (n_pairs(responses) - copies) / max(n * (n - 1) - replicates, 1)
    if replicates > copies:
        # Two normal draws of spread s round to the same step w with probability w/(2√π s).
        counts = np.bincount(inputs)
        means = np.column_stack([np.bincount(inputs, y) / counts for y in Y.T])
        within = np.sqrt(np.sum((Y - means[inputs]) ** 2, axis=0) / (n - len(counts)))
        steps = np.array([np.diff(np.unique(y)).min(initial=np.inf) for y in Y.T])
        chance = max(chance, np.prod(np.minimum(steps / (3.5 * within + 1e-300), 1)))
    return bool(copies <= MAX_CHANCE_COPIES * chance * replicates if copies else chance > 0.01)


def _tied(rows: StoredRows, rule: str) -> Floats:
    return rows.cells if rule == SAME_INPUTS else np.hstack([rows.cells, rows.Y])


def among(keys: Ints, others: Ints) -> np.ndarray:
    """`np.isin(others, keys)`, for keys in rising order."""
    return keys.take(np.searchsorted(keys, others), mode="clip") == others
