"""What `fit` and `info` say of a model."""

import shlex
from collections.abc import Iterator

import numpy as np
from rich.console import RenderableType

from densreg._typing import Floats
from densreg._wording import counted
from densreg.cli import console
from densreg.cli.saved import HeldOutAccuracy, SavedModel
from densreg.estimators.target_types import BOUNDED, POSITIVE, REAL, TargetType

MAX_INPUTS_SHOWN = 40
MIN_ROWS_FOR_ID = 20
READ_AS = {"group": "category", "weight": "number"}


def run_info(path: str) -> None:
    saved = SavedModel.read(path)
    learnt = counted(saved.unadjusted.n_samples_seen_, "row")
    console.show([f"{path} has learnt {learnt}.", *described(saved, every_input=True)])


def described(saved: SavedModel, *, every_input: bool = False) -> Iterator[RenderableType]:
    yield _kind(saved)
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
    errors = zip(saved.columns.responses, map(figure, scores.rmse), strict=True)
    yield console.grid(["Response", "RMSE"], errors, numeric=True)
    yield ""
    yield log_score_line(scores.log_score)


def log_score_line(log_score: float) -> str:
    return f"Log score: {log_score:.3f} (the mean joint log density; higher is better)"


def figure(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) + 0.5 < 1e12 else f"{value:.{digits}g}"


def _kind(saved: SavedModel) -> str:
    if saved.description.is_posterior:
        return "It is a posterior: its inputs are statistics, and its responses are parameters."
    if saved.method:
        text = f"It is the paper's model, fitted by {saved.method}"
    else:
        capacity, half_life = saved.description.capacity, saved.description.half_life
        text = f"It is the recommended model, and stores up to {counted(capacity, 'row')}"
        if half_life:
            text += f", with a half-life of {figure(half_life)}"
    if saved.model is not saved.unadjusted:
        text += f", adjusted by {counted(saved.model.n_neighbors_, 'neighbour')}"
    keeps = not saved.method and saved.unadjusted.outliers == "keep"
    return f"{text}." + " It keeps outliers." * keeps


def _columns(saved: SavedModel, most_inputs: int | None) -> RenderableType:
    description = saved.description
    columns, kinds = description.columns, description.input_kinds
    rows = [[name, "input", kind] for name, kind in kinds.items()]
    rows += [
        [name, "response", _type(description.target_types.get(name))] for name in columns.responses
    ]
    headings = ["Column", "Use", "Read as"]
    if description.stored_rows:
        values, n_seen = description.stored_rows(), saved.unadjusted.n_samples_seen_
        for row, column in zip(rows, values.T, strict=True):
            row.append(_values(column, row[2]))
            if row[1] == "input" and _is_id(column, row[2], n_seen):
                row[-1] += ", all different: --ignore it?"
        headings.append("Values" if len(values) == n_seen else "Values stored")
    if most_inputs and len(kinds) > most_inputs + 1:
        rest = f"{len(kinds) - most_inputs:,} more"
        rows[most_inputs : len(kinds)] = [[rest, "input", "see `densreg info`"]]
    used = {*kinds, *columns.responses}
    roles = saved.origin.roles
    rows += [[name, role, READ_AS[role]] for name, role in roles.items()]
    rows += [[name, "ignored"] for name in saved.origin.columns if name not in {*used, *roles}]
    return console.grid(headings, rows, numeric=False)


def _type(kind: TargetType | None) -> str:
    if kind is None:
        return "number"
    how = "declared" if kind.declared else "inferred"
    if kind.name in (REAL, POSITIVE):
        return f"number{', on the log scale' * (kind.name == POSITIVE)} ({kind.name}, {how})"
    return f"number, {kind.requirement} ({how})" if kind.name == BOUNDED else f"{kind.name} ({how})"


def _how_to_overrule(types: dict[str, TargetType]) -> Iterator[str]:
    inferred = [name for name, kind in types.items() if not kind.declared]
    if inferred:
        name = next((name for name in inferred if types[name].name != REAL), inferred[0])
        other = POSITIVE if types[name].name == REAL else REAL
        flag = shlex.quote(f"{name}={other}")
        yield f"To overrule an inferred type, fit with --type, as in --type {flag}."
        yield ""


def _values(column: Floats, kind: str) -> str:
    filled = column[~np.isnan(column)]
    if not len(filled):
        return "none"
    if kind == "category":
        text = counted(len(np.unique(filled)), "level")
    else:
        low, high = (
            str(np.datetime64(int(np.floor(end)), "D")) if kind == "date" else figure(end, 4)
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
