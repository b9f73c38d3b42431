"""`densreg explain`."""

import warnings

import numpy as np
import pandas as pd

from densreg._wording import counted
from densreg.cli import console
from densreg.cli.history import Fingerprint
from densreg.cli.matching import matched
from densreg.cli.outputs import check_output, is_standard_output
from densreg.cli.pictures import format_of, sample_of, write_figure
from densreg.cli.rows import opened
from densreg.cli.saved import SavedModel
from densreg.evaluation import effect, importance
from densreg.evaluation.observations import ImpossibleValues
from densreg.io.tables import ReadOptions
from densreg.plots.explanation import MOST_EFFECTS, explanation_figure


def run_explain(model: str, path: str, reading: ReadOptions, out: str | None) -> None:
    suffix, saved = out and format_of(out), SavedModel.read(model)
    if out:
        check_output(out, path)
    silenced = warnings.catch_warnings(action="ignore", category=ImpossibleValues)
    with opened(path, reading) as table, silenced:
        rows = matched(saved, table, reading, responses=True)
        fingerprint = Fingerprint(saved.origin.history)
        sample, _ = sample_of(rows, 1, fingerprint, not saved.description.takes_partial_rows)
        rows.require_responses()
        sample = sample[rows.usable(sample)]
        ranked = importance(saved.model, sample.X, sample.Y, random_state=0)
        if out and suffix:
            shown = [name for name in ranked.index if sample.X[name].notna().any()][:MOST_EFFECTS]
            found = [effect(saved.model, sample.X, name) for name in shown or ranked.index]
            effects = [(each.table, each.correlations) for each in found]
            write_figure(explanation_figure(ranked, effects), out, suffix)
        rows.report()
        rows.warn_of_empty()
        rows.warn_of_contrary("They are left out.")
        if repetition := fingerprint.repetition():
            console.warn(f"{table.label} {repetition}, so an input may seem to matter by chance.")
        title = f"{model} on {counted(len(sample), 'row')} of {table.label}:"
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
