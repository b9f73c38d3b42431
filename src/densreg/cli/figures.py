"""`densreg plot` and `densreg explain`, which draw a model on a sample of a table's rows."""

import tempfile
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from densreg._responses import ResponseCells
from densreg._typing import DATE
from densreg._wording import counted
from densreg.cli import console
from densreg.cli.console import InputError
from densreg.cli.flags import ExplainFlags, Names, PlotFlags
from densreg.cli.outputs import STANDARD, check_output, is_standard_output, writing
from densreg.cli.rows import (
    Chunk,
    RowReader,
    matched,
    names_in,
    one_of,
    opened,
    reading_for,
    scored_rows,
)
from densreg.cli.saved import SavedModel
from densreg.estimators.schema import as_dates, as_floats, kind_of, zone_of
from densreg.evaluation import effect, importance, views
from densreg.io.files import is_stream
from densreg.io.tables import ReadOptions, Table
from densreg.io.tables.table import joined
from densreg.plots import style
from densreg.plots.overview import (
    MAX_EFFECTS_DRAWN,
    OverviewPanel,
    explanation_figure,
    plot_overview,
)

FIGURE_SUFFIXES = ".png", ".pdf", ".svg"
MAX_ROWS_DRAWN = 2000
USUAL_RESPONSES_DRAWN, MAX_RESPONSES_DRAWN = 4, len(style.COLOURS)


def run_plot(model: str, path: str, flags: PlotFlags, reading: ReadOptions) -> None:
    suffix, saved = _format_of(flags.out), SavedModel.read(model)
    check_output(flags.out, path)
    with (
        opened(path, reading_for(saved, reading)) as table,
        _rows_to_plot(saved, table, reading, flags) as rows,
    ):
        names = _responses(saved, rows, flags.targets)
        against = flags.against and _named(saved.columns.inputs, "input", rows, flags.against)
        shown, one = _sample_of(rows, flags.row or 1)
        if flags.kind == "calibration":
            rows.require_responses()
        dist = saved.model.predict_dist(shown.X).marginal(names)
        Y, y = _observed(shown, names), _observed(one, names).exact

        types = saved.description.target_types
        panels: list[OverviewPanel] = []
        if flags.wants("bands"):
            panels += views.bands(dist, shown.X.apply(_on_one_clock), Y, against, types)
        if flags.wants("density"):
            pair = saved.model.predict_dist(one.X).marginal(names[:2])
            panels.append(views.density(pair, y[0, :2], flags.row or 1, types))
        calibrated = flags.wants("calibration") and not np.isnan(Y.low).all()
        if flags.kind == "calibration" and not calibrated:
            raise InputError(f"{table.label} has no value of {names[0]!r}. Give --targets others.")
        if calibrated:
            panels.append(views.calibration(dist, Y))
        _write_figure(plot_overview(panels), flags.out, suffix)

        rows.report()
        if len(shown) < rows.n_rows and flags.kind != "density":
            console.note(f"Drew a random {len(shown):,} of the {rows.n_rows:,} rows.")
        if len(names) < saved.columns.n_responses and not flags.targets:
            console.note(f"Drew the first {len(names)} responses. --targets chooses others.")
        if calibrated:
            rows.warn_of_repetition("the calibration may mislead")


def _observed(chunk: Chunk, names: list[str]) -> ResponseCells:
    """The cells of these responses, which are empty if the table lacks them."""
    if chunk.Y.columns.empty:
        return ResponseCells.of_numbers(np.full((len(chunk), len(names)), np.nan))
    return chunk.cells[:, chunk.Y.columns.get_indexer(pd.Index(names))]


def _rows_to_plot(
    saved: SavedModel, table: Table, reading: ReadOptions, flags: PlotFlags
) -> RowReader:
    """With the responses, if the table has them. A picture may show an impossible one."""
    try:
        return matched(saved, table, reading, saved.columns.responses)
    except InputError:
        if flags.kind == "calibration":
            raise
    return matched(saved, table, reading)


def _named(known: Sequence[str], role: str, rows: RowReader, given: str) -> str:
    """One of the model's columns: by its name, or else by its position in the table."""
    try:
        return one_of(known, role, given)
    except InputError:
        if not given.strip().isdecimal():
            raise
    column = rows.table.find(given)
    names = {column: name for name, column in (rows.inputs | rows.responses).items()}
    if names.get(column) not in known:
        raise InputError(
            f"Column {given.strip()} of {rows.table.label} is {column!r}, which is no {role} of "
            f"the model. It has {console.quoted_few(known)}."
        )
    return names[column]


def _responses(saved: SavedModel, rows: RowReader, targets: Names) -> list[str]:
    known = saved.columns.responses
    names = names_in(targets, known, partial(_named, known, "response", rows))
    if len(names) > MAX_RESPONSES_DRAWN:
        raise InputError(
            f"One picture holds {MAX_RESPONSES_DRAWN} responses. Give --targets fewer."
        )
    return names or known[:USUAL_RESPONSES_DRAWN]


def _on_one_clock(cells: pd.Series) -> pd.Series:
    """An axis takes no zones, so times are drawn in that of the first."""
    if kind_of(cells) != DATE or cells.dtype == "datetime64[us]":
        return cells
    days = as_floats(cells, DATE, zone_of(cells, DATE), cells.name)
    return pd.Series(as_dates(days), cells.index)


def run_explain(model: str, path: str, flags: ExplainFlags, reading: ReadOptions) -> None:
    out = flags.out
    suffix, saved = out and _format_of(out), SavedModel.read(model)
    if out:
        check_output(out, path)
    with scored_rows(saved, path, reading) as rows:
        sample, _ = _sample_of(rows)
        rows.require_responses()
        sample = sample[rows.usable(sample)]
        ranked = importance(saved.model, sample.X, sample.Y, random_state=0)
        if out and suffix:
            filled = [name for name in ranked.index if sample.X[name].notna().any()]
            shown = filled[:MAX_EFFECTS_DRAWN] or ranked.index
            found = [effect(saved.model, sample.X, name) for name in shown]
            effects = [(each.table, each.correlations) for each in found]
            _write_figure(
                explanation_figure(ranked, effects, saved.model.target_levels_), out, suffix
            )
        rows.report()
        rows.warn_of_responses("The RMSE leaves those out.")
        rows.warn_of_repetition("an input may seem to matter by chance")
    title = f"{model} on {counted(len(sample), 'row')} of {rows.table.label}:"
    _show_ranking(title, ranked, saved, out)


def _show_ranking(title: str, ranked: pd.DataFrame, saved: SavedModel, out: str | None) -> None:
    rises = (f"RMSE of {name}" for name in saved.columns.responses)
    largest = ranked.iloc[:, 2:].abs().max().clip(lower=1e-9).fillna(1)
    places = np.maximum(0, 2 - np.floor(np.log10(largest))).astype(int)
    rows = [
        [name, f"{lost:.3f} ± {se:.3f}", *map("{:+z,.{}f}".format, rest, places)]
        for name, lost, se, *rest in ranked.itertuples()
    ]
    notes = [
        "Each line says how much worse the predictions get when that input is shuffled among the "
        "rows. The log score also sees spreads and correlations; ± is its standard error."
    ]
    if not out:
        notes.append("Add --out FILE.png to draw this, with the effects of the first inputs.")
    grid = console.grid(["Input", "Log score lost", *rises], rows, numeric=True)
    console.show([title, "", grid, "", *notes], aside=is_standard_output(out))


def _format_of(out: str) -> str:
    suffix = Path(out).suffix.lower()
    if suffix in FIGURE_SUFFIXES:
        return suffix
    if out == STANDARD or is_stream(out):
        return FIGURE_SUFFIXES[0]
    raise InputError(f"Cannot tell the format of {out}. End its name in .png, .pdf or .svg.")


def _sample_of(rows: RowReader, number: int = 1) -> tuple[Chunk, Chunk]:
    """A random sample of the rows, which is the same every time, and the row of this number."""
    rng, lots, sample, one = np.random.default_rng(0), np.empty(0), None, None
    for chunk in rows.chunks("Reading"):
        if number in chunk.numbers:
            one = chunk[chunk.numbers == number]
        lots = np.append(lots, rng.random(len(chunk)))
        pool = chunk if sample is None else _both(sample, chunk, rows)
        chosen = np.sort(np.argsort(lots)[:MAX_ROWS_DRAWN])
        sample, lots = pool[chosen], lots[chosen]
    if sample is None or one is None:
        raise InputError(
            f"{rows.table.label} has {counted(rows.n_rows, 'row')}, so there is no row "
            f"{number:,} to draw. --row counts from 1, below the header."
        )
    return sample, one


def _both(first: Chunk, second: Chunk, rows: RowReader) -> Chunk:
    X, Y = joined([first.X, second.X]), joined([first.Y, second.Y])
    return Chunk(X, Y, rows.cells_of(Y), X[[]], np.append(first.numbers, second.numbers))


def _write_figure(figure: Figure, out: str, suffix: str) -> None:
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
