"""Nothing is shown as settled while the spread between Gibbs chains is unknown."""

import pytest

from densreg.pipeline.reporting import comparisons, sweep
from densreg.pipeline.reporting.results import read_scores, write_scores
from tests.pipeline.reporting.fabricated import PAPER_STUDIES, make_results, write_runs
from tests.plots.support import texts

PAIR = {"energy": ["gibbs", "vsugs"]}


@pytest.mark.parametrize(
    ("n_chains", "seeds", "mark"), [(1, (0,), "†"), (2, (0,), "*"), (1, (0, 1), "*")]
)
def test_a_star_needs_a_second_chain_or_split(tmp_path, n_chains, seeds, mark):
    results = make_results(tmp_path, PAIR, n_chains=n_chains, seeds=seeds)
    table = comparisons.table(results, "energy")
    assert table.sections[0].rows[0].cells[2].endswith(mark)
    assert any("dagger" in note for note in table.notes) == (mark == "†")
    *_, low, high = next(comparisons.lines(results))
    assert (low < 0 < high) == (mark == "†")


def test_a_score_that_single_chains_lack_is_not_measured(tmp_path):
    results = make_results(tmp_path, PAIR)
    for chain in results.runs_of("energy", "gibbs")[0]["chains"]:
        del chain["test_mape"]
    metric = comparisons.Metric(results, "energy", "mape")
    assert not metric.contrast({"gibbs": 1, "vsugs": -1}).measured


def test_one_split_borrows_the_noise_of_the_methods_that_have_several(tmp_path):
    results = make_results(tmp_path, PAPER_STUDIES, seeds=(0, 1, 2), gibbs_seeds=(0,))
    contrast = comparisons.Metric(results, "energy", "rmse").contrast({"gibbs": 1, "vsugs": -1})
    assert contrast.basis == "1 split: rows, chains, borrowed noise"


def test_a_pool_of_chains_varies_less_than_the_one_chain_that_another_checks(tmp_path):
    results = make_results(tmp_path, PAIR, scatter=0)
    (run,) = results.runs_of("energy", "gibbs")
    run["chains"] = [{"test_rmse": 0.5}, {"test_rmse": 0.6}]

    def margin(n_pooled):
        run["n_pooled"] = n_pooled
        metric = comparisons.Metric(results, "energy", "rmse")
        return metric.contrast({"gibbs": 1, "vsugs": -1}).estimate.margin(0.95)

    assert margin(1) == pytest.approx(2**0.5 * margin(2))


@pytest.mark.parametrize(
    ("n_chains", "mark", "key"), [(1, "†", "too narrow"), (2, "*", "paired difference")]
)
def test_a_sweeps_table_and_legend_say_what_the_intervals_are(tmp_path, n_chains, mark, key):
    files, points = {"scores": [], "details": [], "rows": []}, []
    for alpha in 1, 2:
        (folder := tmp_path / str(alpha)).mkdir()
        job = write_runs(folder, {"energy": ["gibbs"]}, n_chains=n_chains, scatter=alpha / 1000)
        write_scores({k: alpha * v for k, v in read_scores(job["scores"]).items()}, *job["scores"])
        job["rows"] = [job["details"][0].with_suffix(".npz")]
        files = {name: paths + job[name] for name, paths in files.items()}
        point = {"dataset": "energy", "method": "gibbs", "is_main": False}
        points.append(point | {"values": {"alpha": alpha}})
    entry = {"label": "x", "simulated": False, "in_paper": True}
    loaded = sweep.load(
        "alpha", points, **files, n_seeds=1, datasets={"energy": entry}, methods={"gibbs": entry}
    )
    table = sweep.table(loaded)
    assert table.title == "Varying alpha"
    assert table.sections[0].rows[1].cells[2].endswith(mark)
    assert key in texts(sweep.figure(loaded))
