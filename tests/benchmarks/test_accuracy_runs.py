"""The benchmark's cache, command and verdicts."""

import numpy as np
import pytest

from benchmarks import tables
from benchmarks.accuracy import __main__ as command
from benchmarks.accuracy import runs, studies
from benchmarks.accuracy.runs import Results
from benchmarks.accuracy.targets import verdicts

ONLY = ["--only", "kernel", "mcycle"]


@pytest.fixture
def folder(data, monkeypatch):
    """A data folder with one simulated table, under the name of a real one."""
    monkeypatch.setattr(runs, "STUDIES", {name: studies.STUDIES[name] for name in tables.TABLES})
    (data / "other").mkdir()
    write_table(data, seed=0)
    return data


def write_table(folder, seed):
    values = np.random.default_rng(seed).normal(size=(40, 2))
    np.savetxt(folder / "other" / "mcycle.csv", values, delimiter=",", header="x,y", comments="")
    tables._values.cache_clear()


def test_a_run_computes_only_what_is_absent_damaged_or_stale(folder, capsys):
    def fits():
        assert command.main([*ONLY, "--results", str(folder)]) == 0
        return len(capsys.readouterr().err.splitlines())

    assert (fits(), fits()) == (3, 0)
    (folder / "mcycle" / "kernel-1.json").write_text("{")
    assert fits() == 1
    write_table(folder, seed=1)
    assert fits() == 3


def test_a_missing_table_is_named_with_its_origin_and_earns_no_verdict(folder):
    command.main([*ONLY, "--results", str(folder)])
    text = (folder / "accuracy.md").read_text(encoding="utf-8")
    assert "other/jura.csv is neither" in text
    assert "Goovaerts" in text
    assert "| not measured |" in text
    assert "| met |" not in text


def test_a_peer_that_is_not_installed_fails_the_run_with_a_remedy(folder, monkeypatch, capsys):
    monkeypatch.setitem(studies.METHODS, "ngboost", "no_such_peer:Model")
    assert command.main([*ONLY, "ngboost", "--results", str(folder)]) == 1
    assert "make benchmark" in capsys.readouterr().err
    assert len(list((folder / "mcycle").iterdir())) == 3


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("densreg.estimators.base", {"densreg"}),
        ("benchmarks.accuracy.peers.kernel", {"kernel"}),
        ("benchmarks.accuracy.peers.gaussians", set(studies.PEERS)),
        ("benchmarks.accuracy.measure", set(studies.METHODS)),
        ("benchmarks.accuracy.report", set()),
    ],
)
def test_an_edit_outdates_only_the_methods_that_run_it(folder, outdated_by, edited, stale):
    assert outdated_by(edited, runs, folder) == stale


def misses(changes):
    """The missed targets of made-up results that meet them all, but for `changes` to densreg's."""
    peer = {"nll": 1.0, "rmse": 0.4, "seconds": 9.0, "choices": {"seconds_on_other_family": 4.0}}
    ours = {"nll": 0, "rmse": 0.4, "seconds": 4, "coverage": 0.9, "gap": 0, "warnings": ["-9999"]}
    by_seed = {
        (name, method): [ours | changes.get(name, {}) if method == studies.OURS else peer]
        for name, study in studies.STUDIES.items()
        for method in study.methods
    }
    return [target for target, _, verdict in verdicts(Results(by_seed)) if verdict != "met"]


def test_one_lost_table_is_allowed():
    assert misses({"jura": {"nll": 2}}) == []


@pytest.mark.parametrize(
    ("changes", "target"),
    [
        ({"jura": {"nll": 2}, "air": {"nll": np.nan}}, "best NLL"),
        ({table: {"rmse": 0.41} for table in tables.TABLES}, "median"),
        ({"slump": {"rmse": 0.45}}, "nowhere"),
        ({"air": {"coverage": 0.6}}, "intervals"),
        ({"air": {"seconds": 13}}, "fit time"),
        ({"heating_load": {"nll": 0.16}}, "NLL below"),
        ({"heating_load": {"rmse": 0.43}}, "RMSE below"),
        ({"fork": {"gap": 0.11}}, "fork"),
        ({"stream_sorted": {"nll": 0.31}}, "sorting"),
        ({"stream_gross": {"nll": 0.06}}, "−9999 costs"),
        ({"stream_gross": {"warnings": ["another matter"]}}, "warning"),
        ({"stream_changed": {"nll": 0.31}}, "half-lives"),
    ],
)
def test_each_target_can_be_missed(changes, target):
    (missed,) = misses(changes)
    assert target in missed
