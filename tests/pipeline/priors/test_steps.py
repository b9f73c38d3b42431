"""The steps of a search for a prior, called as the rules call them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densreg.pipeline.planning.config import ConfigError
from densreg.pipeline.planning.fingerprint import closure
from densreg.pipeline.planning.priors import BIOASSAY_FOLDER, BIOASSAY_SIMULATOR, read_priors
from densreg.pipeline.steps import prior_summaries
from densreg.pipeline.steps.prior_scores import gather, score
from densreg.pipeline.steps.prior_simulation import screen, simulate
from densreg.priorcheck import bioassay, weak_informativity
from densreg.priorcheck.samplers import ChanceSampler
from densreg.priorcheck.search import Search
from tests.pipeline.reporting.page import write_page
from tests.pipeline.support import resolved
from tests.priorcheck.bioassay_priors import BASE, BOUNDS

SEARCH = {"base": {"sd": 1}, "bounds": {"sd": [0.5, 3]}, "grid": 40, "batch_size": 200}
SEARCH |= {"n_simulations": 1000, "n_base_draws": 1000, "n_neighbors": 300, "random_state": 0}


def fails_above_two(hyper, rng):
    y = rng.normal(scale=hyper["sd"])
    return pd.DataFrame({"<i>y": np.where(y > 2, np.nan, y)})


def seeds_itself(hyper, rng):
    return np.random.default_rng(0).normal(scale=hyper["sd"])


def constant(hyper, rng):
    return np.ones(len(hyper))


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def entry(simulator="fails_above_two", **changes):
    return {"simulate": f"{__name__}:{simulator}"} | SEARCH | changes


def run_search(folder, n_pieces, **changes):
    (prior,) = read_priors(resolved(priors={"mine": entry(**changes)}, bioassay=None)).values()

    def pieces(step, output, name, **more):
        paths = [folder / f"{name}{piece}.npz" for piece in range(n_pieces)]
        for piece, path in enumerate(paths):
            step(**prior.settings(piece=piece, n_pieces=n_pieces, **more), **{output: path})
        return paths

    files = {"at_base": folder / "base.npz"}
    drawn = pieces(simulate, "statistics", "base", stage="base")
    screen(**files, pieces=drawn, key=prior.key, batch_size=SEARCH["batch_size"])
    files["pilot"] = pieces(simulate, "statistics", "pilot", stage="pilot")
    files["over_box"] = pieces(simulate, "statistics", "box", stage="box", pilot=files["pilot"])
    files["scores"] = pieces(score, "scores", "scores", **files)
    outputs = {"zeta": folder / "zeta.csv", "summary": folder / "zeta.json"}
    gather(**prior.settings(), **files, **outputs)
    return pd.read_csv(folder / "zeta.csv", float_precision="round_trip")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densreg.errors.DataWarning")
@pytest.mark.parametrize(
    "changes",
    [{}, {"method": "direct"}, {"method": "location_scale", "bandwidth": 1}],
    ids=["adjusted", "direct", "location_scale"],
)
def test_any_number_of_pieces_gives_the_librarys_result(tmp_path, changes):
    result = weak_informativity(fails_above_two, **SEARCH | changes, on_failure="drop")
    for n_pieces in (1, 3):
        table = run_search(tmp_path, n_pieces, on_failure="drop", **changes)
        assert_frame_equal(table, result.table, check_exact=True)
        summary = json.loads((tmp_path / "zeta.json").read_text())
        assert summary["failed"] == result.failed > 0
        assert set(summary["warnings"]) >= set(result.doubts)


@pytest.mark.slow
def test_the_report_gives_the_check_the_failures_and_the_doubts_with_names_as_text(tmp_path):
    folder = tmp_path / "priors" / "mine"
    folder.mkdir(parents=True)
    run_search(folder, 1, on_failure="drop", method="direct", grid=3, n_base_draws=20_000)
    (tmp_path / "observed.csv").write_text("<i>y\n-1.9\n")
    prior_summaries.check_observed(
        at_base=folder / "base.npz",
        observed=tmp_path / "observed.csv",
        statistics=folder / "conflict.csv",
        summary=folder / "conflict.json",
        images=[],
        key="priors.mine",
        reading={},
    )
    zeta, conflict = (json.loads((folder / f"{n}.json").read_text()) for n in ("zeta", "conflict"))
    # (Φ(−1.9) + Φ(2) − Φ(1.9)) / Φ(2), as all above 2 is dropped.
    assert conflict["pvalue"] == pytest.approx(0.0355, abs=3 * conflict["se"])

    page = write_page(tmp_path, {}, priors={"<u>mine": "priors/mine"})
    assert f"{100 * zeta['failed']:.3g}% failed" in page.text
    for words in ("could change the verdict", "could change ζ", "<u>mine", "<i>y"):
        assert words in page.text
    assert not {"u", "i"} & {tag["tag"] for tag in page.tags}


@pytest.mark.parametrize(
    ("n_pieces", "changes", "words"),
    [
        (1, {"simulator": "absent"}, "priors.mine.simulate: cannot load"),
        (1, {"simulator": "SEARCH"}, "no function or class, but a dict"),
        (1, {"simulator": "constant"}, "is constant"),
        (1, {"simulator": "seeds_itself"}, "set no seed of its own"),
        (5, {"simulator": "seeds_itself"}, "set no seed of its own"),
        (1, {"base": {"sd": 4}}, "outside its bounds.*\n.*priors.mine"),
        (1, {}, "on_failure='drop'"),
    ],
)
def test_the_draws_under_the_base_prior_reveal_a_faulty_search(tmp_path, n_pieces, changes, words):
    with pytest.raises((ImportError, TypeError, ValueError), match=words):
        run_search(tmp_path, n_pieces, **changes)
    assert not list(tmp_path.glob("box*"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_simulation": 500}, "the nearest is priors.mine.n_simulations"),
        ({"simulate": "my_model.py"}, "must be of the form module:function"),
        ({"bounds": None}, "priors.mine.bounds is missing"),
        ({"observed": "absent.csv"}, "absent.csv, which is not a file"),
        ({"decimal": ","}, "priors.mine.observed, which is missing"),
    ],
)
def test_a_bad_entry_is_refused_before_any_job(changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        resolved(priors={"mine": entry(**changes)})


def test_the_planner_knows_the_librarys_default_sizes():
    given = {"base": {"sd": 1}, "bounds": {"sd": [0.5, 3]}}
    config = resolved(priors={"mine": given | {"simulate": "a:b", "n_pieces": 10**6}})
    prior, search = read_priors(config)["priors/mine"], Search(constant, **given)
    for stage in ("base", "pilot", "box"):
        n_pieces = prior.n_pieces(stage)
        assert len(search.simulate(stage, 0, n_pieces)) > 0
        assert len(search.simulate(stage, 0, n_pieces + 1)) == 0


@pytest.mark.parametrize(
    "changes",
    [{"bounds": {"sigma0": [0.1, 5]}}, {"n_base_draws": 99}, {"grid": 317}, {"gamma": 2e-4}],
)
def test_the_bioassay_goes_without_the_default_map_where_the_library_refuses(changes):
    assert BIOASSAY_FOLDER in read_priors(resolved())
    config = resolved(bioassay=changes)
    assert read_priors(config) == {}
    keys = ("base", "bounds", "grid", "gamma", "n_simulations", "n_base_draws")
    with pytest.raises(ValueError, match=r"outside|at least 100|too many|cannot resolve"):
        Search(bioassay.simulate, **{key: config["bioassay"][key] for key in keys})


SCORING = ["plots", "density", "pipeline.reporting", "pipeline.steps.prior_summaries"]
ESTIMATES = [f"priorcheck.{name}" for name in ("kde", "margins", "rank_estimate", "conflict")]


@pytest.mark.parametrize(
    ("step", "foreign"),
    [
        ("prior_simulation", [*SCORING, *ESTIMATES, "mdp", "priorcheck.bioassay"]),
        ("prior_scores", [*SCORING, "priorcheck.bioassay"]),
        ("bioassay", SCORING),
    ],
)
def test_a_costly_job_is_not_rerun_by_code_that_cannot_affect_it(step, foreign):
    modules = closure(f"steps.{step}").keys()
    assert "densreg.priorcheck.search" in modules
    assert not modules & {f"densreg.{name}" for name in foreign}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densreg.errors.DataWarning")
def test_pieces_give_the_librarys_chances_of_discrete_rows(tmp_path):
    settings = {"base": BASE, "bounds": {name: list(pair) for name, pair in BOUNDS.items()}}
    settings |= {"grid": 4, "n_simulations": 6000}
    result = weak_informativity(bioassay.simulate, **SEARCH | settings)
    assert isinstance(result._scorer.sampler, ChanceSampler)
    table = run_search(tmp_path, 2, simulate=BIOASSAY_SIMULATOR, **settings)
    assert_frame_equal(table, result.table, check_exact=True)
