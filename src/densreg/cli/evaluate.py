"""`densreg evaluate`."""

import json
import math
import warnings
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import pandas as pd

from densreg._wording import counted, printable
from densreg.cli import console
from densreg.cli.failures import InputError
from densreg.cli.history import Fingerprint
from densreg.cli.matching import matched
from densreg.cli.rows import RowReader, opened
from densreg.cli.saved import SavedModel
from densreg.cli.summary import figure, log_score_line
from densreg.evaluation import Evaluation, evaluate
from densreg.evaluation.grouping import groups_of
from densreg.evaluation.groups import GroupedEvaluation
from densreg.evaluation.observations import ImpossibleValues, rows_at_once
from densreg.evaluation.scores import COVERAGES
from densreg.io.tables import ReadOptions

_HEADINGS = "RMSE", "CRPS", *(f"{level:.0%} coverage" for level in COVERAGES.values())


def run_evaluate(
    model: str, path: str, reading: ReadOptions, as_json: bool, by: str | None
) -> None:
    saved = SavedModel.read(model)
    silenced = warnings.catch_warnings(action="ignore", category=ImpossibleValues)
    with opened(path, reading) as table, silenced:
        rows = matched(saved, table, reading, responses=True)
        fingerprint = Fingerprint(saved.origin.history)
        groups = None if by is None else _groups(rows, table.find(by))
        result = reduce(add, _evaluations(saved, rows, fingerprint, groups))
        parts = {}
        if groups is not None:
            labels = [label for label in groups.cat.categories if label in result.groups]
            parts, result = {label: result.groups[label] for label in labels}, result.overall
        rows.report()
        rows.warn_of_empty()
        rows.warn_of_contrary("Check the table, or fit again with another --type.")
        for name, outlier in result.outliers.items():
            console.warn(
                f"{rows.place(outlier.row, rows.responses[name])}: {outlier.value:g} is far from "
                "its prediction, and alone makes most of the RMSE. Check it."
            )
        if repetition := fingerprint.repetition():
            console.warn(f"{table.label} {repetition}, so these scores flatter it.")
        title = f"{model} on {counted(result.n_rows, 'row')} of {table.label}:"
    if as_json:
        scores = _plain(result)
        if parts:
            scores["groups"] = {str(label): _plain(part) for label, part in parts.items()}
        print(json.dumps(scores, indent=2))
    else:
        _show(title, result, saved)
        if groups is not None:
            _show_groups(str(groups.name), GroupedEvaluation(parts))


def _groups(rows: RowReader, column: str) -> pd.Series:
    """Each line's group. Bins need the whole column, so it is read first."""
    if column in rows.responses.values():
        raise InputError(
            f"--by {column!r} is a response. Rows that are chosen by their outcome make even a "
            "perfect model look wrong, so choose another column."
        )
    kinds = {rows.inputs[name]: kind for name, kind in rows.kinds.items()}
    groups = groups_of(column, cells := rows.table.read({column: kinds.get(column)}))
    if cells[column].dtype == "category":  # whose levels come in the file's order
        return groups.cat.reorder_categories(sorted(groups.cat.categories, key=str))
    return groups


def _plain(result: Evaluation) -> dict[str, Any]:
    table = result.table.join(result.errors.add_suffix("_se"))
    return {
        "rows": result.n_rows,
        "log_score": _finite(result.log_score),
        "log_score_se": _finite(result.log_score_se),
        "responses": {
            name: {key: _finite(value) for key, value in of.items()}
            for name, of in table.to_dict("index").items()
        },
    }


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _evaluations(
    saved: SavedModel, rows: RowReader, fingerprint: Fingerprint, groups: pd.Series | None
) -> Iterator[Any]:
    for chunk in rows.usable_chunks("Scoring", rows_at_once(saved.model)):
        as_learnt = chunk.answered(wholly=not saved.description.takes_partial_rows)
        fingerprint.add(chunk.X[as_learnt], chunk.Y[as_learnt])
        by = None if groups is None else groups.iloc[chunk.numbers - 1]
        yield evaluate(saved.model, chunk.X, chunk.Y, by)


def _show_groups(column: str, result: GroupedEvaluation) -> None:
    rows = [[str(group), name, *cells] for (group, name), *cells in result.written().itertuples()]
    headings = [printable(column), "Response", "Rows", *_HEADINGS]
    grid = console.grid(headings, rows, numeric=True)
    console.show(["", "By group, with standard errors:", "", grid, "", *result.findings()])


def _show(title: str, result: Evaluation, saved: SavedModel) -> None:
    gaps = bool((result.counts < result.n_rows).any())
    rows = []
    for name, of in result.table.to_dict("index").items():
        cells = [figure(of["rmse"]), figure(of["crps"]), *(f"{of[key]:.1%}" for key in COVERAGES)]
        count = result.counts[name]
        rows.append([name, *[f"{count:,}"] * gaps, *(cells if count else [])])
    headings = ["Response", *["Rows"] * gaps, *_HEADINGS]
    if result.log_score is None:
        last = ["There is no log score, as the model gives these rows no density."]
    elif result.log_score == -math.inf:
        last = ["There is no log score, as the model held a value impossible."]
    else:
        last = [log_score_line(result.log_score)]
    if any(kind.has_atoms for kind in saved.description.target_types.values()):
        last.append(
            "An interval holds its ends, so it covers more than its level where those are counts, "
            "zeros or bounds. `densreg plot` shows the calibration without that effect."
        )
    console.show([title, "", console.grid(headings, rows, numeric=True), "", *last])
