"""The only source of folds. All that the model knows of its errors comes from held-out rows.

Each row falls into one of 20 buckets. As 4, 5 and 10 all divide 20, every learner and expert can
have the number of folds that it can afford, and still hold out whole buckets.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from densreg._random import hashed, stream
from densreg._typing import Ints

N_BUCKETS = 20
EXPERT_FOLDS, LEARNER_FOLDS, FINE_FOLDS = 4, 5, 10
MIN_HASHED_IDENTITIES = 1800
"""With fewer identities, chance would make the folds differ in size by a tenth or more."""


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
    def lasting_buckets(identities: Ints, seed: int) -> Ints:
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
