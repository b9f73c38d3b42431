"""The bioassay of Racine and others (1986): deaths among five animals at each of four doses.

    y_i ~ Binomial(5, p_i),   logit p_i = c₀ + c₁x_i,   c₀ ~ N(0, σ₀²),   c₁ ~ N(0, σ₁²)

The statistic is (p̂₂, p̂₃): the fitted probabilities at the two middle doses, at the posterior mode
under σ₀ = σ₁ = 10. Unlike the maximum likelihood estimate, that mode exists for every outcome.

The counts of deaths are sufficient and have only 1,296 outcomes, so their conflict p-values and ζ
can also be had exactly, without simulation or smoothing.
"""

from collections.abc import Iterator, Mapping
from functools import cache, reduce
from math import comb

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from densreg._typing import Floats, Ints
from densreg.priorcheck.sizes import check_level

LOG_DOSES = np.array([-0.86, -0.30, -0.05, 0.73])
DOSES = 0.5 * (LOG_DOSES - LOG_DOSES.mean()) / LOG_DOSES.std(ddof=1)
DESIGN = np.column_stack([np.ones_like(DOSES), DOSES])
N_ANIMALS = 5
OBSERVED_DEATHS = (0, 1, 3, 5)
MODE_PRIOR_SD = 10.0
_OUTCOME_SHAPE = (N_ANIMALS + 1,) * len(DOSES)
OUTCOMES = np.array(list(np.ndindex(_OUTCOME_SHAPE)))
"""All 1,296 possible counts of deaths, one outcome a row."""
_NEWTON_STEPS = 15  # from zero, every outcome reaches rounding error within ten

# Outcomes y and 5 − y are equally likely, and rounding must not rank them.
_TIED_CHANCE_RATIO = 1 + 1e-9
_NODE_REACH = 8  # in prior standard deviations
_NODE_SPACING = 0.3  # of nodes, on the logit scale, that resolves the likelihood's ridges
_MAX_NODE_GROWTH = 0.1  # the most by which one spacing exceeds the last, as a share
_DEATHS = np.arange(N_ANIMALS + 1)
_WAYS = np.array([comb(N_ANIMALS, deaths) for deaths in _DEATHS])


def simulate(hyper: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """One prior predictive statistic for each row of `hyper`, with columns sigma0 and sigma1."""
    coefficients = rng.normal(scale=hyper[["sigma0", "sigma1"]].to_numpy())
    return statistic(rng.binomial(N_ANIMALS, expit(coefficients @ DESIGN.T)))


def statistic(deaths: ArrayLike) -> Floats:
    """(p̂₂, p̂₃) for four counts of deaths, or for each row of them."""
    return _statistic_by_outcome().take(outcome_index(deaths), axis=0)


def posterior_modes(deaths: ArrayLike) -> Floats:
    """The mode (ĉ₀, ĉ₁) for each row of `deaths`, by Newton's method on all rows at once."""
    y = np.asarray(deaths)
    modes = np.zeros((len(y), 2))
    for _ in range(_NEWTON_STEPS):
        # c ← c + (Xᵀ diag(5p(1 − p)) X + I/σ²)⁻¹ (Xᵀ(y − 5p) − c/σ²)
        p = expit(modes @ DESIGN.T)
        gradient = (y - N_ANIMALS * p) @ DESIGN - modes / MODE_PRIOR_SD**2
        information = np.einsum("ni,ij,ik->njk", N_ANIMALS * p * (1 - p), DESIGN, DESIGN)
        curvature = information + np.eye(2) / MODE_PRIOR_SD**2
        modes += np.linalg.solve(curvature, gradient[..., None])[..., 0]
    return modes


@cache
def _statistic_by_outcome() -> Floats:
    return expit(posterior_modes(OUTCOMES) @ DESIGN[1:3].T)


def outcome_index(deaths: ArrayLike) -> Ints:
    """The row of `OUTCOMES` for four counts of deaths, or for each row of them."""
    y = np.asarray(deaths)
    if y.shape[-1:] != DOSES.shape or not np.isin(y, range(N_ANIMALS + 1)).all():
        raise ValueError(f"deaths must be {len(DOSES)} whole numbers from 0 to {N_ANIMALS}.")
    return y.astype(np.int64) @ (N_ANIMALS + 1) ** np.arange(len(DOSES))[::-1]


def prior_predictive(priors: pd.DataFrame) -> Iterator[Floats]:
    """The chance of each row of `OUTCOMES`, for each row of `priors` (sigma0, sigma1).

        p(y | σ₀, σ₁) = ∬ Π_i Binomial(y_i; 5, expit(c₀ + c₁x_i)) N(c₀; 0, σ₀²) N(c₁; 0, σ₁²) dc

    All priors share one set of nodes, so the likelihood is evaluated once. Only the weights differ.
    """
    sigmas = priors[["sigma0", "sigma1"]].to_numpy(dtype=float)
    if not (np.isfinite(sigmas) & (sigmas > 0)).all():
        raise ValueError("sigma0 and sigma1 must be positive and finite.")
    sigma0, rows = np.unique(sigmas[:, 0], return_inverse=True)
    sigma1 = sigmas[:, 1]

    # The ridges c₀ = −c₁x_i keep their width as far out as both priors reach, so the intercept's
    # nodes must spread slowly. With c₀ integrated out, the rest is smooth in log c₁.
    ridges = 3 * min(sigma0.max(), sigma1.max() * np.abs(DOSES).max())
    intercepts, intercept_weights = _half_rule(
        sigma0, min(_NODE_SPACING / ridges, _MAX_NODE_GROWTH)
    )
    intercepts, intercept_weights = np.r_[intercepts, -intercepts], np.tile(intercept_weights, 2)
    slopes, slope_weights = _half_rule(sigma1, _MAX_NODE_GROWTH)

    given_slope = np.stack([intercept_weights @ _likelihood(intercepts, c) for c in slopes], axis=1)
    for row, weights in zip(rows, slope_weights, strict=True):
        # Negative slopes give the same chances to 5 − y, which is OUTCOMES backwards.
        half = weights @ given_slope[row]
        yield half + half[::-1]


def exact_pvalue(deaths: ArrayLike, prior: Mapping[str, float]) -> float:
    """The chance under `prior` of an outcome that is no more likely than `deaths`."""
    (chances,) = prior_predictive(pd.DataFrame([prior]))
    return float(_pvalues(chances)[outcome_index(deaths)])


class ExactBase:
    """The base prior's predictive, by which every candidate is judged."""

    def __init__(self, base: Mapping[str, float], gamma: float = 0.05) -> None:
        check_level(gamma)
        (self._chances,) = prior_predictive(pd.DataFrame([base]))
        # A p-value is its own distribution function, so the γ-quantile is the first to reach γ.
        pvalues = _pvalues(self._chances)
        self.p_gamma = float(pvalues[pvalues >= gamma].min())

    def zeta(self, candidates: pd.DataFrame) -> Floats:
        """ζ = max(0, 1 − q_γ/p_γ) for each row of `candidates`."""
        level = self.p_gamma * _TIED_CHANCE_RATIO
        q_gamma = np.array(
            [self._chances @ (_pvalues(each) <= level) for each in prior_predictive(candidates)]
        )
        return np.where(
            q_gamma * _TIED_CHANCE_RATIO < self.p_gamma, 1 - q_gamma / self.p_gamma, 0.0
        )


def _pvalues(chances: Floats) -> Floats:
    order = np.argsort(chances)
    rising, pvalues = chances[order], np.empty(len(chances))
    pvalues[order] = rising.cumsum()[
        np.searchsorted(rising, rising * _TIED_CHANCE_RATIO, side="right") - 1
    ]
    return pvalues


def _half_rule(sigmas: Floats, growth: float) -> tuple[Floats, Floats]:
    """Nodes c > 0, and a row of weights for each N(0, σ²): the midpoint rule in u, c = a sinh u.

    The nodes are close enough near 0 for the narrowest prior, and reach as far as the widest.
    """
    a = min(sigmas.min() / 2, _NODE_SPACING / 2) / growth
    u = np.arange(growth / 2, np.arcsinh(_NODE_REACH * sigmas.max() / a) + growth, growth)
    nodes, sd = a * np.sinh(u), sigmas[:, None]
    density = np.exp(-0.5 * (nodes / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)
    return nodes, density * a * np.cosh(u) * growth


def _likelihood(intercepts: Floats, slope: float) -> Floats:
    """A row for each intercept, and a column for each outcome."""
    logits = (intercepts + slope * DOSES[:, None])[..., None]
    by_dose = _WAYS * expit(logits) ** _DEATHS * expit(-logits) ** (N_ANIMALS - _DEATHS)
    joint = reduce(lambda left, right: np.einsum("n...,nj->n...j", left, right), by_dose)
    return joint.reshape(len(intercepts), len(OUTCOMES))
