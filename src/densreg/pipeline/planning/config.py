"""The config as nested sections: the names of its keys, and how to merge it and take from it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from densreg.io.tables.options import ReadOptions

Config: TypeAlias = dict[str, Any]

PAPER_METHODS = ("gibbs", "stick", "polya", "vsugs", "adjusted")

READING_KEYS = tuple(field.name for field in fields(ReadOptions))
FILE_KEYS = ("path", "test_path", "observed")
"""The keys of a dataset or a prior that name a table."""


class ConfigError(ValueError):
    """A run that cannot start. The message names the setting and the remedy."""


def read_yaml(path: Path) -> Config:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load(path.read_text(encoding="utf-8"), loader)


def merge(base: Mapping[Any, Any], overrides: Mapping[Any, Any]) -> Config:
    """A copy of `base`, in its order, with `overrides` applied at every depth."""
    merged: Config = {}
    for key, value in (*base.items(), *overrides.items()):
        if isinstance(value, Mapping):
            section = merged.get(str(key))
            value = merge(section if isinstance(section, dict) else {}, value)
        merged[str(key)] = list(value) if isinstance(value, list) else value
    return merged


def pick(section: Config, *keys: str) -> Config:
    """A job's share of a section, so that a changed setting reruns only the jobs that use it."""
    return {key: section[key] for key in keys if key in section}


def leaves(section: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value that is no section, under its dotted key."""
    for key, value in section.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def nearest(word: Any, valid: Iterable[str]) -> str:
    return get_close_matches(str(word), list(valid), n=1, cutoff=0)[0]
