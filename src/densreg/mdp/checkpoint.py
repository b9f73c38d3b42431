"""Saving a Gibbs run as it goes, so that a killed job loses little."""

import hashlib
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from densreg.errors import ModelFileError
from densreg.io.model_file import PathLike, read_record, write_record
from densreg.io.records import from_record, stored, to_record
from densreg.mdp.inference.chain import Chain

MIN_CHECKPOINT_SECONDS = 1.0
WORK_PER_SAVE = 50
"""Sample for this many times as long as the last save took, so that saving costs at most 2%."""


@stored("SavedChain")
@dataclass(frozen=True)
class SavedChain:
    fingerprint: str
    chain: Chain


class Checkpoint:
    """The file at `path`, for the run that `identity` describes: its data, prior and seed."""

    def __init__(self, path: PathLike, *identity: Any) -> None:
        self.path = Path(path)
        self.fingerprint = _fingerprint(to_record(identity))
        self._due = time.monotonic() + MIN_CHECKPOINT_SECONDS

    def resume(self) -> Chain | None:
        if not self.path.exists():
            return None
        try:
            saved = from_record(SavedChain, read_record(self.path))
        except ValueError as error:
            raise ModelFileError(
                f"{self.path} exists and is no usable checkpoint. Remove it, or name another file."
            ) from error
        if saved.fingerprint == self.fingerprint:
            return saved.chain
        warnings.warn(
            f"The checkpoint {self.path} is for other data, settings or seed: starting afresh.",
            stacklevel=2,
        )
        return None

    def save_if_due(self, chain: Chain) -> None:
        if time.monotonic() >= self._due:
            self.save(chain)

    def save(self, chain: Chain) -> None:
        start = time.monotonic()
        write_record(self.path, to_record(SavedChain(self.fingerprint, chain)))
        end = time.monotonic()
        self._due = end + max(MIN_CHECKPOINT_SECONDS, WORK_PER_SAVE * (end - start))


def checkpoint_files(path: PathLike, n_chains: int) -> list[Path]:
    """The first chain's is `path`, and the others' add their numbers to it."""
    return [Path(path), *(Path(f"{path}.{number}") for number in range(2, n_chains + 1))]


def _fingerprint(record: Any) -> str:
    if isinstance(record, dict):
        record = list(record.values())
    if isinstance(record, list):
        record = [_fingerprint(item) for item in record]
    content = record.tobytes() if isinstance(record, np.ndarray) else repr(record).encode()
    return hashlib.sha256(content).hexdigest()
