"""Refusing values so large that the updates would be mostly rounding."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from densreg._threads import one_thread
from densreg._typing import Floats
from densreg.mdp.design import Design

MAX_BASIS_TERM = 1e7
"""Past this, eᵀPe is so much larger than the noise that an update is mostly rounding."""
TOO_LARGE = (
    "The values are too large for the updates to keep their precision. Use standardize=True or "
    "rescale the columns, and look for wrong values."
)


def checked_vectors(design: Design, X: Floats) -> Floats:
    E = design.vectors(X)
    largest = max(E.max(), -E.min())
    if not largest <= MAX_BASIS_TERM:
        raise ValueError(f"The inputs give a basis term of {largest:.3g}. {TOO_LARGE}")
    return E


def check_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise ValueError(TOO_LARGE)


@contextmanager
def guarded() -> Iterator[None]:
    """Run on one thread, and turn a numerical breakdown into an error that names its cause."""
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise ValueError(TOO_LARGE) from error
