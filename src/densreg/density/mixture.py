"""A Dirichlet process mixture of Student t over (gate features, target), read conditionally.

Given the features, each component is a linear regression whose weight follows them, so the
spread, skew, correlation and modes of the target all can. The mixture is fitted once for each
fold of the rows: that scores it honestly, and the folds' average is steadier than any one.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, Self

import numpy as np
from scipy.spatial.distance import cdist

from densreg._arrays import slices
from densreg._random import stream
from densreg._typing import Floats
from densreg.density.folds import EXPERT_FOLDS, Folds
from densreg.distributions.mixture import Mixture
from densreg.distributions.student import log_sum_exp, student_logpdf
from densreg.io.records import stored

EXPERT_ALPHA = 1.0
MAX_EM_STEPS = 40
EM_TOLERANCE = 1e-3
"""EM stops when a step gains less than this many nats a row."""
ROWS_FOR_EM = 6000
COMPONENT_PRIOR_ROWS = 1.0

_upper_triangle = cache(np.triu_indices)


@stored("GatedMixture")
@dataclass(frozen=True)
class GatedMixture:
    """Moments are Σ_i w_ij (1, v_i)(1, v_i)ᵀ, for each fold and component."""

    n_gates: int
    df: float
    alpha: float
    prior_rows: float
    prior: Annotated[Floats, "D D"]
    """The moments of the pseudo-rows with which every component starts."""
    floor: Annotated[Floats, "d"]
    """Variances that are added to every component's."""
    batch_moments: Annotated[Floats, "F K D D"]
    """As EM left them. They weigh all later rows, so those rows' order does not matter."""
    moments: Annotated[Floats, "F K D D"]

    @classmethod
    def fit(
        cls,
        V: Floats,
        row_weights: Floats,
        *,
        n_gates: int,
        n_components: int,
        df: float,
        floor: Floats,
        folds: Folds,
        seed: int,
    ) -> tuple[Self, Floats]:
        """Fit by EM, and give each row's conditional log density by the fit that did not see it.

        V holds the gate features, then the target. Its rows must be in random order.
        """
        masks = folds.held_out(EXPERT_FOLDS)
        seen, products = ~np.array(masks)[:, None, :ROWS_FOR_EM], _products(V[:ROWS_FOR_EM])
        counted = seen * row_weights[:ROWS_FOR_EM]
        first = np.stack(
            [
                _seeded(V[:ROWS_FOR_EM], weights[0], n_components, stream(seed, "components", fold))
                for fold, weights in enumerate(counted)
            ]
        )
        moments = _accumulate(first * counted, products)
        prior = _prior(V, row_weights, n_components)
        mixture = cls(
            n_gates, df, EXPERT_ALPHA, COMPONENT_PRIOR_ROWS, prior, floor**2, moments, moments
        )
        fit = -np.inf
        for _ in range(MAX_EM_STEPS):
            weights, log_density = mixture._weigh(products)
            weights *= counted
            moments = _accumulate(weights, products)
            mixture = replace(mixture, batch_moments=moments, moments=moments)
            last, fit = fit, np.mean(log_density * counted[:, 0]) / row_weights.mean()
            if abs(fit - last) < EM_TOLERANCE:
                break

        held_out = np.empty(len(V))
        for fold, out in enumerate(masks):
            alone = replace(mixture, moments=moments[[fold]])
            held_out[out] = alone.given(V[out, :n_gates]).logpdf(V[out, n_gates:])
        return replace(mixture, moments=np.zeros_like(moments)).updated(V, row_weights), held_out

    def updated(self, V: Floats, row_weights: Floats | None = None, decay: float = 1) -> Self:
        """With more rows, by one step of EM; what came before is multiplied by `decay`."""
        moments = decay * self.moments
        for rows in slices(len(V), ROWS_FOR_EM):
            products = _products(V[rows])
            weights = self._weigh(products)[0] * (1 if row_weights is None else row_weights[rows])
            moments += _accumulate(weights, products)
        updated = replace(self, moments=moments)
        vars(updated)["_quadratics"] = self._quadratics  # `moments` has no part in them
        return updated

    def given(self, gates: Floats) -> Mixture:
        """The target's distribution for each row of gate features, averaged over the folds."""
        (n_folds, size), joint = self.moments.shape[:2], self._joint
        loc = np.broadcast_to(joint.loc, (len(gates), *joint.loc.shape[1:]))
        rows = Mixture(joint.log_weights, loc, joint.spread, joint.shape, joint.df)
        target = rows._condition(list(range(self.n_gates)), gates) if self.n_gates else rows
        by_fold = target.log_weights.reshape(len(gates), n_folds, size)
        by_fold = by_fold - log_sum_exp(by_fold)[..., None] - np.log(n_folds)
        log_weights = by_fold.reshape(target.log_weights.shape)
        return Mixture(log_weights, target.loc, target.spread, target.shape, target.df)

    @cached_property
    def _joint(self) -> Mixture:
        return self._components(self.moments)

    def _components(self, moments: Floats) -> Mixture:
        """The normal-inverse-Wishart predictive of every fold's components, as one row."""
        n_folds, size, width, _ = moments.shape
        counts = moments[..., 0, 0].ravel()
        moments = moments.reshape(-1, width, width)
        # The prior's mean has little weight, but its scatter has that of `prior_rows` rows.
        total = moments + self.prior
        loc = total[:, 0, 1:] / total[:, :1, 0]
        scatter = total[:, 1:, 1:] - total[:, :1, :1] * loc[:, :, None] * loc[:, None]
        rows = counts + self.prior_rows
        free = rows / (1 + width / (rows + 1))
        shape = scatter / free[:, None, None] + np.diag(self.floor)
        df = np.maximum(np.round(1 / (1 / self.df + 1 / (rows + 2))), 3)
        # The urn's weights, (n_j + α/K)/(n + α)
        weights = (counts + self.alpha / size).reshape(n_folds, size)
        weights /= n_folds * weights.sum(axis=1, keepdims=True)
        return Mixture(np.log(weights).reshape(1, -1), loc[None], np.ones(1), shape, df)

    @cached_property
    def _quadratics(self) -> tuple[Floats, Floats, Floats]:
        """The batch fit's squared distances as linear forms in `_products`; df; and constants."""
        joint = self._components(self.batch_moments)
        root, d = np.linalg.cholesky(joint.shape), len(self.floor)
        inverse = np.linalg.inv(root)
        whiten = np.concatenate([-inverse @ joint.loc[0, :, :, None], inverse], axis=2)
        first, second = _upper_triangle(d + 1)
        forms = (whiten.swapaxes(1, 2) @ whiten)[:, first, second] * np.where(first < second, 2, 1)
        log_det = 2 * np.log(np.linalg.diagonal(root)).sum(axis=1)
        peak = joint.log_weights[0] + student_logpdf(np.zeros(1), log_det, joint.df, d)
        return forms, joint.df[:, None], peak[:, None]

    def _weigh(self, products: Floats) -> tuple[Floats, Floats]:
        """Each row's weight in each component, (F, K, n), and its log density, (F, n)."""
        (forms, df, peak), d = self._quadratics, len(self.floor)
        # The arrays are large, and so are reused.
        stretch = (forms / df) @ products
        np.maximum(stretch, 0, out=stretch)
        stretch += 1
        terms = np.log(stretch)
        terms *= -(df + d) / 2
        terms += peak
        by_fold = terms.reshape(*self.batch_moments.shape[:2], -1)
        top = by_fold.max(axis=1, keepdims=True)
        by_fold -= top
        total = np.exp(by_fold, out=by_fold).sum(axis=1, keepdims=True)
        # w = q (df + d)/(df + distance): a Student t discounts the rows that are far from it.
        by_fold /= total
        terms /= stretch
        terms *= 1 + d / df
        return by_fold, (top + np.log(total))[:, 0]


def _products(V: Floats) -> Floats:
    """The upper triangle of each (1, v)(1, v)ᵀ, (terms, n): both EM steps are linear in it."""
    columns = np.vstack([np.ones(len(V)), V.T])
    first, second = _upper_triangle(len(columns))
    return columns[first] * columns[second]


def _accumulate(weights: Floats, products: Floats) -> Floats:
    width = int(np.sqrt(2 * len(products)))
    first, second = _upper_triangle(width)
    sums = weights.reshape(-1, products.shape[1]) @ products.T
    moments = np.empty((len(sums), width, width))
    moments[:, first, second] = moments[:, second, first] = sums
    return moments.reshape(*weights.shape[:2], width, width)


def _prior(V: Floats, weights: Floats, n_components: int) -> Floats:
    """Pseudo-rows with the correlations of all rows, and a component's share of their spread."""
    (n, d), centre = V.shape, np.average(V, axis=0, weights=weights)
    scatter = (V - centre).T @ ((V - centre) * (weights / weights.mean())[:, None])
    variances = np.where(np.ptp(V, axis=0) > 0, scatter.diagonal() / n, 1 / n)
    cov = (scatter + np.diag(variances)) / (n + 1)
    point = np.append(1, centre)
    prior = 0.01 * np.outer(point, point)
    prior[1:, 1:] += COMPONENT_PRIOR_ROWS * cov / n_components ** min(2 / d, 1)
    return prior


def _seeded(V: Floats, weights: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Hard assignments, (K, n), to the nearest of `size` rows drawn as in k-means++."""
    from sklearn.cluster import kmeans_plusplus

    points = np.clip((V - V.mean(axis=0)) / np.maximum(V.std(axis=0), 1e-12), -4, 4)
    drawing = {"sample_weight": weights + 1e-12, "n_local_trials": 1}
    state = np.random.RandomState(rng.bit_generator)
    centres = kmeans_plusplus(points, size, random_state=state, **drawing)[0]
    distances = cdist(centres, points, "sqeuclidean")
    return (distances.argmin(axis=0) == np.arange(size)[:, None]).astype(float)
