import csv
import math
from dataclasses import replace

import pytest

from densreg.pipeline.reporting import claims, report
from densreg.pipeline.reporting.claims import CLAIMS, Verdict
from densreg.pipeline.reporting.results import Results, ScoreKey
from tests.pipeline.reporting.fabricated import BIOASSAY, PAPER_STUDIES, make_results, write_inputs
from tests.pipeline.reporting.page import Page

BY_NAME = {claim.name: claim for claim in CLAIMS}
AS_BY_DEFAULT = {"seeds": (0, 1, 2), "gibbs_seeds": (0,), "drift": 0}


def score(dataset, split, method, metric, *values, chains=None):
    """Set a score on each split, or on all of them, and likewise for the chains."""

    def change(results):
        runs = [run | {"chains": [*map(dict, run.get("chains", []))]} for run in results.runs]
        results = replace(results, scores=dict(results.scores), runs=runs)
        for run in results.runs_of(dataset, method):
            value = values[run["seed"] % len(values)]
            response = "" if metric == "minutes" else "mean"
            results.scores[ScoreKey(dataset, split, method, metric, response, run["seed"])] = value
            for chain, own in zip(run.get("chains", []), chains or [value] * 2, strict=False):
                chain[metric if metric == "minutes" else f"{split}_{metric}"] = own
        return results

    return change


def summary(*findings):
    return Page(report.render("summary", findings=findings)).text


def bioassay(**changes):
    return lambda results: replace(results, bioassay=BIOASSAY | changes)


def alpha(dataset, *means, **changes):
    changes |= {"mean": sum(means) / len(means), "chains": [{"mean": mean} for mean in means]}
    return lambda results: replace(results, alphas={dataset: results.alphas[dataset] | changes})


# Each change breaks one clause of a rule, and only just.
REFUTATIONS = {
    "weak_prior": [bioassay(zeta_adjusted=0.43), bioassay(zeta_direct=0.45)],
    "lower_tail": [bioassay(lower_tail_gap=0.031)],
    "accuracy_energy": [score("energy", "test", "stick", "rmse", 0.49)],
    "accuracy_sarcos": [score("sarcos", "test", "gibbs", "rmse", 0.41)],
    "accuracy_sarcos_full": [score("sarcos_full", "test", "adjusted", "rmse", 0.25)],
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
    "alpha_energy": [alpha("energy", 4.7, q05=3.6), alpha("energy", 1.8, q95=2.4)],
    "alpha_sarcos": [alpha("sarcos", 3.9, 3.9, q05=1.9, q95=6.4)],
}
# Each leaves the estimate on the claim's side, and its interval on both.
DOUBTS = [
    ("weak_prior", bioassay(zeta_adjusted=0.55)),
    ("lower_tail", bioassay(lower_tail_gap=0.015)),
    ("variational_alike", score("energy", "test", "vsugs", "rmse", 0.35, 0.45, 0.55)),
    ("adjustment_energy", score("energy", "test", "adjusted", "mape", 0.3, 0.4, 0.6)),
    ("speed_energy", score("energy", "train", "vsugs", "minutes", 3, 30, 10)),
    ("alpha_energy", alpha("energy", 3, sd=20)),
    ("alpha_energy", alpha("energy", 2.2, 3.8)),
]


@pytest.fixture(scope="module")
def as_printed(tmp_path_factory):
    results = make_results(tmp_path_factory.mktemp("claims"), PAPER_STUDIES, **AS_BY_DEFAULT)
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


def test_a_gap_of_a_hundredth_on_one_split_does_not_make_gibbs_the_worst(tmp_path):
    results = make_results(tmp_path, PAPER_STUDIES, scatter=0.05)
    errors = {"gibbs": 0.334, "stick": 0.331, "polya": 0.302, "vsugs": 0.305, "adjusted": 0.243}
    for method, rmse in errors.items():
        results = score("energy", "test", method, "rmse", rmse)(results)
    finding = BY_NAME["gibbs_worst"].judge(results)
    estimate, low, high = finding.weakest.figures
    assert finding.verdict == Verdict.UNDECIDED
    assert low < 1 < estimate == pytest.approx(0.334 / 0.331) and estimate < high


def test_one_split_borrows_the_noise_of_the_methods_that_have_several(as_printed):
    noisy = score("energy", "test", "vsugs", "rmse", 0.446, 0.3, 0.6)(as_printed)
    finding = BY_NAME["gibbs_worst"].judge(noisy)
    assert finding.verdict == Verdict.UNDECIDED
    assert finding.weakest.basis == "1 split: rows, chains, borrowed noise"


def test_chains_that_give_different_verdicts_leave_a_claim_undecided(as_printed):
    # Averaged, these two chains predict better than either, and well enough for the claim.
    change = score("sarcos", "test", "gibbs", "rmse", 0.36, chains=[0.420, 0.421])
    finding = BY_NAME["accuracy_sarcos"].judge(change(as_printed))
    assert {condition.verdict() for condition in finding.conditions} == {Verdict.REPRODUCED}
    assert finding.verdict == Verdict.UNDECIDED
    assert finding.reason == "The chains give different verdicts."
    assert finding.conditions[0].standing == Verdict.UNDECIDED
    listing = report.render("claims", findings=[finding], results=as_printed, comparisons=[])
    assert "single chains: 1.15 to 1.15" in listing
    assert finding.settled_parts == [each.part for each in finding.conditions[1:]]


def test_the_summary_names_the_settled_part_of_an_undecided_claim(as_printed):
    results = score("energy", "test", "adjusted", "mape", 0.3, 0.4, 0.6)(as_printed)
    judge = BY_NAME["adjustment_energy"].judge
    assert summary(judge(results)).endswith("claim: the adjustment's gain on Energy, for RMSE.")
    departure = {"key": "model.alpha", "datasets": ["energy"], "methods": ["vsugs"]}
    assert judge(results, [departure]).settled_parts == []


def test_a_part_is_settled_only_by_all_of_its_conditions(as_printed):
    # The single chains lie below both batch methods, but by less than lies between those two.
    results = score("energy", "train", "gibbs", "rmse", 0.05, chains=[0.13, 0.13])(as_printed)
    finding = BY_NAME["in_sample"].judge(results)
    assert finding.conditions[0].standing == Verdict.REPRODUCED
    assert finding.settled_parts == ["VSUGS's looser fit"]


def test_a_narrow_miss_among_many_conditions_refutes_nothing(as_printed):
    finding = BY_NAME["weak_prior"].judge(bioassay(zeta_adjusted=0.5 - 2.1 * 0.03)(as_printed))
    assert finding.weakest.figures[2] < 0.5
    assert finding.verdict == Verdict.UNDECIDED


def test_a_posterior_too_wide_to_mean_anything_gives_no_verdict_on_alpha(as_printed):
    change = alpha("energy", 11.0, sd=7, q05=3, q95=25)
    assert BY_NAME["alpha_energy"].judge(change(as_printed)).verdict == Verdict.UNDECIDED


def test_times_that_were_measured_once_decide_nothing(tmp_path):
    finding = BY_NAME["speed_energy"].judge(make_results(tmp_path, PAPER_STUDIES))
    assert finding.verdict == Verdict.UNDECIDED
    assert all(map(math.isfinite, finding.weakest.figures))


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


def test_the_summary_names_what_was_and_was_not_reproduced(as_printed):
    results = REFUTATIONS["alpha_sarcos"][0](bioassay(lower_tail_gap=0.015)(as_printed))
    names = ["gibbs_worst", "alpha_sarcos", "lower_tail", "alpha_energy"]
    assert summary(*(BY_NAME[name].judge(results) for name in names)) == (
        "This run reproduces the Gibbs sampler's worse predictions. "
        "It does not reproduce an α of about 12 on the SARCOS subsample. "
        "It cannot decide on the agreement of the bioassay's p-values. "
        "It does not test an α of about 3 on Energy."
    )


def test_the_file_has_an_interval_for_every_tested_claim(tmp_path):
    inputs = write_inputs(tmp_path, {"energy": ["vsugs", "adjusted"]}, **AS_BY_DEFAULT)
    claims.run(**inputs, claims=tmp_path / "claims.csv", departures=[])
    with (tmp_path / "claims.csv").open(encoding="utf-8") as file:
        header, *lines = csv.reader(file)
    assert header == ["claim", "verdict", "estimate", "low", "high"]
    found = {claim: rest for claim, *rest in lines}
    assert found[BY_NAME["gibbs_worst"].statement] == ["not tested", "", "", ""]
    verdict, estimate, low, high = found[BY_NAME["adjustment_energy"].statement]
    assert verdict == "reproduced"
    assert float(low) < float(estimate) < float(high)
    assert float(estimate) == pytest.approx(0.2943 / 0.4460)


def test_a_method_that_is_not_in_the_paper_changes_no_interval(as_printed, tmp_path):
    studies = {dataset: [*methods, "density"] for dataset, methods in PAPER_STUDIES.items()}
    results = replace(make_results(tmp_path, studies, **AS_BY_DEFAULT), bioassay=BIOASSAY)
    results.scores.update({k: 10.0**k.seed for k in results.scores if k.method == "density"})
    for claim in CLAIMS:
        assert claim.judge(results).weakest.figures == claim.judge(as_printed).weakest.figures


def test_a_removed_method_leaves_only_its_own_claims_untested(tmp_path):
    results = make_results(tmp_path, {"energy": ["stick", "polya", "vsugs"]})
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
