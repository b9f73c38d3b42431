import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge

from densreg import AdjustedRegressor
from tests.samples import small, smooth, two_modes


def plain_particle(model, x, y, query, t):
    level = model.predict_dist([x]).marginal_cdf(y)[0, t]
    at_query = model.predict_dist([query]).marginal([t])
    return optimize.brentq(lambda value: at_query.marginal_cdf(value)[0, 0] - level, -50, 50)


@pytest.mark.parametrize("method", ["vsugs", "gibbs"])
def test_particles_match_root_finding_on_standardised_neighbours(method):
    X, Y = two_modes(80)
    X = np.column_stack([X, 1000 * np.random.default_rng(1).normal(size=80)])
    model, query = AdjustedRegressor(small(method), n_neighbors=6).fit(X, Y), np.array([0.2, 300])
    nearest = np.argsort(np.linalg.norm((X - query) / X.std(axis=0), axis=1))[:6]
    expected = [
        [plain_particle(model.estimator_, X[i], Y[i], query, t) for t in (0, 1)] for i in nearest
    ]
    np.testing.assert_allclose(model.predict_dist([query]).particles[0], expected, atol=1e-6)
    np.testing.assert_allclose(model.predict([query])[0], np.mean(expected, axis=0), atol=1e-6)


def test_the_adjustment_mends_a_local_misfit():
    (X, Y), test = smooth(400, p=1), smooth(200, p=1, seed=1)
    model = AdjustedRegressor(small(basis="linear", n_components=1), n_neighbors=20).fit(X, Y)
    assert model.estimator_.score(*test) < 0.7 < 0.9 < model.score(*test)


def test_auto_takes_the_k_that_best_predicts_rows_from_their_other_neighbours():
    X, Y = smooth(130)
    model = AdjustedRegressor(small(basis="linear"), "auto").fit(X, Y)
    dist, points = model.estimator_.predict_dist(X), stats.zscore(X)
    others = np.argsort(cdist(points, points), axis=1)[:, 1:]
    particles = dist.from_log_odds(dist.log_odds(Y)[others])
    expected = {
        k: np.mean(
            np.sqrt(np.mean((particles[:, :k].mean(axis=1) - Y) ** 2, axis=0)) / Y.std(axis=0)
        )
        for k in (1, 2, 3, 5, 10, 20, 50, 100)
    }
    assert model.neighbor_errors_ == pytest.approx(expected)
    assert model.predict_dist(X).particles.shape[1] == min(expected, key=expected.get)


def test_auto_keeps_the_papers_mean_and_gives_intervals_that_cover():
    (X, Y), (new, truth) = smooth(400, p=4), smooth(1000, p=4, seed=1)
    model = AdjustedRegressor(small(basis="linear", n_components=1), "auto").fit(X, 10 * Y)
    dist, k = model.predict_dist(new), model.n_neighbors_
    raw = model.set_params(n_neighbors=k).predict_dist(new)
    np.testing.assert_array_equal(dist.particles, raw.particles)
    np.testing.assert_allclose(dist.sample.mean(axis=1), raw.mean(), atol=1e-9)
    lower, upper = dist.interval(0.9)
    covered = np.mean((lower <= 10 * truth) & (10 * truth <= upper), axis=0)
    assert k <= 10
    assert covered == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 400 + 0.09 / 1000))


def test_auto_goes_down_to_one_neighbour_and_still_has_intervals():
    X, Y = smooth(100, p=4)
    twins = np.repeat(X, 2, axis=0), np.repeat(Y, 2, axis=0) + np.tile([[0], [0.01]], (100, 1))
    model = AdjustedRegressor(small(basis="linear", n_components=1), "auto").fit(*twins)
    lower, upper = model.predict_dist(X).interval(0.9)
    assert model.n_neighbors_ == 1
    assert (lower < upper).all()


def test_a_frozen_model_is_reused_and_its_later_updates_are_not():
    X, Y = smooth(80)
    base = small(random_state=None).fit(X, Y)
    model = AdjustedRegressor(FrozenEstimator(base), 5).fit(X, Y)
    np.testing.assert_array_equal(model.estimator_.predict(X), base.predict(X))
    before = model.predict(X)
    base.partial_fit(X, -Y)
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
def test_a_response_beyond_all_probability_gives_a_finite_particle():
    X, Y = smooth(40)
    base = small("gibbs").fit(X, Y)
    Y[0] = 1e9, -1e9
    dist = AdjustedRegressor(FrozenEstimator(base), 500).fit(X, Y).predict_dist(X)
    assert dist.particles.shape == (40, 40, 2)
    assert np.abs(dist.particles).max() < 100


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (AdjustedRegressor(small(), 0), "n_neighbors"),
        (AdjustedRegressor(small(), "best"), "n_neighbors"),
        (AdjustedRegressor(Ridge()), "densreg model"),
        (AdjustedRegressor(FrozenEstimator(small())), "not fitted"),
    ],
)
def test_impossible_settings_are_named(model, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(*smooth(30))


def test_equal_weights_change_nothing_and_a_row_of_weight_zero_is_absent():
    X, Y = smooth(80)
    plain = AdjustedRegressor(small(), "auto").fit(X[:60], Y[:60])
    weighted = AdjustedRegressor(small(), "auto").fit(X, Y, np.repeat([7.0, 0.0], [60, 20]))
    np.testing.assert_array_equal(weighted.predict_dist(X).sample, plain.predict_dist(X).sample)


@pytest.mark.parametrize("n_neighbors", [100, "auto"])
def test_weights_undo_an_uneven_sample(n_neighbors):
    rng = np.random.default_rng(0)
    X, y = rng.uniform(size=(4000, 1)), rng.normal(size=4000)
    chance = np.where(y > 0, 0.2, 1)
    kept = rng.random(4000) < chance
    model = AdjustedRegressor(small(basis="linear"), n_neighbors).fit(
        X[kept], y[kept], 1 / chance[kept]
    )
    dist = model.predict_dist(X)
    # Unweighted, the mean is −0.53. With some 1,300 effective rows its standard error is 0.03.
    assert dist.mean().mean() == pytest.approx(0, abs=0.1)
    assert np.mean(dist.quantile(0.95)[:, 0] >= y) == pytest.approx(0.95, abs=0.03)


def test_with_groups_the_automatic_intervals_hold_for_new_groups():
    def visits(n_groups, size, seed):
        rng, groups = np.random.default_rng(seed), np.repeat(np.arange(n_groups), size)
        X = rng.normal(size=(n_groups, 2))[groups] + 0.01 * rng.normal(size=(len(groups), 2))
        return (
            X,
            X[:, 0] + rng.normal(size=n_groups)[groups] + 0.3 * rng.normal(size=len(X)),
            groups,
        )

    (X, y, groups), (X_new, y_new, _) = visits(200, 8, 0), visits(2000, 1, 1)
    model, covered = AdjustedRegressor(small(basis="linear"), "auto"), []
    for told in None, groups:
        lower, upper = model.fit(X, y, groups=told).predict_dist(X_new).interval(0.9)
        covered.append(np.mean((lower[:, 0] <= y_new) & (y_new <= upper[:, 0])))
    # 200 groups find the level to within 0.02.
    assert covered[0] < 0.7 and covered[1] == pytest.approx(0.9, abs=0.06)
    with pytest.raises(ValueError, match="at least two groups"):
        model.fit(X, y, groups=np.zeros(len(X)))
