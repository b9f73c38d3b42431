"""The leaderboard of made-up losses, whose right answers are known."""

import math
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy.stats import t as student
from scipy.stats import ttest_rel

from densreg.pipeline.reporting import comparisons, leaderboard
from densreg.pipeline.reporting.markup import as_markdown
from densreg.pipeline.reporting.results import Results, ScoreKey, run_name
from tests.latex import typeset
from tests.pipeline.reporting.fabricated import AWKWARD, write_inputs

N_ROWS = 40
NOISE = np.random.default_rng(0).normal(size=(8, N_ROWS))
NOISE -= NOISE.mean(axis=1, keepdims=True)


def results_of(folder, losses, score="crps", own=False):
    """`losses[dataset][method]` has each split's losses: (n, m), (n,), or their mean alone."""
    scores, runs, files = {}, [], {}
    methods = list(dict.fromkeys(method for row in losses.values() for method in row))
    for dataset, row in losses.items():
        for method, splits in row.items():
            for seed, loss in enumerate(splits):
                if np.ndim(loss) == 0:
                    loss = loss + 0.01 * NOISE[methods.index(method)]
                run = {"dataset": dataset, "method": method, "seed": seed, "responses": ["m", "kg"]}
                runs.append(run | {"n_train": 400, "n_test": N_ROWS})
                files[run_name(run)] = folder / f"{len(runs)}.npz"
                rows = {"row": np.arange(N_ROWS), "group": np.arange(N_ROWS)}
                np.savez(files[run_name(run)], **rows, fold=np.zeros(N_ROWS), **{score: loss})
                means = {"": loss.mean()}
                if loss.ndim == 2:
                    means = {"m": loss[:, 0].mean(), "kg": loss[:, 1].mean(), "mean": loss.mean()}
                for response, value in means.items():
                    scores[ScoreKey(dataset, "test", method, score, response, seed)] = float(value)
    datasets = {name: {"label": name, "simulated": False} for name in losses}
    labels = {name: {"label": name, "in_paper": False} for name in methods}
    return Results(scores, runs, {}, datasets, labels, rows=files, own_metrics=[score] * own)


def board_of(folder, losses, reference=None, **options):
    (board,) = leaderboard.boards(results_of(folder, losses, **options), reference)
    return board


def lines(board):
    """The table's lines in Markdown, from its headings to its last row."""
    table = [line for line in as_markdown(board.table()).splitlines() if line.startswith("| ")]
    return [line.strip("| ") for line in table]


def test_the_best_is_bold_with_its_ties_and_only_complete_rows_give_the_mean_rank(tmp_path):
    losses = {
        "one": {"a": [0.1001], "b": [0.1004], "c": [0.3]},
        "two": {"a": [math.inf], "b": [2.0], "c": [1.0]},
        "gap": {"a": [5.0], "b": [6.0]},
        "nan": {"a": [math.nan], "b": [6.0], "c": [7.0]},
    }
    board = board_of(tmp_path, losses)
    assert lines(board) == [
        "Dataset | a | b | c",
        "one | **0.100** | **0.100** | 0.300",
        "two | ∞ | 2.00 | **1.00**",
        "gap | **5.00** | 6.00 | –",
        "nan | not a number | **6.00** | 7.00",
        "Mean rank | 2.25 | **1.75** | 2.00",
    ]
    notes = " ".join(board.table().notes)
    assert "can be compared: one and two." in notes and "config's reference" in notes
    assert all(cell.p is None and not cell.mark for cell in board.cells)


def test_a_row_and_its_marks_use_only_the_splits_that_its_methods_share(tmp_path):
    row = {"a": [1.0, 1.2, 90.0], "b": [2.0, 2.2, -90.0], "c": [3.0, 3.2]}
    assert lines(board_of(tmp_path, {"one": row}, "b"))[1:] == [
        "one | **△ 1.10 ± 0.14** | 2.10 ± 0.14 | ▽ 3.10 ± 0.14"
    ]


def test_marks_follow_the_paired_t_test_and_holms_correction_over_the_table(tmp_path):
    error = np.std(NOISE[0] - NOISE[1], ddof=1) / math.sqrt(N_ROWS)
    losses = {
        name: {"new": [NOISE[0] + t * error], "old": [NOISE[1]]}
        for name, t in {"clear": -5, "slight": 2.2, "none": 0.3}.items()
    }
    board = board_of(tmp_path, losses, "old")
    p = [ttest_rel(row["new"][0], row["old"][0]).pvalue for row in losses.values()]
    new = [cell for cell in board.cells if cell.method == "new"]
    assert [cell.p for cell in new] == pytest.approx(p, rel=1e-6)
    assert [cell.holm_p for cell in new] == pytest.approx([3 * p[0], 2 * p[1], p[2]], rel=1e-6)
    assert p[1] < 0.05 and [cell.mark for cell in new] == ["better", "", ""]
    assert "over this score's 3 comparisons" in board.table().notes[-1]


def test_a_higher_log_score_is_better_unless_it_mixes_probabilities_with_densities(tmp_path):
    row = {"a": [-1.0], "b": [-2.0], "c": [-3.0], "d": [-math.inf]}
    results = results_of(tmp_path, {"plain": row, "zeros": row}, "log_score")
    results.runs_of("zeros", "a")[0]["atoms"] = {"m": 3}
    (board,) = leaderboard.boards(results, "b")
    assert lines(board)[1:] == [
        "plain | **△ −1.000** | −2.000 | ▽ −3.000 | −∞",
        "zeros † | −1.000 | −2.000 | ▽ −3.000 | −∞",
    ]
    assert "Another 3 could not be tested" in board.table().notes[-1]


def test_a_coverage_has_no_best_rank_or_mark(tmp_path):
    row = {"a": [0.9], "b": [0.99]}
    board = board_of(tmp_path, {"one": row, "two": row}, "a", score="coverage90")
    assert lines(board)[1:] == ["one | 0.900 | 0.990", "two | 0.900 | 0.990"]


@pytest.mark.parametrize(("score", "own"), [("mae_in_units", False), ("mae", True), ("my", True)])
def test_responses_in_their_own_units_are_judged_apart(tmp_path, score, own):
    def losses(metres, kilograms, noise):
        return [np.column_stack([metres + noise / 1000, kilograms + noise])]

    row = {"a": losses(0.01, 250_000, NOISE[0]), "b": losses(0.02, 240_000, NOISE[1])}
    results = results_of(tmp_path, {"one": row}, score, own)
    (board,) = leaderboard.boards(results, "a")
    assert lines(board)[1:] == [
        "one | m | **0.0100** | ▽ 0.0200",
        "one | kg | 250000 | **△ 240000**",
    ]
    assert [line[:4] for line in comparisons.lines(results)] == [["one", score, "a", "b"]]


def written(folder, studies, reference, **options):
    kinds = {"tidy": "csv", "markdown": "md", "latex": "tex", "html": "html"}
    files = {kind: folder / f"leaderboard.{suffix}" for kind, suffix in kinds.items()}
    leaderboard.run(**write_inputs(folder, studies, **options), **files, reference=reference)
    return files


def test_a_part_of_the_file_is_judged_as_if_nothing_else_had_run(tmp_path):
    studies = {"energy": ["stick", "polya", "vsugs"], "sarcos": ["stick", "polya", "vsugs"]}
    tidy = written(tmp_path, studies, "vsugs", scatter=0.02)["tidy"]
    methods = {"stick": "Stick", "vsugs": "Online"}
    part = leaderboard.read_board(tidy, "rmse", {"sarcos": "Arm"}, methods)
    assert lines(part) == ["Dataset | Stick | Online", "Arm | ▽ 0.473 | **0.371**"]
    assert part.cells[0].holm_p == part.cells[0].p


def test_eight_awkward_names_and_many_rows_fit_their_pages_and_stay_text(tmp_path):
    methods = [f"{AWKWARD} \\fi {number}" for number in range(8)]
    studies = {f"[{number}]\\else": methods for number in range(20)}
    files = written(tmp_path, studies, methods[0], seeds=(0, 1))
    done = typeset([r"\input{leaderboard}"], tmp_path)
    assert done.returncode == 0 and not re.search("Overfull|too large", done.stdout), done.stdout
    page = MarkdownIt().enable("table").render(files["markdown"].read_text(encoding="utf-8"))
    assert "<i>" not in page + files["html"].read_text(encoding="utf-8")

    assert typeset([r"\def\leaderboard{mape}\input{leaderboard}"], tmp_path).returncode == 0
    labels = re.findall(r"newlabel\{(.*?)\}", (tmp_path / "all.aux").read_text())
    assert labels == ["tab:leaderboard-mape", "tab:leaderboard-mape:2"]


def test_the_splits_of_a_users_function_are_not_taken_for_one_fixed_test_file(tmp_path):
    differences = np.array([1.0, 1.5, 0.7, 1.2])
    results = results_of(tmp_path, {"one": {"a": differences, "b": [0.0] * 4}})
    results.datasets["one"]["generated"] = True
    t = differences.mean() / math.sqrt(differences.var(ddof=1) * (1 / 4 + N_ROWS / 400))
    assert next(leaderboard.measure_cells(results, "b")).p == pytest.approx(2 * student.sf(t, 3))


def test_a_manuscript_asks_for_a_metric_by_its_own_name(tmp_path):
    results = results_of(tmp_path, {"d": {"a": [1.0], "b": [2.0]}}, score="Q_90", own=True)
    (board,) = leaderboard.boards(results, None)
    assert r"\def\thisScore{Q_90}" in board.latex() and "{tab:leaderboard-Q_90}" in board.latex()
