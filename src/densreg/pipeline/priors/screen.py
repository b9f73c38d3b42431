"""Join the draws under the base prior, and refuse a simulator that no search could use."""

from pathlib import Path

from densreg.pipeline.priors.pieces import read_statistics, read_warnings, write_piece
from densreg.pipeline.priors.search import OWN_SEED, naming
from densreg.priorcheck.simulation import repeat_themselves, screen_statistics
from densreg.priorcheck.sizes import BATCH_SIZE


def run(*, pieces: list[Path], at_base: Path, key: str, batch_size: int = BATCH_SIZE) -> None:
    with naming(key):
        draws = read_statistics(pieces)
        second = draws[batch_size : 2 * batch_size].reset_index(drop=True)
        if repeat_themselves([draws[:batch_size], second]):  # a piece of one batch cannot tell
            raise ValueError(OWN_SEED)
        screen_statistics(draws, bandwidth=None)  # the later jobs repeat its warnings
    write_piece(at_base, draws, read_warnings(pieces))
