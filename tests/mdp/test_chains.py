"""Several Gibbs chains: their pooling, and whether they agree."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.exceptions import ConvergenceWarning

from densreg import MDPRegressor, load
from densreg.mdp.convergence import MAX_RHAT, convergence, warn_of_disagreement
from tests.samples import small, smooth

X, Y = smooth(60)


def plain_rhat(chains):
    """Vehtari and others (2021): the worse of the bulk's and the tails', on normal scores."""

    def split_rhat(values):
        halves = values.reshape(2 * len(values), -1)
        z = stats.norm.ppf((stats.rankdata(halves) - 3 / 8) / (halves.size + 1 / 4))
        z, n = z.reshape(halves.shape), halves.shape[1]
        within = z.var(axis=1, ddof=1).mean()
        return np.sqrt(((n - 1) / n * within + z.mean(axis=1).var(ddof=1)) / within)

    return max(split_rhat(chains), split_rhat(np.abs(chains - np.median(chains))))


def test_chains_are_pooled_and_the_first_is_the_single_chain(tmp_path):
    one = small("gibbs", thin=1).fit(X, Y)
    with pytest.warns(ConvergenceWarning, match="The 3 chains disagree: R-hat is") as caught:
        small("gibbs", thin=1, n_chains=3).fit(X, Y).save(tmp_path / "model")
    assert caught[0].filename == __file__
    model = load(tmp_path / "model")
    assert len(model.coef_) == 3 * len(one.coef_)
    assert_array_equal(model.coef_[:20], one.coef_)
    assert len(np.unique(model.trace_["tau"][:, -1])) == 3
    expected = plain_rhat(model.trace_["log_likelihood"][:, 20:])
    assert model.convergence_.loc["log_likelihood", "rhat"] == pytest.approx(expected)


@pytest.mark.parametrize("n_chains", [1, 2, 4])
def test_rhat_is_the_published_one_for_any_number_of_chains(n_chains):
    noise = np.random.default_rng(0).normal(size=(5, n_chains, 200))
    series = signal.lfilter([1], [1, -0.9], noise)
    table = convergence({str(k): each.ravel() for k, each in enumerate(series)}, n_chains)
    assert_allclose(table["rhat"], [plain_rhat(each) for each in series])


def test_few_healthy_single_chains_are_flagged():
    noise = np.random.default_rng(0).normal(size=(300, 1100))
    series = signal.lfilter([1], [1, -0.9], noise)[:, 100:]
    rhat = convergence({str(k): each for k, each in enumerate(series)}, 1)["rhat"]
    assert (rhat > MAX_RHAT).mean() < 0.14  # 9% by the definition, and 24% if split twice


def test_chains_that_mix_agree_and_give_no_warning():
    model = MDPRegressor("gibbs", basis="linear", n_components=1, n_chains=2, random_state=0)
    with warnings.catch_warnings(action="error"):
        table = model.set_params(n_sweeps=600, burn_in=100, thin=2).fit(X, Y).convergence_
    assert list(table.index[:4]) == ["log_likelihood", "noise", "n_occupied", "prediction_1"]
    assert table["ess"].min() > 200


def test_the_monitored_prediction_is_the_models_own():
    model = small("gibbs", standardize=False).fit(X, Y)
    draws = model._state.diagnostics.monitored["prediction_1"]
    assert_allclose(draws.mean(), model.predict(X[:1])[0, 0])


def test_chains_stuck_at_different_values_disagree_and_too_few_draws_are_no_agreement():
    with pytest.warns(ConvergenceWarning, match="disagree"):
        warn_of_disagreement(convergence({"n_occupied": np.repeat([3.0, 4.0], 10)}, 2), 2)
    with pytest.warns(ConvergenceWarning, match="too few draws"):
        small("gibbs", n_chains=2, thin=10).fit(X, Y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_each_chain_has_a_checkpoint_until_all_are_done(tmp_path):
    model = small("gibbs", n_chains=2)
    model.fit(X, Y, checkpoint=tmp_path / "run", keep_checkpoint=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "run.2"]
    assert_array_equal(model.coef_, model.fit(X, Y, checkpoint=tmp_path / "run").coef_)
    assert not list(tmp_path.iterdir())
