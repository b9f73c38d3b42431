"""From the user's settings to a checked config, or to one line that says what is wrong.

`resolve` lays them over the defaults, holds the result to the schema, and then looks for the faults
that a schema cannot see.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from difflib import get_close_matches
from functools import reduce
from itertools import chain
from operator import getitem
from pathlib import Path
from typing import Any, TypeAlias

import yaml
from jsonschema import Draft202012Validator, ValidationError, validators

from densreg.io.tables.options import ReadOptions

Config: TypeAlias = dict[str, Any]

PAPER_METHODS = ("gibbs", "stick", "polya", "vsugs", "adjusted")

_BASELINES = {"least_squares": "Least squares", "density": "DensityRegressor"}
"""The other methods of config.yaml, with their labels in a study that is not the paper's."""

READING_KEYS = tuple(field.name for field in fields(ReadOptions))
FILE_KEYS = ("path", "test_path", "observed")
"""The keys of a dataset or a prior that name a table."""


class ConfigError(ValueError):
    """A run that cannot start. The message names the setting and the remedy."""


def resolve(overrides: Mapping[str, Any], defaults: Path, schema: Path) -> Config:
    """The defaults with `overrides` applied and `null` entries removed, once they pass all checks.

    A section that was removed whole is None (`bioassay`, `alpha_run`, `repeats`) or empty.
    """
    validator, base = _Validator(read_yaml(schema)), read_yaml(defaults)
    merged = merge(base, overrides)
    _read_text_as_json(switch := pick(merged, "paper"), validator)
    if switch.get("paper") is False:
        merged = merge(merge(base, _without_the_paper(base, overrides)), overrides)
    _expand_paths(merged)
    for sweep in _sections(merged, "sweeps").values():
        if isinstance(sweep.get("vary"), dict):
            sweep["vary"] = _exponents(dict(leaves(sweep["vary"])))
    for entry in (*_sections(merged, "methods").values(), *_sections(merged, "datasets").values()):
        entry |= _exponents(pick(entry, "params"))
    _read_text_as_json(merged, validator)
    config = _without_nulls(merged)
    _refuse(_violations(config, validator))

    empty: Config = {"datasets": {}, "methods": {}, "metrics": {}, "sweeps": {}, "priors": {}}
    config = empty | dict.fromkeys(["repeats", "alpha_run", "bioassay"]) | config
    _replace_sizes_by_folds(config, base)
    _refuse(_faults(config, merged, base))
    for name, sweep in config["sweeps"].items():
        if any(lineage(config["methods"], m)[-1] in PAPER_METHODS for m in sweep["methods"]):
            _refuse(_varied_violations(f"sweeps.{name}.vary", sweep["vary"], validator))
    return pick(config, *merged, *config)


def _refuse(problems: Iterable[str]) -> None:
    """Only the first is told, so a check may take for granted that those before it have passed."""
    for problem in problems:
        raise ConfigError(problem)


# Reading a config.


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


def lineage(methods: Config, name: str) -> list[str]:
    """A method, the one that it is `like`, and so on to one of the paper's or to an estimator."""
    names = [name]
    while like := methods.get(names[-1], {}).get("like"):
        if like in names:
            circle = " is like ".join([*names, like])
            raise ConfigError(f"methods.{names[-1]}.like closes a circle: {circle}.")
        names.append(like)
    return names


def mirror_folder(config: Config) -> Path | None:
    folder = config.get("data_mirror") or os.environ.get("DENSREG_DATA")
    return Path(folder).expanduser() if folder else None


def is_offline(config: Config) -> bool:
    return config["offline"] or os.environ.get("DENSREG_OFFLINE", "") not in ("", "0")


# Putting the user's settings into the form that the schema expects.


def _sections(config: Config, key: str) -> Config:
    """The entries under `key` that are sections, in a config that is not yet checked."""
    entries = config[key] if isinstance(config.get(key), dict) else {}
    return {name: entry for name, entry in entries.items() if isinstance(entry, dict)}


def _without_the_paper(base: Config, overrides: Mapping[str, Any]) -> Config:
    """The changes that `paper: false` stands for. What the user's own settings name stays."""
    own = merge({}, overrides)
    datasets, methods, sweeps = (_sections(own, key) for key in ("datasets", "methods", "sweeps"))
    lists = [
        entry[key]
        for entry in (*datasets.values(), *sweeps.values())
        for key in ("datasets", "methods")
        if isinstance(entry.get(key), list)
    ]
    named = [own.get("reference"), *datasets, *methods, *chain(*lists)]
    # A variant of the paper's methods needs no entry of theirs.
    named += [entry["like"] for entry in methods.values() if entry.get("like") in [*_BASELINES]]

    def stays(name: str, entries: Config) -> bool:
        """A user's own entry may share its name with one of ours, and then inherits nothing."""
        is_own = pick(entries.get(name, {}), "path", "generate", "estimator", "command", "like")
        return name in named and not is_own

    changes: Config = {
        "datasets": {name: None for name in base["datasets"] if not stays(name, datasets)},
        "methods": {name: None for name in base["methods"] if not stays(name, methods)}
        | {name: {"label": label} for name, label in _BASELINES.items() if stays(name, methods)},
    }
    return changes | {key: None for key in ("alpha_run", "bioassay", "repeats") if key not in own}


def _expand_paths(config: Config) -> None:
    """Read `~` and `$NAME` as a shell would. Drop a `./` or a last `/`, as Snakemake warns."""
    places = [(config, "", key) for key in ("results_dir", "data_dir", "data_mirror")]
    for kind in ("datasets", "methods", "priors"):
        for name, entry in _sections(config, kind).items():
            places += [(entry, f"{kind}.{name}.", key) for key in (*FILE_KEYS, "files", "conda")]
    for section, prefix, key in places:
        if key in section:
            section[key] = _expanded(section[key], prefix + key)


def _expanded(value: Any, key: str) -> Any:
    if isinstance(value, list):
        return [_expanded(item, key) for item in value]
    if not isinstance(value, str) or not value:
        return value
    path = Path(os.path.expanduser(os.path.expandvars(value)))  # noqa: PTH111
    if (unset := re.search(r"\$\{?([A-Za-z_]\w*)", str(path))) and not path.exists():
        raise ConfigError(f"{key} uses the variable {unset[1]}, which is not set.")
    return str(path)


def _exponents(value: Any) -> Any:
    """Read 1e-3 as a number, and 5e4 as a whole one, where no schema says. To YAML it is text."""
    if isinstance(value, dict):
        return {key: _exponents(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_exponents(item) for item in value]
    if not (isinstance(value, str) and re.fullmatch(r"[-+]?\d+(\.\d*)?[eE][-+]?\d+", value)):
        return value
    # To scikit-learn, 1.0 is all of the columns and 1 is one of them.
    return _whole(number) if abs(number := float(value)) > 1 else number


def _whole(value: Any) -> Any:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if is_whole else value


def _read_text_as_json(settings: Any, validator: Any) -> None:
    """YAML reads 1e-3 as text, and Snakemake's --config reads every nested value so.

    Where a whole number is wanted, 5e4 and 5.0e+4 become one.
    """
    for error in list(validator.iter_errors(settings)):
        if error.validator in ("type", "enum") and isinstance(error.instance, str | float):
            *section, key = error.absolute_path
            value = _exponents(error.instance)
            with suppress(ValueError):
                value = json.loads(value) if isinstance(value, str) else value
            wants_whole = error.validator == "type" and "integer" in error.validator_value
            reduce(getitem, section, settings)[key] = _whole(value) if wants_whole else value


def _without_nulls(section: Config) -> Config:
    """Drop the entries that are null, except in `params`, where None can be a real argument."""
    return {
        key: _without_nulls(value) if isinstance(value, dict) and key != "params" else value
        for key, value in section.items()
        if value is not None
    }


def _replace_sizes_by_folds(config: Config, base: Config) -> None:
    """Let `folds` on a built-in dataset take the place of the sizes that it comes with."""
    for name, dataset in config["datasets"].items():
        for key, size in pick(base["datasets"].get(name, {}), "n_train", "n_test").items():
            if "folds" in dataset and dataset.get(key) == size:
                del dataset[key]


# How settings fail the schema.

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


def _violations(settings: Any, validator: Any, *section: str) -> list[str]:
    # A misspelt key also makes the right one missing, and is the more useful of the two to hear of.
    errors = sorted(validator.iter_errors(settings), key=lambda each: each.validator == "required")
    return [_explain(error, *section) for error in errors]


def _varied_violations(key: str, vary: Config, validator: Any) -> Iterator[str]:
    """Hold what a sweep of the paper's methods varies to the rules of that setting's own key."""
    definitions = validator.schema["$defs"]
    model = dict(definitions["model"]["properties"])
    prior = model.pop("prior")["properties"]
    rules = model | prior | {"n_neighbors": definitions["n_neighbors"]}
    rules |= {f"prior.{setting}": rule for setting, rule in prior.items()}
    for setting, values in vary.items():
        if setting not in rules:
            hint = nearest(setting, rules)
            yield f"{key}.{setting} is no setting of the paper's methods; the nearest is {hint}."
        _read_text_as_json(values, validator.evolve(schema={"items": rules[setting]}))
        for value in values:
            if value is not None or setting.removeprefix("prior.") not in ("nu", "scale"):
                yield from _violations(value, validator.evolve(schema=rules[setting]), key, setting)


def _unknown_key(prefix: str, key: str, valid: Iterable[str]) -> str:
    return f"{prefix}{key} is not a config key; the nearest is {prefix}{nearest(key, valid)}."


def _explain(error: ValidationError, *section: str) -> str:
    path = [*section, *map(str, error.absolute_path)]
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
                f"{nearest(path[-1], PAPER_METHODS)}. A method of your own needs an estimator, "
                "a command, or the name of one that it is `like`."
            )
        return f"config key {'.'.join([*path, missing])} is missing."
    if error.validator == "enum":
        valid = [option if isinstance(option, str) else json.dumps(option) for option in rule]
        return f"{key} cannot be {value!r}; the nearest valid value is {nearest(value, valid)}."
    if error.validator == "pattern":
        return f"{key} must be {error.schema['description']}, not {value!r}."
    if error.validator == "type":
        wanted = " or ".join(_TYPE_NAMES[name] for name in ([rule] if type(rule) is str else rule))
        return f"{key} must be {wanted}, not {value!r}."
    if error.validator in ("minItems", "minProperties") and not value:
        return f"{key} is empty; it needs at least one entry."
    return f"{key}: {error.message}."


# The faults that lie between keys, or on the disk.

# For each source: the keys that it needs, and those that it may have.
_TEST_KEYS = ("n_test", "folds", "test_path")
_SOURCE_KEYS = {
    "function": (("generate",), ("params", "files", "targets", "simulated", "n_test")),
    "table": (
        ("path", "targets"),
        (*_TEST_KEYS, "group", "ignore", "categorical", "event", "levels", *READING_KEYS),
    ),
    "energy": ((), ("n_test", "folds")),
    "sarcos": ((), ("n_test", "folds")),
    "sarcos_full": ((), ("n_test", "remove_leak")),
    "simulated": (("n_train", "n_test", "n_inputs", "n_responses"), ()),
}
_COMMON_KEYS = ("source", "label", "n_train", "methods", "model")
_BASIS_READINGS = ("width", "standardize", "centres", "row_order")
_BENCHMARK_KEYS = (*_BASIS_READINGS, "n_chains", "sample_alpha", "n_starts")


_OWN_SOURCES = {"table": "a dataset without a source", "function": "a dataset from a function"}
# The verdicts rest on these scores, and the other names are those of rows.npz's own arrays.
_RESERVED_METRICS = re.compile(
    r"(rmse|error|log_score|chain)(_.*)?|mape|crps|coverage90|kl|minutes|alpha|n_occupied"
    r"|train_rmse|train_mape|row|fold|group|observed|file|allow_pickle"
)


def source_of(dataset: Config) -> str:
    return dataset.get("source", "function" if "generate" in dataset else "table")


def _faults(config: Config, merged: Config, base: Config) -> Iterator[str]:
    """`merged` is the config before `null` has removed its entries, and `base` the defaults."""
    yield from _misspelt_removals(merged, base)
    yield from _dataset_faults(config)
    yield from _method_faults(config)
    yield from _prior_faults(config)
    yield from _unknown_names(config, merged, base)
    yield from _model_faults(config)


def _misspelt_removals(merged: Config, base: Config, prefix: str = "") -> Iterator[str]:
    """`gibs: null` would remove nothing, and the schema never sees it."""
    for key, value in merged.items():
        if value is None and key not in base and get_close_matches(key, base, cutoff=0.8):
            yield _unknown_key(prefix, key, base)
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            yield from _misspelt_removals(value, base[key], f"{prefix}{key}.")


def _dataset_faults(config: Config) -> Iterator[str]:
    for name, dataset in config["datasets"].items():
        key, source = f"datasets.{name}", source_of(dataset)
        needed, optional = _SOURCE_KEYS[source]
        kind = _OWN_SOURCES.get(source, f"source {source}")
        for extra in sorted(dataset.keys() - {*needed, *optional, *_COMMON_KEYS}):
            yield f"{key}.{extra} does not apply to {kind}; remove it."
        for missing in (entry for entry in needed if entry not in dataset):
            yield f"config key {key}.{missing} is missing; {kind} needs {', '.join(needed)}."
        choices = [entry for entry in _TEST_KEYS if entry in optional]
        if "folds" in choices and dataset.keys().isdisjoint(choices):
            yield f"config key {key}.n_test is missing; {kind} needs {' or '.join(choices)}."
        for one, other in ("folds", "n_test"), ("folds", "test_path"):
            if one in dataset and other in dataset:
                yield f"{key}.{one} and {key}.{other} both choose the test rows; set one to null."
        yield from _absent_files(key, dataset)
        if "test_path" in dataset and Path(dataset["test_path"]).samefile(dataset["path"]):
            yield f"{key}.test_path is the same file as {key}.path, so no test row would be new."
        for inputs in ("ignore", "categorical"):
            for column in sorted({*dataset.get("targets", ())} & {*dataset.get(inputs, ())}):
                yield f"{key}.{inputs} names the target {column!r}; remove it from one list."
        if dataset.get("group") in dataset.get("targets", ()):
            yield f"{key}.group names the target {dataset['group']!r}; it needs another column."


def _method_faults(config: Config) -> Iterator[str]:
    for name, method in config["methods"].items():
        yield from _absent_files(f"methods.{name}", method)
        if "{out}" not in method.get("command", "{out}"):
            yield f"methods.{name}.command has no {{out}}, the file that it must write."
    for name in filter(_RESERVED_METRICS.fullmatch, config["metrics"]):
        yield f"metrics.{name} has a name that the workflow needs for itself; choose another."
    if config["datasets"] and not config["methods"] and not config["paper"]:
        yield "paper is false, so the config needs `methods` of its own, or must name one of ours."


def _prior_faults(config: Config) -> Iterator[str]:
    """The library judges the values, in the prior's first job."""
    for name, prior in config["priors"].items():
        key = f"priors.{name}"
        yield from _absent_files(key, prior)
        for extra in pick(prior, *READING_KEYS) if "observed" not in prior else ():
            yield f"{key}.{extra} says how to read {key}.observed, which is missing."


def _absent_files(key: str, section: Config) -> Iterator[str]:
    named = [*pick(section, *FILE_KEYS, "conda").items()]
    for entry, path in (*named, *(("files", path) for path in section.get("files", ()))):
        if not Path(path).is_file():
            yield f"{key}.{entry} names {Path(path).absolute()}, which is not a file."


def _unknown_names(config: Config, merged: Config, base: Config) -> Iterator[str]:
    """Find the lists that name what does not exist, or what they need and `null` has removed."""
    repeats = config["repeats"] or {}
    lists = [
        (f"datasets.{name}.methods", "method", dataset.get("methods", ()), True)
        for name, dataset in config["datasets"].items()
    ]
    lists += [
        (f"methods.{name}.like", "method", [method["like"]], method["like"] in PAPER_METHODS)
        for name, method in config["methods"].items()
        if "like" in method
    ]
    lists += [
        ("reference", "method", list(pick(config, "reference").values()), False),
        ("repeats.methods", "method", repeats.get("methods", ()), True),
        ("repeats.n_splits", "dataset", repeats.get("n_splits", ()), True),
        ("repeats.n_gibbs_splits", "dataset", repeats.get("n_gibbs_splits", ()), True),
    ]
    lists += [
        (f"sweeps.{name}.{kind}s", kind, sweep[f"{kind}s"], sweep.get("optional", False))
        for name, sweep in config["sweeps"].items()
        for kind in ("dataset", "method")
    ]
    for key, kind, names, optional in lists:
        known = {*base[f"{kind}s"], *(merged.get(f"{kind}s") or ())}
        known |= {*PAPER_METHODS} if kind == "method" else set()
        for name in names:
            if name not in known:
                hint = nearest(name, known)
                yield f"{key} names the unknown {kind} {name!r}; the nearest is {hint}."
            if name not in config[f"{kind}s"] and not optional:
                yield f"{key} names the {kind} {name!r}, which the config removes."


def _model_faults(config: Config) -> Iterator[str]:
    chains = {"model": config["model"], "alpha_run": config["alpha_run"]}
    for name, dataset in config["datasets"].items():
        chains[f"datasets.{name}.model"] = config["model"] | dataset.get("model", {})
    for key, lengths in chains.items():
        if lengths:
            check_burn_in(lengths, prefix=f"{key}.")
    for key in pick((config["bioassay"] or {}).get("model", {}), *_BENCHMARK_KEYS):
        yield f"bioassay.model.{key} does not apply to the bioassay; remove it."


def check_burn_in(lengths: Config, *, prefix: str = "", where: str = "") -> None:
    """Refuse a chain that keeps no draw. Its keys have a `prefix`, or else `where` names it."""
    if lengths["burn_in"] >= lengths["n_sweeps"]:
        raise ConfigError(
            f"{where}{prefix}burn_in ({lengths['burn_in']}) must be less than "
            f"{prefix}n_sweeps ({lengths['n_sweeps']})."
        )
