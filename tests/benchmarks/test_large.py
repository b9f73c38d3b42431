"""The larger tables' splits, the simulated truths, and the report's verdicts."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from benchmarks.large import real, simulated
from benchmarks.large.report import report


@pytest.fixture
def folder(data):
    (data / "real").mkdir()
    return data / "real"


def test_kin8nm_follows_the_standard_splits_in_its_own_units(folder):
    np.savetxt(folder / "kin8nm.txt", np.arange(50)[:, None] * [1, 10])
    rng = np.random.RandomState(1)
    for number in range(2):
        order, split = rng.choice(50, 50, replace=False), real.kin8nm(number)
        assert split.X[:, 0].tolist() == order[:45].tolist()
        assert split.Y_test[:, 0].tolist() == (10 * order[45:]).tolist()


def test_house_keeps_its_responses_and_postcode_out_of_the_inputs(folder):
    table = pd.DataFrame({"id": -1, "date": "x", "zipcode": -1, "long": np.arange(50)})
    table.assign(price=-table.long, lat=table.long**2).to_csv(folder / "house.csv", index=False)
    split = real.house()
    assert (split.X.shape, split.Y_test.shape) == ((40, 1), (10, 2))
    assert sorted([*split.X.flat, *split.X_test.flat]) == list(range(50))
    np.testing.assert_allclose(split.Y.std(axis=0), 1)


@pytest.mark.parametrize(
    ("law", "density"),
    [
        (simulated.modes, simulated.modes_density),
        (simulated.skewed, lambda noise: simulated.skewed_density(noise, 0.3)),
    ],
)
def test_a_true_density_integrates_to_one_and_has_its_rows_entropy(law, density):
    def integral(function):
        return quad(function, -2, 5, points=[-1, 0, 1, 2], limit=200)[0]

    assert integral(density) == pytest.approx(1)
    entropy = integral(lambda noise: -density(noise) * np.log(density(noise) + 1e-300))
    assert law().true_nll == pytest.approx(entropy, abs=0.08)


def test_twenty_responses_have_the_entropy_of_their_noise():
    log_determinant = 20 * np.log(0.25) + 19 * np.log(0.1) + np.log(0.1 + 20 * 0.9)
    entropy = (20 * np.log(2 * np.pi * np.e) + log_determinant) / 2
    assert simulated.twenty_pairs().true_nll == pytest.approx(entropy, abs=0.25)


def test_the_report_tells_met_from_missed_and_not_run():
    results = {
        "kin8nm": [{"nll": nll, "seconds": 1} for nll in (-1.3, -1.5)],
        "stream": [{"first_gap": 0.2, "gap": 0.11, "seconds": 1}],
    }
    text = report(results, {})
    assert "| kin8nm | -1.400 | -1.350 | met |" in text
    assert "| 0.110 | 0.100 | missed |" in text
    assert "| house | not run |" in text
