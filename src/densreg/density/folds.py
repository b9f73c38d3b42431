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
FEW = 2000
"""With fewer identities, chance would make the folds differ in size by a tenth or more."""


@dataclass(frozen=True)
class Folds:
    buckets: Ints

    @classmethod
    def of(cls, identities: Ints, seed: int) -> Self:
        """Rows of one identity share a bucket. Unless they are few, they keep it for life."""
        distinct, identity = np.unique(identities, return_inverse=True)
        lots = hashed(distinct, int(stream(seed, "folds").integers(2**63)))
        if len(distinct) < FEW:
            lots = np.argsort(np.argsort(lots))  # dealt in turn
        return cls((lots % N_BUCKETS).astype(np.int64)[identity])

    @property
    def usable(self) -> bool:
        """Whether there are enough rows to hold some out."""
        return len(np.unique(self.buckets)) >= FINE_FOLDS

    def held_out(self, n_folds: int) -> list[np.ndarray]:
        """A mask of the rows in each fold that has any."""
        assert N_BUCKETS % n_folds == 0
        folds = self.buckets % n_folds
        return [folds == fold for fold in np.unique(folds)]
