import json

import numpy as np
import pytest

from densreg import load
from tests.cli.support import NEW, X, Y, ok, refused, save, table
from tests.distributions.mixtures import mean_crps

pytestmark = pytest.mark.usefixtures("several_blocks")


def test_evaluate_scores_as_the_library_does():
    scores, model = json.loads(ok("evaluate model new.csv --json").stdout), load("model")
    assert (scores["rows"], scores["log_score"]) == (30, pytest.approx(model.log_score(X, Y)))
    dist, of_B = model.predict_dist(X).marginal(["B"]), scores["responses"]["B"]
    assert of_B["rmse"] == pytest.approx(np.sqrt(np.mean((dist.mean()[:, 0] - Y.B) ** 2)))
    assert of_B["coverage90"] == np.mean(np.abs(dist.marginal_cdf(Y.B) - 0.5) <= 0.45)
    assert of_B["crps"] == pytest.approx(mean_crps(dist, Y[["B"]]).item(), rel=0.02)
    assert f"{of_B['coverage90']:.1%}" in ok("evaluate model new.csv").stdout


def test_evaluate_names_a_value_that_makes_most_of_the_error():
    assert ok("evaluate model new.csv").stderr == ""
    save(NEW.assign(B=NEW.B.mask(NEW.index == 20, 1850)), "t.csv")
    (warning,) = ok("evaluate model t.csv").stderr.splitlines()
    assert "t.csv, line 22, column 'B': 1850 is far from its prediction" in warning


def test_by_takes_any_column_and_names_the_group_that_is_wrong():
    rows = table(200, seed=2).assign(Site=np.tile(["east", "[west]"], 100))
    rows.loc[1::2, "A"] += 1
    save(rows, "sites.csv")
    assert (
        "In group '[west]', the 90% intervals of 'A' are too narrow"
        in ok("evaluate model sites.csv --by site").stdout
    )
    scores, whole = (
        json.loads(ok(f"evaluate model sites.csv --json {by}").stdout) for by in ("--by Site", "")
    )
    assert scores["log_score"] == pytest.approx(whole["log_score"])
    assert scores["groups"]["[west]"]["responses"]["A"]["rmse"] == pytest.approx(1.06, abs=0.15)
    assert 0 < scores["groups"]["east"]["responses"]["A"]["coverage90_se"] < 0.05


def test_by_bins_a_number_over_the_whole_table(monkeypatch):
    monkeypatch.setattr("densreg.cli.reports.rows_at_once", lambda model: 7)
    groups = json.loads(ok("evaluate model new.csv --by x --json").stdout)["groups"]
    assert [group["rows"] for group in groups.values()] == [6] * 5
    assert list(groups) == sorted(groups)


def test_by_refuses_a_response_and_an_unknown_column():
    assert "is a response" in refused("evaluate model new.csv --by A")
    assert "'nowhere'" in refused("evaluate model new.csv --by nowhere")


def test_a_weight_column_weights_the_scores_and_a_bad_weight_is_named_by_its_line():
    weights = np.arange(30) % 3
    save(NEW.assign(w=weights), "weighted.csv")
    scores = json.loads(ok("evaluate model weighted.csv --weight w --json").stdout)
    expected = np.average(load("model").predict_dist(X).logpdf(Y), weights=weights)
    assert (scores["rows"], scores["log_score"]) == (20, pytest.approx(expected))
    save(NEW.assign(w=weights - 1), "weighted.csv")
    assert "line 2, column 'w': -1" in refused("evaluate model weighted.csv --weight w")
