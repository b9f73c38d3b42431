"""A small change to a table makes a small change to the answers, on random simulated tables.

Another seed deals the folds anew, and so shows how far the answers move by chance alone.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from densreg import DensityRegressor

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::densreg.DataWarning")]
N_ASKED = 300
RESPONSES = {
    "real": lambda eta, rng: rng.normal(eta),
    "positive": lambda eta, rng: rng.lognormal(eta / 2, 0.5),
    "count": lambda eta, rng: rng.poisson(np.exp(eta / 2)),
    "yes or no": lambda eta, rng: rng.random(len(eta)) < expit(eta - 1),
    "amount": lambda eta, rng: rng.binomial(1, expit(eta)) * rng.gamma(4, 25, len(eta)),
    "rating": lambda eta, rng: np.clip(np.round(rng.normal(eta + 3)), 1, 5),
}


@cache
def table(kind):
    """The rows to learn, and the inputs to ask about. Size, levels and dependence are random."""
    rng = np.random.default_rng(list(kind.encode()))
    n, n_prices = rng.integers(150, 400), rng.integers(3, 40)
    total = n + N_ASKED
    X = pd.DataFrame({"price": rng.choice(rng.uniform(1, 9, n_prices).round(2), total)})
    eta = np.sin(X.price.to_numpy())
    if rng.random() < 0.7:
        X["dose"] = rng.normal(size=total)
        eta = eta + X.dose.to_numpy() / 2
    if rng.random() < 0.5:
        X["depot"] = rng.choice(list("abcdefgh"), total)
        eta = eta + (X.depot.to_numpy() < "d")
    if rng.random() < 0.4:
        X["size"], X["age"], own = rng.normal(size=(3, 30))[:, rng.integers(30, size=total)]
        eta = eta + own / 2
    return X[:n], RESPONSES[kind](eta, rng)[:n].astype(float), X[n:]


def predicted(X, y, asked, seed=0):
    """Twenty quantiles of each row that is asked about."""
    dist = DensityRegressor(random_state=seed).fit(X, y).predict_dist(asked)
    return dist.quantile(np.linspace(0.025, 0.975, 20))[..., 0]


@cache
def usual(kind):
    """The quantiles for the table as it is, and how far from them others may lie."""
    quantiles = predicted(*table(kind))
    by_chance = np.abs(predicted(*table(kind), seed=1) - quantiles).mean()
    return quantiles, 2 * by_chance + 0.05 * table(kind)[1].std()


def one_more_row(X, y, asked):
    return predicted(pd.concat([X, asked[:1]]), np.append(y, y[0]), asked)


def one_more_level(X, y, asked):
    return predicted(pd.concat([X, X[:1].assign(price=5.005)]), np.append(y, y[1]), asked)


def one_changed_response(X, y, asked):
    return predicted(X, np.append(y[0] + 0.37, y[1:]), asked)


def one_emptied_input(X, y, asked):
    return predicted(X.assign(price=X.price.mask(X.index == 0)), y, asked)


def other_units(X, y, asked):
    X, asked = (rows.assign(price=1.8 * rows.price + 32) for rows in (X, asked))
    return predicted(X, 1000 * y, asked) / 1000


@pytest.mark.parametrize("kind", RESPONSES)
@pytest.mark.parametrize(
    "change", [one_more_row, one_more_level, one_changed_response, one_emptied_input, other_units]
)
def test_the_quantiles_move_little_more_than_by_chance(kind, change):
    quantiles, tolerance = usual(kind)
    assert np.abs(change(*table(kind)) - quantiles).mean() < tolerance
