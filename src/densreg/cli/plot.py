"""`densreg plot`."""

import tempfile
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from densreg.cli import console, views
from densreg.cli.failures import InputError
from densreg.cli.history import Fingerprint
from densreg.cli.matching import has_responses, matched, reading_for
from densreg.cli.outputs import STANDARD, check_output, writing
from densreg.cli.questions import names_in, one_of
from densreg.cli.rows import Chunk, Rows, opened
from densreg.cli.saved import Saved
from densreg.estimators.cells import DATE, as_floats, kind_of, zone_of
from densreg.io.atomic import is_stream
from densreg.io.tables import ReadOptions
from densreg.io.tables.errors import counted
from densreg.io.tables.table import joined
from densreg.plots import style
from densreg.plots.overview import Panel, plot_overview

FORMATS = ".png", ".pdf", ".svg"
MOST_ROWS = 2000
USUAL_RESPONSES, MOST_RESPONSES = 4, len(style.COLOURS)


@dataclass(frozen=True)
class Choices:
    kind: str | None
    against: str | None
    row: int | None
    targets: list[str]

    def __post_init__(self) -> None:
        for flag, kind in ("against", "bands"), ("row", "density"):
            if getattr(self, flag) is not None and not self.wants(kind):
                raise InputError(f"--{flag} does not apply to --kind {self.kind}. Leave it out.")

    def wants(self, kind: str) -> bool:
        return self.kind in (None, kind)


def run(model: str, path: str, reading: ReadOptions, choices: Choices, out: str) -> None:
    suffix, saved = _format(out), Saved.read(model)
    check_output(out, path)
    names = _responses(saved, choices.targets)
    against = choices.against and one_of(saved.columns.inputs, "input", choices.against)
    with opened(path, reading_for(saved, reading)) as table:
        observed = choices.kind == "calibration" or has_responses(saved, table, reading)
        rows = matched(saved, table, reading, responses=observed)
        rows.enforced = {}  # a picture may show an impossible value
        fingerprint = Fingerprint(saved.origin.history)
        types, wholly = saved.description.target_types, not saved.description.takes_partial_rows
        shown, one = _read(rows, choices.row or 1, fingerprint, wholly)
        if choices.kind == "calibration":
            rows.require_responses()
        dist = saved.model.predict_dist(shown.X).marginal(names)
        Y, y = (chunk.Y.reindex(columns=names).to_numpy(float) for chunk in (shown, one))

        panels: list[Panel] = []
        if choices.wants("bands"):
            panels += views.bands(dist, shown.X.apply(_on_one_clock), Y, against, types)
        if choices.wants("density"):
            pair = saved.model.predict_dist(one.X).marginal(names[:2])
            panels.append(views.density(pair, y[0, :2], choices.row or 1, types))
        calibrated = choices.wants("calibration") and not np.isnan(Y).all()
        if choices.kind == "calibration" and not calibrated:
            raise InputError(f"{table.label} has no value of {names[0]!r}. Give --targets others.")
        if calibrated:
            panels.append(views.calibration(dist, Y))
        _write(plot_overview(panels), out, suffix)

        rows.report()
        if len(shown) < rows.n_rows and choices.kind != "density":
            console.note(f"Drew a random {len(shown):,} of the {rows.n_rows:,} rows.")
        if len(names) < saved.columns.n_responses and not choices.targets:
            console.note(f"Drew the first {len(names)} responses. --targets chooses others.")
        if calibrated and (repetition := fingerprint.repetition()):
            console.warn(f"{table.label} {repetition}, so the calibration may mislead.")


def _format(out: str) -> str:
    suffix = Path(out).suffix.lower()
    if suffix in FORMATS:
        return suffix
    if out == STANDARD or is_stream(out):
        return FORMATS[0]
    raise InputError(f"Cannot tell the format of {out}. End its name in .png, .pdf or .svg.")


def _responses(saved: Saved, targets: list[str]) -> list[str]:
    known = saved.columns.responses
    names = names_in(targets, known, partial(one_of, known, "response"))
    if len(names) > MOST_RESPONSES:
        raise InputError(f"One picture holds {MOST_RESPONSES} responses. Give --targets fewer.")
    return names or known[:USUAL_RESPONSES]


def _read(rows: Rows, number: int, fingerprint: Fingerprint, wholly: bool) -> tuple[Chunk, Chunk]:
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
        chosen = np.sort(np.argsort(lots)[:MOST_ROWS])
        sample, lots = pool[chosen], lots[chosen]
    if sample is None or one is None:
        raise InputError(
            f"{rows.table.label} has {counted(rows.n_rows, 'row')}, so there is no row "
            f"{number:,} to draw. --row counts from 1, below the header."
        )
    return sample, one


def _on_one_clock(cells: pd.Series) -> pd.Series:
    """An axis takes no zones, so times are drawn in that of the first."""
    if kind_of(cells) != DATE or cells.dtype == "datetime64[us]":
        return cells
    days = as_floats(cells, DATE, zone_of(cells, DATE), cells.name)
    return pd.Series(pd.to_datetime(np.round(days * 86_400e3), unit="ms"), cells.index)


def _both(first: Chunk, second: Chunk) -> Chunk:
    X, Y = joined([first.X, second.X]), joined([first.Y, second.Y])
    return Chunk(X, Y, X[[]], np.append(first.numbers, second.numbers))


def _write(figure: Figure, out: str, suffix: str) -> None:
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
