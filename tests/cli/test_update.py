import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from densreg import load
from densreg.cli import learning
from densreg.evaluation import held_out
from tests.cli.support import ok, refused, save, table
from tests.samples import assert_same_predictions, small

INPUTS, RESPONSES = ["x", "z"], ["A", "B"]


def test_rows_are_scored_before_they_are_learnt_and_then_learnt_as_by_the_library():
    new, model = table(30, seed=1), load("model")
    result = ok("update model new.csv --scores - --out next")
    scores = pd.read_csv(io.StringIO(result.stdout))
    assert "Learnt 30 rows" in result.stderr and load("model").n_samples_seen_ == 200
    assert list(scores) == ["row", "line", "log_density", "pvalue", "learnt"]
    for start in range(0, 30, 4):  # 2% of the 200 rows seen
        X, Y = new[INPUTS][start : start + 4], new[RESPONSES][start : start + 4]
        dist = model.predict_dist(X)
        np.testing.assert_allclose(scores.log_density[X.index], dist.logpdf(Y), rtol=1e-6)
        np.testing.assert_allclose(scores.pvalue[X.index], dist.pvalue(Y), rtol=1e-6)
        model.partial_fit(X, Y)
    assert_same_predictions(load("next"), model, new[INPUTS])


def test_anomalies_are_kept_out_and_reported():
    new = table(12, seed=1).assign(id=[f"n{k}" for k in range(12)])
    new.loc[5, "A"], new.loc[8, ["A", "B"]] = 30, np.nan
    save(new, "t.csv")
    said = ok("update model t.csv --skip-below 0.001 --scores s.csv --keep id").stdout
    assert "Skipped 1 row (line 7)" in said and load("model").n_samples_seen_ == 210
    scores = pd.read_csv("s.csv", index_col="id")
    assert list(scores.index[scores.learnt == 0]) == ["n5", "n8"] and np.isnan(scores.pvalue["n8"])


def test_a_logged_response_that_is_far_too_small_is_an_anomaly():
    save(table(60), "t.csv")
    ok("fit t.csv --targets A,B --log-targets A --out m")
    save(table(3, seed=1).assign(A=[1e-30, 0, -1]), "t.csv")
    assert "Skipped 3 rows" in ok("update m t.csv --skip-below 0.001").stdout
    assert "line 3, column 'A': 0 is not positive" in refused("update m t.csv")


def test_a_gross_response_is_named_by_its_line():
    new = table(10, seed=1)
    new.loc[2, "B"], new.loc[6, "A"] = np.nan, -9999
    save(new, "t.csv")
    assert "t.csv, line 8, column 'A': -9999 is far" in ok("update model t.csv").stderr


def test_the_scores_are_those_of_score_then_learn_across_chunks(monkeypatch):
    for module in held_out, learning:
        monkeypatch.setattr(module, "MAX_SCORED_ROWS", 7)
    new = table(30, seed=1)
    written = pd.read_csv(io.StringIO(ok("update model new.csv --scores - --out next").stdout))
    scores = held_out.score_then_learn(load("model"), new[INPUTS], new[RESPONSES])
    np.testing.assert_allclose(written[list(scores)], scores.astype(float), rtol=1e-9)


def test_inputs_beyond_the_warm_up_get_one_plain_warning():
    old = table(50)
    small().fit(old[INPUTS], old[RESPONSES]).save("m")
    save(table(5, seed=1).assign(x=9), "t.csv")
    (warning,) = ok("update m t.csv --scores s.csv").stderr.splitlines()
    assert warning.startswith("Warning: t.csv takes 'x' far beyond")


def test_a_bad_line_leaves_the_model_as_it_was():
    before = Path("model").read_bytes()
    Path("t.csv").write_text(Path("new.csv").read_text() + "0.5,oops,12,18\n")
    assert "line 32, column 'z'" in refused("update model t.csv --scores s.csv")
    assert Path("model").read_bytes() == before and not Path("s.csv").exists()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("model new.csv --skip-below 5", "takes a p-value"),
        ("model new.csv --keep x", "Add --scores"),
        ("model new.csv --scores m --out m", "its own file"),
        ("new.csv model", "not a densreg model"),
        ("absent new.csv", "no model file absent"),
        ("model absent.csv", "absent.csv"),
    ],
)
def test_a_muddled_update_is_refused(line, said):
    assert said in refused(f"update {line}")


def test_a_workbook_has_rows_where_text_has_lines():
    new = table(6, seed=1)
    new.loc[1, ["A", "B"]], new.loc[3, "A"] = np.nan, -9999
    new.to_excel("t.xlsx", index=False)
    empty, gross = ok("update model t.xlsx").stderr.splitlines()
    assert "1 row (row 3)" in empty and "t.xlsx, row 5, column 'A'" in gross


def test_a_gross_response_that_shows_only_after_its_batch_is_named_by_its_line():
    save(table(3), "few.csv")
    ok("fit few.csv --targets A,B --out m")
    new = table(30, seed=1)
    new.loc[1, "A"] = -9999
    save(new, "t.csv")
    assert "t.csv, line 3, column 'A': -9999 is far" in ok("update m t.csv --scores s.csv").stderr


@pytest.mark.parametrize(
    "line",
    [
        "update model t.csv",
        "update model t.csv --skip-below 0.001",
        "evaluate model t.csv",
        "explain model t.csv",
        "plot model t.csv --out p.svg",
        "predict model t.csv --given B",
    ],
)
@pytest.mark.parametrize("column", ["z", "B"])
def test_every_command_names_a_refused_cell_as_the_table_spells_its_column(line, column):
    new = table(8, seed=1)
    new.loc[1, ["A", "B"]], new.loc[4, column] = np.nan, 1e200
    save(new.rename(columns=str.swapcase).iloc[:, ::-1], "t.csv")
    assert f"t.csv, line 6, column '{column.swapcase()}': 1e+200 is too large" in refused(line)
