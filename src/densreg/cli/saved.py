"""A model file as the command sees it: an estimator, and what is known of its tables."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from densreg._typing import Floats
from densreg.cli.failures import InputError, watch
from densreg.cli.history import History
from densreg.cli.outputs import check_not_printed_into, naming
from densreg.estimators.base import Description
from densreg.estimators.loading import load
from densreg.estimators.target_types import COUNT
from densreg.estimators.validation import Columns
from densreg.io.atomic import is_stream
from densreg.io.model_file import as_damage, is_model_file
from densreg.io.records import entry, stored, to_record

NOTE = "command"
"""The key of the `Origin` in a model's `notes_`."""


@stored("HeldOut")
@dataclass(frozen=True)
class HeldOutAccuracy:
    rmse: Annotated[Floats, "m"]
    log_score: float
    how: str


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
            origin = entry(model.notes_, NOTE, Origin) if NOTE in model.notes_ else Origin()
            saved = cls(path, model, origin)
            saved.check_origin()
        saved.silence()
        return saved

    def write(self) -> None:
        self.silence()
        self.model.notes_[NOTE] = to_record(self.origin)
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
    def method(self) -> str | None:
        """The paper's method that made the model; None for the recommended one."""
        return self.description.method

    @property
    def counts(self) -> list[bool]:
        """For each response, whether its values are whole numbers."""
        types = self.description.target_types
        return [name in types and types[name].name == COUNT for name in self.columns.responses]

    @property
    def unadjusted(self) -> Any:
        return getattr(self.model, "estimator_", self.model)

    def check_origin(self) -> None:
        origin, used = self.origin, {*self.columns.inputs, *self.columns.responses}
        used |= set(origin.roles)
        scored = origin.held_out is None or len(origin.held_out.rmse) == self.columns.n_responses
        if not scored or (origin.columns and not used <= set(origin.columns)):
            raise ValueError("its notes do not match its columns")

    def silence(self) -> None:
        """Whether progress shows is up to each run, not to the file."""
        self.unadjusted.set_params(verbose=False)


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
