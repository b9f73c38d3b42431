"""The two truncations of the Dirichlet process: the Pólya urn and stick breaking."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, gammaln

from densreg._typing import Floats


class Truncation(NamedTuple):
    log_prior: Callable[[Floats, float], Floats]
    """prior_ij, from the soft assignments q and α."""
    log_evidence: Callable[[Floats, float], float]
    """The weights' share of the lower bound, at their best q, from the counts and α."""
    weights: Callable[[Floats, float], Floats]
    """The predictive weights, from the counts and α."""


def _urn_log_prior(q: Floats, alpha: float) -> Floats:
    # prior_ij = log(n_j − q_ij + α/T), and row i may only join components j ≤ i
    n_components = q.shape[1]
    log_prior = np.log(np.maximum(q.sum(axis=0) - q, 0) + alpha / n_components)
    first = log_prior[:n_components]
    first[np.triu_indices(len(first), 1, n_components)] = -np.inf
    return log_prior


def _urn_log_evidence(counts: Floats, alpha: float) -> float:
    # Γ(α)/Γ(α + n) Π_j Γ(n_j + α/T)/Γ(α/T)
    share = alpha / len(counts)
    by_component = gammaln(counts + share) - gammaln(share)
    return float(gammaln(alpha) - gammaln(alpha + counts.sum()) + by_component.sum())


def _urn_weights(counts: Floats, alpha: float) -> Floats:
    return (counts + alpha / len(counts)) / (counts.sum() + alpha)


def _sticks(counts: Floats, alpha: float) -> tuple[Floats, Floats]:
    """v_j ~ Beta(1 + n_j, α + Σ_{l>j} n_l), for j < T."""
    return 1 + counts[:-1], alpha + np.cumsum(counts[:0:-1])[::-1]


def _break_sticks(log_taken: Floats, log_left: Floats) -> Floats:
    """log v_j + Σ_{l<j} log(1 − v_l), with v_T = 1."""
    return np.append(log_taken, 0) + np.append(0, np.cumsum(log_left))


def _stick_log_prior(q: Floats, alpha: float) -> Floats:
    a, b = _sticks(q.sum(axis=0), alpha)
    return _break_sticks(digamma(a) - digamma(a + b), digamma(b) - digamma(a + b))


def _stick_log_evidence(counts: Floats, alpha: float) -> float:
    # Σ_ij q_ij prior_ij − Σ_j KL(v_j ‖ Beta(1, α)) collapses to Σ_j log B(a_j, b_j)/B(1, α).
    return float(np.sum(betaln(*_sticks(counts, alpha)) + np.log(alpha)))


def _stick_weights(counts: Floats, alpha: float) -> Floats:
    a, b = _sticks(counts, alpha)
    return np.exp(_break_sticks(np.log(a / (a + b)), np.log(b / (a + b))))


def sequential_weights(counts: Floats, alpha: float) -> Floats:
    """The urn after i rows: while i < T, component i + 1 holds the weight of all unused ones."""
    weights, n_rows = _urn_weights(counts, alpha), round(counts.sum())
    if n_rows < len(weights):
        weights[n_rows] = weights[n_rows:].sum()
        weights[n_rows + 1 :] = 0
    return weights


URN = Truncation(_urn_log_prior, _urn_log_evidence, _urn_weights)
STICKS = Truncation(_stick_log_prior, _stick_log_evidence, _stick_weights)
