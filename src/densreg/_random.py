"""Seeds and hashes. NumPy's global random state is never read or changed."""

from numbers import Integral

import numpy as np

from densreg._typing import Ints, Seed


def resolve_seed(random_state: Seed) -> int:
    """The one integer from which all of a computation's random streams are derived."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**32, dtype=np.int64))
    if isinstance(random_state, Integral) and random_state >= 0:
        return int(random_state)
    raise ValueError(
        f"random_state must be None, an integer >= 0 or a NumPy generator, not {random_state!r}."
    )


def stream(seed: int, purpose: str, count: int = 0) -> np.random.Generator:
    """An independent stream for each purpose and count, so that no generator need be saved."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(count, *purpose.encode())))


def hashed(identities: Ints, seed: int) -> np.ndarray:
    """64 random bits for each identity, by SplitMix64: the same in any batch, and any NumPy."""
    bits = (identities.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits += np.uint64(seed % 2**64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def row_keys(values: np.ndarray) -> Ints:
    """A hash of each row."""
    bits = (np.where(np.isnan(values), np.inf, values) + 0.0).view(np.int64)
    salts = hashed(np.arange(bits.shape[1]), 0).view(np.int64)
    return hashed(bits ^ salts, 0).sum(axis=1).view(np.int64)
