"""The keys with which a researcher leaves the paper out, and brings code of their own."""

from pathlib import Path

import pytest

from densreg.pipeline.planning.config import ConfigError
from densreg.pipeline.planning.plan import Plan
from tests.pipeline.support import resolved

TOY = {"toy": {"generate": "my_data:make"}}
RIDGE = {"estimator": "sklearn.linear_model:Ridge"}
COMMAND = {"command": "fit {train} {out} {k} {seed}", "params": {"k": 1}}


def own(**settings):
    return resolved(**{"paper": False, "datasets": TOY, "methods": {"mine": RIDGE}} | settings)


@pytest.mark.parametrize("false", [False, "false"])
def test_one_line_leaves_the_paper_out(false):
    config = own(paper=false)
    plan = Plan(config)
    assert [run[:3] for run in plan.runs] == [("toy", "mine", 0)]
    assert not (config["bioassay"] or plan.alpha_files or plan.sweeps or plan.skipped)


def test_a_users_dataset_inherits_nothing_from_the_papers_of_the_same_name():
    assert own(datasets={"energy": TOY["toy"]})["datasets"] == {"energy": TOY["toy"]}


def test_a_users_method_inherits_nothing_from_a_baseline_of_the_same_name():
    methods = {"least_squares": COMMAND, "density": RIDGE}
    assert own(methods=methods)["methods"] == methods


def test_a_variant_keeps_the_baseline_that_it_is_like():
    config = own(methods={"a": {"like": "density"}, "b": {"like": "vsugs"}})
    assert [run.method for run in Plan(config).runs] == ["density", "a", "b"]


def test_what_the_users_settings_name_stays():
    datasets = {"simulated": {}, "toy": TOY["toy"] | {"methods": ["mine", "vsugs"]}}
    config = own(datasets=datasets, methods={"mine": RIDGE, "stick": {}}, reference="density")
    assert list(config["datasets"]) == ["simulated", "toy"]
    assert list(config["methods"]) == ["stick", "vsugs", "density", "mine"]
    assert config["methods"]["density"]["label"] == "DensityRegressor"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": {}}, "needs `methods` of its own"),
        ({"reference": "mien"}, "reference names the unknown method 'mien'; the nearest is mine"),
        ({"methods": {"density": None, "a": {"like": "density"}}}, "which the config removes"),
        ({"metrics": {"rmse": "a:b"}}, "metrics.rmse has a name that the workflow needs"),
        ({"metrics": {"a b": "a:b"}}, "metrics must be named with letters"),
        ({"metrics": {"m": "a.py"}}, "metrics.m must be of the form module:function"),
        ({"methods": {"r": {"command": "fit {train}"}}}, r"methods.r.command has no \{out\}"),
        ({"methods": {"r": COMMAND | {"files": ["fit.R"]}}}, "methods.r.files names .*fit.R"),
        ({"methods": {"r": COMMAND | {"conda": "r.yaml"}}}, "methods.r.conda names .*r.yaml"),
        ({"methods": {"r": COMMAND | RIDGE}}, "r.estimator does not apply to a method with a comm"),
        ({"methods": {"r": COMMAND | {"params": {"j": 1}}}}, r"params.j: .* no \{j\}"),
        (
            {"datasets": {"toy": TOY["toy"] | {"folds": 3}}},
            "folds does not apply to a dataset from",
        ),
    ],
)
def test_a_fault_gets_one_line(settings, message):
    with pytest.raises(ConfigError, match=message):
        Plan(own(**settings))


def swept(method, **vary):
    sweeps = {"s": {"datasets": ["toy"], "methods": ["mine"], "vary": vary}}
    config = own(methods={"mine": method}, sweeps=sweeps)
    plan = Plan(config)
    on_a_cluster = Plan(config, missing={}, defaults=plan.defaults)
    assert on_a_cluster.sweeps["s"].points == plan.sweeps["s"].points
    return plan, [Path(point.folder).name for point in plan.sweeps["s"].points]


@pytest.mark.parametrize(
    ("method", "vary", "main"),
    [
        (RIDGE, {"alpha": [0.1, 1, 10]}, [1]),
        (RIDGE, {"alpha": [0.1, 1.0], "max_iter": [None, 5]}, [2]),
        (RIDGE | {"params": {"alpha": 10}}, {"alpha": [0.1, 1, 10]}, [2]),
        (RIDGE | {"params": {"alpha": 1.0}}, {"alpha": [0.1, 1.0]}, [1]),
        (RIDGE, {"random_state": [None, 1]}, []),
        # Here 1 is one input, and the default of 1.0 is all of them.
        ({"estimator": "sklearn.ensemble:ExtraTreesRegressor"}, {"max_features": [1, 0.5]}, []),
        (
            {"estimator": "sklearn.neural_network:MLPRegressor"},
            {"hidden_layer_sizes": [[100]]},
            [0],
        ),
        (COMMAND, {"k": [1, 2]}, [0]),
    ],
)
def test_a_sweeps_point_at_the_estimators_defaults_is_the_main_run(method, vary, main):
    _, folders = swept(method, **vary)
    assert [place for place, name in enumerate(folders) if name == "mine"] == main
    assert len(set(folders)) == len(folders)


def test_a_commands_points_share_their_seed_and_splits_do_not():
    plan, folders = swept(COMMAND, k=[1, 2])
    first, second, other = (
        plan.study("toy").command(split, name, train="a b", out="c").split()
        for split, name in [("seed0", folders[0]), ("seed0", folders[1]), ("seed1", folders[0])]
    )
    assert first[:-1] == ["fit", "'a", "b'", "c", "1"] and second[-2] == "2"
    assert first[-1] == second[-1] != other[-1]
