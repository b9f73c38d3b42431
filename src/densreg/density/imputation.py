"""Drawing the latent values that are known only to lie in intervals, or not at all.

Draws that ignore the inputs and the row's other responses would blur every dependence. So a first
model gives each response's own distribution, from the rows that have it, and a Gaussian copula
ties these together. The final model learns from values that were drawn under both.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit, log_ndtr, ndtri

from densreg._random import hashed, stream
from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.model import DensityModel, OutOfFold
from densreg.distributions.censored import drawn, normal_within
from densreg.distributions.mapped import split_at_cells
from densreg.distributions.mixture import Mixture

FEW_GAPS = 0.05
"""Responses with no more gaps than this share one first model, which takes their guesses."""
COPULA_SWEEPS, MIN_COPULA_ROWS = 100, 4000
"""Of stochastic EM for the copula. Fewer rows are repeated, to average out the draws' noise."""
COPULA_PRIOR_ROWS = 2
EXPECTED_LEVELS = (np.arange(6) + 0.5) / 6
MAX_EM_ROUNDS = 8
"""Of `stochastic_em`. The more gaps there are, the less each round achieves."""

Marginals = tuple[Ints, list[int], Mixture]
"""Some rows, some responses, and their distributions."""


def censored_regression(train: TrainingSet, low: Floats, high: Floats) -> Floats:
    """Draws under a linear model, by stochastic EM.

    Where many values are censored, guesses that ignore the inputs are too far off for the few
    rounds that the full model can afford.
    """
    X, Y, weights = Encoder.fit(train)[1], train.Y, train.weights / train.weights.sum()
    X, rng = X - weights @ X, stream(train.seed, "censored")
    ridge = X.shape[1] / len(X) * np.eye(X.shape[1])
    solver = np.linalg.solve((X.T * weights) @ X + ridge, X.T * weights)
    for _ in range(COPULA_SWEEPS):
        mean = weights @ Y + X @ (solver @ Y)
        sd = np.sqrt(weights @ (Y - mean) ** 2).clip(1e-3, 5)
        drawn = normal_within((low - mean) / sd, (high - mean) / sd, rng.random(Y.shape))
        Y = np.clip(mean + sd * drawn, low, high)
    return Y


def impute(train: TrainingSet, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Better draws than the first guesses in the training set's Y, and what to expect of them.

    The latter teach the mean without the draws' noise.
    """
    empty = np.isinf(low) & np.isinf(high)
    first_models = list(_first_models(train, empty))
    scores = np.array([np.where(empty, -np.inf, 0), np.where(empty, np.inf, 0)])
    for rows, responses, mixture in (piece for pieces in first_models for piece in pieces()):
        for score, end in zip(scores, (low, high), strict=True):
            log_odds = mixture.log_odds(end[rows[:, None], responses])
            normal = np.copysign(ndtri(expit(-np.abs(log_odds))), log_odds)
            score[rows[:, None], responses] = normal
    rng = stream(train.seed, "copula")
    z = copula_draws(scores[0], scores[1], train.weights, empty.sum(axis=0) > 0, rng)

    z = np.array([z, *(normal_within(scores[0], scores[1], level) for level in EXPECTED_LEVELS)])
    Y, log_odds = np.tile(train.Y, (len(z), 1, 1)), np.clip(log_ndtr(z) - log_ndtr(-z), -30, 30)
    for rows, responses, mixture in (piece for pieces in first_models for piece in pieces()):
        block = slice(None), rows[:, None], responses
        Y[block] = mixture.from_log_odds(log_odds[block].swapaxes(0, 1)).swapaxes(0, 1)
    Y = np.clip(Y, low, high)
    # A gap may depend on the other responses, of which only its draw knows.
    return Y[0], np.where(empty, Y[0], Y[1:].mean(axis=0))


def _first_models(
    train: TrainingSet, empty: np.ndarray
) -> Iterator[Callable[[], Iterator[Marginals]]]:
    """One for the responses with few gaps, and one for each pattern of gaps among the others."""
    left_out = empty & (empty.mean(axis=0) > FEW_GAPS)
    patterns, block = np.unique(left_out, axis=1, return_inverse=True)
    for k, gaps in enumerate(patterns.T):
        if not gaps.all():
            yield _first_model(train, np.flatnonzero(block == k).tolist(), ~gaps)


def _first_model(
    train: TrainingSet, responses: list[int], seen: np.ndarray
) -> Callable[[], Iterator[Marginals]]:
    own = train._replace(Y=train.Y[:, responses]).of_rows(seen)
    skipped = *own.skipped, NetworkEnsemble.name
    own = own._replace(weights=own.weights / own.weights.mean(), skipped=skipped)
    model, held_out = DensityModel.fit(own)
    return lambda: (
        (rows, responses, part) for rows, part in model.out_of_fold(held_out, train.X, seen)
    )


def copula_draws(
    low: Floats, high: Floats, weights: Floats, has_gaps: np.ndarray, rng: np.random.Generator
) -> Floats:
    """Normal scores within their intervals, under the multivariate normal that they support.

    A response with gaps has a free mean and variance, as its gaps may depend on the others.
    """
    (n, m), open_responses = low.shape, np.flatnonzero(np.any(low < high, axis=0))
    if m == 1:
        return normal_within(low, high, rng.random(low.shape))
    rows = np.tile(np.arange(n), -(-MIN_COPULA_ROWS // n))
    low, high, shares = low[rows], high[rows], weights[rows] / weights[rows].sum()
    z = normal_within(low, high, rng.random(low.shape))
    for _ in range(COPULA_SWEEPS):
        mean = shares @ z * has_gaps
        cov = (n * ((z - mean).T * shares) @ (z - mean) + COPULA_PRIOR_ROWS * np.eye(m)) / (
            n + COPULA_PRIOR_ROWS
        )
        unit = np.where(has_gaps, 1, np.sqrt(cov.diagonal()))
        precision = np.linalg.inv(cov / np.outer(unit, unit))
        for t in open_responses:
            # z_t given the rest is N(z_t − (z − mean)·P_t / P_tt, 1/P_tt)
            at, sd = np.flatnonzero(low[:, t] < high[:, t]), precision[t, t] ** -0.5
            centre = z[at, t] - (z[at] - mean) @ precision[t] * sd**2
            near, far = (low[at, t] - centre) / sd, (high[at, t] - centre) / sd
            z[at, t] = centre + sd * normal_within(near, far, rng.random(len(at)))
    return z[:n]


def stochastic_em(
    model: DensityModel, held_out: OutOfFold, raw: TrainingSet, low: Floats, high: Floats
) -> tuple[DensityModel, OutOfFold]:
    """Draw again under the joint model, and relearn its shape: steps of stochastic EM.

    That finds what a Gaussian copula cannot, such as one response that is another's square.
    """
    n, gaps = len(raw.X), np.isnan(raw.Y).mean()
    for step in range(min(1 + round(20 * gaps), MAX_EM_ROUNDS)):
        Y = held_out.train.Y.copy()
        for rows, mixture in model.out_of_fold(held_out, raw.X, np.ones(n, bool)):
            Y[rows] = draw_latent(mixture, low[rows], high[rows], ~(step * n + rows))
        held_out = held_out._replace(train=held_out.train._replace(Y=Y))
        model = model.with_shape_of(held_out)
    return model, held_out


def draw_latent(mixture: Mixture, low: Floats, high: Floats, numbers: Ints) -> Floats:
    """A draw from each row's mixture within its intervals, which the row's number decides."""
    Y, width = low.copy(), low.shape[1] + 2
    uniforms = (hashed(numbers[:, None] * width + np.arange(width), 0) + 0.5) / 2.0**64
    for rows, _, rest, part in split_at_cells(mixture, low, high):
        if part:
            block = rows[:, None], rest
            Y[block] = drawn(part, low[block], high[block], uniforms[rows, : len(rest) + 2])
    return Y
