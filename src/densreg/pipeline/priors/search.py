"""The library's search for an entry of `priors`, within a job."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from joblib import parallel_config

from densreg.pipeline.measure import measuring
from densreg.pipeline.user_code import load_callable
from densreg.priorcheck.search import Search

OWN_SEED = (
    "The simulator returned the same numbers for two batches, so it cannot run in pieces. Let it "
    "draw from `rng`, and set no seed of its own."
)


@contextmanager
def searching(
    key: str, simulate: str, arguments: dict[str, Any]
) -> Iterator[tuple[Search, list[str]]]:
    """The search, and a list that has the block's warnings once that has ended."""
    simulator, warnings = load_callable(simulate, f"{key}.simulate"), list[str]()
    # The rule's threads, which may be fewer than the config's `n_jobs`, become processes.
    arguments = arguments | {"n_jobs": int(os.environ.get("OMP_NUM_THREADS", 1))}
    with naming(key), measuring() as measured, parallel_config("loky", inner_max_num_threads=1):
        if isinstance(arguments.get("candidates"), list):
            arguments["candidates"] = pd.DataFrame(arguments["candidates"])
        yield Search(simulator, **arguments), warnings
    warnings += measured.warnings


@contextmanager
def naming(key: str) -> Iterator[None]:
    """End an error's message with the entry that it came from."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This is the config's {key}.")
        raise
