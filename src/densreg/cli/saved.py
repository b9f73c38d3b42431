"""A model file as the command sees it: an estimator, and what is known of its tables."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self

from densreg._typing import Floats
from densreg.cli.failures import InputError
from densreg.cli.history import History
from densreg.cli.outputs import check_not_printed_into, naming
from densreg.density.encoding.categories import Categories
from densreg.distributions.deferred import LARGEST_EXPLICIT
from densreg.estimators.loading import estimator_in
from densreg.estimators.validation import Columns
from densreg.io.model_file import is_model_file, reading_record, write_record
from densreg.io.records import from_record, to_record

ENTRY = "command"
"""Beside the estimator's own entries. The library passes over it."""
MOST_PREDICTED = 2048


@dataclass(frozen=True)
class HeldOut:
    rmse: Annotated[Floats, "m"]
    log_score: float
    how: str


@dataclass(frozen=True)
class Origin:
    """A model from the library has the defaults."""

    columns: list[str] = field(default_factory=list)
    """All those of the table that `fit` read, in their order."""
    has_header: bool = True
    held_out: HeldOut | None = None
    """For the paper's model, which keeps no such scores itself."""
    history: History = field(default_factory=History)


@dataclass(frozen=True)
class Saved:
    path: str
    model: Any
    origin: Origin

    @classmethod
    def read(cls, path: str) -> Self:
        check_model_path(path)
        check_not_printed_into(path)
        with reading_record(path) as record:
            model = estimator_in(record, path)
            origin = from_record(Origin, record[ENTRY]) if ENTRY in record else Origin()
            saved = cls(path, model, origin)
            saved._check_origin()
        saved._silence()
        return saved

    def write(self) -> None:
        self._silence()
        with naming(self.path):
            write_record(self.path, self.model._record() | {ENTRY: to_record(self.origin)})

    @property
    def columns(self) -> Columns:
        return self.model._fitted.columns

    @property
    def unadjusted(self) -> Any:
        return getattr(self.model, "estimator_", self.model)

    @property
    def method(self) -> str | None:
        """None for the recommended model."""
        settings = getattr(self.unadjusted._state, "settings", None)
        return settings.method if settings else None

    @property
    def kinds(self) -> dict[str, str]:
        if self.method:
            return dict.fromkeys(self.columns.inputs, "number")
        return self.unadjusted.input_kinds_

    @property
    def categories(self) -> dict[str, Categories]:
        """The levels that predictions can draw on, by input."""
        if self.method:
            return {}
        encoder = self.unadjusted._state.model.encoder
        names = (self.columns.inputs[k] for k in encoder.texts)
        return dict(zip(names, encoder.categories, strict=True))

    @property
    def logged(self) -> list[str]:
        positions = [] if self.method else self.unadjusted._state.layout.logged
        return [self.columns.responses[t] for t in positions]

    @property
    def block_rows(self) -> int:
        """So many rows' predictions are worked out once, however many questions follow."""
        return max(1, min(MOST_PREDICTED, LARGEST_EXPLICIT // 2 // self.model._fitted.row_size))

    def _check_origin(self) -> None:
        origin, used = self.origin, {*self.columns.inputs, *self.columns.responses}
        scored = origin.held_out is None or len(origin.held_out.rmse) == self.columns.n_responses
        if not scored or (origin.columns and not used <= set(origin.columns)):
            raise ValueError("its notes do not match its columns")

    def _silence(self) -> None:
        """Whether progress shows is up to each run, not to the file."""
        model = self.unadjusted
        model.verbose = False
        if self.method and model._state.settings.verbose:
            settings = replace(model._state.settings, verbose=False)
            model._state = replace(model._state, settings=settings)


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
