"""Nothing is shown as settled while the spread between Gibbs chains is unknown."""

import pytest

from densreg.pipeline.reporting import comparisons, sweep
from densreg.pipeline.reporting.claims import CLAIMS, Verdict
from densreg.pipeline.reporting.results import read_scores, write_scores
from tests.pipeline.reporting.fabricated import PAPER_STUDIES, make_results, write_runs
from tests.pipeline.reporting.page import write_page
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


@pytest.mark.parametrize(("n_chains", "verdict"), [(1, Verdict.UNDECIDED), (2, Verdict.REPRODUCED)])
def test_one_chain_decides_no_claim(tmp_path, n_chains, verdict):
    results = make_results(tmp_path, PAPER_STUDIES, n_chains=n_chains)
    (claim,) = [claim for claim in CLAIMS if claim.name == "accuracy_sarcos"]
    assert claim.judge(results).verdict == verdict


def test_the_study_with_one_chain_is_named(tmp_path):
    assert "A single chain, as in “Energy”," in write_page(tmp_path, PAIR, n_chains=1).text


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
