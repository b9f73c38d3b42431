"""What the learners of the mean have in common."""

from typing import NamedTuple

import numpy as np

from densreg._typing import Floats, Ints

N_FOLDS = 10


class Rows(NamedTuple):
    """Standardised training rows, and the fold in which each is held out."""

    X: Floats
    Y: Floats
    folds: Ints
    seed: int

    def held_out(self, n_folds: int) -> list[np.ndarray]:
        """A mask for each of `n_folds` folds, which must divide N_FOLDS."""
        return [self.folds % n_folds == fold for fold in range(n_folds)]


class Guess(NamedTuple):
    """A learner's predictions, (n, m), and its own measure of their doubt, if it has one."""

    mean: Floats
    spread: Floats | None = None
