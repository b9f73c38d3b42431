"""Dataclasses to and from records: nested dicts and lists of JSON values and plain arrays.

A record is known by the tag that `stored` gives its class, so the class can move and be renamed.
Reading is driven by the type annotations, so only the expected classes are ever built. An array
annotated `Annotated[Floats, "T D"]` must be finite and have those axes, and an axis name means
one length throughout its dataclass; a further annotation, "gaps", lets NaN through. A change of
fields needs an entry in `migrations`.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from densreg._typing import Floats, Ints, Singles

TYPE_KEY = "type"
DTYPES: dict[Any, type] = {Floats: np.float64, Singles: np.float32, Ints: np.int64}

TAG = "__record_tag__"

StoredClass = TypeVar("StoredClass", bound=type)


def stored(tag: str) -> Callable[[StoredClass], StoredClass]:
    """Give a dataclass the tag by which model files know it. A new tag needs a migration."""

    def tagged(kind: StoredClass) -> StoredClass:
        setattr(kind, TAG, tag)
        return kind

    return tagged


def as_singles(array: Floats) -> Floats:
    """The doubles rounded to single precision, which halves their room in a model file."""
    return array.astype(np.float32).astype(float)


def to_record(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {f.name: to_record(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {TYPE_KEY: _tag(type(value)), **fields}
    if isinstance(value, dict):
        return {key: to_record(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_record(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"A {type(value).__name__} cannot be stored as plain data.")
    return array


def from_record(kind: Any, record: Any, axes: dict[str, int] | None = None) -> Any:
    """Rebuild a value of the type `kind`, or raise a ValueError that says what does not fit."""
    axes = {} if axes is None else axes
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        kind = next((option for option in arguments if _looks_like(option, record)), arguments[0])
        return from_record(kind, record, axes)
    if not _looks_like(kind, record):
        raise ValueError(f"expected {getattr(kind, '__name__', kind)}")
    if origin is Annotated:
        return _checked_array(record, axes, *arguments)
    if origin is list:
        return [from_record(arguments[0], item) for item in record]
    if origin is dict:
        return {key: from_record(arguments[1], item) for key, item in record.items()}
    if dataclasses.is_dataclass(kind):
        return _dataclass(kind, record)
    return record


def entry(record: dict[str, Any], name: str, kind: Any, axes: dict[str, int] | None = None) -> Any:
    """Rebuild one named part of a record. An error says where in the record it lies."""
    if name not in record:
        raise ValueError(f"{name} is missing")
    try:
        return from_record(kind, record[name], axes)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _tag(kind: Any) -> str:
    return getattr(kind, TAG, kind.__name__)


def _looks_like(kind: Any, record: Any) -> bool:
    if kind is Any:
        return True
    if dataclasses.is_dataclass(kind):
        return isinstance(record, dict) and record.get(TYPE_KEY) == _tag(kind)
    if kind is float:
        return isinstance(record, int | float) and bool(np.isfinite(float(record)))
    origin = get_origin(kind)
    return isinstance(record, np.ndarray if origin is Annotated else origin or kind)


@cache
def _field_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _dataclass(kind: Any, record: dict[str, Any]) -> Any:
    hints, axes = _field_types(kind), dict[str, int]()
    if unknown := record.keys() - {TYPE_KEY, *hints}:
        raise ValueError(f"{record[TYPE_KEY]} has no field {min(unknown)!r}")
    return kind(**{name: entry(record, name, hint, axes) for name, hint in hints.items()})


def _checked_array(
    array: np.ndarray, axes: dict[str, int], kind: Any, names: str, gaps: str = ""
) -> np.ndarray:
    dtype = DTYPES[kind]
    if array.dtype != dtype or array.ndim != len(names.split()):
        raise ValueError(f"expected an array of {dtype.__name__} with axes ({names})")
    for name, length in zip(names.split(), array.shape, strict=True):
        if axes.setdefault(name, length) != length:
            raise ValueError(f"the arrays disagree on the length of axis {name}")
    if np.isinf(array).any() if gaps else not np.isfinite(array).all():
        raise ValueError("expected finite numbers")
    return array
