import csv
import json

import pytest

from densreg.pipeline.reporting.results import Results, gather_scores, read_scores
from tests.pipeline.reporting.fabricated import AWKWARD, write_inputs, write_runs


def drop_lines(path, text):
    lines = path.read_text().splitlines(keepends=True)
    kept = [line for line in lines if text not in line]
    assert len(kept) < len(lines)
    path.write_text("".join(kept))


@pytest.mark.parametrize(
    "name", ["NA", "001", "nan", 'a,"b"\nc', "=1+1", "'=1", "-1", "a;=1", "'a", AWKWARD]
)
def test_names_survive_the_round_trip(tmp_path, name):
    job = write_runs(tmp_path, {name: [name]}, responses=[name])
    gather_scores(**job)
    scores = read_scores([job["metrics"]])
    assert scores == read_scores(job["scores"])
    assert scores[name, "test", name, "rmse", name, 0] == 0.5


def test_a_spreadsheet_finds_no_formula_in_the_file(tmp_path):
    job = write_runs(tmp_path, {"=1+1": ["@m"]}, responses=["+y"])
    gather_scores(**job)
    with job["metrics"].open() as file:
        header, *rows = csv.reader(file)
    assert header == ["dataset", "split", "method", "metric", "response", "seed", "value"]
    assert rows[0] == ["'=1+1", "test", "'@m", "rmse", "'+y", "0", "0.5"]


@pytest.mark.parametrize(
    ("seeds", "dropped", "named"),
    [
        ((0, 1), "energy,", "every score of dataset 'energy', method 'vsugs', seed 1"),
        ((0, 1), "log_score", "test log_score of dataset 'energy', method 'vsugs', seed 1"),
        ((0,), "crps,y2", r"test crps \(y2\) of dataset 'energy', method 'vsugs', seed 0"),
        ((0,), "test,vsugs,mape", r"test mape \(mean\)"),
        ((0,), "minutes", "train minutes"),
    ],
)
def test_missing_rows_are_refused_by_name(tmp_path, seeds, dropped, named):
    job = write_runs(tmp_path, {"energy": ["stick", "vsugs"]}, seeds)
    drop_lines(job["scores"][-1], dropped)
    with pytest.raises(ValueError, match=named):
        gather_scores(**job)
    assert not job["metrics"].exists()


@pytest.mark.parametrize("name", ["mape", "crps"])
def test_a_score_that_one_split_does_not_give_is_not_averaged_over_the_rest(tmp_path, name):
    job = write_runs(tmp_path, {"energy": ["vsugs"]}, seeds=(0, 1))
    drop_lines(job["scores"][1], f"test,vsugs,{name}")
    run = json.loads(job["details"][1].read_text())
    run["scores"] = [key for key in run["scores"] if key[:2] != ["test", name]]
    job["details"][1].write_text(json.dumps(run))
    gather_scores(**job)
    results = Results.load(job["metrics"], job["details"], [], [], [])
    assert results.values("energy", "vsugs", name) == []
    assert len(results.values("energy", "vsugs", "train_mape")) == 2


def test_a_seed_dropped_from_the_gathered_file_is_refused_too(tmp_path):
    inputs = write_inputs(tmp_path, {"energy": ["vsugs"]}, seeds=(0, 1))
    drop_lines(inputs["metrics"], ",1,")
    with pytest.raises(ValueError, match=r"every score of .* seed 1"):
        Results.load(**inputs)


@pytest.mark.parametrize(
    ("line", "message"),
    [("energy,test,vs", "is not a row of scores"), ("energy,test,vsugs,rmse,y1,0,1", "repeats")],
)
def test_a_cut_or_repeated_row_is_refused_by_its_line(tmp_path, line, message):
    job = write_runs(tmp_path, {"energy": ["vsugs"]})
    with job["scores"][0].open("a") as file:
        file.write(line)
    with pytest.raises(ValueError, match=rf"0\.csv, line 22 {message}"):
        gather_scores(**job)
