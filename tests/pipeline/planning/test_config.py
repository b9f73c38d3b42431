import re
from pathlib import Path

import pytest
import yaml

from densreg.pipeline.planning.config import ConfigError
from densreg.pipeline.planning.plan import Plan
from tests.pipeline.support import DEFAULTS, SCHEMA, resolved
from tests.support import ROOT

MINE = {"path": "my.csv", "targets": ["A"], "n_test": 5}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"seed": [1]}, "seed is not a config key; the nearest is seeds."),
        ({"model": {"n_sweep": 5}}, "not a config key; the nearest is model.n_sweeps."),
        ({"bioassay": {"model": {"prior": {"a_omgea": 1}}}}, "is bioassay.model.prior.a_omega."),
        ({"datasets": {"m": {"path": "my.csv", "target": ["A"]}}}, "is datasets.m.targets."),
        ({"model": {"alpha": "big"}}, "model.alpha must be a number, not 'big'."),
        ({"model": {"n_basis": 20.5}}, "model.n_basis must be a whole number"),
        ({"model": {"alpha": 0}}, "model.alpha: 0 is less than or equal to the minimum"),
        ({"model": {"thin": None}}, "model.thin is missing"),
        ({"seeds": 3}, "seeds must be a list"),
        ({"seeds": [1, 1]}, "seeds: [1, 1] has non-unique"),
        ({"results_dir": "a{b}"}, "results_dir must be a path without braces"),
        ({"methods": {"vsug": {}}}, "not one of the paper's methods; the nearest is vsugs"),
        ({"methods": {"gibs": None}}, "the nearest is methods.gibbs."),
        ({"methods": {"m": {"estimator": "a.B"}}}, "must be of the form module:Class"),
        ({"methods": {"adjusted": {"n_neighbors": "all"}}}, "methods.adjusted.n_neighbors must be"),
        ({"datasets": {"energy": {"methods": ["stik"]}}},
         "datasets.energy.methods names the unknown method 'stik'; the nearest is stick."),
        ({"datasets": {"e": {"source": "enrgy"}}}, "the nearest valid value is energy."),
        ({"datasets": {"enrgy": {"n_test": 5}}}, "datasets.enrgy.path is missing"),
        ({"datasets": {"energy": MINE}}, "datasets.energy.path does not apply to source energy"),
        ({"datasets": {"m": MINE | {"path": "no.csv"}}}, "no.csv, which is not a file."),
        ({"datasets": {"m": MINE | {"ignore": ["A"]}}}, "datasets.m.ignore names the target 'A'"),
        ({"datasets": {"m": MINE | {"n_test": None}}}, "needs n_test or folds or test_path."),
        ({"datasets": {"m": MINE | {"folds": 3}}}, "datasets.m.folds and datasets.m.n_test both"),
        ({"datasets": {"m": MINE | {"folds": 1}}}, "datasets.m.folds: 1 is less than the minimum"),
        ({"datasets": {"m": MINE | {"group": "A"}}}, "datasets.m.group names the target 'A'"),
        ({"datasets": {"m": MINE | {"test_path": "no.csv"}}}, "datasets.m.test_path names"),
        ({"datasets": {"m": MINE | {"test_path": "./my.csv"}}}, "test_path is the same file"),
        ({"datasets": {"simulated": {"folds": 3}}}, "datasets.simulated.folds does not apply"),
        ({"repeats": {"n_splits": {"enrgy": 3}}}, "repeats.n_splits names the unknown dataset"),
        ({"model": {"standardize": "input"}}, "the nearest valid value is inputs."),
        ({"bioassay": {"model": {"width": 2}}}, "bioassay.model.width does not apply"),
        ({"results_dir": "$NOWHERE_AT_ALL/out"}, "results_dir uses the variable NOWHERE_AT_ALL"),
        ({"model": {"n_sweeps": 100}}, "model.burn_in (15000) must be less than model.n_sweeps"),
    ],
)  # fmt: skip
def test_a_bad_setting_gets_one_line_that_names_it(overrides, message):
    Path("my.csv").touch()
    with pytest.raises(ConfigError, match=re.escape(message)) as error:
        resolved(**overrides)
    assert "\n" not in str(error.value)


def test_null_removes_an_entry_but_stays_an_argument_of_an_estimator():
    tree = {"estimator": "sklearn.tree:DecisionTreeRegressor", "params": {"max_depth": None}}
    config = resolved(
        bioassay=None,
        methods={"tree": tree, "adjusted": None},
        datasets={"sarcos": {"model": {"alpha": None}}},
    )
    assert config["bioassay"] is None
    assert list(config["methods"]) == [
        "gibbs",
        "stick",
        "polya",
        "vsugs",
        "least_squares",
        "density",
        "tree",
    ]
    assert config["methods"]["tree"] == tree
    assert config["datasets"]["sarcos"]["model"] == {"warm_up": 500}


def test_values_that_yaml_or_the_command_line_left_as_text_are_read():
    config = resolved(
        seeds=["0", "1"],
        model={"prior": {"b_tau": "1e-3"}, "standardize": "false"},
        methods={"ridge": {"estimator": "sklearn.linear_model:Ridge", "params": {"alpha": "1e-3"}}},
        sweeps={
            "s": {"datasets": ["energy"], "methods": ["vsugs"], "vary": {"alpha": ["1e2", "3"]}}
        },
        datasets={"sarcos": "null", "energy": {"label": "2012"}},
    )
    assert config["seeds"] == [0, 1]
    assert config["model"]["prior"]["b_tau"] == 0.001
    assert config["model"]["standardize"] is False
    assert config["methods"]["ridge"]["params"] == {"alpha": 0.001}
    assert config["sweeps"]["s"]["vary"] == {"alpha": [100, 3]}
    assert "sarcos" not in config["datasets"]
    assert config["datasets"]["energy"]["label"] == "2012"


def test_paths_mean_what_they_do_in_a_shell(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SCRATCH", "/scratch")
    for name in ("train.csv", "test.csv"):
        (tmp_path / name).touch()
    config = resolved(
        results_dir="~/out/",
        data_dir="${SCRATCH}/data",
        data_mirror="./mirror",
        datasets={"m": MINE | {"path": "~/train.csv", "test_path": "$HOME/test.csv"}},
    )
    folders = [config[key] for key in ("results_dir", "data_dir", "data_mirror")]
    assert folders == [f"{tmp_path}/out", "/scratch/data", "mirror"]
    assert config["datasets"]["m"]["path"] == f"{tmp_path}/train.csv"
    assert config["datasets"]["m"]["test_path"] == f"{tmp_path}/test.csv"


def test_folds_take_the_place_of_a_built_in_datasets_sizes():
    energy = resolved(datasets={"energy": {"folds": 5}})["datasets"]["energy"]
    assert energy == {"label": "Energy", "source": "energy", "folds": 5}


@pytest.mark.parametrize("name", ["quick.yaml", "sweeps.yaml", "readings.yaml"])
def test_the_shipped_configs_are_valid_and_change_something(name):
    overrides = yaml.safe_load((ROOT / "workflow" / name).read_text(encoding="utf-8"))
    assert resolved(**overrides) != resolved()
    assert Plan(resolved(**overrides)).runs


def test_config_yaml_explains_every_key_of_the_schema():
    def keys(node):
        if isinstance(node, dict):
            yield from node.get("properties", ())
            for child in node.values():
                yield from keys(child)

    def explained(key):
        """Beside the key, in a comment of the form `key:  meaning`, or above its section."""
        key = re.escape(key)
        return re.search(rf"(?m)^ *{key}:.* # \S|^# +{key}:  +\S|^#.*\n{key}:", text)

    text = DEFAULTS.read_text(encoding="utf-8")
    schema = yaml.safe_load(SCHEMA.read_text(encoding="utf-8"))
    entries = {*resolved()["methods"], *resolved()["downloads"]}  # names, not settings
    assert [key for key in keys(schema) if key not in entries and not explained(key)] == []


@pytest.mark.parametrize("written", ["5e4", "5E+4", "0.5e5", "5.0e+4", "5.e4"])
def test_a_whole_number_may_have_an_exponent(written):
    value = yaml.safe_load(written)
    sweep = {"datasets": ["energy"], "methods": ["gibbs"], "vary": {"n_sweeps": [value]}}
    own = {"estimator": "sklearn.linear_model:Ridge", "params": {"max_iter": "1e3", "tol": "1e0"}}
    config = resolved(model={"n_sweeps": value}, sweeps={"s": sweep}, methods={"own": own})
    found = [config["model"]["n_sweeps"], *config["sweeps"]["s"]["vary"]["n_sweeps"]]
    assert (
        repr([*found, *config["methods"]["own"]["params"].values()]) == "[50000, 50000, 1000, 1.0]"
    )


def test_a_fraction_with_an_exponent_is_no_whole_number():
    with pytest.raises(ConfigError, match=r"n_sweeps must be a whole number, not 12\.5"):
        resolved(model={"n_sweeps": "1.25e1"})
