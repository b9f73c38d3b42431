"""Every name that the manual has shown is still there; public_names.yaml lists them.

test_manual.py checks the other direction. This file reaches densreg only as the manual does, so
inner modules and the classes of results are free to move.
"""

import inspect
import json
import os
import re
import subprocess
import sys
from functools import cached_property
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from jsonschema import Draft202012Validator

import densreg
from densreg import evaluation, features, priorcheck
from densreg.io import tables

ROOT = Path(__file__).parents[1]
FROZEN = yaml.safe_load(Path(__file__).with_name("public_names.yaml").read_text("utf-8"))
CONFIG = FROZEN["config"]

# The examples are too small to be good fits, and rightly say so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::densreg.DataWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)


def flat(entries):
    return [x for entry in entries for x in (flat(entry) if isinstance(entry, list) else [entry])]


def missing(entries, present):
    return [entry for entry in flat(entries) if entry not in present]


def output_of(command, folder, **variables):
    env = os.environ | {"DENSREG_OFFLINE": "1"} | variables
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def simulate(hyper, rng):
    return rng.normal(0, hyper["sd"])


class Examples:
    """One small object of each kind. Each is made on first use, so a fault fails few tests."""

    def __init__(self, folder):
        rng = np.random.default_rng(0)
        self.X = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"])
        self.Y = pd.DataFrame(self.X.to_numpy() + rng.normal(size=(60, 2)), columns=["A", "B"])
        self.folder = folder

    def papers_model(self, method, **settings):
        sizes = {"n_basis": 5, "n_components": 2, "warm_up": 20, "max_iter": 3, "n_starts": 1}
        return densreg.MDPRegressor(method, random_state=0, **sizes, **settings).fit(self.X, self.Y)

    @cached_property
    def density_model(self):
        return densreg.DensityRegressor(random_state=0).fit(self.X[:20], self.Y[:20])

    @cached_property
    def vsugs_model(self):
        return self.papers_model("vsugs")

    @cached_property
    def gibbs_model(self):
        chains = {"n_chains": 2, "n_sweeps": 20, "burn_in": 4, "thin": 1}
        return self.papers_model("gibbs", sample_alpha=True, **chains)

    @cached_property
    def adjusted_model(self):
        model = densreg.AdjustedRegressor(self.vsugs_model, "auto", random_state=0)
        return model.fit(self.X, self.Y)

    @cached_property
    def posterior_model(self):
        return priorcheck.posterior(self.Y, self.X, random_state=0)

    @property
    def description(self):
        return self.density_model.describe()

    @property
    def gross_response(self):
        model = self.papers_model("vsugs").partial_fit(self.X[:1], self.Y[:1] + 1e6)
        return model.findings_.gross[0]

    @property
    def kernel_basis(self):
        return features.KernelBasis(self.X[:3].to_numpy(), 1.0)

    @property
    def density_prediction(self):
        return self.density_model.predict_dist(self.X[:2])

    @property
    def count_prediction(self):
        model = densreg.DensityRegressor(target_types={"A": "count"}, random_state=0)
        return model.fit(self.X[:20], self.Y[:20].abs().round()).predict_dist(self.X[:2])

    @property
    def vsugs_prediction(self):
        return self.vsugs_model.predict_dist(self.X[:2])

    @property
    def posterior_prediction(self):
        return self.posterior_model.predict_dist(self.X[:2])

    @property
    def adjusted_prediction(self):
        return self.adjusted_model.predict_dist(self.X[:2])

    @cached_property
    def evaluation(self):
        return evaluation.evaluate(self.vsugs_model, self.X, self.Y)

    @cached_property
    def grouped_evaluation(self):
        return evaluation.evaluate(self.vsugs_model, self.X, self.Y, by=np.arange(60) % 2)

    @cached_property
    def effect(self):
        return evaluation.effect(self.vsugs_model, self.X[:5], "a")

    @property
    def importance(self):
        return evaluation.importance(self.vsugs_model, self.X, self.Y, random_state=0)

    @property
    def region(self):
        return evaluation.Conformal(self.vsugs_model, self.X, self.Y)

    @property
    def stream_scores(self):
        return evaluation.score_then_learn(self.papers_model("vsugs"), self.X[:2], self.Y[:2])

    @property
    def conflict(self):
        settings = {"n_simulations": 200, "random_state": 0}
        return priorcheck.conflict_pvalue(simulate, {"sd": 1}, [0.0], **settings)

    @cached_property
    def prior_map(self):
        sizes = {"grid": 2, "n_neighbors": 100, "n_base_draws": 100}
        return priorcheck.weak_informativity(
            simulate, {"sd": 1}, {"sd": (0.5, 2)}, method="direct", random_state=0, **sizes
        )

    @cached_property
    def candidate_check(self):
        return self.prior_map.check({"sd": 1})

    @cached_property
    def posterior_check(self):
        return priorcheck.check_posterior(self.vsugs_model, self.Y, self.X, random_state=0)

    @property
    def read_options(self):
        return tables.ReadOptions()

    @property
    def table_error(self):
        (self.folder / "ambiguous.csv").write_text("day,x\n03/04/2020,1\n05/06/2020,2\n")
        with pytest.raises(tables.TableError) as caught:
            tables.read_table(self.folder / "ambiguous.csv")
        return caught.value


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    examples = Examples(tmp_path_factory.mktemp("examples"))
    examples.X.to_csv(examples.folder / "table.csv", index=False)
    with tables.open_table(examples.folder / "table.csv") as examples.table:
        yield examples


def broken_calls(function, arguments):
    """Why some call that the frozen `arguments` allow would not reach `function` as it did."""
    signature = inspect.signature(function)
    words = re.findall(r"\*|\w+=?", arguments)
    names = [word.rstrip("=") for word in words if word != "*"]
    positional = names[: words.index("*")] if "*" in words else names
    now = [p.name for p in signature.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    if now[: len(positional)] != positional:
        yield f"takes {now} by position"
    if gone := missing(names, signature.parameters):
        yield f"has no argument {gone}"
    required = [word for word in words if word.isidentifier()]
    if "self" in signature.parameters:  # scikit-learn's set_fit_request shows it, though bound
        required.append("self")
    try:
        signature.bind(**dict.fromkeys(required))
    except TypeError as error:
        yield str(error)


def faults(owner, entries):
    for entry in flat(entries):
        name, called, arguments = entry.partition("(")
        try:
            member = attrgetter(name)(owner)
        except AttributeError as error:
            yield f"{name}: {error}"
            continue
        if called:
            yield from (f"{name}: {fault}" for fault in broken_calls(member, arguments))
        elif inspect.ismethod(member) and not name.startswith("__"):
            yield f"{name}: has become a method"


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=0, *, c=0: None, False),
        (lambda a=0, b=0, c=0, new=0: None, False),
        (lambda a, b=0, **others: None, True),
        (lambda a, new=0, b=0, *, c=0: None, True),
        (lambda a, *, b=0, c=0: None, True),
        (lambda a, /, b=0, *, c=0: None, True),
        (lambda a, b, *, c=0: None, True),
        (lambda a, b=0, *, c=0, new: None, True),
    ],
)
def test_only_a_change_that_can_break_a_call_is_a_fault(function, breaks):
    assert any(broken_calls(function, "a, b=, *, c=")) == breaks


@pytest.mark.parametrize("module", FROZEN["modules"])
def test_a_module_keeps_its_names_and_their_arguments(module):
    assert list(faults(import_module(module), FROZEN["modules"][module])) == []


@pytest.mark.parametrize("name", FROZEN["members"])
def test_an_object_keeps_its_attributes_and_methods(examples, name):
    assert list(faults(getattr(examples, name), FROZEN["members"][name])) == []


@pytest.mark.parametrize("name", FROZEN["labels"])
def test_a_result_keeps_its_labels(examples, name):
    assert missing(FROZEN["labels"][name], attrgetter(name)(examples)) == []


def test_results_are_of_the_classes_that_the_manual_names(examples):
    distribution = import_module("densreg.distributions").Distribution
    assert isinstance(examples.density_prediction, distribution)
    assert isinstance(examples.adjusted_prediction, distribution)
    assert isinstance(examples.evaluation, evaluation.Evaluation)
    assert isinstance(examples.table, tables.Table)


# One process asks for every page, and not this one, as the entry point takes over the signals.
PRINT_HELP = """
import contextlib, io, json, sys
from importlib.metadata import entry_points

(script,) = entry_points(group="console_scripts", name="densreg")
pages = {}
for name in sys.argv[1:]:
    sys.argv = ["densreg", *name.split(), "--help"]
    with contextlib.redirect_stdout(io.StringIO()) as page, contextlib.suppress(SystemExit):
        script.load()()
    pages[name] = page.getvalue()
print(json.dumps(pages))
"""


@pytest.fixture(scope="module")
def help_pages():
    names = ["", *(usage.split()[0] for usage in FROZEN["command"]["usages"])]
    pages = json.loads(output_of([sys.executable, "-c", PRINT_HELP, *names], ROOT, COLUMNS="200"))
    return {name: re.sub(r"\x1b\[[\d;]*m", "", page) for name, page in pages.items()}


def listed(page):
    """The first word of each row, as a description may mention a flag that is gone."""
    return re.findall(r"(?m)^[│|]?[ *]{1,5}(?:-\w,? +)?([\w-]+)", page)


@pytest.mark.slow
def test_the_command_keeps_its_subcommands(help_pages):
    command = FROZEN["command"]
    assert missing([command["flags"], command["subcommands"]], listed(help_pages[""])) == []


@pytest.mark.slow
@pytest.mark.parametrize("usage", FROZEN["command"]["usages"])
def test_a_subcommand_keeps_its_arguments_and_flags(help_pages, usage):
    name, *arguments = usage.split()
    shown = re.search(rf"Usage: densreg {name} \[OPTIONS\](.*)", help_pages[name])[1]
    assert re.findall(r"\w+", shown.upper())[: len(arguments)] == arguments
    assert missing(FROZEN["command"]["usages"][usage], listed(help_pages[name])) == []


@pytest.fixture(scope="module")
def schema():
    return yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text("utf-8"))


def keys_of(section):
    return re.findall(r"\w+(?:\.(?:xlsx|mat)\b)?", section)  # a file's name is one key


def schema_at(schema, keys):
    """The part of the schema for a key's value, or False if the key is refused."""
    part = schema
    for key in keys:
        part = part and part.get("properties", {}).get(key, part.get("additionalProperties", False))
        while part and "$ref" in part:
            part = schema["$defs"][part["$ref"].removeprefix("#/$defs/")]
    return part


@pytest.mark.parametrize("section", CONFIG["defaults"])
def test_the_default_config_keeps_its_keys(section):
    part = yaml.safe_load((ROOT / "config.yaml").read_text("utf-8"))
    for key in keys_of(section):
        part = part[key]
    assert missing(CONFIG["defaults"][section], part) == []


def test_the_schema_takes_every_key(schema):
    paths = [
        [*keys_of(section), key]
        for section, keys in (CONFIG["defaults"] | CONFIG["optional"]).items()
        for key in flat(keys)
    ]
    assert [".".join(path) for path in paths if schema_at(schema, path) is False] == []


@pytest.mark.parametrize("key", CONFIG["choices"])
def test_the_schema_takes_every_choice(schema, key):
    validator = Draft202012Validator(schema).evolve(schema=schema_at(schema, keys_of(key)))
    assert [choice for choice in CONFIG["choices"][key] if not validator.is_valid(choice)] == []


@pytest.mark.slow
def test_the_workflow_keeps_its_rules(tmp_path):
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--list-rules"]
    rules = re.findall(r"(?m)^\w+", output_of(command, tmp_path))
    assert missing(FROZEN["rules"], rules) == []


@pytest.mark.parametrize("target", FROZEN["make_targets"])
def test_a_make_target_still_does_something(target):
    command = ["make", "--dry-run", "--always-make", "--silent", target]
    assert output_of(command, ROOT, MAKEFLAGS="").strip()


def test_the_code_still_names_each_environment_variable():
    paths = [ROOT / "Snakefile", *ROOT.glob("workflow/**/*.smk"), *ROOT.glob("src/**/*.py")]
    strings = {name for path in paths for name in re.findall(r'"(\w+)"', path.read_text("utf-8"))}
    assert missing(FROZEN["environment_variables"], strings) == []


def test_the_files_that_commands_name_are_in_place():
    assert [name for name in FROZEN["files"] if not (ROOT / name).exists()] == []
