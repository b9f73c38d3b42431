"""`densreg fit` and `densreg update`, the commands that write a model."""

import math
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import clone

import densreg
from densreg._random import stream
from densreg._responses import WORD_PAIRS
from densreg._typing import Floats
from densreg._wording import counted
from densreg.cli import console
from densreg.cli.console import InputError
from densreg.cli.flags import FitFlags, Names, UpdateFlags
from densreg.cli.outputs import (
    STANDARD,
    CsvWriter,
    check_csv_output,
    check_output,
    is_standard_output,
    text_cells,
    writing,
)
from densreg.cli.reports import described
from densreg.cli.rows import Chunk, RowReader, Tally, matched, names_in, opened
from densreg.cli.saved import (
    Fingerprint,
    HeldOutAccuracy,
    History,
    Origin,
    SavedModel,
    check_model_path,
    locked,
    readers,
)
from densreg.errors import DataWarning
from densreg.estimators.target_types import POSITIVE, TYPE_NAMES, TargetType
from densreg.evaluation.held_out import MAX_SCORED_ROWS, evaluate, score_then_learn
from densreg.io.files import is_stream, own_names
from densreg.io.tables import ReadOptions, Table
from densreg.io.tables.table import roles

MIN_ROWS_FOR_TRIAL, MAX_ROWS_HELD_OUT, MAX_ROWS_IN_TRIAL = 10, 2000, 5000
TRIAL_CHAIN = 10
"""The Gibbs sampler's trial fit is this many times shorter than its real one."""
SCORE_HEADINGS = "row", "line", "log_density", "pvalue", "learnt"
_LEARNT_AS_LIMITS = "The model learns only that it lies within its limits."
ASSIGNED = re.compile(r"=((?:[<>]=|[^=,])*)(?:,|\Z)")
ORDERED_WORD = re.compile(r"\s*(<?[^<]+)(?:<|\Z)")
"""A word may itself begin with the sign, as in <=20<20-50<>50."""
TYPES_HINT = (
    f"A type is {', '.join(TYPE_NAMES)}, bounds such as 0:1, 0: or :100, or different words in "
    "their order, such as low<mid<high."
)
_Value = TypeVar("_Value")


def run_fit(path: str, flags: FitFlags, reading: ReadOptions) -> None:
    check_output(flags.out, path, is_model=True)
    with opened(path, reading) as table, _chosen_rows(table, flags) as rows:
        with locked(flags.out):
            if flags.method:
                model, held_out = _fit_paper(rows, flags.method, flags.seed)
            else:
                model, held_out = _fit_recommended(rows, flags), None
            history = rows.fingerprint.remembered()
            weight = None if flags.weight is None else rows.weight  # a format's own needs no name
            origin = Origin(
                list(table.names),
                table.has_header,
                held_out,
                history,
                rows.group,
                weight,
                rows.events,
                table.units(rows.column_kinds()),
                reading.first_year,
            )
            saved = SavedModel(flags.out, model, origin)
            saved.write()
        rows.report()
        rows.warn_of_responses(_LEARNT_AS_LIMITS)
        rows.warn_of_findings(model.findings_)
        learnt = f"Learnt {counted(model.n_samples_seen_, 'row')} of {table.label}"
        parts = [f"{learnt}, and saved the model as {flags.out}.", *described(saved)]
    console.show(parts, aside=is_standard_output(flags.out))


def _chosen_rows(table: Table, flags: FitFlags) -> RowReader:
    targets, ignored, categorical, logged = (
        names_in(texts, table.names, table.find)
        for texts in (flags.targets, flags.ignore, flags.categorical, flags.log_targets)
    )
    types, positive = types_in(flags.type, table), TargetType.parse(POSITIVE)
    columns = roles(
        table,
        targets=targets,
        ignore=ignored,
        categorical=categorical,
        group=flags.group,
        weight=flags.weight,
        event=_events_in(flags.event, table),
        levels={name: kind.levels for name, kind in types.items() if name in targets},
    )
    words = {name: list(column.words) for name, column in columns.responses.items() if column.words}
    if not flags.method:
        types = {name: TargetType.parse(each) for name, each in words.items()} | types
    # The paper's model reads false and true as 0 and 1.
    unlearnable = [
        n for n, each in words.items() if flags.method and (*map(str.lower, each),) != WORD_PAIRS[1]
    ]
    events = {name: column.status for name, column in columns.responses.items() if column.status}
    clashes = {
        "is in --log-targets, but not in --targets": [n for n in logged if n not in targets],
        "is in --type, but not in --targets": [n for n in types if n not in targets],
        "is in --log-targets, which means positive, but has another --type": [
            n for n in logged if types.get(n, positive) != positive
        ],
        "is in --event, but has words for its --type": [
            n for n in events if n in types and types[n].levels
        ],
        "holds words, which the paper's model (--method) cannot learn": unlearnable,
    }
    for clash, names in clashes.items():
        if names:
            raise InputError(f"Column {names[0]!r} of {table.label} {clash}. Change one flag.")
    return RowReader(
        table,
        inputs={name: name for name in columns.inputs},
        responses={name: name for name in targets},
        kinds=columns.inputs,
        types=types | dict.fromkeys(logged, positive),
        numbers_only=flags.method is not None,
        takes_partial_rows=flags.method is None,
        fingerprint=Fingerprint(History()),
        learning=True,
        group=columns.group,
        weight=columns.weight,
        events=events,
    )


def types_in(texts: Names, table: Table) -> dict[str, TargetType]:
    hint = f"Write COLUMN=TYPE, as in 'visits=count'. {TYPES_HINT}"
    return _assignments("--type", texts, table, _type_in, hint)


def _events_in(texts: Names, table: Table) -> dict[str, str]:
    hint = "Write TIME=STATUS, as in 'days=died'."
    return _assignments("--event", texts, table, lambda status: table.find(status.strip()), hint)


def _assignments(
    flag: str, texts: Names, table: Table, read: Callable[[str], _Value], hint: str
) -> dict[str, _Value]:
    """Read such as "visits=count, share=0:1". A column's name may hold any character."""
    values: dict[str, _Value] = {}
    for rest in texts or ():
        while rest.strip():
            if not (found := _first_assignment(rest, table)):
                raise InputError(f"Cannot read {rest.strip()!r} in {flag}. {hint}")
            names, written, rest = found
            value = read(written)
            for name in names:
                if values.setdefault(name, value) != value:
                    raise InputError(f"{flag} gives {name!r} two {flag[2:]}s. Leave one out.")
    return values


def _first_assignment(text: str, table: Table) -> tuple[list[str], str, str] | None:
    """Split at the first = that follows names: into those, their value, and what comes after."""
    failures = []
    for found in ASSIGNED.finditer(text):
        try:
            if names := names_in([text[: found.start()]], table.names, table.find):
                return names, found[1], text[found.end() :]
        except ValueError as failure:
            failures.append(failure)
    if failures:
        raise failures[0]
    return None


def _type_in(word: str) -> TargetType:
    words, word = [each.strip() for each in ORDERED_WORD.findall(word)], word.strip().lower()
    with suppress(ValueError):
        if len(words) > 1:
            return TargetType.parse(words)
        if ":" not in word:
            return TargetType.parse(word)
        ends = zip(word.split(":"), (-math.inf, math.inf), strict=True)
        return TargetType.parse([float(end.strip() or none) for end, none in ends])
    order = " The lower bound comes first." * (":" in word)
    raise InputError(f"Cannot read the type {word!r} in --type. {TYPES_HINT}{order}")


def _fit_recommended(rows: RowReader, flags: FitFlags) -> Any:
    def read() -> Iterator[tuple[pd.DataFrame, pd.DataFrame, pd.Series | None, pd.Series | None]]:
        for chunk in rows.usable_chunks("Refining" if rows.n_rows else "Reading"):
            yield chunk.X, chunk.Y, chunk.weights, chunk.groups

    logged = names_in(flags.log_targets, rows.table.names, rows.table.find)
    types = {name: kind.public for name, kind in rows.types.items() if name not in logged}
    model = densreg.DensityRegressor(
        half_life=flags.half_life,
        target_types=types or None,
        log_targets=logged or None,
        outliers="keep" if flags.keep_outliers else "auto",
        n_jobs=flags.jobs,
        verbose=console.shows_progress(),
        random_state=flags.seed,
    )
    if flags.memory:
        model.set_params(memory=flags.memory)
    return model.fit_chunks(read)


def _fit_paper(rows: RowReader, method: str, seed: int) -> tuple[Any, HeldOutAccuracy | None]:
    """The paper's model, with an accuracy that is really held out."""
    model, rng = densreg.MDPRegressor(method, random_state=seed), stream(seed, "command")
    chunks = map(_packed, rows.usable_chunks("Reading"))
    if method == "vsugs":
        with tempfile.TemporaryFile() as file:
            shuffled = Shuffled(chunks, file, rng)
            if len(shuffled) > model.warm_up:
                return model, _learn_online(model, shuffled, rows)
            packed = np.concatenate(list(shuffled))
    else:
        packed = np.concatenate(list(chunks))
    model.set_params(verbose=console.shows_progress()).fit(*_unpacked(packed, rows))
    n_tried = min(len(packed), MAX_ROWS_HELD_OUT + MAX_ROWS_IN_TRIAL)
    return model, _trial(model, packed[rng.choice(len(packed), n_tried, replace=False)], rows)


def _packed(chunk: Chunk) -> Floats:
    """One array of line, inputs and responses, which is easy to shuffle."""
    return np.column_stack([chunk.lines, chunk.X.to_numpy(float), chunk.cells.values])


def _unpacked(packed: Floats, rows: RowReader) -> tuple[pd.DataFrame, pd.DataFrame]:
    lines, (X, Y) = packed[:, 0].astype(int), np.hsplit(packed[:, 1:], [len(rows.inputs)])
    return pd.DataFrame(X, lines, list(rows.inputs)), pd.DataFrame(Y, lines, list(rows.responses))


class Shuffled:
    """Puts any number of rows in random order, in bounded memory.

    Each chunk waits in `file` in random order, and each round takes a random share of each. So
    every row falls in any round with equal chance, and all orders are equally likely.
    """

    def __init__(self, chunks: Iterable[Floats], file: IO[bytes], rng: np.random.Generator) -> None:
        self._file, self._rng, self._width = file, rng, 0
        self._sizes: list[int] = []
        for chunk in chunks:
            file.write(rng.permutation(chunk).tobytes())
            self._sizes.append(len(chunk))
            self._width = chunk.shape[1]

    def __len__(self) -> int:
        return sum(self._sizes)

    def __iter__(self) -> Iterator[Floats]:
        left, ends = np.array(self._sizes), np.cumsum(self._sizes)
        for rounds in range(len(left), 0, -1):
            taken = self._rng.binomial(left, 1 / rounds)
            parts = [
                self._read(start, size) for start, size in zip(ends - left, taken, strict=True)
            ]
            left -= taken
            if taken.any():
                yield self._rng.permutation(np.concatenate(parts))

    def _read(self, start: int, size: int) -> Floats:
        row_bytes = self._width * np.dtype(float).itemsize
        self._file.seek(int(start) * row_bytes)
        return np.frombuffer(self._file.read(int(size) * row_bytes)).reshape(size, self._width)


def _n_held_out(n_rows: int) -> int:
    return min(n_rows // 5, MAX_ROWS_HELD_OUT)


def _learn_online(model: Any, shuffled: Shuffled, rows: RowReader) -> HeldOutAccuracy:
    """Learn the rows, and score the last of them just before they are learnt."""
    n_early, n_read, late = len(shuffled) - _n_held_out(len(shuffled)), 0, []

    def share() -> float:
        return n_read / len(shuffled)

    for part in console.tracked(shuffled, "Learning", share):
        if cut := max(0, n_early - n_read):
            model.partial_fit(*_unpacked(part[:cut], rows))
        late.append(part[cut:].copy())
        n_read += len(part)
    X, Y = _unpacked(np.concatenate(late), rows)
    how = f"on the last {len(X):,} rows of the shuffled table, before `fit` learnt them"
    accuracy = HeldOutAccuracy.of(evaluate(model, X, Y), how)
    model.partial_fit(X, Y)
    return accuracy


def _trial(model: Any, packed: Floats, rows: RowReader) -> HeldOutAccuracy | None:
    """Fit a second model to most of these rows, and score it on the others."""
    if len(packed) < MIN_ROWS_FOR_TRIAL:
        return None
    trial, kind = clone(model), "a trial fit"
    if model.method == "gibbs":
        kind = "a shorter trial chain"
        trial.set_params(
            n_sweeps=model.n_sweeps // TRIAL_CHAIN, burn_in=model.burn_in // TRIAL_CHAIN
        )
    held, others = np.split(packed, [_n_held_out(len(packed))])
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the real fit gave them
        trial.fit(*_unpacked(others, rows))
    how = f"on {len(held):,} random rows, by {kind} on {len(others):,} others"
    return HeldOutAccuracy.of(evaluate(trial, *_unpacked(held, rows)), how)


def run_update(model_path: str, path: str, flags: UpdateFlags, reading: ReadOptions) -> None:
    out, scores = model_path if flags.out is None else flags.out, flags.scores
    check_model_path(model_path)
    check_output(out, path, is_model=True)
    if scores is not None:
        check_csv_output(scores, path)
        if os.path.realpath(scores) == os.path.realpath(out) and not is_stream(out):
            raise InputError(f"--scores and --out both name {out}. Give each its own file.")
    # The table comes first, so that a slow pipe does not hold the lock.
    with opened(path, reading) as table, locked(model_path, out):
        saved = _updatable(SavedModel.read(model_path))
        model, responses = saved.model, saved.columns.responses
        n_before = model.n_samples_seen_
        rows = matched(saved, table, reading, responses, keep=flags.keep, learning=True)
        with rows, ExitStack() as output:
            file = None if scores is None else output.enter_context(writing(scores, at_end=True))
            skipped = _teach(model, rows, file, flags.skip_below)
            # If the scores cannot be written, the model must stay too. A file is only named later.
            if scores == STANDARD or (scores and is_stream(scores)):
                output.close()
            elif file:
                file.flush()
            n_learnt = model.n_samples_seen_ - n_before
            history = rows.fingerprint.remembered() if n_learnt else saved.origin.history
            SavedModel(out, model, replace(saved.origin, history=history)).write()

        rows.report()
        rows.warn_of_responses(_LEARNT_AS_LIMITS)
        rows.warn_of_findings(model.findings_)
        if not is_stream(out) and readers(out) & ~readers(model_path):
            console.warn(
                f"{out} can be read by others who cannot read {model_path}, as it kept its own "
                "mode. It now holds that model's training data; `chmod 600` keeps it to its owner."
            )
        rows.warn_of_repetition("those rows now count again")
        learnt = f"Learnt {counted(n_learnt, 'row')} of {table.label}"
        said = [f"{learnt}. {out} has now learnt {model.n_samples_seen_:,}."]
        if flags.skip_below is not None:
            which = skipped if skipped.count else "no row"
            said.append(f"Skipped {which} with a p-value below {flags.skip_below:g}.")
        said += [
            f"The type of {name!r} is now {kind.name}; it was {rows.types[name].name}."
            for name, kind in saved.description.target_types.items()
            if kind.name != rows.types[name].name
        ]
    console.show(said, aside=is_standard_output(scores) or is_standard_output(out))


def _updatable(saved: SavedModel) -> SavedModel:
    if saved.description.n_neighbors:
        raise InputError(
            f"{saved.path} is an adjusted model, which cannot learn more rows. Update the model "
            "that it was made from, and adjust that again."
        )
    if (method := saved.description.method) not in (None, "vsugs"):
        raise InputError(
            f"{saved.path} was fitted by {method}, which cannot learn more rows. Fit again "
            "on all rows; a model without --method, or with --method vsugs, can be updated."
        )
    if not hasattr(saved.model, "partial_fit"):
        raise InputError(f"{saved.path} cannot learn more rows. Fit it again on all of them.")
    return saved


def _teach(model: Any, rows: RowReader, file: IO[bytes] | None, skip_below: float | None) -> Tally:
    """Teach the model the table, and count the rows that it skips. Score only if asked to."""
    skipped = Tally(rows.table.unit)
    if file is None and skip_below is None:
        for chunk in rows.usable_chunks("Learning"):
            model.partial_fit(chunk.X, chunk.Y, **_metadata(chunk, rows.usable(chunk)))
        return skipped
    writer = file and CsvWriter(file, [*rows.kept, *own_names(SCORE_HEADINGS, rows.kept)])
    for chunk in rows.chunks("Learning", MAX_SCORED_ROWS):
        usable = rows.usable(chunk)
        scores = score_then_learn(model, chunk.X, chunk.Y, skip_below, **_metadata(chunk, usable))
        skipped.add(chunk.lines[usable & ~scores["learnt"].to_numpy()])
        if writer:
            columns = [column.to_numpy() for _, column in scores.astype({"learnt": int}).items()]
            writer.write([*text_cells(chunk.kept), chunk.numbers, chunk.lines, *columns])
    rows.require_responses()
    return skipped


def _metadata(chunk: Chunk, usable: np.ndarray) -> dict[str, pd.Series]:
    """The weights and groups, if any. A row that is left out may lack them, so it gets a 0."""
    given = {"sample_weight": chunk.weights, "groups": chunk.groups}
    return {
        key: pd.Series(np.where(usable, cells, 0), chunk.lines)
        for key, cells in given.items()
        if cells is not None
    }
