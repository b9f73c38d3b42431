"""The steps of the bioassay study, called as the rules call them."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

from densreg.pipeline.planning.priors import paper_settings
from densreg.pipeline.steps import bioassay as studies
from densreg.pipeline.steps import prior_summaries
from densreg.pipeline.steps.prior_scores import fit, score
from densreg.pipeline.steps.prior_simulation import read_piece, simulate
from densreg.priorcheck import bioassay
from densreg.priorcheck.conflict import BaseDraws
from densreg.priorcheck.search import Space
from tests.priorcheck.bioassay_priors import BASE, BOUNDS

pytestmark = pytest.mark.slow

CHECK = {"sigma0": 4, "sigma1": 4}
MODEL = {"n_basis": 20, "warm_up": 200, "prior": {"a_omega": 5}}
GRID = 5
CONFIG = {"base": BASE, "bounds": BOUNDS, "grid": GRID, "gamma": 0.05, "model": MODEL, "seed": 0}
CONFIG |= {"n_simulations": 10_000, "n_base_draws": 10_000, "n_neighbors": 500}
FITS = {"adjusted": "model.densreg", "location_scale": "networks.zip", "direct": None}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("bioassay"), paper_settings(CONFIG)
    for stage in ("base", "box"):
        simulate(**settings, stage=stage, statistics=folder / f"{stage}.npz")
    for method, details in {"adjusted": folder / "fit.json", "location_scale": None}.items():
        files = {"over_box": folder / "box.npz", "regression": folder / FITS[method]}
        fit(**paper_settings(CONFIG, method), **files, details=details)
    studies.check_map(
        **inputs(folder),
        pvalues=folder / "check.csv",
        details=folder / "check.json",
        check=CHECK,
        n_check_draws=4000,
    )
    studies.map_exact(
        **settings, scores=folder / "exact.npz", details=folder / "exact.json", check=CHECK
    )
    studies.study_bandwidth(
        **inputs(folder),
        scores=folder / "bandwidth.csv",
        check=CHECK,
        coarse_grid=3,
        factors=[1, 0.25],
        n_repeats=1,
    )
    studies.study_accuracy(
        **settings,
        at_base=folder / "base.npz",
        errors=folder / "errors.csv",
        coarse_grid=3,
        sizes=[400],
        other_neighbors=[100],
        n_reference_draws=10_000,
        repeat=0,
    )
    return folder


def inputs(folder, method="adjusted", **changes):
    files = {"at_base": folder / "base.npz"}
    if FITS[method]:
        files |= {"over_box": [folder / "box.npz"], "regression": folder / FITS[method]}
    return files | paper_settings(CONFIG | changes, method)


def draw_map(folder, n_pieces, keep=slice(None), **default):
    pieces = {method: [folder / f"{method}{k}.npz" for k in range(n_pieces)] for method in FITS}
    for method, piece in product(FITS, range(n_pieces)):
        score(
            **inputs(folder, method), piece=piece, n_pieces=n_pieces, scores=pieces[method][piece]
        )
    prior_summaries.gather_bioassay(
        **pieces | {"direct": pieces["direct"][keep]},
        exact=[folder / "exact.npz"],
        repeats=[folder / "errors.csv"],
        bandwidth=folder / "bandwidth.csv",
        exact_details=folder / "exact.json",
        fit_details=folder / "fit.json",
        check_details=folder / "check.json",
        zeta=folder / "zeta.csv",
        accuracy=folder / "accuracy.csv",
        summary=folder / "summary.json",
        grid=GRID,
        coarse_grid=3,
        **default,
    )
    return (folder / "zeta.csv").read_text()


def test_the_number_of_pieces_does_not_change_the_maps(folder):
    whole = draw_map(folder, 1)
    assert whole.startswith("sigma0,sigma1,method,zeta\n0.1,0.1,adjusted,")
    maps = pd.read_csv(folder / "zeta.csv").groupby("method", sort=False)["zeta"]
    assert list(maps.groups) == ["adjusted", "location_scale", "direct", "exact"]
    assert (maps.size() == GRID**2).all()
    assert (maps.max() > 0.1).all()
    assert draw_map(folder, 3) == whole
    assert draw_map(folder, GRID**2 + 1) == whole


def test_the_default_map_joins_the_others_with_its_errors_against_the_exact_one(folder):
    without = draw_map(folder, 1)
    exact = pd.read_csv(folder / "zeta.csv").query("method == 'exact'")["zeta"].to_numpy()
    weak = exact > 0.1
    files = {"default": folder / "default.csv", "default_details": folder / "default.json"}
    off = Space(BOUNDS).grid(GRID).assign(zeta=exact + np.where(weak, -0.1, 0.02))
    off.to_csv(files["default"], index=False)
    files["default_details"].write_text("{}")

    assert draw_map(folder, 1, **files).startswith(without)
    gaps = json.loads((folder / "summary.json").read_text())["gaps"]["default"]
    assert gaps["exact_where_weak"] == pytest.approx(0.1)
    assert gaps["exact"] == pytest.approx(0.02 + 0.08 * weak.mean())


def test_the_papers_map_takes_settings_that_the_library_refuses(folder, tmp_path):
    refused = {"base": {"sigma0": 30, "sigma1": 1}, "grid": 317, "n_neighbors": 10}
    piece = {"piece": 0, "n_pieces": 317**2 // 2, "scores": tmp_path / "piece.npz"}
    score(**inputs(folder, **refused), **piece)
    assert read_piece(piece["scores"])["zeta"].between(0, 1).tolist() == [True, True]


def test_a_missing_piece_is_refused(folder):
    with pytest.raises(ValueError, match="direct map hold 12 points, but the grid has 25"):
        draw_map(folder, 2, keep=slice(-1))


def test_the_summary_agrees_with_the_saved_pvalues(folder):
    draw_map(folder, 1)
    summary = json.loads((folder / "summary.json").read_text())
    for method, pvalues in pd.read_csv(folder / "check.csv").groupby("method")["pvalue"]:
        q_gamma = np.mean(pvalues <= summary["p_gamma"])
        assert summary[f"zeta_{method}"] == pytest.approx(1 - q_gamma / summary["p_gamma"])


def test_neighbours_are_capped_by_the_simulations_and_err_more_than_direct_draws(folder):
    errors = pd.read_csv(folder / "errors.csv").set_index(["method", "n_neighbors"])["error"]
    direct = errors.pop("direct").item()
    assert set(errors.index) == set(
        product(["adjusted", "location_scale", "unadjusted"], [100, 400])
    )
    assert 0 < direct < errors.min()


def test_a_sample_of_any_size_is_smoothed_like_one_of_the_usual_size(folder):
    draws = read_piece(folder / "base.npz").to_numpy()
    sample = bioassay.simulate(pd.DataFrame([CHECK] * 1000), np.random.default_rng(0))
    usual, copies = BaseDraws(draws), np.tile(sample, (64, 1))
    larger = studies.smoothed_as(draws, 0.05, len(sample), len(copies))
    assert larger.p_gamma == usual.p_gamma

    # Copies have the sample's distribution, but each also counts its twins' kernels.
    def distance(base):
        return np.abs(base.pvalues(copies) - usual.pvalues(sample)).mean()

    assert distance(larger) < 0.005 < distance(usual)


def test_the_best_number_of_neighbours_is_chosen_on_the_mean_of_the_repeats():
    rows = [("direct", 9000, 1000, 0.07, 0), ("direct", 9000, 1000, 0.08, 1)]
    for k, errors in {100: [0.1, 0.4], 300: [0.2, 0.2], 500: [0.5, 0.6]}.items():
        rows += [("adjusted", 500, k, error, repeat) for repeat, error in enumerate(errors)]
    columns = ["method", "n_simulations", "n_neighbors", "error", "repeat"]
    found = prior_summaries.summarise_errors(pd.DataFrame(rows, columns=columns), 1000)
    assert found == {
        "direct": [0.07, 0.08],
        "usual": {"adjusted": [{"n_simulations": 500, "n_neighbors": 500, "errors": [0.5, 0.6]}]},
        "best": {"adjusted": [{"n_simulations": 500, "n_neighbors": 300, "errors": [0.2, 0.2]}]},
    }


def test_a_narrow_kernel_brings_the_map_nearer_the_exact_one(folder):
    scores = pd.read_csv(folder / "bandwidth.csv")
    gaps = scores.pivot(index="method", columns="bandwidth", values="gap_to_exact")
    assert list(gaps.index) == ["adjusted", "direct"]
    assert (gaps[0.25] < gaps[1] / 2).all()


def test_the_lower_tail_gap_ignores_the_rest():
    pvalues = pd.DataFrame({"a": [0.01, 0.02, 0.2, 0.2, 0.2], "b": [0.05, 0.9, 0.9, 0.9, 0.9]})
    assert studies.lower_tail_gap(pvalues) == 0.4
    assert studies.lower_tail_gap(pvalues[2:]) == 0


def test_zeta_near_a_point_is_a_local_mean_or_the_nearest_value():
    table = pd.DataFrame({"sigma0": [3.5, 4.2, 6], "sigma1": [4, 4.4, 4], "zeta": [0.2, 0.4, 1]})
    assert prior_summaries.zeta_near(table, CHECK) == pytest.approx(0.3)
    assert prior_summaries.zeta_near(table, {"sigma0": 9, "sigma1": 9}) == 1


def test_the_margin_of_the_tail_gap_is_the_gap_that_chance_gives_two_samples_of_one_prior():
    rng = np.random.default_rng(3)
    base = BaseDraws(rng.normal(size=(1000, 1)))
    pairs = rng.normal(size=(100, 2, 300, 1))
    gaps = [studies.lower_tail_gap(pd.DataFrame(map(base.pvalues, pair)).T) for pair in pairs]
    margins = [studies.gap_margin(base, list(pair), rng) for pair in pairs[:5]]
    assert np.quantile(gaps, 0.9) < np.mean(margins) < 2 * np.quantile(gaps, 0.95)
