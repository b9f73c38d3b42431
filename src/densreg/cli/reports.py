"""`densreg info` and `densreg evaluate`, which print what a model is and how well it does."""

import json
import math
import shlex
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType

from densreg._typing import Floats
from densreg._wording import counted, printable
from densreg.cli import console
from densreg.cli.console import InputError
from densreg.cli.flags import EvaluateFlags
from densreg.cli.rows import RowReader, scored_rows
from densreg.cli.saved import HeldOutAccuracy, SavedModel
from densreg.estimators.base import Description
from densreg.estimators.target_types import BOUNDED, POSITIVE, REAL, TargetType
from densreg.evaluation import Evaluation, evaluate
from densreg.evaluation.held_out import groups_of, rows_at_once
from densreg.evaluation.result import GroupedEvaluation
from densreg.evaluation.scores import COVERAGES
from densreg.io.tables import ReadOptions

MAX_INPUTS_SHOWN = 40
MIN_ROWS_FOR_ID = 20
FINE_STEP = 0.1
"""A lattice's step that is under this share of the CRPS hardly changes a coverage."""
ROLE_READ_AS = {"group": "category", "weight": "number"}
EVALUATION_HEADINGS = "RMSE", "CRPS", *(f"{level:.0%} coverage" for level in COVERAGES.values())


def run_info(path: str) -> None:
    saved = SavedModel.read(path)
    learnt = counted(saved.unadjusted.n_samples_seen_, "row")
    console.show([f"{path} has learnt {learnt}.", *described(saved, every_input=True)])


def described(saved: SavedModel, *, every_input: bool = False) -> Iterator[RenderableType]:
    yield _kind(saved.description)
    yield saved.disclosure
    yield ""
    yield _columns(saved, None if every_input else MAX_INPUTS_SHOWN)
    yield ""
    yield from _how_to_overrule(saved.description.target_types)
    scores = _held_out(saved)
    if scores is None:
        yield "There is no held-out accuracy. `densreg evaluate` measures it on another table."
        return
    yield f"Held-out accuracy, {scores.how}:"
    yield ""
    errors = zip(saved.columns.responses, map(_figure, scores.rmse), strict=True)
    yield console.grid(["Response", "RMSE"], errors, numeric=True)
    yield ""
    yield _log_score_line(scores.log_score)
    for name, count in _censored(saved.description).items():
        yield (
            f"{name!r} is censored in {counted(count, 'stored row')}. The log score takes such a "
            "value by its probability, and the RMSE leaves it out."
        )


def _censored(model: Description) -> dict[str, int]:
    counts = model.stored_censored().tolist() if model.stored_censored else []
    return {
        name: count for name, count in zip(model.columns.responses, counts, strict=False) if count
    }


def _log_score_line(log_score: float) -> str:
    return f"Log score: {log_score:.3f} (the mean joint log density; higher is better)"


def _figure(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) + 0.5 < 1e12 else f"{value:.{digits}g}"


def _kind(model: Description) -> str:
    if model.is_posterior:
        return "It is a posterior: its inputs are statistics, and its responses are parameters."
    if model.method:
        text = f"It is the paper's model, fitted by {model.method}"
    else:
        text = f"It is the recommended model, and stores up to {counted(model.capacity, 'row')}"
    if model.half_life:
        text += f", with a half-life of {_figure(model.half_life)}"
    if model.n_neighbors:
        text += f", adjusted by {counted(model.n_neighbors, 'neighbour')}"
    return f"{text}." + " It keeps outliers." * model.keeps_outliers


def _columns(saved: SavedModel, max_inputs: int | None) -> RenderableType:
    description = saved.description
    columns, kinds = description.columns, description.input_kinds
    rows = [[name, "input", kind] for name, kind in kinds.items()]
    rows += [
        [name, "response", _type(description.target_types.get(name))] for name in columns.responses
    ]
    headings = ["Column", "Use", "Read as"]
    if description.stored_rows:
        values, n_seen = description.stored_rows(), saved.unadjusted.n_samples_seen_
        levels = saved.model.target_levels_
        for row, column in zip(rows, values.T, strict=True):
            row.append(_values(column, row[2], levels.get(row[0], ())))
            if row[1] == "input" and _is_id(column, row[2], n_seen):
                row[-1] += ", all different: --ignore it?"
        headings.append("Values" if len(values) == n_seen else "Values stored")
    if max_inputs and len(kinds) > max_inputs + 1:
        rest = f"{len(kinds) - max_inputs:,} more"
        rows[max_inputs : len(kinds)] = [[rest, "input", "see `densreg info`"]]
    roles, statuses = saved.origin.roles, {s: name for name, s in saved.origin.events.items()}
    rows += [[name, role, ROLE_READ_AS[role]] for name, role in roles.items()]
    rows += [[status, f"status of {name}", "0 or 1"] for status, name in statuses.items()]
    used = saved.used_columns
    rows += [[name, "ignored"] for name in saved.origin.columns if name not in used]
    return console.grid(headings, rows, numeric=False)


def _type(kind: TargetType | None) -> str:
    if kind is None:
        return "number"
    if kind.levels:
        return f"words: {' < '.join(kind.levels)}"
    if not kind.declared:
        return f"{_learnt(kind)} (learnt)"
    if kind.name in (REAL, POSITIVE):
        return f"number{', on the log scale' * (kind.name == POSITIVE)} ({kind.name}, declared)"
    return f"{f'number, {kind.requirement}' if kind.name == BOUNDED else kind.name} (declared)"


def _learnt(kind: TargetType) -> str:
    """What the rows have shown of a response's values."""
    step = kind.lattice.step if kind.lattice else 0
    text = f"number in steps of {step:g}" if step else "number"
    text = "whole number" if kind.is_whole and step == 1 else text
    text += {REAL: "", POSITIVE: " above 0"}.get(kind.name, " from 0")
    often = console.first_few([f"{atom:.10g}" for atom in kind.atoms])
    return f"{text}, often exactly {often}" if kind.atoms else text


def _how_to_overrule(types: dict[str, TargetType]) -> Iterator[str]:
    inferred = [name for name, kind in types.items() if not kind.declared]
    if inferred:
        name = next((name for name in inferred if types[name].name != REAL), inferred[0])
        other = POSITIVE if types[name].name == REAL else REAL
        flag = shlex.quote(f"{name}={other}")
        yield f"To overrule what was learnt of a response, fit with --type, as in --type {flag}."
        yield ""


def _values(column: Floats, kind: str, levels: Sequence[str]) -> str:
    filled = column[~np.isnan(column)]
    if not len(filled):
        return "none"
    if levels:
        counts = np.bincount(np.rint(filled).astype(int), minlength=len(levels))
        text = ", ".join(f"{count:,} {level}" for count, level in zip(counts, levels, strict=True))
    elif kind == "category":
        text = counted(len(np.unique(filled)), "level")
    else:
        low, high = (
            str(np.datetime64(int(np.floor(end)), "D")) if kind == "date" else _figure(end, 4)
            for end in (filled.min(), filled.max())
        )
        text = f"always {low}" if filled.min() == filled.max() else f"{low} to {high}"
    n_empty = len(column) - len(filled)
    return f"{text}; {n_empty:,} empty" if n_empty else text


def _is_id(column: Floats, kind: str, n_rows: int) -> bool:
    """A label for each row, or a count of the rows with perhaps some gaps."""
    filled = column[~np.isnan(column)]
    if not len(np.unique(filled)) == len(filled) >= MIN_ROWS_FOR_ID:
        return False
    is_count = not np.any(filled % 1) and np.ptp(filled) < 2 * n_rows
    return kind == "category" or (kind == "number" and bool(is_count))


def _held_out(saved: SavedModel) -> HeldOutAccuracy | None:
    if not hasattr(saved.model, "held_out_"):
        return saved.origin.held_out
    scores = saved.model.held_out_
    how = "by cross-validation on the stored rows"
    if saved.origin.group is not None:
        how += ", a whole group at a time"
    return HeldOutAccuracy(**scores, how=how) if scores else None


def run_evaluate(model: str, path: str, flags: EvaluateFlags, reading: ReadOptions) -> None:
    saved = SavedModel.read(model)
    with scored_rows(saved, path, reading) as rows:
        rows.weight = flags.weight and rows.table.find(flags.weight)
        if rows.weight in rows.responses.values():
            raise InputError(f"--weight {rows.weight!r} is a response. Choose another column.")
        groups = None if flags.by is None else _groups(rows, rows.table.find(flags.by))
        result = reduce(add, _evaluations(saved, rows, groups))
        parts = {}
        if groups is not None:
            labels = [label for label in groups.cat.categories if label in result.groups]
            parts, result = {label: result.groups[label] for label in labels}, result.overall
        rows.report()
        rows.warn_of_responses("RMSE, CRPS and coverage leave those out." * flags.as_json)
        for name, outlier in result.outliers.items():
            console.warn(
                f"{rows.place(outlier.row, rows.responses[name])}: {outlier.value:g} is far from "
                "its prediction, and alone makes most of the RMSE. Check it."
            )
        rows.warn_of_repetition("these scores flatter it")
    if flags.as_json:
        scores = _plain(result)
        if parts:
            scores["groups"] = {str(label): _plain(part) for label, part in parts.items()}
        print(json.dumps(scores, indent=2))
    else:
        _show_scores(
            f"{model} on {counted(result.n_rows, 'row')} of {rows.table.label}:", result, saved
        )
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
    if result.censored.any():
        table["censored"] = result.censored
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


def _evaluations(saved: SavedModel, rows: RowReader, groups: pd.Series | None) -> Iterator[Any]:
    for chunk in rows.usable_chunks("Scoring", rows_at_once(saved.model)):
        by = None if groups is None else groups.iloc[chunk.numbers - 1]
        yield evaluate(saved.model, chunk.X, chunk.Y, by, sample_weight=chunk.weights)


def _show_groups(column: str, result: GroupedEvaluation) -> None:
    rows = [[str(group), name, *cells] for (group, name), *cells in result.written().itertuples()]
    headings = [printable(column), "Response", "Rows", *EVALUATION_HEADINGS]
    grid = console.grid(headings, rows, numeric=True)
    console.show(["", "By group, with standard errors:", "", grid, "", *result.findings()])


def _show_scores(title: str, result: Evaluation, saved: SavedModel) -> None:
    gaps = bool((result.counts < result.n_rows).any())
    rows = []
    for name, of in result.table.to_dict("index").items():
        cells = [_figure(of["rmse"]), _figure(of["crps"]), *(f"{of[key]:.1%}" for key in COVERAGES)]
        count = result.counts[name]
        rows.append([name, *[f"{count:,}"] * gaps, *(cells if count else [])])
    headings = ["Response", *["Rows"] * gaps, *EVALUATION_HEADINGS]
    if result.log_score is None:
        last = ["There is no log score, as the model gives these rows no density."]
    elif result.log_score == -math.inf:
        last = ["There is no log score, as the model held a value impossible."]
    else:
        last = [_log_score_line(result.log_score)]
    last += result.left_out()
    crps = result.table["crps"]
    if any(
        kind.atoms or (kind.lattice and kind.lattice.step > FINE_STEP * crps[name])
        for name, kind in saved.description.target_types.items()
    ):
        last.append(
            "An interval holds its ends, so it covers more than its level where those are counts, "
            "words or exact zeros. `densreg plot` shows the calibration without that effect."
        )
    console.show([title, "", console.grid(headings, rows, numeric=True), "", *last])
