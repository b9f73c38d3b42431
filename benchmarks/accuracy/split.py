"""Training and test rows, and the two ways of drawing them from a table."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Split:
    X: Floats
    Y: Floats
    X_test: Floats
    Y_test: Floats
    true_nll: float | None = None
    """The test rows' NLL under the density that they were drawn from, where that is known."""
    chunk_size: int | None = None
    """Feed the training rows to `partial_fit`, this many at a time."""
    settings: dict[str, Any] = field(default_factory=dict)

    def standardised(self) -> Self:
        """Rescale the responses to mean 0 and standard deviation 1 in the training rows."""
        mean, sd = self.Y.mean(axis=0), self.Y.std(axis=0)
        true_nll = None if self.true_nll is None else self.true_nll - float(np.log(sd).sum())
        return replace(
            self, Y=(self.Y - mean) / sd, Y_test=(self.Y_test - mean) / sd, true_nll=true_nll
        )

    def identity(self) -> bytes:
        # Single precision, as the last digits differ between builds of NumPy.
        arrays = [a.astype(np.float32) for a in (self.X, self.Y, self.X_test, self.Y_test)]
        return b"".join(a.tobytes() for a in arrays) + f"{self.chunk_size}{self.settings}".encode()


def random_split(X: Floats, Y: Floats, seed: int, sizes: tuple[int, int] | None = None) -> Split:
    n = len(X)
    n_train, n_test = sizes or (n - round(0.2 * n), round(0.2 * n))
    if n_train + n_test > n:
        raise ValueError(f"The table has {n} rows, too few for {n_train} + {n_test}. Is it whole?")
    order = np.random.default_rng(seed).permutation(n)
    train, test = order[:n_train], order[n_train : n_train + n_test]
    return Split(X[train], Y[train], X[test], Y[test])


def standard_split(X: Floats, Y: Floats, number: int) -> Split:
    """One of the twenty splits of Hernández-Lobato and Adams (2015), counted from 0."""
    n, rng = len(X), np.random.RandomState(1)
    orders = [rng.choice(n, n, replace=False) for _ in range(number + 1)]
    train, test = np.split(orders[number], [round(0.9 * n)])
    return Split(X[train], Y[train], X[test], Y[test])
