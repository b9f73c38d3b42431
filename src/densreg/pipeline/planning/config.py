"""From the user's settings to a checked config, or to one line that says what is wrong."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeAlias

import yaml
from jsonschema import Draft202012Validator, ValidationError, validators

Config: TypeAlias = dict[str, Any]

PAPER_METHODS = ("gibbs", "stick", "polya", "vsugs", "adjusted")

READING_KEYS = ("sheet", "separator", "decimal", "encoding", "header_line", "date_order", "na")
"""The fields of the table reader's ReadOptions."""

# For each source (None is a user's table): the keys that it needs, and those that it may have.
_SOURCE_KEYS = {
    None: (("path", "targets", "n_test"), ("ignore", "categorical", *READING_KEYS)),
    "energy": (("n_test",), ()),
    "sarcos": (("n_test",), ()),
    "sarcos_full": ((), ("n_test", "remove_leak")),
    "simulated": (("n_train", "n_test", "n_inputs", "n_responses"), ()),
}
_COMMON_KEYS = ("source", "label", "n_train", "methods", "model")
_TYPE_NAMES = {
    "array": "a list",
    "boolean": "true or false",
    "integer": "a whole number",
    "number": "a number",
    "object": "a section of keys",
    "string": "text (put it in quotes)",
}
# JSON Schema counts 200.0 as an integer, but the library does not.
_Validator = validators.extend(
    Draft202012Validator,
    type_checker=Draft202012Validator.TYPE_CHECKER.redefine(
        "integer", lambda _, value: type(value) is int
    ),
)


class ConfigError(ValueError):
    """A run that cannot start. The message names the setting and the remedy."""


def resolve(overrides: Mapping[str, Any], defaults: Path, schema: Path) -> Config:
    """The defaults with `overrides` applied and `null` entries removed, once they pass all checks.

    A section that was removed whole is None (`bioassay`, `alpha_run`) or empty.
    """
    validator = _Validator(_read_yaml(schema))
    base = _read_yaml(defaults)
    merged = merge(base, overrides)
    for error in list(validator.iter_errors(merged)):
        _read_as_json(merged, error)
    config = _without_nulls(merged)

    # A misspelt key also makes the right one missing, and is the more useful of the two to hear of.
    errors = sorted(validator.iter_errors(config), key=lambda error: error.validator == "required")
    if errors:
        raise ConfigError(_explain(errors[0]))
    config = {"datasets": {}, "methods": {}, "alpha_run": None, "bioassay": None} | config
    for problem in (*_misspelt_removals(merged, base), *_conflicts(config, merged)):
        raise ConfigError(problem)
    return {key: config[key] for key in (*merged, *config) if key in config}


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


def _read_yaml(path: Path) -> Config:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load(path.read_text(encoding="utf-8"), loader)


def _read_as_json(config: Config, error: ValidationError) -> None:
    """YAML reads 1e-3 as text, and Snakemake's --config reads every nested value so."""
    if error.validator == "type" and isinstance(error.instance, str):
        *section, key = error.absolute_path
        with suppress(ValueError):
            reduce(getitem, section, config)[key] = json.loads(error.instance)


def _without_nulls(section: Config) -> Config:
    """Drop the entries that are null, except in `params`, where None can be a real argument."""
    return {
        key: _without_nulls(value) if isinstance(value, dict) and key != "params" else value
        for key, value in section.items()
        if value is not None
    }


def _nearest(word: Any, valid: Iterable[str]) -> str:
    return get_close_matches(str(word), list(valid), n=1, cutoff=0)[0]


def _unknown_key(prefix: str, key: str, valid: Iterable[str]) -> str:
    return f"{prefix}{key} is not a config key; the nearest is {prefix}{_nearest(key, valid)}."


def _explain(error: ValidationError) -> str:
    path = [str(part) for part in error.absolute_path]
    key, value, rule = ".".join(path), error.instance, error.validator_value
    if error.validator == "additionalProperties":
        valid = error.schema["properties"]
        unknown = next(name for name in value if name not in valid)
        return _unknown_key(f"{key}." if key else "", unknown, valid)
    if error.validator == "required":
        missing = next(name for name in rule if name not in value)
        if missing == "estimator":
            return (
                f"{key} is not one of the paper's methods; the nearest is "
                f"{_nearest(path[-1], PAPER_METHODS)}. A method of your own needs an estimator."
            )
        return f"config key {'.'.join([*path, missing])} is missing."
    if error.validator == "enum":
        return f"{key} cannot be {value!r}; the nearest valid value is {_nearest(value, rule)}."
    if error.validator == "pattern":
        return f"{key} must be {error.schema['description']}, not {value!r}."
    if error.validator == "type":
        wanted = " or ".join(_TYPE_NAMES[name] for name in ([rule] if type(rule) is str else rule))
        return f"{key} must be {wanted}, not {value!r}."
    return f"{key}: {error.message}."


def _misspelt_removals(merged: Config, base: Config, prefix: str = "") -> Iterator[str]:
    """`gibs: null` would remove nothing, and the schema never sees it."""
    for key, value in merged.items():
        if value is None and key not in base and get_close_matches(key, base, cutoff=0.8):
            yield _unknown_key(prefix, key, base)
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            yield from _misspelt_removals(value, base[key], f"{prefix}{key}.")


def _conflicts(config: Config, merged: Config) -> Iterator[str]:
    """The faults that lie between keys."""
    known_methods = {*PAPER_METHODS, *(merged.get("methods") or {})}  # removed ones included
    chains = {"model": config["model"], "alpha_run": config["alpha_run"]}
    for name, dataset in config["datasets"].items():
        key, source = f"datasets.{name}", dataset.get("source")
        needed, optional = _SOURCE_KEYS[source]
        kind = f"source {source}" if source else "a dataset without a source"
        for extra in sorted(dataset.keys() - {*needed, *optional, *_COMMON_KEYS}):
            yield f"{key}.{extra} does not apply to {kind}; remove it."
        for missing in (entry for entry in needed if entry not in dataset):
            yield f"config key {key}.{missing} is missing; {kind} needs {', '.join(needed)}."
        if "path" in dataset and not Path(dataset["path"]).is_file():
            yield f"{key}.path names {Path(dataset['path']).absolute()}, which is not a file."
        for inputs in ("ignore", "categorical"):
            for column in sorted({*dataset.get("targets", ())} & {*dataset.get(inputs, ())}):
                yield f"{key}.{inputs} names the target {column!r}; remove it from one list."
        for method in sorted(set(dataset.get("methods", ())) - known_methods):
            nearest = _nearest(method, known_methods)
            yield f"{key}.methods names the unknown method {method!r}; the nearest is {nearest}."
        chains[f"{key}.model"] = config["model"] | dataset.get("model", {})
    for key, chain in chains.items():
        if chain and chain["burn_in"] >= chain["n_sweeps"]:
            yield (
                f"{key}.burn_in ({chain['burn_in']}) must be less than "
                f"{key}.n_sweeps ({chain['n_sweeps']})."
            )
