"""What a fit predicts: the predictive distribution of each kind of posterior."""

from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrmm

from densreg._typing import CATEGORY, NUMBER, Floats
from densreg.distributions.mixture import Mixture
from densreg.estimators.base import Description
from densreg.estimators.validation import Columns
from densreg.mdp.batch import STICKS, URN
from densreg.mdp.design import Design
from densreg.mdp.model import Draws, Posterior, component_means, urn_weights
from densreg.mdp.state import MDPState


@dataclass(frozen=True)
class MDPPredictor:
    """A state as `Fitted`. It stands apart so that sampling a chain imports no distribution."""

    state: MDPState

    @property
    def columns(self) -> Columns:
        return self.state.columns

    @property
    def weights(self) -> Floats:
        fit, method = self.state.current, self.state.settings.method
        if isinstance(fit.posterior, Draws):
            return fit.posterior.weights
        weights = {"vsugs": sequential_weights, "polya": URN.weights, "stick": STICKS.weights}
        return weights[method](fit.posterior.counts, fit.prior.alpha)

    @property
    def row_size(self) -> int:
        coef = self.state.current.posterior.coef
        return 2 * coef.shape[-2] + coef.size // coef.shape[-2]

    def predict(self, X: Floats) -> Mixture:
        design, posterior = self.state.current.design, self.state.current.posterior
        if isinstance(posterior, Draws):
            mixture = _sampled_predictive(posterior, design.vectors(X))
        else:
            mixture = variational_predictive(posterior, self.weights, design.vectors(X))
        scaler = design.responses
        return mixture.rescaled(scaler.centre, scaler.scale, self.columns.responses)

    def coordinates(self, X: Floats) -> Floats:
        given = self.state.settings.basis
        return given.scaled(X) if isinstance(given, Design) else X

    def describe(self) -> Description:
        inputs, encoding = self.columns.inputs, self.state.settings.encoding
        kinds = dict(zip(inputs, encoding.kinds if encoding else repeat(NUMBER), strict=False))
        unseen: dict[str, Any] = {
            name: partial(encoding.unseen, k)
            for k, name in enumerate(inputs)
            if encoding and kinds[name] == CATEGORY
        }
        method, takes_gaps = self.state.settings.method, encoding is not None
        return Description(
            self.columns,
            kinds,
            self.row_size,
            takes_gaps,
            method,
            unseen=unseen,
            n_centres=len(getattr(self.state.current.design.basis, "centres", ())),
            keeps_fits=self.state.diagnostics is not None,
            holds_warm_up=self.state.held is not None,
            learnt_keys=(lambda: self.state.row_keys,),
        )


def sequential_weights(counts: Floats, alpha: float) -> Floats:
    """The urn after i rows: while i < T, component i + 1 holds the weight of all unused ones."""
    weights, n_rows = urn_weights(counts, alpha), round(counts.sum())
    if n_rows < len(weights):
        weights[n_rows] = weights[n_rows:].sum()
        weights[n_rows + 1 :] = 0
    return weights


def variational_predictive(posterior: Posterior, weights: Floats, E: Floats) -> Mixture:
    """Student t: ν − m + 1 degrees of freedom, at B_jᵀe, with scale (1/λ + h_j) S/(ν − m + 1)."""
    # This comes first: NumPy refuses the sizes of a damaged file by a ValueError, unlike BLAS.
    loc = component_means(E, posterior.coef)
    df = posterior.nu - len(posterior.scale) + 1
    cov = posterior.shared_cov
    leverage = np.column_stack([_quadratic_form(P, E) for P in cov.distinct])[:, cov.groups]
    spread = np.sqrt(posterior.b_tau / posterior.a_tau + np.maximum(leverage, 0))
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)
    return Mixture(log_weights, loc, spread[..., None], posterior.scale / df, df)


def _quadratic_form(P: Floats, E: Floats) -> Floats:
    """e_iᵀPe_i from one triangle of P, which is half the work of PEᵀ."""
    half = dtrmm(2.0, P.T, E.T).T
    half -= E * np.diagonal(P)
    return np.einsum("ik,ik->i", half, E)


def _sampled_predictive(draws: Draws, E: Floats) -> Mixture:
    """Σ_j (n_j + α/T)/(n + α) · N(β_jᵀe, τΣ), averaged over the draws."""
    n_draws, n_components, n_terms, m = draws.coef.shape
    loc = component_means(E, draws.coef.reshape(-1, n_terms, m))
    shape = np.repeat(draws.noise_cov, n_components, axis=0)
    return Mixture(np.log(draws.weights.ravel() / n_draws), loc, np.ones(1), shape, np.inf)
