"""The plan of sweeps, and of methods that are like others."""

import re
from pathlib import Path

import pytest
import yaml

from densreg.pipeline.planning.config import ConfigError, merge
from densreg.pipeline.planning.plan import Plan
from tests.pipeline.support import resolved
from tests.support import ROOT

SEED0 = "results/studies/simulated/seed0"
SHRUNK = {"estimator": "shrunk:Shrunk", "params": {"depth": 2}}


@pytest.fixture(autouse=True)
def estimator_in_the_working_directory():
    Path("shrunk.py").write_text("class Shrunk:\n    def __init__(self, depth, metric=None): ...\n")


def sweep(methods, vary, **more):
    return {"datasets": ["simulated"], "methods": methods.split(), "vary": vary, **more}


def folders(plan, name):
    return [Path(point.folder).name for point in plan.sweeps[name].points]


def test_a_sweep_is_a_full_grid_on_the_same_splits():
    grid = sweep("vsugs polya", {"n_basis": [5, 6], "prior": {"a_tau": [1, 2]}}, seeds=[3, 4])
    planned = Plan(resolved(sweeps={"s": grid})).sweeps["s"]
    assert planned.settings == ["n_basis", "prior.a_tau"]
    assert {(p.method, p.seed, *p.values.values()) for p in planned.points} == {
        (method, seed, n_basis, a_tau)
        for method in ("vsugs", "polya")
        for seed in (3, 4)
        for n_basis in (5, 6)
        for a_tau in (1, 2)
    }
    assert len({point.folder for point in planned.points}) == 16
    assert all(Path(p.folder).parent.name == f"seed{p.seed}" for p in planned.points)


def test_equal_settings_share_a_fit_with_a_main_run_a_like_method_or_another_sweep():
    plan = Plan(
        resolved(
            methods={"wide": {"like": "vsugs", "model": {"n_basis": 400}}},
            sweeps={
                "size": sweep("vsugs", {"n_basis": [200, 400, 50]}),
                "alpha": sweep("wide", {"alpha": [3.0, 1]}, model={"n_basis": 50}),
            },
        )
    )
    main, like, own = folders(plan, "size")
    assert (main, like) == ("vsugs", "wide")
    assert [folder == own for folder in folders(plan, "alpha")] == [True, False]
    assert plan.methods["wide"] == {"label": "wide", "in_paper": False, "like": "vsugs"}


def test_a_shared_fit_is_the_same_job_whichever_sweep_asks_for_it():
    first = sweep("polya", {"alpha": [1.0, 2]})
    second = sweep("polya", {"a_tau": [5]}, model={"alpha": 1})
    jobs = []
    for sweeps in ({"first": first, "second": second}, {"second": second}):
        plan = Plan(resolved(sweeps=sweeps))
        [name] = folders(plan, "second")
        jobs.append((name, repr(plan.study("simulated").fit_settings("fit", name))))
    assert jobs[0] == jobs[1]


def test_adjustments_share_their_fits_and_fits_their_bases():
    grid = {"n_basis": [200, 9], "alpha": [3, 1]}
    plan = Plan(
        resolved(
            sweeps={
                "plain": sweep("vsugs", grid),
                "adjusted": sweep("adjusted", grid | {"n_neighbors": ["auto", 7]}),
            }
        )
    )
    study, fits = plan.study("simulated"), folders(plan, "plain")
    unadjusted = [study.unadjusted_file("seed0", name) for name in folders(plan, "adjusted")]
    assert unadjusted == [f"{SEED0}/{name}/model.densreg" for name in fits for _ in range(2)]
    bases = [Path(study.basis_file("seed0", "fit", name)).stem for name in fits]
    assert bases[0] == bases[1] == "basis" != bases[2] == bases[3]
    assert study.basis_settings(bases[2]) == {
        "n_basis": 9,
        "width": 1,
        "standardize": True,
        "centres": "random",
    }


def test_more_chains_reuse_the_first_ones():
    plan = Plan(resolved(sweeps={"s": sweep("gibbs", {"n_chains": [1, 2]})}))
    one, two = (plan.study("simulated").chain_files("seed0", name) for name in folders(plan, "s"))
    assert two == [*one, f"{SEED0}/gibbs/chain2/model.densreg"]


def test_a_like_method_inherits_along_its_line_and_keeps_its_estimators_stream():
    methods = {
        "adjusted": None,
        "near": {"like": "adjusted", "n_neighbors": 3, "model": {"alpha": 1}},
        "near_small": {"like": "near", "model": {"n_basis": 9}},
        "tree": SHRUNK,
        "city": {"like": "tree", "params": {"metric": "l1"}},
    }
    plan = Plan(resolved(methods=methods, sweeps={"s": sweep("tree", {"params.metric": ["l1"]})}))
    study = plan.study("simulated")
    assert study.fit_settings("adjust", "near_small") == {"method": "near_small", "n_neighbors": 3}
    assert study.recipes["adjust", "near_small"].sizes.items() >= {"alpha": 1, "n_basis": 9}.items()
    city = study.fit_settings("fit_estimator", "city")
    assert (city["params"], city["stream"]) == ({"depth": 2, "metric": "l1"}, "tree")
    assert folders(plan, "s") == ["city"]


def test_a_like_method_is_checked_only_on_the_datasets_that_run_it():
    datasets = dict.fromkeys(resolved()["datasets"]) | {
        "simulated": {"model": {"burn_in": 5}},
        "simulated_full": {},
    }
    short = {"like": "gibbs", "model": {"n_sweeps": 10}}
    plan = Plan(resolved(datasets=datasets, methods={"short": short}))
    assert [run.dataset for run in plan.runs if run.method == "short"] == ["simulated"]


def test_a_sweep_waits_for_missing_data_and_the_quick_one_minds_no_removal():
    both = sweep("vsugs", {"alpha": [1]}, datasets=["energy", "simulated"])
    plan = Plan(resolved(sweeps={"both": both, "real": both | {"datasets": ["energy"]}}))
    assert [(name, p.dataset) for name, s in plan.sweeps.items() for p in s.points] == [
        ("both", "simulated")
    ]
    quick = yaml.safe_load((ROOT / "workflow" / "quick.yaml").read_text(encoding="utf-8"))
    for removal in ({"datasets": {"simulated": None}}, {"methods": {"vsugs": None}}):
        assert Plan(resolved(**merge(quick, removal))).sweeps == {}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (sweep("vsugs", {"n_bases": [1]}), "sweeps.s.vary.n_bases is no setting"),
        (sweep("vsugs", {"n_basis": [5, 0]}), "sweeps.s.vary.n_basis: 0 is less than"),
        (sweep("vsugs", {"n_basis": [2.5]}), "sweeps.s.vary.n_basis must be a whole number"),
        (sweep("vsugs", {"n_basis": [None]}), "sweeps.s.vary.n_basis must be a whole number"),
        (sweep("vsugs", {"n_basis": 5}), "sweeps.s.vary.n_basis must be a list"),
        (sweep("vsugs", {"n_basis": []}), "sweeps.s.vary.n_basis is empty"),
        (sweep("vsugs", {"alpha": [1, 1.0]}), "sweeps.s.vary.alpha: [1, 1.0] has non-unique"),
        (sweep("vsugs", {}), "sweeps.s.vary is empty"),
        (sweep("vsugs", {"a_tau": [1], "prior.a_tau": [2]}), "a_tau is varied twice"),
        (sweep("vsugs", {"row_order": ["files"]}), "the nearest valid value is file."),
        (sweep("vsugs stick", {"warm_up": [1]}), "vary.warm_up: the method stick takes no"),
        (sweep("vsugs", {"n_neighbors": [5]}), "vary.n_neighbors: the method vsugs takes no"),
        (sweep("vsugs tree", {"alpha": [1]}), "vary.alpha: the method tree takes no"),
        (sweep("tree", {"dept": [1]}), "the nearest that it takes is depth."),
        (sweep("tree", {"metric": ["l1"]}), "write it as params.metric."),
        (sweep("gibbs", {"a_alpha": [1]}), "vary.a_alpha matters only where α is sampled"),
        (sweep("gibbs", {"n_sweeps": [20_000, 9]}), "s, on simulated: burn_in (15000) must be"),
        (sweep("polya", {"alpha": [1]}, model={"thin": 2}), "sweeps.s.model sets thin"),
        (sweep("vsug", {"alpha": [1]}), "sweeps.s.methods names the unknown method 'vsug'"),
        (sweep("density", {"memory": [9]}), "'density', which the config removes."),
        (sweep("vsugs", {"alpha": [1]}, datasets=["enrgy"]), "the nearest is energy."),
        (sweep("vsugs", {"alpha": [1]}, datasets=[]), "sweeps.s.datasets is empty"),
        (sweep("stick", {"warm_up": [1]}, datasets=["energy"]), "the method stick takes no"),
    ],
)
def test_a_bad_sweep_is_refused_with_its_key_named(entry, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        Plan(resolved(methods={"tree": SHRUNK, "density": None}, sweeps={"s": entry}))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"like": "vsug"}, "methods.m.like names the unknown method 'vsug'; the nearest is vsugs."),
        ({"like": "m"}, "methods.m.like closes a circle"),
        ({"like": "back"}, "closes a circle: back is like m is like back."),
        ({"like": "polya", "model": {"warm_up": 5}}, "methods.m.model.warm_up: the method m takes"),
        ({"like": "polya", "model": {"alpha": -1}}, "methods.m.model.alpha: -1 is less than"),
        ({"like": "vsugs", "n_neighbors": 5}, "methods.m.n_neighbors does not apply"),
        ({"like": "vsugs", "params": {"alpha": 5}}, "methods.m.params does not apply"),
        ({"like": "tree", "model": {"alpha": 5}}, "methods.m.model does not apply"),
        ({"like": "tree", "estimator": "a:B"}, "methods.m.estimator does not apply"),
        ({"like": "tree", "params": {"dept": 5}}, "methods.m.params.dept: the method m takes no"),
        ({"like": "gibbs", "model": {"n_sweeps": 9}}, "must be less than n_sweeps (9)."),
    ],
)
def test_a_bad_like_is_refused_with_its_key_named(entry, message):
    back = {"back": {"like": "m"}} if entry["like"] == "back" else {}
    with pytest.raises(ConfigError, match=re.escape(message)):
        Plan(resolved(methods={"tree": SHRUNK, **back, "m": entry}))
