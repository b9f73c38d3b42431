"""The config's methods, and the recipe of each on a dataset.

A recipe knows a fit by the settings that it really uses, so that equal fits are one job.
"""

import hashlib
import inspect
import json
import re
import shlex
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

from densreg._wording import listed
from densreg.pipeline.planning.config import (
    PAPER_METHODS,
    Config,
    ConfigError,
    check_burn_in,
    lineage,
    nearest,
    pick,
    read_yaml,
)

PROTOCOL = read_yaml(Path(__file__).with_name("protocol.yaml"))
PRIOR, ALPHA_PRIOR, READINGS = PROTOCOL["prior"], PROTOCOL["alpha_prior"], PROTOCOL["readings"]

BASIS_KEYS = ("n_basis", "width", "standardize", "centres", "row_order")
_SHARED = (*BASIS_KEYS, "n_components", "alpha", *PRIOR)
_VSUGS = (*_SHARED, "warm_up", "max_iter", "n_starts")
SETTINGS_OF = {
    "gibbs": (*_SHARED, "n_sweeps", "burn_in", "thin", "n_chains", "sample_alpha", *ALPHA_PRIOR),
    "stick": (*_SHARED, "max_iter", "n_starts"),
    "polya": (*_SHARED, "max_iter", "n_starts"),
    "vsugs": _VSUGS,
    "adjusted": (*_VSUGS, "n_neighbors"),
}

DIGEST_LENGTH = 12
_PLACEHOLDER = r"(?<!\$)\{(\w+)\}"  # ${NAME} is the shell's
# Within single quotes, double quotes or neither: the marks that open or close a part of a command,
# and the escapes and comments that hide such marks.
_SHELL_MARKS = {"'": "'", '"': r'\\.|"|\$\(', "": r"""\\.|['"()]|(?<!\S)#.*"""}
_FILLED_IN = ("train", "test", "out", "seed")
_LAST_RULES = {"gibbs": "pool_chains", "adjusted": "adjust"}


@dataclass(frozen=True)
class Method:
    """A method with its `like` followed to the end."""

    root: str
    """The paper's method, or the one with an `estimator` or a `command`, that it descends from."""
    changes: Config
    """What it sets of `SETTINGS_OF[root]`, or else its `params`."""
    estimator: str | None = None
    command: str | None = None
    takes_table: bool | None = None
    files: Sequence[str] = ()
    conda: str | None = None

    @property
    def is_papers(self) -> bool:
        return self.root in PAPER_METHODS

    def changed(self, changes: Config) -> Self:
        return replace(self, changes=self.changes | changes)


def flat(model: Config) -> Config:
    """A `model` section with the keys of its prior among the others."""
    return {key: model[key] for key in model if key != "prior"} | model.get("prior", {})


def read_methods(config: Config) -> dict[str, Method]:
    """Resolve the config's methods, and the paper's too: others may need one that was removed."""
    entries = config["methods"]
    methods = {}
    for name in dict.fromkeys([*PAPER_METHODS, *entries]):
        names = lineage(entries, name)
        root, entry = names[-1], entries.get(name, {})
        _check_keys(name, entry, root, "command" in entries.get(root, {}))
        inherited: Config = {}
        changes: Config = {}
        for ancestor in (entries.get(other, {}) for other in reversed(names)):
            inherited |= ancestor
            changes |= flat(ancestor.get("model", {})) | ancestor.get("params", {})
        if "n_neighbors" in inherited:
            changes["n_neighbors"] = inherited["n_neighbors"]
        own = pick(inherited, "estimator", "command", "takes_table", "files", "conda")
        methods[name] = Method(root, changes, **own)
    return methods


def _check_keys(name: str, entry: Config, root: str, is_command: bool) -> None:
    if root in PAPER_METHODS:
        own = ["model", *(["n_neighbors"] if root == "adjusted" else [])]
    else:
        own = ["params", *["takes_table"] * (not is_command), *["files", "conda"] * (name == root)]
    made_by = "command" if is_command else "estimator"
    for key in sorted(entry.keys() - {"label", "like", *own, *[made_by] * (name == root)}):
        kind = "with a command" if is_command else "with an estimator"
        raise ConfigError(
            f"methods.{name}.{key} does not apply to a method "
            f"{kind if name == root else f'like {root}'}, which may have {listed(own)}."
        )
    model = entry.get("model", {})
    for setting in flat(model):
        section = "model" if setting in model else "model.prior"
        check_taken(f"methods.{name}.{section}.{setting}", setting, name, SETTINGS_OF[root])


def check_taken(key: str, setting: str, name: str, taken: Collection[str]) -> None:
    """Refuse the config key `key` unless the method called `name` takes its setting."""
    if setting not in taken:
        hint = f"the nearest that it takes is {nearest(setting, taken)}" if taken else "it has none"
        raise ConfigError(f"{key}: the method {name} takes no setting {setting}; {hint}.")


def check_arguments(keys: dict[str, str], name: str, method: Method) -> None:
    """Refuse a config key whose setting is no argument of the estimator, or of the command."""
    if method.command:
        places = re.findall(_PLACEHOLDER, method.command)
        for key, setting in keys.items():
            if setting not in places or setting in _FILLED_IN:
                raise ConfigError(
                    f"{key}: the command of {name} has no {{{setting}}} left to fill."
                )
        return
    estimator, taken = _parameters(method)
    if estimator and all(parameter.kind != parameter.VAR_KEYWORD for parameter in taken.values()):
        for key, setting in keys.items():
            check_taken(key, setting, name, taken)


def defaults_among(values: dict[str, list[Any]], method: Method) -> Config:
    """For each of an estimator's arguments, the one of its `values` that is its default."""
    estimator, parameters = _parameters(method)

    def is_default(value: Any, name: str) -> bool:
        default = parameters[name].default
        # To many estimators 1 is a count and 1.0 a share, so they are one only where that is said.
        allowed = getattr(estimator, "_parameter_constraints", {}).get(name, [])
        is_real = allowed and Integral not in [getattr(each, "type", each) for each in allowed]
        if type(value) is int and (is_real or parameters[name].annotation in (float, "float")):
            value = float(value)
        return json.dumps(value, default=str) == json.dumps(default, default=repr)

    return {
        name: value
        for name in (values.keys() & parameters.keys()) - {"random_state"}  # that is the job's seed
        for value in values[name]
        if is_default(value, name)
    }


def _parameters(method: Method) -> tuple[Any, Mapping[str, inspect.Parameter]]:
    """Import an estimator. A failure is left to its job, which may have another environment."""
    sys.path.insert(0, folder := str(Path.cwd()))
    try:
        estimator = resolve_name(method.estimator or "")
        return estimator, inspect.signature(estimator).parameters
    except Exception:  # a user's module may raise anything
        return None, {}
    finally:
        sys.path.remove(folder)


def filled_in(command: str, values: Config) -> str:
    """A command with each value in the place of its name, as text that the shell leaves alone."""
    parts, end, quotes = [], 0, [""]
    while found := re.compile(f"{_PLACEHOLDER}|{_SHELL_MARKS[quotes[-1]]}").search(command, end):
        mark, quote = found[0], quotes[-1]
        if found[1] in values:
            value = values[found[1]]
            word = shlex.quote(value if isinstance(value, str) else json.dumps(value))
            mark = f"{quote}{word}{quote}"  # it steps out of the user's quotes, and in again
        elif mark == (quote or ")"):
            quotes = quotes[:-1] or [""]  # the patterns of a `case` close what never opened
        elif mark in ("'", '"'):
            quotes.append(mark)
        elif mark in ("(", "$("):
            quotes.append("")
        parts += [command[end : found.start()], mark]
        end = found.end()
    return "".join([*parts, command[end:]])


@dataclass(frozen=True)
class Recipe:
    """All that decides a job's result, but for the split."""

    rule: str
    """The name of the workflow's rule that makes it."""
    kind: str
    """The root of the methods that it serves, or the word basis."""
    settings: Config
    source: "Recipe | None" = None
    """What it starts from: a fit's basis, a pool's chains, or the fit that is adjusted."""

    @cached_property
    def digest(self) -> str:
        parts = [self.rule, self.kind, self.settings, self.source and self.source.digest]
        text = json.dumps(parts, sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]

    @property
    def sizes(self) -> Config:
        """The keys of `model` as this job has them, for an estimate of its cost."""
        inherited = self.source.sizes if self.source else {}
        return self.settings | self.settings.get("params", {}) | inherited


def rule_of(method: Method) -> str:
    """The rule that writes this method's forecast."""
    if method.is_papers:
        return _LAST_RULES.get(method.root, "fit")
    return "read_command" if method.command else "fit_estimator"


def recipe_of(method: Method, model: Config, key: str) -> Recipe:
    """The recipe of a method on a dataset whose flat `model` is given. An error names `key`."""
    if not method.is_papers:
        settings: Config = {"params": dict(sorted(method.changes.items())), "stream": method.root}
        if method.files:
            settings["declared"] = method.files
        if method.command:
            settings["command"] = method.command
        else:
            settings |= {"estimator": method.estimator, "takes_table": method.takes_table}
        return Recipe(rule_of(method), method.root, settings)

    used = {name: _plain(value) for name, value in (model | method.changes).items()}
    if method.root == "gibbs":
        check_burn_in(used, where=f"{key}: ")
        chains = _fit("sample_chain", "gibbs", used)
        return Recipe("pool_chains", "gibbs", pick(used, "n_chains"), chains)
    if method.root == "adjusted":
        return Recipe("adjust", "adjusted", pick(used, "n_neighbors"), _fit("fit", "vsugs", used))
    return _fit("fit", method.root, used)


def basis_of(model: Config) -> Recipe:
    settings = {key: _plain(model[key]) for key in BASIS_KEYS}
    if model["centres"] == "random":  # then they are the same in either order
        del settings["row_order"]
    return Recipe("basis", "basis", settings)


def _fit(rule: str, algorithm: str, used: Config) -> Recipe:
    elsewhere = {*BASIS_KEYS, *PRIOR, *ALPHA_PRIOR, "n_chains"}
    params = {key: used[key] for key in SETTINGS_OF[algorithm] if key not in elsewhere}
    prior = pick(used, *PRIOR, *(ALPHA_PRIOR if params.get("sample_alpha") else ()))
    settings: Config = {"params": params, "prior": prior}
    if rule == "fit":
        settings["algorithm"] = algorithm
    if algorithm == "vsugs":
        settings["row_order"] = used["row_order"]
        # With the first rows as centres, the same rows must come first in the online pass.
        params["shuffle"] = used["row_order"] == used["centres"] == "random"
    return Recipe(rule, algorithm, settings, basis_of(used))


def _plain(value: Any) -> Any:
    """3 for 3.0, which is the same setting of the model, though not of every estimator."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
