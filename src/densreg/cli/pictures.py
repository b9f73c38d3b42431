"""What the commands that draw share: a sample of the rows, and the figure's file."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from densreg._wording import counted
from densreg.cli.failures import InputError
from densreg.cli.history import Fingerprint
from densreg.cli.outputs import STANDARD, writing
from densreg.cli.rows import Chunk, RowReader
from densreg.io.atomic import is_stream
from densreg.io.tables.table import joined
from densreg.plots import style

FIGURE_SUFFIXES = ".png", ".pdf", ".svg"
MAX_ROWS_DRAWN = 2000


def format_of(out: str) -> str:
    suffix = Path(out).suffix.lower()
    if suffix in FIGURE_SUFFIXES:
        return suffix
    if out == STANDARD or is_stream(out):
        return FIGURE_SUFFIXES[0]
    raise InputError(f"Cannot tell the format of {out}. End its name in .png, .pdf or .svg.")


def sample_of(
    rows: RowReader, number: int, fingerprint: Fingerprint, wholly: bool
) -> tuple[Chunk, Chunk]:
    """A random sample of the rows, which is the same every time, and the row of this number."""
    rng, lots, sample, one = np.random.default_rng(0), np.empty(0), None, None
    for chunk in rows.chunks("Reading"):
        if rows.responses:
            as_learnt = chunk.answered(wholly)
            fingerprint.add(chunk.X[as_learnt], chunk.Y[as_learnt])
        if number in chunk.numbers:
            one = chunk[chunk.numbers == number]
        lots = np.append(lots, rng.random(len(chunk)))
        pool = chunk if sample is None else _both(sample, chunk)
        chosen = np.sort(np.argsort(lots)[:MAX_ROWS_DRAWN])
        sample, lots = pool[chosen], lots[chosen]
    if sample is None or one is None:
        raise InputError(
            f"{rows.table.label} has {counted(rows.n_rows, 'row')}, so there is no row "
            f"{number:,} to draw. --row counts from 1, below the header."
        )
    return sample, one


def _both(first: Chunk, second: Chunk) -> Chunk:
    X, Y = joined([first.X, second.X]), joined([first.Y, second.Y])
    return Chunk(X, Y, X[[]], np.append(first.numbers, second.numbers))


def write_figure(figure: Figure, out: str, suffix: str) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        writing(out) as file,
        warnings.catch_warnings(record=True) as caught,
    ):
        if file.isatty():
            raise InputError("A picture cannot go to the terminal. Give --out a file's name.")
        drawn = Path(folder, f"plot{suffix}")
        style.save(figure, drawn)
        file.write(drawn.read_bytes())
    for warning in caught:
        lacking = str(warning.message).startswith("Glyph")
        message = "The font lacks some letters of the labels." if lacking else str(warning.message)
        warnings.warn(message, stacklevel=1)
