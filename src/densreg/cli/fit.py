"""`densreg fit`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import pandas as pd

from densreg._wording import counted
from densreg.cli import console
from densreg.cli.failures import InputError
from densreg.cli.findings import LearntLines, learnt_lines, warn_of_gross
from densreg.cli.history import Fingerprint, History
from densreg.cli.locks import locked
from densreg.cli.outputs import check_output, is_standard_output
from densreg.cli.questions import names_in, types_in
from densreg.cli.rows import Chunk, RowReader, opened
from densreg.cli.saved import Origin, SavedModel
from densreg.cli.summary import described
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.target_types import POSITIVE, TargetType
from densreg.io.tables import ReadOptions, Table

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
                from densreg.cli.fit_paper import fit_paper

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
