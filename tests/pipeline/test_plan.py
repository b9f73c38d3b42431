import re
import subprocess
import sys
from pathlib import Path

import pytest

from densreg.pipeline.plan import Plan
from densreg.pipeline.planning.config import ConfigError
from densreg.pipeline.reporting.results import Results
from densreg.pipeline.slug import slug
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
    assert Plan(resolved(require_data=True), main_process=False).runs


def test_a_study_runs_if_any_address_answers_and_only_the_online_main_process_asks(monkeypatch):
    monkeypatch.delenv("DENSREG_OFFLINE")
    with serving({f"busy/{FILES[0]}": b"rows"}) as (address, asked):
        downloads = {
            file: {"addresses": [f"{address}/first/{file}", f"{address}/busy/{file}"]}
            for file in FILES
        }
        assert "energy" not in Plan(resolved(downloads=downloads, offline=True)).datasets
        assert "energy" not in Plan(resolved(downloads=downloads), main_process=False).datasets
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
        ({"datasets": {"simulated": {"label": "Other"}}, "seeds": [0, 1]}, set()),
    ],
)
def test_a_fit_is_given_only_the_settings_that_its_method_uses(change, refitted):
    before, after = (Plan(config).study("simulated") for config in (resolved(), resolved(**change)))
    methods = ("gibbs", "stick", "polya", "vsugs")
    assert refitted == {m for m in methods if before.fit_settings(0, m) != after.fit_settings(0, m)}


def test_departures_from_the_paper_are_listed_once_under_the_key_that_sets_them():
    put("data", FILES)
    assert Plan(resolved()).departures == []
    config = resolved(
        model={"n_basis": 30, "alpha": 12},
        datasets={"sarcos": {"n_train": 100, "model": {"warm_up": 9}}, "simulated": {"n_test": 1}},
        bioassay={"grid": 12, "n_pieces": 1},
    )
    assert [tuple(row.values()) for row in Plan(config).departures] == [
        ("model.n_basis", 200, 30),
        ("model.alpha", 3, 12),
        ("datasets.sarcos.n_train", 2000, 100),
        ("datasets.sarcos.model.warm_up", 500, 9),
        ("bioassay.grid", 100, 12),
    ]


def test_slugs_are_safe_and_distinct_even_where_case_is_ignored():
    names = ["energy", "Energy", "a b", "a/b", "a_b", "..", "-n", "con", "数据", "", "x" * 300]
    slugs = [slug(name) for name in names]
    assert slugs[0] == "energy"
    assert len(set(slugs)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,49}", name) for name in slugs)


def test_parsing_the_snakefile_loads_no_numerical_library():
    script = (
        "import sys, densreg.pipeline.plan, densreg.pipeline.planning.jobs;"
        "print(*{'numpy', 'snakemake'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
