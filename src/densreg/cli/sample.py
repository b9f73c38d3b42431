"""`densreg sample`."""

from collections.abc import Iterator

import numpy as np

from densreg._arrays import slices
from densreg.cli.csv_output import CsvWriter, as_whole, text_cells
from densreg.cli.matching import matched, reading_for
from densreg.cli.outputs import check_csv_output, writing
from densreg.cli.rows import Chunk, opened
from densreg.cli.saved import SavedModel
from densreg.distributions.base import Distribution
from densreg.evaluation.observations import rows_at_once
from densreg.io.csv_files import own_names
from densreg.io.tables import ReadOptions

MAX_VALUES_DRAWN = 2**16
"""Drawn and written at a time, so that neither many rows nor many draws take memory."""


def run_sample(
    model: str,
    path: str,
    reading: ReadOptions,
    n_draws: int,
    seed: int | None,
    keep: list[str],
    out: str,
) -> None:
    saved, rng = SavedModel.read(model), np.random.default_rng(seed)
    check_csv_output(out, path)
    responses = saved.columns.responses
    with opened(path, reading_for(saved, reading)) as table:
        rows = matched(saved, table, reading, responses=False, keep=keep)
        counters = own_names(["row", "draw"], [*rows.kept, *responses])
        with writing(out) as file:
            writer = CsvWriter(file, [*rows.kept, *counters, *responses])
            for chunk in rows.chunks("" if file.isatty() else "Drawing", rows_at_once(saved.model)):
                dist = saved.model.predict_dist(chunk.X)
                for columns in _drawn(dist, saved.counts, chunk, n_draws, rng):
                    writer.write(columns)
        rows.report()


def _drawn(
    dist: Distribution, counts: list[bool], chunk: Chunk, n_draws: int, rng: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """The output's columns, piece by piece, with each row's draws together."""
    labels, m = [*text_cells(chunk.kept), chunk.numbers], len(dist.names)
    most_draws = max(1, MAX_VALUES_DRAWN // m)
    most_rows = max(1, most_draws // n_draws)
    for rows in slices(len(chunk), most_rows):
        part = dist[rows]
        for done in range(0, n_draws, most_draws):
            size = min(most_draws, n_draws - done)
            values = part.rvs(size, rng).swapaxes(0, 1).reshape(-1, m)
            draw = np.tile(done + 1 + np.arange(size), len(part))
            drawn = [as_whole(y) if whole else y for y, whole in zip(values.T, counts, strict=True)]
            yield [*(np.repeat(label[rows], size) for label in labels), draw, *drawn]
