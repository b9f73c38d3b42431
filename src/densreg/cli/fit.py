"""`densreg fit`: the recommended model, or with --method the paper's."""

import math
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count
from typing import IO

import numpy as np
import pandas as pd
from sklearn.base import clone

from densreg._random import stream
from densreg._typing import Floats
from densreg._wording import counted
from densreg.cli import console
from densreg.cli.arguments import names_in, types_in
from densreg.cli.console import InputError
from densreg.cli.outputs import check_output, is_standard_output
from densreg.cli.reports import described
from densreg.cli.rows import Chunk, LearntLines, RowReader, learnt_lines, opened, warn_of_gross
from densreg.cli.saved import Fingerprint, HeldOutAccuracy, History, Origin, SavedModel, locked
from densreg.distributions.scores import rmse
from densreg.errors import DataWarning
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.target_types import POSITIVE, TargetType
from densreg.io.tables import ReadOptions, Table
from densreg.mdp.estimator import MDPRegressor

RECOMMENDED_ONLY = (
    "categorical",
    "log_targets",
    "type",
    "group",
    "weight",
    "keep_outliers",
    "half_life",
    "memory",
    "jobs",
)


@dataclass(frozen=True)
class FitFlags:
    targets: list[str]
    ignore: list[str]
    categorical: list[str]
    log_targets: list[str]
    type: list[str]
    group: str | None
    weight: str | None
    keep_outliers: bool
    half_life: float | None
    memory: int | None
    jobs: int | None
    method: str | None
    seed: int

    def __post_init__(self) -> None:
        if self.half_life is not None and not 0 < self.half_life < math.inf:
            raise InputError(f"--half-life takes a positive number of rows, not {self.half_life}.")
        for name in RECOMMENDED_ONLY:
            if self.method and getattr(self, name):
                raise InputError(
                    f"--{name.replace('_', '-')} does not apply to the paper's model, which "
                    f"--method {self.method} chooses. Leave out one of the two."
                )


def run_fit(path: str, reading: ReadOptions, choices: FitFlags, out: str) -> None:
    check_output(out, path, is_model=True)
    with opened(path, reading) as table, learnt_lines() as lines:
        rows, fingerprint = _chosen_rows(table, choices), Fingerprint(History())
        with locked(out):
            chunks = _fingerprinted(rows.usable_chunks("Reading"), fingerprint)
            if choices.method:
                model, held_out = fit_paper(chunks, choices.method, choices.seed, lines)
            else:
                model, held_out = _fit_recommended(chunks, rows, choices, lines), None
            history = fingerprint.remembered()
            origin = Origin(
                list(table.names), table.has_header, held_out, history, rows.group, rows.weight
            )
            saved = SavedModel(out, model, origin)
            saved.write()
        rows.report()
        rows.warn_of_empty()
        warn_of_gross(model.findings_, rows, lines)
        learnt = f"Learnt {counted(model.n_samples_seen_, 'row')} of {table.label}"
        parts = [f"{learnt}, and saved the model as {out}.", *described(saved)]
    console.show(parts, aside=is_standard_output(out))


def _chosen_rows(table: Table, choices: FitFlags) -> RowReader:
    targets, ignored, categorical, logged = (
        names_in(texts, table.names, table.find)
        for texts in (choices.targets, choices.ignore, choices.categorical, choices.log_targets)
    )
    types, positive = types_in(choices.type, table.names, table.find), TargetType.parse(POSITIVE)
    group, weight = (
        None if name is None else table.find(name) for name in (choices.group, choices.weight)
    )
    inputs = [name for name in table.names if name not in {*targets, *ignored, group, weight}]
    if not targets:
        raise InputError("--targets names no column. Give the responses, as in --targets A,B.")
    clashes = {
        "is in both --targets and --ignore": [name for name in ignored if name in targets],
        "is in both --targets and --group": [name for name in targets if name == group],
        "is in both --targets and --weight": [name for name in targets if name == weight],
        "is in both --group and --weight": [group] if group and group == weight else [],
        "is in --categorical, but is no input": [
            n for n in categorical if n not in (*inputs, group)
        ],
        "is in --log-targets, but not in --targets": [n for n in logged if n not in targets],
        "is in --type, but not in --targets": [n for n in types if n not in targets],
        "is in --log-targets, which means positive, but has another --type": [
            n for n in logged if types.get(n, positive) != positive
        ],
    }
    for clash, names in clashes.items():
        if names:
            raise InputError(f"Column {names[0]!r} of {table.label} {clash}. Change one flag.")
    if not inputs:
        raise InputError(
            f"{table.label} has no column left to predict from. Leave at least one out of "
            "--targets, --ignore, --group and --weight."
        )
    return RowReader(
        table,
        inputs={name: name for name in inputs},
        responses={name: name for name in targets},
        kinds={name: "category" if name in categorical else None for name in inputs},
        numbers_only=choices.method is not None,
        wholly=choices.method is not None,
        enforced=types | dict.fromkeys(logged, positive),
        group=group,
        weight=weight,
    )


def _fingerprinted(chunks: Iterator[Chunk], fingerprint: Fingerprint) -> Iterator[Chunk]:
    for chunk in chunks:
        fingerprint.add(chunk.X, chunk.Y)
        yield chunk


def _fit_recommended(
    first_pass: Iterator[Chunk], rows: RowReader, choices: FitFlags, lines: LearntLines
) -> DistributionRegressor:
    from densreg.density.estimator import DensityRegressor

    passes = count()

    def read() -> Iterator[tuple[pd.DataFrame, pd.DataFrame, pd.Series | None, pd.Series | None]]:
        again = next(passes) > 0
        for chunk in rows.usable_chunks("Refining") if again else first_pass:
            if again:  # gross responses show only once there is a model
                lines.add(chunk.lines)
            yield chunk.X, chunk.Y, chunk.weights, chunk.groups

    logged = names_in(choices.log_targets, rows.table.names, rows.table.find)
    types = {name: kind.public for name, kind in rows.enforced.items() if name not in logged}
    model = DensityRegressor(
        half_life=choices.half_life,
        target_types=types or None,
        log_targets=logged or None,
        outliers="keep" if choices.keep_outliers else "auto",
        n_jobs=choices.jobs,
        verbose=console.shows_progress(),
        random_state=choices.seed,
    )
    if choices.memory:
        model.set_params(memory=choices.memory)
    return model.fit_chunks(read)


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


MIN_ROWS_FOR_TRIAL, MAX_ROWS_HELD_OUT, MAX_ROWS_IN_TRIAL = 10, 2000, 5000
TRIAL_CHAIN = 10
"""The Gibbs sampler's trial fit is this many times shorter than its real one."""


@dataclass(frozen=True)
class Packing:
    """Rows as one array of line, inputs and responses, which is easy to shuffle."""

    inputs: list[str]
    responses: list[str]

    def pack(self, chunk: Chunk) -> Floats:
        return np.column_stack([chunk.lines, chunk.X.to_numpy(float), chunk.Y.to_numpy(float)])

    def unpack(self, rows: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
        X, Y = np.hsplit(rows[:, 1:], [len(self.inputs)])
        return pd.DataFrame(X, columns=self.inputs), pd.DataFrame(Y, columns=self.responses)


def fit_paper(
    chunks: Iterator[Chunk], method: str, seed: int, lines: LearntLines
) -> tuple[MDPRegressor, HeldOutAccuracy | None]:
    model, rng = MDPRegressor(method, random_state=seed), stream(seed, "command")
    first = next(chunks)
    packing = Packing(list(first.X), list(first.Y))
    packed = map(packing.pack, chain([first], chunks))
    if method == "vsugs":
        with tempfile.TemporaryFile() as file:
            shuffled = Shuffled(packed, file, rng)
            if len(shuffled) > model.warm_up:
                return model, _stream(model, shuffled, packing, lines)
            rows = np.concatenate(list(shuffled))
    else:
        rows = np.concatenate(list(packed))
    lines.add(rows[:, 0])
    model.set_params(verbose=console.shows_progress()).fit(*packing.unpack(rows))
    tried = rng.choice(
        len(rows), min(len(rows), MAX_ROWS_HELD_OUT + MAX_ROWS_IN_TRIAL), replace=False
    )
    return model, _trial(model, rows[tried], packing)


def _n_held_out(n_rows: int) -> int:
    return min(n_rows // 5, MAX_ROWS_HELD_OUT)


def _stream(
    model: MDPRegressor, rows: Shuffled, packing: Packing, lines: LearntLines
) -> HeldOutAccuracy:
    """Learn the rows online, and score the last of them just before they are learnt."""

    def learn(part: Floats) -> None:
        if len(part):
            lines.add(part[:, 0])
            model.partial_fit(*packing.unpack(part))

    n_early, n_read, late = len(rows) - _n_held_out(len(rows)), 0, []

    def share() -> float:
        return n_read / len(rows)

    for part in console.tracked(rows, "Learning", share):
        cut = max(0, n_early - n_read)
        learn(part[:cut])
        late.append(part[cut:].copy())
        n_read += len(part)
    last = np.concatenate(late)
    how = f"on the last {len(last):,} rows of the shuffled table, before `fit` learnt them"
    scores = _scores(model, last, packing, how)
    learn(last)
    return scores


def _trial(model: MDPRegressor, rows: Floats, packing: Packing) -> HeldOutAccuracy | None:
    """Fit a second model to most of these rows, and score it on the others."""
    if len(rows) < MIN_ROWS_FOR_TRIAL:
        return None
    trial, kind = clone(model), "a trial fit"
    if model.method == "gibbs":
        kind = "a shorter trial chain"
        trial.set_params(
            n_sweeps=model.n_sweeps // TRIAL_CHAIN, burn_in=model.burn_in // TRIAL_CHAIN
        )
    held, others = np.split(rows, [_n_held_out(len(rows))])
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the real fit gave them
        trial.fit(*packing.unpack(others))
    how = f"on {len(held):,} random rows, by {kind} on {len(others):,} others"
    return _scores(trial, held, packing, how)


def _scores(model: MDPRegressor, rows: Floats, packing: Packing, how: str) -> HeldOutAccuracy:
    X, Y = packing.unpack(rows)
    dist = model.predict_dist(X)
    return HeldOutAccuracy(rmse(dist.mean(), Y.to_numpy()), float(dist.logpdf(Y).mean()), how)
