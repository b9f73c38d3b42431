"""`densreg update`."""

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from densreg._wording import counted
from densreg.cli import console
from densreg.cli.console import InputError
from densreg.cli.outputs import (
    STANDARD,
    CsvWriter,
    check_csv_output,
    check_output,
    is_standard_output,
    text_cells,
    writing,
)
from densreg.cli.rows import (
    MAX_CHUNK_ROWS,
    Chunk,
    Tally,
    learnt_lines,
    matched,
    opened,
    warn_of_drift,
    warn_of_gross,
)
from densreg.cli.saved import Fingerprint, SavedModel, check_model_path, locked
from densreg.evaluation.held_out import MAX_SCORED_ROWS, score_then_learn
from densreg.io.files import is_stream, own_names
from densreg.io.tables import ReadOptions

SCORE_HEADINGS = "row", "line", "log_density", "pvalue", "learnt"


def run_update(
    model: str,
    path: str,
    reading: ReadOptions,
    out: str | None,
    scores: str | None,
    skip_below: float | None,
    keep: list[str],
) -> None:
    out = model if out is None else out
    _check_flags(model, path, out, scores, skip_below, keep)
    # The table comes first, so that a slow pipe does not hold the lock.
    with opened(path, reading) as table, locked(model, out), learnt_lines() as lines:
        saved = _updatable(SavedModel.read(model))
        rows = matched(saved, table, reading, responses=True, keep=keep, learning=True)
        n_before, types_before = _seen(saved), saved.description.target_types
        if skip_below is not None:
            rows.enforced = {}  # a value against its type is then one more anomaly
        fingerprint, skipped = Fingerprint(saved.origin.history), Tally(table.unit)
        size = MAX_CHUNK_ROWS if scores is None and skip_below is None else MAX_SCORED_ROWS
        with ExitStack() as output:
            file = None if scores is None else output.enter_context(writing(scores, at_end=True))
            names = [*rows.kept, *own_names(SCORE_HEADINGS, rows.kept)]
            writer = CsvWriter(file, names) if file else None
            for chunk in rows.chunks("Learning", size):
                usable = rows.usable(chunk)
                fingerprint.add(chunk.X[usable], chunk.Y[usable])
                taken = _learn(saved.model, chunk, usable, writer, skip_below)
                lines.add(chunk.lines[taken])
                skipped.add(chunk.lines[usable & ~taken])
            rows.require_responses()
            # If the scores cannot be written, the model must stay too. A file is only named later.
            if scores == STANDARD or (scores and is_stream(scores)):
                output.close()
            elif file:
                file.flush()
            history = fingerprint.remembered() if _seen(saved) > n_before else saved.origin.history
            SavedModel(out, saved.model, replace(saved.origin, history=history)).write()

        rows.report()
        rows.warn_of_empty()
        rows.warn_of_contrary("The type gives way to any such row that is learnt.")
        warn_of_gross(saved.model.findings_, rows, lines, n_before)
        warn_of_drift(saved.model.findings_, rows)
        if repetition := fingerprint.repetition():
            console.warn(f"{table.label} {repetition}, so those rows now count again.")
        learnt = counted(_seen(saved) - n_before, "row")
        said = [f"Learnt {learnt} of {table.label}. {out} has now learnt {_seen(saved):,}."]
        if skip_below is not None:
            which = skipped if skipped.count else "no row"
            said.append(f"Skipped {which} with a p-value below {skip_below:g}.")
        said += [
            f"The type of {name!r} is now {kind.name}; it was {types_before[name].name}."
            for name, kind in saved.description.target_types.items()
            if kind.name != types_before[name].name
        ]
    console.show(said, aside=is_standard_output(scores) or is_standard_output(out))


def _check_flags(
    model: str, table: str, out: str, scores: str | None, skip_below: float | None, keep: list[str]
) -> None:
    if skip_below is not None and not 0 < skip_below < 1:
        raise InputError(f"--skip-below takes a p-value such as 0.001, not {skip_below:g}.")
    if keep and scores is None:
        raise InputError("--keep copies columns to the scores. Add --scores FILE, or leave it out.")
    check_model_path(model)
    check_output(out, table, is_model=True)
    if scores is not None:
        check_csv_output(scores, table)
        if os.path.realpath(scores) == os.path.realpath(out) and not is_stream(out):
            raise InputError(f"--scores and --out both name {out}. Give each its own file.")


def _updatable(saved: SavedModel) -> SavedModel:
    if saved.model is not saved.unadjusted:
        raise InputError(
            f"{saved.path} is an adjusted model, which cannot learn more rows. Update the model "
            "that it was made from, and adjust that again."
        )
    if saved.method not in (None, "vsugs"):
        raise InputError(
            f"{saved.path} was fitted by {saved.method}, which cannot learn more rows. Fit again "
            "on all rows; a model without --method, or with --method vsugs, can be updated."
        )
    if not hasattr(saved.model, "partial_fit"):
        raise InputError(f"{saved.path} cannot learn more rows. Fit it again on all of them.")
    return saved


def _seen(saved: SavedModel) -> int:
    return saved.model.n_samples_seen_


def _metadata(chunk: Chunk, usable: np.ndarray) -> dict[str, np.ndarray]:
    """The weights and groups, if any. A row that is left out may lack them, so it gets a 0."""
    given = {"sample_weight": chunk.weights, "groups": chunk.groups}
    return {key: np.where(usable, s, 0) for key, s in given.items() if s is not None}


def _learn(
    model: Any, chunk: Chunk, usable: np.ndarray, writer: CsvWriter | None, skip_below: float | None
) -> np.ndarray:
    """Teach the model these rows, and mark those that it learnt. Score them only if asked to."""
    if writer is None and skip_below is None:
        if len(kept := chunk[usable]):
            model.partial_fit(kept.X, kept.Y, **_metadata(kept, usable[usable]))
        return usable
    scores = score_then_learn(model, chunk.X, chunk.Y, skip_below, **_metadata(chunk, usable))
    if writer:
        columns = [column.to_numpy() for _, column in scores.astype({"learnt": int}).items()]
        writer.write([*text_cells(chunk.kept), chunk.numbers, chunk.lines, *columns])
    return scores["learnt"].to_numpy()
