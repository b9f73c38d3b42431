"""The calibration benchmark's command and cache, on a simulated table under a real one's name."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import __main__ as command
from benchmarks.calibration import density, runs
from benchmarks.calibration.case import Training
from benchmarks.calibration.studies import CONDITIONS, METHODS, OURS


@pytest.fixture
def folder(data, monkeypatch):
    monkeypatch.setattr(runs, "CONDITIONS", {"clean": CONDITIONS["clean"]})
    (data / "other").mkdir()
    x, noise = np.random.default_rng(0).normal(size=(2, 2200))
    table = pd.DataFrame({"AT": x, "PE": x + noise})
    table.to_csv(data / "other" / "power_plant.csv", index=False)
    return data


def test_a_second_run_fits_nothing_and_reports_the_same(folder, capsys):
    def run():
        assert command.main(["--only", "conformal", "--results", str(folder)]) == 0
        return capsys.readouterr()

    first, second = run(), run()
    assert (len(first.err.splitlines()), second.err) == (1, "")
    assert first.out == second.out
    assert "(1 of 4)" in first.out
    assert "real/house.csv is neither" in first.out


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("densreg.density.estimator", {OURS}),
        ("benchmarks.calibration.peers.preparation", METHODS.keys() - {OURS}),
        ("benchmarks.calibration.measure", set(METHODS)),
        ("benchmarks.calibration.report", set()),
    ],
)
def test_an_edit_outdates_only_the_methods_that_run_it(folder, outdated_by, edited, stale):
    assert outdated_by(edited, runs, folder) == stale


def test_densreg_gets_each_row_once_with_its_weight_and_group(monkeypatch):
    calls = []

    class Recorder:
        def fit(self, X, Y, sample_weight, groups, name="fit"):
            calls.append((name, [*X["x"], *Y[:, 0], *sample_weight, *groups]))

        def partial_fit(self, X, Y, sample_weight, groups):
            self.fit(X, Y, sample_weight, groups, "partial_fit")

    monkeypatch.setattr(density, "regressor", lambda seed: Recorder())
    x = np.arange(3)
    training = Training(pd.DataFrame({"x": x}), 10 + x[:, None], 20 + x, 30 + x, updates=(2,))
    density.Density(0).fit(training)
    assert calls == [("fit", [0, 1, 10, 11, 20, 21, 30, 31]), ("partial_fit", [2, 12, 22, 32])]
