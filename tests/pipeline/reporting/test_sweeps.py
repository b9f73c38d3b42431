from itertools import product

import pandas as pd
import pytest
from matplotlib.text import Text

from densreg.pipeline.reporting import sweep
from densreg.pipeline.reporting.results import ScoreKey, join_sweeps, read_scores, write_scores
from densreg.plots.style import journal
from tests.pipeline.reporting.fabricated import AWKWARD, write_runs

pytestmark = pytest.mark.filterwarnings("error")  # a collapsed layout or a missing glyph warns

SEEDS = (0, 1)


def write_sweep(folder, vary, datasets=("energy",), methods=("vsugs",), main=None, alpha=False):
    """The step's arguments. Every file names the method vsugs, and point i scores i / 100 more."""
    job = {"scores": [], "details": [], "rows": [], "points": [], "n_seeds": len(SEEDS)}
    grid = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    for i, (dataset, method, values) in enumerate(product(datasets, methods, grid)):
        (folder / str(i)).mkdir(parents=True)
        runs = write_runs(folder / str(i), {dataset: ["vsugs"]}, SEEDS)
        for seed, path in zip(SEEDS, runs["scores"], strict=True):
            scores = {key: value + i / 100 for key, value in read_scores([path]).items()}
            for metric in ["alpha", "n_occupied"] * alpha:
                scores[ScoreKey(dataset, "train", "vsugs", metric, "", seed)] = 4.0 + i
            write_scores(scores, path)
        job["scores"] += runs["scores"]
        job["details"] += runs["details"]
        job["rows"] += [path.with_suffix(".npz") for path in runs["details"]]
        point = {"dataset": dataset, "method": method, "values": values}
        job["points"].append(point | {"is_main": values == main})
    job["datasets"] = {name: {"label": name, "simulated": False} for name in datasets}
    job["methods"] = {name: {"label": name, "in_paper": False, "like": None} for name in methods}
    return job


def test_points_are_compared_with_the_main_settings(tmp_path):
    job = write_sweep(tmp_path, {"n_basis": [50, 100, 200]}, main={"n_basis": 100})
    (section,) = sweep.table(sweep.load("size", **job)).sections
    assert section.heading == "energy, vsugs (the paper's test RMSE is 0.4460)"
    assert [row.cells[2].split()[0] for row in section.rows] == ["−0.010", "reference", "0.010"]
    assert section.rows[0].cells[:2] == ["50", "0.496 ± 0.071"]


def test_a_numeric_setting_gives_curves_and_the_papers_line(tmp_path):
    job = write_sweep(tmp_path, {"row_order": ["random", "file"], "n_basis": [200, 25]})
    rmse, _ = sweep.figure(sweep.load("size", **job)).axes
    random, file = (bars.lines[0] for bars in rmse.containers)
    assert list(random.get_xdata()) == [25, 200]
    assert list(file.get_ydata()) == pytest.approx([0.526, 0.516])
    assert [line.get_ydata()[0] for line in rmse.lines if line.get_linestyle() == "--"] == [0.446]


def test_any_values_are_drawn_as_rows_with_a_sampled_alpha(tmp_path):
    vary = {"standardize": [True, "$x^{$"], "scale": [None, [1, 2]]}
    job = write_sweep(tmp_path, vary, ("energy", "mine"), ("vsugs", "wide"), alpha=True)
    figure = sweep.figure(sweep.load("size", **job))
    with journal():
        figure.draw_without_rendering()
    assert len(figure.axes) == 2 * 4
    shown = {text.get_text() for text in figure.findobj(Text)}
    assert shown >= {"standardize = true, scale = null", "Sampled α", "Components in use", "wide"}


def test_the_joined_file_has_a_column_for_each_setting_and_the_points_own_names(tmp_path):
    parts = []
    for name, vary in {"=size": {"n_basis": [5, 9]}, "kind": {"kernel": ["=1+1", AWKWARD]}}.items():
        outputs = {
            kind: tmp_path / f"{name}.{kind}" for kind in ("gathered", "markdown", "latex", "html")
        }
        sweep.run(
            **write_sweep(tmp_path / name, vary, methods=["wide"]), **outputs, images=[], name=name
        )
        parts.append(outputs["gathered"])
        assert "<i>" not in outputs["html"].read_text()
    join_sweeps(sweeps=parts, joined=tmp_path / "sweeps.csv")
    table = pd.read_csv(tmp_path / "sweeps.csv", dtype=str, keep_default_na=False)
    assert list(table) == ["sweep", *ScoreKey._fields, "value", "n_basis", "kernel"]
    assert set(table[["sweep", "method", "n_basis", "kernel"]].itertuples(index=False)) == {
        ("'=size", "wide", "5", ""),
        ("'=size", "wide", "9", ""),
        ("kind", "wide", "", "'=1+1"),
        ("kind", "wide", "", AWKWARD),
    }
