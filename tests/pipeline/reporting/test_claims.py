import csv
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from densreg.pipeline.reporting import claims
from densreg.pipeline.reporting.claims import CLAIMS, Verdict
from densreg.pipeline.reporting.printed import over_repeats, printed_mean
from densreg.pipeline.reporting.results import Results, ScoreKey
from tests.pipeline.reporting.fabricated import (
    AS_PRINTED,
    BIOASSAY,
    PAPER_STUDIES,
    make_results,
    write_inputs,
)

BY_NAME = {claim.name: claim for claim in CLAIMS}


def score(dataset, split, method, metric, *values):
    """Set a score on each split in turn, or on all of them."""

    def change(results):
        results = replace(results, scores=dict(results.scores))
        for run in results.runs_of(dataset, method):
            response = "" if metric == "minutes" else "mean"
            key = ScoreKey(dataset, split, method, metric, response, run["seed"])
            results.scores[key] = values[run["seed"] % len(values)]
        return results

    return change


def by_k(dataset, rmses):
    """Set the adjustment's test RMSE at each k, to within 1% on each split."""

    def changed(run):
        errors = [rmse * (1 + 0.01 * (-1) ** run["seed"]) for rmse in rmses.values()]
        return run | {"neighbors": {"k": list(rmses), "test_rmse": errors, "test_mape": errors}}

    def change(results):
        own = results.runs_of(dataset, "adjusted")
        return replace(results, runs=[changed(run) if run in own else run for run in results.runs])

    return change


def bioassay(**changes):
    return lambda results: replace(results, bioassay=BIOASSAY | changes)


def alpha(dataset, *means):
    changes = {"mean": sum(means) / len(means), "chains": [{"mean": mean} for mean in means]}
    return lambda results: replace(results, alphas={dataset: results.alphas[dataset] | changes})


# Each change breaks one clause of a rule, and only just.
REFUTATIONS = {
    "weak_prior": [bioassay(zeta_adjusted=0.43), bioassay(zeta_direct=0.45)],
    "lower_tail": [bioassay(lower_tail_gap=0.031)],
    "accuracy_energy": [
        score("energy", "test", "stick", "rmse", 0.47, 0.48),
        score("energy", "test", "stick", "rmse", 0.40, 0.41),  # to do better is to differ too
    ],
    "accuracy_sarcos": [score("sarcos", "test", "gibbs", "rmse", 0.41)],
    "accuracy_sarcos_full": [by_k("sarcos_full", {5: 0.2, 10: 0.25})],
    "adjustment_energy": [
        score("energy", "test", "adjusted", "rmse", 0.41),
        score("energy", "test", "adjusted", "mape", 0.52),
    ],
    "adjustment_sarcos": [score("sarcos", "test", "adjusted", "mape", 1.1)],
    "adjustment_sarcos_full": [score("sarcos_full", "test", "adjusted", "rmse", 0.3)],
    "variational_alike": [score("energy", "test", "polya", "rmse", 0.49)],
    "gibbs_worst": [
        score("energy", "test", "gibbs", "rmse", 0.44),
        score("energy", "test", "gibbs", "mape", 0.7),
    ],
    "in_sample": [
        score("energy", "train", "gibbs", "rmse", 0.13),
        score("energy", "train", "vsugs", "rmse", 0.25),
    ],
    "speed_energy": [
        score("energy", "train", "vsugs", "minutes", 19),
        score("energy", "train", "gibbs", "minutes", 17),
    ],
    "speed_sarcos": [score("sarcos", "train", "vsugs", "minutes", 366)],
    "online_scales": [score("sarcos_full", "train", "vsugs", "minutes", 2200)],
    "alpha_energy": [alpha("energy", 4.7, 4.7), alpha("energy", 1.8, 1.8)],
    "alpha_sarcos": [alpha("sarcos", 2.4, 3.1, 3.9, 4.4)],
}
# Each leaves the estimate on the claim's side, and its interval on both.
DOUBTS = [
    ("weak_prior", bioassay(zeta_adjusted=0.55)),
    ("lower_tail", bioassay(lower_tail_gap=0.015)),
    ("variational_alike", score("energy", "test", "vsugs", "rmse", 0.35, 0.45, 0.55)),
    ("adjustment_energy", score("energy", "test", "adjusted", "mape", 0.3, 0.4, 0.9)),
    ("speed_energy", score("energy", "train", "vsugs", "minutes", 3, 60, 10)),
    ("alpha_energy", alpha("energy", 2.2, 3.8)),
]


@pytest.fixture(scope="module")
def as_printed(tmp_path_factory):
    results = make_results(tmp_path_factory.mktemp("claims"), PAPER_STUDIES, **AS_PRINTED)
    return replace(results, bioassay=BIOASSAY)


@pytest.mark.parametrize("name", BY_NAME)
def test_every_rule_can_reproduce_refute_or_lack_its_results(as_printed, name):
    judge = BY_NAME[name].judge
    assert judge(as_printed).verdict == Verdict.REPRODUCED
    for change in REFUTATIONS[name]:
        assert judge(change(as_printed)).verdict == Verdict.NOT_REPRODUCED
    assert judge(Results({}, [], {}, {}, {})).verdict == Verdict.NOT_TESTED


@pytest.mark.parametrize(("name", "change"), DOUBTS)
def test_an_interval_that_does_not_settle_a_claim_leaves_it_undecided(as_printed, name, change):
    finding = BY_NAME[name].judge(change(as_printed))
    assert finding.verdict == Verdict.UNDECIDED
    assert 0 < finding.weakest.support < 1


def test_a_verdict_has_the_plain_t_interval_of_the_log_ratios_on_shared_splits(as_printed):
    errors = [0.5, 0.6, 0.45, 0.7, 0.52, 0.58]
    results = score("energy", "test", "gibbs", "rmse", *errors)(as_printed)
    results = score("energy", "test", "stick", "rmse", *[0.4] * 6, 9, 9)(results)
    condition = BY_NAME["gibbs_worst"].judge(results).conditions[0]
    interval = stats.ttest_1samp(np.log(errors) - np.log(0.4), 0).confidence_interval()
    assert condition.figures[1:] == pytest.approx(np.exp(interval))
    assert condition.basis == "6 splits"


def test_a_prediction_interval_holds_one_more_repeat_as_often_as_it_says():
    draws = np.random.default_rng(0).normal(size=(2000, 7)).tolist()
    intervals = [over_repeats(each[1:], predict=True).interval() for each in draws]
    inside = [low < each[0] < high for each, (low, high) in zip(draws, intervals, strict=True)]
    assert np.mean(inside) == pytest.approx(0.95, abs=3 * math.sqrt(0.05 * 0.95 / 2000))


def test_the_adjustment_is_judged_at_the_k_that_fits_the_printed_rmse(as_printed):
    results = by_k("energy", {1: 0.2, 10: 0.29, 20: 0.295, 50: 0.33})(as_printed)
    found = printed_mean(results, "energy", "adjusted", "mape")
    assert (found.n_neighbors, found.fitting, found.within) == (20, [10, 20], False)
    finding = BY_NAME["accuracy_energy"].judge(results)
    assert finding.verdict == Verdict.REPRODUCED
    assert finding.conditions[-1].basis == "8 splits, k = 20"


def test_a_printed_figure_just_outside_one_of_five_intervals_refutes_nothing(as_printed):
    results = score("energy", "test", "stick", "rmse", 0.42, 0.43)(as_printed)
    assert not printed_mean(results, "energy", "stick", "rmse").within
    assert BY_NAME["accuracy_energy"].judge(results).verdict == Verdict.UNDECIDED


@pytest.mark.parametrize("n_splits", [1, 2, 5])
def test_too_few_splits_do_not_confirm_a_printed_figure_by_a_wide_interval(tmp_path, n_splits):
    results = make_results(tmp_path, PAPER_STUDIES, seeds=range(n_splits))
    assert BY_NAME["accuracy_energy"].judge(results).verdict == Verdict.UNDECIDED


def test_a_narrow_miss_among_many_conditions_refutes_nothing(as_printed):
    finding = BY_NAME["weak_prior"].judge(bioassay(zeta_adjusted=0.5 - 2.1 * 0.03)(as_printed))
    assert finding.weakest.figures[2] < 0.5
    assert finding.verdict == Verdict.UNDECIDED


def test_one_split_or_one_chain_decides_nothing(tmp_path):
    results = alpha("energy", 30)(make_results(tmp_path, {"energy": PAPER_STUDIES["energy"]}))
    verdicts = {claim.judge(results).verdict for claim in CLAIMS}
    assert verdicts == {Verdict.UNDECIDED, Verdict.NOT_TESTED}


@pytest.mark.parametrize(
    ("datasets", "methods", "affected"),
    [
        ([], [], {"weak_prior", "lower_tail"}),
        (
            ["sarcos"],
            ["gibbs"],
            {"accuracy_sarcos", "speed_sarcos", "online_scales", "alpha_sarcos"},
        ),
        (["sarcos_full_no_leak"], ["vsugs"], set()),
    ],
)
def test_a_departure_withholds_the_verdicts_that_it_affects(
    as_printed, datasets, methods, affected
):
    departures = [{"key": "model.thin", "datasets": datasets, "methods": methods}]
    for claim in CLAIMS:
        refuted = REFUTATIONS[claim.name][0](as_printed) if claim.name in affected else as_printed
        verdicts = [claim.judge(results, departures).verdict for results in (as_printed, refuted)]
        assert verdicts.count(Verdict.UNDECIDED) == 2 * (claim.name in affected)


@pytest.fixture
def written(tmp_path):
    inputs = write_inputs(
        tmp_path, {"energy": ["vsugs", "adjusted"]}, **AS_PRINTED | {"drift": 0.01}
    )
    files = {name: tmp_path / f"{name}.csv" for name in ("claims", "printed")}
    claims.run(**inputs, **files, departures=[])
    return files


def test_the_file_names_each_claims_quantity_its_interval_and_the_range_that_it_needs(written):
    with written["claims"].open(encoding="utf-8") as file:
        header, *lines = csv.reader(file)
    assert " ".join(header) == "claim verdict estimate low high quantity needed_low needed_high"
    found = {claim: rest for claim, *rest in lines}
    assert found[BY_NAME["gibbs_worst"].statement] == ["not tested", *[""] * 6]
    verdict, estimate, low, high, quantity, *needed = found[BY_NAME["adjustment_energy"].statement]
    assert (verdict, quantity) == ("reproduced", "Test RMSE: Adjusted VSUGS / Matrix VSUGS")
    assert float(low) < float(estimate) < float(high)
    assert list(map(float, needed)) == pytest.approx([0, 0.9])


def test_every_printed_mean_of_the_methods_that_ran_has_a_line(written):
    table = pd.read_csv(written["printed"])
    assert " ".join(table) == "dataset split method metric printed mean low high within"
    assert len(table) == 4 + 2
    row = table.set_index(["split", "method", "metric"]).loc["train", "vsugs", "rmse"]
    assert (row["printed"], row["mean"]) == pytest.approx((0.3273, 0.3273 + 0.035))
    assert table.within.equals(table.printed.between(table.low, table.high))


def test_a_method_that_is_not_in_the_paper_changes_no_interval(as_printed, tmp_path):
    studies = {dataset: [*methods, "density"] for dataset, methods in PAPER_STUDIES.items()}
    results = replace(make_results(tmp_path, studies, **AS_PRINTED), bioassay=BIOASSAY)
    results.scores.update({k: 10.0**k.seed for k in results.scores if k.method == "density"})
    for claim in CLAIMS:
        assert claim.judge(results).weakest.figures == claim.judge(as_printed).weakest.figures


def test_a_removed_method_leaves_only_its_own_claims_untested(tmp_path):
    results = make_results(tmp_path, {"energy": ["stick", "polya", "vsugs"]}, **AS_PRINTED)
    finding = BY_NAME["gibbs_worst"].judge(results)
    assert finding.verdict == Verdict.NOT_TESTED
    assert "Gibbs sampler" in finding.reason
    assert BY_NAME["variational_alike"].judge(results).verdict == Verdict.REPRODUCED


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("weak_prior", bioassay(check={"sigma0": 2, "sigma1": 4})),
        ("lower_tail", bioassay(gamma=0.1)),
        ("gibbs_worst", score("energy", "test", "polya", "mape", math.nan)),
    ],
)
def test_results_that_do_not_bear_on_a_claim_leave_it_untested(as_printed, name, change):
    assert BY_NAME[name].judge(change(as_printed)).verdict == Verdict.NOT_TESTED
