"""A model file as the command sees it: an estimator, what is known of its tables, and its lock."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from densreg._typing import Floats, Ints
from densreg._wording import counted, listed
from densreg.cli import console
from densreg.cli.console import InputError, watch
from densreg.cli.outputs import check_not_printed_into, naming
from densreg.estimators.base import Description, load
from densreg.estimators.schema import as_floats, kind_of
from densreg.estimators.validation import Columns
from densreg.evaluation.result import Evaluation
from densreg.io.files import is_stream
from densreg.io.model_file import as_damage, is_model_file
from densreg.io.records import entry, stored, to_record

MAX_TABLES_REMEMBERED = 1000
N_MARKS, ENOUGH_MARKS = 16, 14
ORIGIN_KEY = "command"
"""The key of the `Origin` in a model's `notes_`."""


@stored("History")
@dataclass(frozen=True)
class History:
    """The latest tables that a model has learnt."""

    digests: Annotated[Ints, "tables"] = field(default_factory=lambda: np.empty(0, np.int64))
    """The sum of each table's row hashes."""
    marks: Annotated[Ints, "marked marks"] = field(
        default_factory=lambda: np.empty((0, N_MARKS), np.int64)
    )
    """A table's lowest row hashes: a random sample of its rows, and the same one every time."""


class Fingerprint:
    """Knows a table of a `History` again, whatever its format and the order of its rows."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._digest, self._lowest = np.zeros(1, np.int64), np.empty(0, np.int64)
        self._met = np.zeros(history.marks.shape, bool)

    def add(self, *frames: pd.DataFrame) -> None:
        hashes = _row_hashes([cells for frame in frames for _, cells in frame.items()])
        self._digest += hashes.sum()
        self._lowest = np.sort(np.concatenate([self._lowest, hashes]))[:N_MARKS]
        self._met |= np.isin(self._history.marks, hashes)

    def repetition(self) -> str:
        """What the table has in common with an earlier one, to follow its name; or nothing."""
        if self._digest[0] in self._history.digests:
            return "has the same rows as a table that the model had already learnt"
        if np.any(self._met.sum(axis=1) >= ENOUGH_MARKS):
            return "repeats most or all of a table that the model had already learnt"
        return ""

    def remembered(self) -> History:
        digests, marks = np.append(self._history.digests, self._digest), self._history.marks
        # Where rows often recur by nature, meeting some again says nothing.
        if len(np.unique(self._lowest)) == marks.shape[1]:
            marks = np.vstack([marks, self._lowest])
        return History(digests[-MAX_TABLES_REMEMBERED:], marks[-MAX_TABLES_REMEMBERED:])


def _row_hashes(columns: list[pd.Series]) -> Ints:
    """Model files hold these hashes, so they must never change."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for cells in columns:
        # Seven digits survive any format. Adding 0 makes −0 and 0 the same.
        with np.errstate(over="ignore"):
            values = as_floats(cells, kind_of(cells)).astype(np.float32) + np.float32(0)
        hashes += np.where(np.isnan(values), np.uint32(2**32 - 1), values.view(np.uint32))
        hashes += np.uint64(1)
        for _ in range(2):
            hashes *= np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
    return hashes.view(np.int64)


@stored("HeldOut")
@dataclass(frozen=True)
class HeldOutAccuracy:
    """The two scores of a summary, and how their rows were held out."""

    rmse: Annotated[Floats, "m"]
    log_score: float
    how: str

    @classmethod
    def of(cls, scores: Evaluation, how: str) -> Self:
        assert scores.log_score is not None
        return cls(scores.table["rmse"].to_numpy(), scores.log_score, how)


@stored("Origin")
@dataclass(frozen=True)
class Origin:
    """What the command knows of a model's tables. A model from the library has the defaults."""

    columns: list[str] = field(default_factory=list)
    """All those of the table that `fit` read, in their order."""
    has_header: bool = True
    held_out: HeldOutAccuracy | None = None
    """The scores of the paper's model, which keeps none itself."""
    history: History = field(default_factory=History)
    group: str | None = None
    weight: str | None = None
    """The columns that `--group` and `--weight` named, which `update` needs too."""
    events: dict[str, str] = field(default_factory=dict)
    """The status column that `--event` gave each response."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit that was written beside a column's numbers, which later tables must keep to."""
    first_year: int | None = None
    """What `--first-year` said, which holds for later tables too."""

    @property
    def roles(self) -> dict[str, str]:
        """Those two columns, each with its flag's name."""
        named = (self.group, "group"), (self.weight, "weight")
        return {column: role for column, role in named if column is not None}


@dataclass(frozen=True)
class SavedModel:
    path: str
    model: Any
    origin: Origin

    @classmethod
    def read(cls, path: str) -> Self:
        check_model_path(path)
        check_not_printed_into(path)
        model = load(path)
        with as_damage(path, ValueError):
            notes = model.notes_
            origin = entry(notes, ORIGIN_KEY, Origin) if ORIGIN_KEY in notes else Origin()
            saved = cls(path, model, origin)
            saved._check_origin()
        saved._silence()
        return saved

    def write(self) -> None:
        self._silence()
        self.model.notes_[ORIGIN_KEY] = to_record(self.origin)
        if not is_stream(self.path):
            watch(self.path)
        with naming(self.path):
            self.model.save(self.path)

    @property
    def description(self) -> Description:
        return self.model.describe()

    @property
    def columns(self) -> Columns:
        return self.description.columns

    @property
    def disclosure(self) -> str:
        """What to share the file gives away, and who can read it."""
        said = f"The model file holds {_held(self.description)}."
        if is_stream(self.path) or os.name != "posix":
            return said
        if readers(self.path):
            return f"{said} Others can read it; `chmod 600` keeps it to its owner."
        return f"{said} Only its owner can read it."

    @property
    def unadjusted(self) -> Any:
        return getattr(self.model, "estimator_", self.model)

    @property
    def used_columns(self) -> set[str]:
        origin, own = self.origin, {*self.columns.inputs, *self.columns.responses}
        return own | {*origin.roles, *origin.events, *origin.events.values()}

    def _check_origin(self) -> None:
        origin = self.origin
        scored = origin.held_out is None or len(origin.held_out.rmse) == self.columns.n_responses
        if not scored or (origin.columns and not self.used_columns <= set(origin.columns)):
            raise ValueError("its notes do not match its columns")

    def _silence(self) -> None:
        """Whether progress shows is up to each run, not to the file."""
        self.unadjusted.set_params(verbose=False)


def _held(model: Description) -> str:
    if model.is_posterior:
        return "simulations, and no observed data: to share it is to share those simulations"
    if model.n_neighbors:
        return (
            "every training row's inputs, and enough to work out its responses: to share it is to "
            "share those rows"
        )
    if model.method is None or model.holds_warm_up:
        return "training rows, with their responses: to share it is to share those rows"
    centres = f"the inputs of {counted(model.n_centres, 'row')} as its centres"
    parts = [centres] if model.n_centres else []
    parts += ["a fitted value for each training row"] * model.keeps_fits + ["summaries of the rows"]
    return f"{listed(parts)}: to share it is to share that much of the training rows"


def readers(path: str) -> int:
    """The bits of a file's mode that let others than its owner read it."""
    return Path(path).stat().st_mode & (stat.S_IRGRP | stat.S_IROTH)


def check_model_path(path: str) -> None:
    try:
        if not Path(path).is_file():
            raise InputError(f"There is no model file {path}. `densreg fit` makes one.")
        if not is_model_file(path):
            raise InputError(
                f"{path} is not a densreg model file. Name the file that `densreg fit` wrote "
                "first, and the table after it."
            )
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from None


@contextmanager
def locked(*models: str) -> Iterator[None]:
    """Wait until no other command is changing these models.

    The system holds the lock, and frees it when a process dies. Its file stays, as removing it
    would let two waiting commands lock different files.
    """
    targets = {Path(os.path.realpath(path)): path for path in models if not is_stream(path)}
    with ExitStack() as stack:
        for target in sorted(targets):  # one order for all, so that none waits for ever
            if not os.access(target.parent, os.W_OK):
                continue  # a model that is only read, from a place where we could not change it
            lock = FileLock(target.with_name(f".{target.name[-100:]}.lock"))
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except Timeout:
                console.note(f"Waiting for another command to finish with {targets[target]}.")
                stack.enter_context(lock.acquire())
        yield
