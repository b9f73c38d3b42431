from densreg.pipeline.reporting import comparisons
from tests.pipeline.reporting.fabricated import make_results


def test_a_log_score_of_probabilities_is_paired_only_with_its_like(tmp_path):
    results = make_results(tmp_path, {"mine": ["stick", "polya", "vsugs"]}, seeds=(0, 1))
    for run in results.runs_of("mine", "stick") + results.runs_of("mine", "polya"):
        run["atoms"] = {"y1": 7}
    metrics = [line[1:4] for line in comparisons.lines(results)]
    assert [pair for name, *pair in metrics if name == "log_score"] == [["stick", "polya"]]
    assert sum(name == "rmse" for name, *_ in metrics) == 3
    assert "y1 by their probability" in comparisons.table(results, "mine").notes[-1]
