"""The benchmarks' splits and simulated rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

from benchmarks.datasets import real, simulated

ROWS = np.arange(103.0)[:, None]


@pytest.mark.parametrize(("sizes", "n_train", "n_test"), [(None, 82, 21), ((50, 10), 50, 10)])
def test_training_rows_come_first_in_the_seeded_order(sizes, n_train, n_test):
    (X, _), (_, Y_test) = real.random_split(ROWS, -ROWS, 2, sizes)
    order = np.random.default_rng(2).permutation(103)
    assert X.ravel().tolist() == order[:n_train].tolist()
    assert (-Y_test).ravel().tolist() == order[n_train : n_train + n_test].tolist()


def test_a_short_table_is_refused():
    with pytest.raises(ValueError, match="103 rows, too few"):
        real.random_split(ROWS, ROWS, 0, (100, 10))


def test_responses_are_standardised_by_the_training_rows_alone():
    (_, Y), (_, Y_test) = raw = real.random_split(ROWS, ROWS**2, 0)
    np.testing.assert_allclose(real.standardised(raw)[1][1], (Y_test - Y.mean()) / Y.std())


def test_kin8nm_follows_the_standard_splits_in_its_own_units(data):
    np.savetxt(data / "real" / "kin8nm.txt", np.arange(50)[:, None] * [1, 10])
    rng = np.random.RandomState(1)
    for number in range(3):
        order, ((X, _), (_, Y_test)) = rng.choice(50, 50, replace=False), real.kin8nm(number)
        assert X[:, 0].tolist() == order[:45].tolist()
        assert Y_test[:, 0].tolist() == (10 * order[45:]).tolist()


def test_house_keeps_its_responses_and_postcode_out_of_the_inputs(data):
    table = pd.DataFrame({"id": -1, "date": "x", "zipcode": -1, "long": np.arange(50)})
    table.assign(price=-table.long, lat=table.long**2).to_csv(data / "real/house.csv", index=False)
    (X, Y), (X_test, Y_test) = real.house(0)
    assert (X.shape, Y_test.shape) == ((40, 1), (10, 2))
    assert sorted([*X.flat, *X_test.flat]) == list(range(50))
    np.testing.assert_allclose(Y.std(axis=0), 1)


def test_no_person_is_on_both_sides_and_the_classifier_gets_the_same_rows(data):
    table = pd.DataFrame(1, range(300), real.HEALTH_INPUTS).assign(mdvis=np.arange(300) % 4)
    table.assign(zper=np.arange(300) // 3).to_csv(data / "real" / "health.csv")
    (train, test), (_, zeros) = (real.health(0, ["mdvis"], zeros) for zeros in (False, True))
    assert set(train["groups"]) == set(range(100)) - set(test["groups"])
    assert zeros["Y"].equals((test["Y"] == 0).astype(float))


def test_each_patient_is_tested_once_and_censored_unless_dead(data):
    table = pd.DataFrame({"age": range(10), "dtime": range(10, 20), "death": [0, 1] * 5})
    table.assign(rtime=1, recur=1).to_csv(data / "real" / "rotterdam.csv", index=False)
    tests = [real.rotterdam(fold)[1] for fold in range(5)]
    cells = pd.concat(test["Y"]["dtime"] for test in tests).sort_index().tolist()
    assert (len(cells), cells[:2], list(tests[0]["X"])) == (10, [">10", "11"], ["age"])


def entropy(density, low, high):
    return quad(lambda y: -density(y) * np.log(density(y) + 1e-300), low, high, limit=200)[0]


def fork_entropy():
    x, z = np.linspace(0, 1, 201)[:, None], np.linspace(-15, 15, 1501)
    sd, offset = 0.1 + 0.3 * x, 3 * np.maximum(0, x - 0.3)
    density = (stats.norm.pdf(z - offset / sd) + stats.norm.pdf(z + offset / sd)) / 2
    return np.mean(np.trapezoid(-density * np.log(density / sd), z))


def skewed_entropy():
    """The modes hardly overlap, so their shares' entropy adds to that of one mode."""
    choice = stats.bernoulli(np.linspace(0.1, 0.5, 41)).entropy().mean()
    return choice + entropy(stats.skewnorm(5, 0, 0.4).pdf, -1, 3)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (simulated.fork, fork_entropy),
        (simulated.modes, lambda: np.log(2) + stats.norm(0, 0.1).entropy()),
        (simulated.skewed, skewed_entropy),
        (
            simulated.twenty_pairs,
            stats.multivariate_normal(cov=0.25 * (0.9 + 0.1 * np.eye(20))).entropy,
        ),
    ],
)
def test_the_true_log_densities_average_to_the_laws_entropy(law, expected):
    found = law(0)[1]["log_density"]
    assert -found.mean() == pytest.approx(expected(), abs=3.5 * stats.sem(found))


def test_the_counts_true_density_is_that_of_its_rows():
    """Under the true density p, the mean of q/p is 1 for another density q, here a narrower one."""
    test = simulated.measurement_and_count(0)[1]
    (a, b, c, _), (measurement, count) = test["X"].T, test["Y"].T
    log_q = stats.norm.logpdf(measurement, np.sin(3 * a) + b, 0.4)
    log_q += stats.poisson.logpmf(count, 0.9 * np.exp(0.7 + 0.7 * measurement + (c - b) / 2))
    ratios = np.exp(log_q - test["log_density"])
    assert ratios.mean() == pytest.approx(1, abs=3.5 * stats.sem(ratios))


def test_each_rough_stream_differs_from_the_clean_one_only_as_it_says():
    clean, test = simulated.stream(1)
    rough = [simulated.stream(1, trouble) for trouble in ("gross", "sorted", "changed")]
    gross, ordered, changed = (train for train, _ in rough)
    assert gross["Y"][gross["Y"] != clean["Y"]].tolist() == [-9999]
    assert (np.diff(ordered["X"][:, 0]) >= 0).all()
    pairs = [set(map(tuple, np.hstack([rows["X"], rows["Y"]]))) for rows in (ordered, clean)]
    assert pairs[0] == pairs[1]
    np.testing.assert_array_equal(changed["Y"][5000:], clean["Y"])
    assert changed["Y"][:5000, 1].mean() > clean["Y"][:, 1].mean() + 1
    assert all(np.array_equal(own["Y"], test["Y"]) for _, own in rough)


def test_all_training_rows_but_two_lack_one_response_of_the_complete_table():
    (gaps, test), (complete, same) = (simulated.three_responses(0, gaps) for gaps in (True, False))
    empty = np.isnan(gaps["Y"])
    assert empty.sum(axis=1).tolist() == [0, 0] + [1] * 1998
    np.testing.assert_array_equal(gaps["Y"][~empty], complete["Y"][~empty])
    np.testing.assert_array_equal(test["Y"], same["Y"])
