from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from densreg import AdjustedRegressor, load
from densreg.cli import rows
from densreg.distributions.mixture import Mixture
from densreg.evaluation import views
from densreg.plots.overview import BAND_LEVELS, REGIONS
from tests.cli.support import ok, refused, save, table
from tests.samples import small


def normals(means):
    n, m = means.shape
    return Mixture(
        np.zeros((n, 1)), means[:, None], np.ones((n, 1, m)), np.eye(m)[None], np.array([1e6])
    )


def test_bands_are_each_rows_own_if_one_input_varies_and_else_pooled():
    x = np.repeat([0.0, 10.0], 200)
    other, unobserved = np.random.default_rng(0).normal(size=400), np.full((400, 1), np.nan)
    z = stats.norm.ppf(BAND_LEVELS)[:, None]
    (own,) = views.bands(normals(x[:, None]), pd.DataFrame({"c": 1.0, "x": x}), unobserved, None)
    np.testing.assert_allclose(own.quantiles, z + np.array([0, 10]), atol=1e-4)
    X = pd.DataFrame({"other": other, "x": x})
    (pooled,) = views.bands(normals((x + other)[:, None]), X, unobserved, None)
    assert (own.x_name, own.pooled, pooled.x_name, pooled.pooled) == ("x", False, "x", True)
    np.testing.assert_allclose(pooled.quantiles, np.sqrt(2) * z + np.array([0, 10]), atol=0.3)


def test_the_regions_of_a_joint_density_hold_what_they_claim():
    joint = views.density(normals(np.zeros((1, 2))), np.zeros(2), 1)
    log_density, edges = joint.surface
    cell = np.prod(joint.points[:, 1] - joint.points[:, 0])
    held = [np.exp(log_density[log_density > edge]).sum() * cell for edge in edges]
    np.testing.assert_allclose(held, REGIONS, atol=0.025)  # three errors of 4,000 draws


def test_calibration_shows_intervals_that_are_too_narrow():
    Y = stats.norm.ppf((np.arange(500) + 0.5) / 500)[:, None] * [1, 2]
    found = views.calibration(normals(np.zeros((500, 2))), Y)
    too_narrow = 2 * stats.norm.cdf(stats.norm.ppf((1 + found.levels) / 2) / 2) - 1
    np.testing.assert_allclose(
        found.inside[:, :-1] / found.n_rows, [found.levels[:-1], too_narrow[:-1]], atol=0.01
    )


def test_a_long_table_is_sampled_and_one_without_responses_has_no_calibration(monkeypatch):
    monkeypatch.setattr("densreg.cli.figures.MAX_ROWS_DRAWN", 50)
    monkeypatch.setattr(rows, "MAX_CHUNK_CELLS", 60)
    save(table(120)[["x", "z"]], "t.csv")
    assert "random 50 of the 120" in ok("plot model t.csv --row 111 --out p.svg").stderr
    drawn = Path("p.svg").read_text()
    assert "Joint density for row 111" in drawn and "Calibration" not in drawn
    assert "lacks 'A' and 'B'" in refused("plot model t.csv --kind calibration --out p.svg")


def test_bands_go_against_dates_and_categories():
    days = pd.date_range("2024-01-01", periods=60)
    save(table(60).assign(day=days, wall=["brick", "wood", None] * 20), "t.csv")
    ok("fit t.csv --targets A --out m")
    for against, label in ("day", "Feb"), ("wall", "brick"):
        ok(f"plot m t.csv --kind bands --against {against} --out p.svg")
        assert label in Path("p.svg").read_text()


def test_a_number_is_a_position_in_the_table_that_is_drawn():
    save(table(30, seed=1)[["B", "A", "x", "z"]].rename(columns=str.swapcase), "t.csv")
    ok("plot model t.csv --kind bands --against 3 --targets 1 --out position.png")
    ok("plot model t.csv --kind bands --against x --targets B --out name.png")
    assert Path("position.png").read_bytes() == Path("name.png").read_bytes()


def test_particles_are_drawn():
    old = table(60)
    AdjustedRegressor(small(), 20).fit(old[["x", "z"]], old[["A", "B"]]).save("m")
    assert not load("m").predict_dist(old[["x", "z"]]).has_density
    for flags, label in ("", "Particles"), ("--targets b", "Density for row 1"):
        ok(f"plot m new.csv --kind density {flags} --out p.svg")
        assert label in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--row 31", "has 30 rows"),
        ("--against A", "no input 'A'"),
        ("--against 3", "Column 3 of new.csv is 'A', which is no input"),
        ("--against 5", "no column '5'"),
        ("--targets x", "no response 'x'"),
        ("--kind bands --row 2", "--row does not apply"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(flags, said):
    assert said in refused(f"plot model new.csv {flags} --out p.png")
