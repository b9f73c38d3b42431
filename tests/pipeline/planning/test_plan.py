import json
import subprocess
import sys
from collections import Counter, defaultdict
from dataclasses import asdict
from pathlib import Path

import pytest

from densreg import Prior
from densreg.pipeline.planning.config import PAPER_METHODS, ConfigError
from densreg.pipeline.planning.methods import ALPHA_PRIOR, PRIOR
from densreg.pipeline.planning.plan import Plan
from densreg.pipeline.reporting.results import Results
from tests.pipeline.support import resolved, serving

FILES = ["ENB2012_data.xlsx", "sarcos_inv_test.mat", "sarcos_inv.mat"]


def put(folder, files):
    Path(folder).mkdir()
    for file in files:
        Path(folder, file).touch()


def test_without_data_the_simulated_studies_run_and_the_notice_says_what_to_do():
    plan = Plan(resolved(datasets={"simulated": {"label": "Toy"}}))
    assert plan.datasets["simulated"] == {"label": "Toy", "simulated": True}
    assert Results({}, [], {}, plan.datasets, {}).dataset_label("simulated") == "Toy (simulated)"
    assert {run.dataset for run in plan.runs} == {"simulated", "simulated_full"}
    assert plan.alpha_files == []
    notice = plan.skip_notice()
    assert "sarcos_inv.mat is missing, and needed by sarcos_full, sarcos_full_no_leak." in notice
    assert "https://gaussianprocess.org/gpml/data/sarcos_inv.mat" in notice
    assert str(Path("data").absolute()) in notice


def test_files_are_found_in_the_data_folder_and_in_the_mirror(monkeypatch):
    put("data", FILES[:1])
    put("mirror", FILES[1:2])
    by_config = Plan(resolved(data_mirror="mirror"))
    monkeypatch.setenv("DENSREG_DATA", "mirror")
    for plan in (by_config, Plan(resolved())):
        assert [row["dataset"] for row in plan.skipped] == ["sarcos_full", "sarcos_full_no_leak"]
        assert [Path(path).parent.name for path in plan.alpha_files] == ["energy", "sarcos"]


def test_require_data_stops_the_run_but_not_a_cluster_job():
    with pytest.raises(ConfigError, match=r"ENB2012_data\.xlsx is missing"):
        Plan(resolved(require_data=True))
    assert Plan(resolved(require_data=True), missing={}).runs


def test_a_study_runs_if_any_address_answers_and_only_the_online_main_process_asks(monkeypatch):
    monkeypatch.delenv("DENSREG_OFFLINE")
    with serving({f"busy/{FILES[0]}": b"rows"}) as (address, asked):
        downloads = {
            file: {"addresses": [f"{address}/first/{file}", f"{address}/busy/{file}"]}
            for file in FILES
        }
        assert "energy" not in Plan(resolved(downloads=downloads, offline=True)).datasets
        told = {FILES[0]: ["no answer"]}
        assert "energy" not in Plan(resolved(downloads=downloads), missing=told).datasets
        assert asked == []
        plan = Plan(resolved(downloads=downloads))
    assert list(plan.datasets) == ["energy", "simulated", "simulated_full"]
    assert f"{address}/first/sarcos_inv.mat: the server answered 404" in plan.skip_notice()


@pytest.mark.parametrize(
    ("change", "refitted"),
    [
        ({"model": {"n_sweeps": 20_000}}, {"gibbs"}),
        ({"model": {"warm_up": 50}}, {"vsugs"}),
        ({"model": {"max_iter": 50}}, {"stick", "polya", "vsugs"}),
        ({"model": {"prior": {"a_tau": 2}}}, {"gibbs", "stick", "polya", "vsugs"}),
        ({"model": {"prior": {"a_alpha": 2}}}, set()),
        ({"model": {"row_order": "file"}}, {"vsugs"}),
        ({"model": {"sample_alpha": True}}, {"gibbs"}),
        ({"model": {"n_chains": 3, "alpha": 3.0, "width": None, "prior": {"a_tau": None}}}, set()),
        ({"datasets": {"simulated": {"label": "Other"}}, "seeds": [0, 1]}, set()),
    ],
)
def test_a_fit_is_given_only_the_settings_that_its_method_uses(change, refitted):
    def settings(**overrides):
        study = Plan(resolved(**overrides)).study("simulated")
        fits = {method: study.fit_settings("fit", method) for method in ("stick", "polya", "vsugs")}
        return fits | {"gibbs": study.chain_settings("gibbs", 1)}

    before, after = settings(), settings(**change)
    assert refitted == {m for m in before if json.dumps(before[m]) != json.dumps(after[m])}


def test_the_plans_prior_is_the_librarys_default():
    assert asdict(Prior()) == PRIOR | ALPHA_PRIOR


@pytest.mark.parametrize(
    ("n_chains", "counts"), [(None, [2, 1, 1, 4]), (1, [1, 1, 1, 1]), (3, [3, 3, 3, 3])]
)
def test_a_second_chain_checks_the_papers_first_split_unless_the_config_says(n_chains, counts):
    put("data", [*FILES, "my.csv"])
    mine = {"path": "data/my.csv", "targets": ["y"], "n_test": 1}
    plan = Plan(resolved(model={"n_chains": n_chains}, datasets={"mine": mine}))
    fits = ("energy", "seed0"), ("energy", "seed1"), ("simulated", "seed0"), ("mine", "seed0")
    assert [len(plan.study(name).chain_files(split, "gibbs")) for name, split in fits] == counts
    assert plan.study("energy").fit_settings("pool_chains", "gibbs")["n_chains"] == (n_chains or 1)


def test_only_the_papers_tables_take_their_first_rows_as_centres():
    put("data", [*FILES, "my.csv"])
    mine = {"path": "data/my.csv", "targets": ["y"], "n_test": 1}

    def reading(name, **model):
        study = Plan(resolved(datasets={"mine": mine}, model=model)).study(name)
        basis, fit = study.basis_settings("basis"), study.fit_settings("fit", "vsugs")
        return basis["centres"], basis.get("row_order"), fit["row_order"], fit["params"]["shuffle"]

    assert reading("energy") == ("first", "file", "file", False)
    assert reading("sarcos") == ("first", "random", "random", False)
    assert reading("mine") == reading("simulated") == ("random", None, "random", True)
    assert reading("energy", centres="random") == ("random", None, "file", False)


def test_the_default_run_repeats_the_experiment_and_the_other_reading_on_the_same_splits():
    put("data", FILES)
    plan = Plan(resolved())
    counts = Counter((run.dataset, run.method) for run in plan.runs)
    assert [counts[d, m] for m in ("vsugs", "gibbs") for d in ("energy", "sarcos")] == [
        20,
        10,
        10,
        6,
    ]
    first = {p.folder for p in plan.sweeps["centres"].points if p.values["centres"] == "first"}
    assert len(first) == 4 * 20
    assert first <= {run.folder for run in plan.runs}
    fewer = Plan(resolved(repeats=None, datasets={"energy": {"methods": ["vsugs"]}}))
    assert [point.method for point in fewer.sweeps["centres"].points] == ["vsugs"] * 2


def test_repeats_add_splits_for_the_cheap_methods_and_pass_over_what_was_removed():
    put("data", FILES)
    config = resolved(
        seeds=[7, 1],
        repeats={"n_splits": {"energy": 4, "simulated": 1}, "n_gibbs_splits": {"energy": 3}},
        datasets={"sarcos": None, "energy": {"methods": ["gibbs", "vsugs"]}},
        methods={"stick": None},
    )
    seeds = defaultdict(list)
    for run in Plan(config).runs:
        seeds[run.dataset, run.method].append(run.seed)
    assert seeds.pop(("energy", "vsugs")) == [7, 1, 0, 2]
    assert seeds.pop(("energy", "gibbs")) == [7, 1, 0]
    assert all(others == [7, 1] for (name, _), others in seeds.items() if name != "sarcos_full")


def test_each_fold_has_a_split_and_a_seed_has_one_run():
    put("data", FILES)
    plan = Plan(resolved(datasets={"energy": {"folds": 2, "methods": ["vsugs"]}}, repeats=None))
    study, folder = plan.study("energy"), "results/studies/energy/seed0"
    assert [run.folder for run in plan.runs if run.dataset == "energy"] == [f"{folder}/vsugs"]
    assert study.fold_files(0, "split.npz") == [f"{folder}/fold{k}/split.npz" for k in (1, 2)]
    assert f"{folder}/fold2/split.npz" in plan.split_files
    assert study.split_settings("seed3/fold2").items() >= {"seed": 3, "folds": 2, "fold": 2}.items()


def test_departures_from_the_paper_are_listed_once_under_the_key_that_sets_them():
    put("data", FILES)
    assert Plan(resolved()).departures == []
    config = resolved(
        model={"n_basis": 30, "alpha": 12},
        datasets={"sarcos": {"n_train": 100, "model": {"warm_up": 9}}, "simulated": {"n_test": 1}},
        bioassay={"grid": 12, "n_pieces": 1},
    )
    every, real = list(PAPER_METHODS), ["energy", "sarcos", "sarcos_full", "sarcos_full_no_leak"]
    assert [tuple(row.values()) for row in Plan(config).departures] == [
        ("model.n_basis", 200, 30, real, every),
        ("model.alpha", 3, 12, ["energy"], every),
        ("datasets.sarcos.n_train", 2000, 100, ["sarcos"], every),
        ("datasets.sarcos.model.warm_up", 500, 9, ["sarcos"], ["vsugs", "adjusted"]),
        ("bioassay.grid", 100, 12, [], []),
    ]


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        ({"alpha_run": {"n_chains": 8}, "seeds": [1, 2]}, []),
        ({"model": {"n_chains": 2, "centres": "random"}}, ["model.n_chains", "model.centres"]),
        ({"model": {"row_order": "random"}}, ["model.row_order"]),
        ({"model": {"width": 2, "sample_alpha": True}}, ["model.width", "model.sample_alpha"]),
        ({"datasets": {"energy": {"folds": 5}}}, ["datasets.energy.folds"]),
        ({"datasets": {"sarcos": {"n_train": None}}}, ["datasets.sarcos.n_train"]),
    ],
)
def test_another_reading_or_size_is_a_departure_but_more_evidence_is_not(change, keys):
    put("data", FILES)
    assert [row["key"] for row in Plan(resolved(**change)).departures] == keys


def test_parsing_the_snakefile_loads_no_numerical_library():
    script = (
        "import sys, densreg.pipeline.reporting.tables;"
        "from densreg.pipeline.planning import jobs, plan, priors;"
        "print(*{'numpy', 'snakemake'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
