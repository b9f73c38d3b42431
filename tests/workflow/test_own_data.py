"""The tiny run has the manual's example, and a dataset and a method with awkward names."""

import re
from html import escape

import numpy as np
import pytest
from scipy.stats import norm

from densreg.pipeline.hashing import slug
from densreg.pipeline.planning.config import PAPER_METHODS
from densreg.pipeline.reporting import figures
from densreg.pipeline.reporting.results import Results
from densreg.pipeline.split_file import Split
from tests.latex import typeset
from tests.workflow.project import ODD_DATASET, ODD_LABEL, ODD_METHOD, ODD_RESPONSE

ODD = slug(ODD_DATASET)


def test_the_manuals_dataset_and_method_reach_the_tables_the_figures_and_the_report(finished):
    rmse = finished.scores().query("dataset == 'mine' and split == 'test' and metric == 'rmse'")
    assert set(rmse["method"]) == {*PAPER_METHODS, "forest"}
    assert rmse.query("method == 'forest' and response == 'A'")["value"].item() < 0.5
    for name in ("tables/mine_test.md", "tables/mine_test.tex", "report.html"):
        assert "forest" in finished.read(name)

    folder = finished.folder / "results"
    assert (folder / "figures" / "predictive_mine.pdf").exists()
    results = Results.load(
        folder / "tables" / "metrics.csv",
        list(folder.glob("studies/*/*/*/details.json")),
        [],
        {"mine": {"label": "mine", "simulated": False}},
        {"forest": {"label": "forest", "in_paper": False}},
    )
    shown = figures.FIGURES["test_error"](results).findobj(
        lambda artist: hasattr(artist, "get_text")
    )
    assert {"mine", "forest"} <= {text.get_text() for text in shown}


def test_density_scores_appear_only_where_the_estimator_has_predict_dist(finished):
    scores = finished.scores()
    of_points = {"rmse", "mape", "mae", "rmse_in_units", "mae_in_units"}
    assert set(scores.query("method == 'forest'")["metric"]) == of_points
    own = scores[scores["method"] == ODD_METHOD].groupby("metric")["value"].first()
    Y = Split.load(finished.folder / f"results/studies/{ODD}/seed0/split.npz").Y_test
    assert own["log_score"] == pytest.approx(norm.logpdf(Y).mean())
    assert own["coverage90"] == pytest.approx(np.mean(np.abs(Y) < norm.ppf(0.95)))
    assert own["crps"] > 0


def test_text_gaps_and_an_id_are_dealt_with_and_reported(finished):
    rows = Split.load(finished.folder / f"results/studies/{ODD}/seed0/split.npz")
    assert rows.X_train.shape == (28, 4)  # two towns, x, and whether x is empty
    assert "Rows left out for an empty response: 2 of 40." in finished.read("report.html")


def test_names_stay_text_in_the_shell_in_html_in_markdown_and_in_spreadsheets(finished):
    assert list(finished.folder.rglob("hacked")) == []
    page = finished.read("report.html")
    for name in (ODD_LABEL, ODD_RESPONSE):
        assert escape(name) in page
    assert "<script>x" not in page
    assert "y_1 <i>" not in page
    table = finished.read(f"tables/{ODD}_test.md")
    assert r"\<script\>x\</script\> \*b\* \| \$\\bad{ \& \#1\$" in table
    assert f"'{ODD_RESPONSE}" in set(finished.scores()["response"])


def test_names_stay_text_in_latex(finished, tmp_path):
    tables = [path.read_text() for path in finished.folder.glob("results/tables/*.tex")]
    assert any(r"\$\textbackslash{}bad\{ \& \#1\$" in table for table in tables)
    done = typeset(tables, tmp_path)
    assert done.returncode == 0, done.stdout


def test_snakemakes_report_gives_every_file_a_caption(project):
    project.snakemake("--report", "run.html")
    page = (project.folder / "run.html").read_text(encoding="utf-8")
    captions = re.findall(r'"caption": "(.{0,3})', page)
    assert len(captions) > 20 and set(captions) == {"<p>"}
    assert "This workflow of densreg compares methods" in page
    assert "x</script>" not in page  # the label would end the script that holds the results
