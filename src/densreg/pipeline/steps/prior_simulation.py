"""The simulations of a search for a prior, and what all the steps of a search share.

These jobs may be the costliest of a run, so this module imports nothing that scores or draws.
A piece's file holds a table of numbers, and the warnings of its job.
"""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config

from densreg.pipeline.measure import measuring
from densreg.pipeline.user_code import load_callable
from densreg.priorcheck.search import PaperSearch, Search
from densreg.priorcheck.simulation import joined, repeat_themselves, screen_statistics
from densreg.priorcheck.sizes import BATCH_SIZE

_OWN_SEED = (
    "The simulator returned the same numbers for two batches, so it cannot run in pieces. Let it "
    "draw from `rng`, and set no seed of its own."
)


def simulate(
    *, statistics: Path, stage: str, piece: int = 0, n_pieces: int = 1, **entry: Any
) -> None:
    """Run a piece of a search's simulations: at the base prior, or all over the bounds."""
    with searching(**entry) as (search, warnings):
        batch_size = search.batches.batch_size
        simulated = search.simulate(stage, piece, n_pieces)
        if search.batches.batch_size != batch_size:  # it fell back on a single call
            raise ValueError(_OWN_SEED)
    write_piece(statistics, simulated, warnings)


def screen(*, pieces: list[Path], at_base: Path, key: str, batch_size: int = BATCH_SIZE) -> None:
    """Join the draws under the base prior, and refuse a simulator that no search could use."""
    with naming(key):
        draws = read_statistics(pieces)
        second = draws[batch_size : 2 * batch_size].reset_index(drop=True)
        if repeat_themselves([draws[:batch_size], second]):  # a piece of one batch cannot tell
            raise ValueError(_OWN_SEED)
        screen_statistics(draws, bandwidth=None)  # the later jobs repeat its warnings
    write_piece(at_base, draws, read_warnings(pieces))


@contextmanager
def searching(
    key: str,
    simulate: str,
    arguments: dict[str, Any],
    paper: bool = False,
    pilot: Sequence[Path] = (),
) -> Iterator[tuple[Search, list[str]]]:
    """The search, and a list that has its pilot's and the block's warnings once that has ended."""
    simulator, warnings = load_callable(simulate, f"{key}.simulate"), read_warnings(pilot)
    # The rule's threads, which may be fewer than the config's `n_jobs`, become processes.
    arguments = arguments | {"n_jobs": int(os.environ.get("OMP_NUM_THREADS", 1))}
    with naming(key), measuring() as measured, parallel_config("loky", inner_max_num_threads=1):
        if isinstance(arguments.get("candidates"), list):
            arguments["candidates"] = pd.DataFrame(arguments["candidates"])
        search = (PaperSearch if paper else Search)(simulator, **arguments)
        if pilot:
            search.pilot = read_statistics(pilot)
        yield search, warnings
    warnings += measured.warnings


@contextmanager
def naming(key: str) -> Iterator[None]:
    """End an error's message with the entry that it came from."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This is the config's {key}.")
        raise


def write_piece(path: Path, table: pd.DataFrame, warnings: list[str]) -> None:
    text = json.dumps({"columns": table.columns.tolist(), "warnings": warnings})
    np.savez(path, numbers=table.to_numpy(dtype=float), text=text)


def read_piece(path: Path) -> pd.DataFrame:
    with np.load(path) as piece:
        return pd.DataFrame(piece["numbers"], columns=json.loads(piece["text"].item())["columns"])


def read_statistics(paths: Iterable[Path]) -> pd.DataFrame:
    return joined([read_piece(path) for path in paths])


def read_warnings(paths: Iterable[Path]) -> list[str]:
    warnings = []
    for path in paths:
        with np.load(path) as piece:
            warnings += json.loads(piece["text"].item())["warnings"]
    return warnings
