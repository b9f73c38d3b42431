"""`densreg plot`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from densreg.cli import console
from densreg.cli.failures import InputError
from densreg.cli.history import Fingerprint
from densreg.cli.matching import has_responses, matched, reading_for
from densreg.cli.outputs import check_output
from densreg.cli.pictures import format_of, sample_of, write_figure
from densreg.cli.questions import names_in, one_of
from densreg.cli.rows import RowReader, opened
from densreg.cli.saved import SavedModel
from densreg.estimators.cells import DATE, as_dates, as_floats, kind_of, zone_of
from densreg.evaluation import views
from densreg.io.tables import ReadOptions
from densreg.plots import style
from densreg.plots.overview import Panel, plot_overview

USUAL_RESPONSES_DRAWN, MAX_RESPONSES_DRAWN = 4, len(style.COLOURS)


@dataclass(frozen=True)
class PlotFlags:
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


def run_plot(model: str, path: str, reading: ReadOptions, choices: PlotFlags, out: str) -> None:
    suffix, saved = format_of(out), SavedModel.read(model)
    check_output(out, path)
    with opened(path, reading_for(saved, reading)) as table:
        observed = choices.kind == "calibration" or has_responses(saved, table, reading)
        rows = matched(saved, table, reading, responses=observed)
        names = _responses(saved, rows, choices.targets)
        against = choices.against and _named(saved.columns.inputs, "input", rows, choices.against)
        rows.enforced = {}  # a picture may show an impossible value
        fingerprint = Fingerprint(saved.origin.history)
        types, wholly = saved.description.target_types, not saved.description.takes_partial_rows
        shown, one = sample_of(rows, choices.row or 1, fingerprint, wholly)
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
        write_figure(plot_overview(panels), out, suffix)

        rows.report()
        if len(shown) < rows.n_rows and choices.kind != "density":
            console.note(f"Drew a random {len(shown):,} of the {rows.n_rows:,} rows.")
        if len(names) < saved.columns.n_responses and not choices.targets:
            console.note(f"Drew the first {len(names)} responses. --targets chooses others.")
        if calibrated and (repetition := fingerprint.repetition()):
            console.warn(f"{table.label} {repetition}, so the calibration may mislead.")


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
            f"the model. It has {console.first_few([repr(name) for name in known])}."
        )
    return names[column]


def _responses(saved: SavedModel, rows: RowReader, targets: list[str]) -> list[str]:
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
