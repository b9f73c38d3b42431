"""The shape of the distributions: gated mixtures, blended by their held-out scores.

Each is a Dirichlet process mixture of Student t over (gate features, target), read conditionally.
Given the features, a component is a linear regression whose weight follows them, so the spread,
skew, correlation and modes of the target all can. A mixture is fitted once for each fold of the
rows: that scores it honestly, and the folds' average is steadier than any one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from densreg._arrays import slices
from densreg._compiled import compiled
from densreg._random import stream
from densreg._typing import Floats, Ints, Singles
from densreg.density.folds import EXPERT_FOLDS, Folds
from densreg.density.learners.base import TrainingSet, backward_elimination, resolution
from densreg.density.reservoir import RowArrays
from densreg.distributions.mixture import Mixture, blended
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

    def given(self, gates: Floats, frame: tuple[Floats, Floats] | None = None) -> Mixture:
        """The target's distribution for each row of gate features, averaged over the folds.

        With a `frame`, it is that of centre + unit ⊙ target.
        """
        size = len(gates), len(self.prior) - 1 - self.n_gates
        centre, unit = frame or (np.zeros(size), np.ones(size))
        if gates.shape[1] != self.n_gates or not centre.shape == unit.shape == size:
            raise ValueError("an expert's gates and target do not match its mixture")
        by_row = map(np.ascontiguousarray, (gates, centre, unit))
        return Mixture(*_given_gates(*self._components(self.moments), len(self.moments), *by_row))

    def _components(self, moments: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The log weights, locations, shapes and df of every fold's components, end to end."""
        settings = float(self.df), self.alpha, self.prior_rows
        return _predictive(np.ascontiguousarray(moments), self.prior, self.floor, *settings)

    @cached_property
    def _quadratics(self) -> tuple[Floats, Floats, Floats]:
        """The batch fit's distances over df, as linear forms in `_products`; df; and constants."""
        log_weights, loc, shape, df = self._components(self.batch_moments)
        root, d = np.linalg.cholesky(shape), len(self.floor)
        inverse = np.linalg.inv(root)
        whiten = np.concatenate([-inverse @ loc[:, :, None], inverse], axis=2)
        first, second = _upper_triangle(d + 1)
        forms = (whiten.swapaxes(1, 2) @ whiten)[:, first, second] * np.where(first < second, 2, 1)
        log_det = 2 * np.log(np.linalg.diagonal(root)).sum(axis=1)
        peak = log_weights + student_logpdf(np.zeros(1), log_det, df, d)
        return forms / df[:, None], df, peak

    def _weigh(self, products: Floats) -> tuple[Floats, Floats]:
        """Each row's weight in each component, (F, K, n), and its log density, (F, n)."""
        (forms, df, peak), d = self._quadratics, len(self.floor)
        # The arrays are large, and so are reused. NumPy's log and exp are faster than Numba's.
        stretch = forms @ products
        np.maximum(stretch, 0, out=stretch)
        stretch += 1
        terms = np.log(stretch)
        top = _relative_log_densities(terms, df, peak, d, len(self.batch_moments))
        total = _share_out(np.exp(terms, out=terms), stretch, df, d, len(top))
        return terms.reshape(len(top), -1, terms.shape[1]), top + np.log(total)


@compiled(error_model="numpy")
def _relative_log_densities(
    terms: Floats, df: Floats, peak: Floats, d: int, n_folds: int
) -> Floats:
    """Turn log(1 + distance/df) into log densities less each fold's highest, and give that."""
    top, size = np.full((n_folds, terms.shape[1]), -np.inf), len(terms) // n_folds
    for j in range(len(terms)):
        own, highest, height, power = terms[j], top[j // size], peak[j], (df[j] + d) / 2
        for i in range(len(own)):
            own[i] = height - power * own[i]
            highest[i] = max(highest[i], own[i])
    for j in range(len(terms)):
        own, highest = terms[j], top[j // size]
        for i in range(len(own)):
            own[i] -= highest[i]
    return top


@compiled(error_model="numpy")
def _share_out(densities: Floats, stretch: Floats, df: Floats, d: int, n_folds: int) -> Floats:
    """Turn densities into weights, and give each fold's total density."""
    totals, size = np.zeros((n_folds, densities.shape[1])), len(densities) // n_folds
    for j in range(len(densities)):
        own, total = densities[j], totals[j // size]
        for i in range(len(own)):
            total[i] += own[i]
    # w = q (df + d)/(df + distance): a Student t discounts the rows that are far from it.
    for j in range(len(densities)):
        own, total, most = densities[j], totals[j // size], 1 + d / df[j]
        for i in range(len(own)):
            own[i] *= most / (total[i] * stretch[j, i])
    return totals


@compiled(error_model="numpy", boundscheck=True)
def _predictive(
    moments: Floats, prior: Floats, floor: Floats, most_df: float, alpha: float, prior_rows: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The normal-inverse-Wishart predictive of each component."""
    n_folds, size, d = moments.shape[0], moments.shape[1], len(prior) - 1
    log_weights, df = np.empty(n_folds * size), np.empty(n_folds * size)
    loc, shape = np.empty((len(df), d)), np.empty((len(df), d, d))
    for fold in range(n_folds):
        n = 0.0
        for k in range(size):
            n += moments[fold, k, 0, 0]
        for k in range(size):
            j, own = fold * size + k, moments[fold, k]
            # The prior's mean has little weight, but its scatter has that of `prior_rows` rows.
            total, rows = own[0, 0] + prior[0, 0], own[0, 0] + prior_rows
            free = rows / (1 + (d + 1) / (rows + 1))
            for s in range(d):
                loc[j, s] = (own[0, s + 1] + prior[0, s + 1]) / total
                for t in range(s + 1):
                    scatter = (
                        own[s + 1, t + 1] + prior[s + 1, t + 1] - total * loc[j, s] * loc[j, t]
                    )
                    shape[j, s, t] = shape[j, t, s] = scatter / free
                shape[j, s, s] += floor[s]
            df[j] = max(np.rint(1 / (1 / most_df + 1 / (rows + 2))), 3.0)
            # The urn's weights, (n_j + α/K)/(n + α)
            log_weights[j] = math.log((own[0, 0] + alpha / size) / (n + alpha) / n_folds)
    return log_weights, loc, shape, df


@compiled(error_model="numpy")
def _given_gates(
    log_weights: Floats,
    loc: Floats,
    shape: Floats,
    df: Floats,
    n_folds: int,
    gates: Floats,
    centre: Floats,
    unit: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The arguments of the target's `Mixture`, in which every fold keeps an equal share."""
    (n, g), (size, d) = gates.shape, loc.shape
    weights, errors = np.empty((n, size)), np.empty(d)
    centres, spreads = np.empty((n, size, d - g)), np.empty((n, size, d - g))
    left, shapes, later_df = np.empty((d, d)), np.empty((size, d - g, d - g)), np.empty(size)
    for j in range(size):
        # Each gate in turn is regressed out of the later columns. Its slopes stay in its row.
        later_df[j], log_det = df[j] + g, 0.0
        for s in range(d):
            for t in range(d):
                left[s, t] = shape[j, s, t]
        for k in range(g):
            log_det += math.log(np.pi * df[j] * left[k, k])
            for s in range(k + 1, d):
                left[k, s] /= left[k, k]
                for t in range(k + 1, d):
                    left[s, t] -= left[s, k] * left[t, k] / left[k, k]
        for s in range(g, d):
            for t in range(g, d):
                shapes[j, s - g, t - g] = left[s, t]
        peak = log_weights[j] + math.lgamma(later_df[j] / 2) - math.lgamma(df[j] / 2) - log_det / 2
        for i in range(n):
            distance = 0.0
            for s in range(d):
                errors[s] = (gates[i, s] if s < g else 0.0) - loc[j, s]
            for k in range(g):
                error = min(max(errors[k], -1e140), 1e140)  # its square must be finite
                distance += error**2 / left[k, k]
                for s in range(k + 1, d):
                    errors[s] -= left[k, s] * error
            weights[i, j] = peak - later_df[j] / 2 * math.log(1 + distance / df[j])
            stretch = math.sqrt((df[j] + distance) / later_df[j])
            for t in range(d - g):
                centres[i, j, t] = centre[i, t] - unit[i, t] * errors[g + t]
                spreads[i, j, t] = unit[i, t] * stretch
    for of_fold in weights.reshape(n * n_folds, size // n_folds):
        top, total = -np.inf, 0.0
        for weight in of_fold:
            top = max(top, weight)
        for weight in of_fold:
            total += math.exp(weight - top)
        log_total = math.log(total * n_folds)
        for k in range(len(of_fold)):
            of_fold[k] = of_fold[k] - top - log_total
    return weights, centres, spreads, shapes, later_df


def _products(V: Floats) -> Floats:
    """The upper triangle of each (1, v)(1, v)ᵀ, (terms, n): both EM steps are linear in it."""
    columns = np.empty((V.shape[1] + 1, len(V)))
    columns[0], columns[1:] = 1, V.T
    first, second = _upper_triangle(len(columns))
    return columns.take(first, axis=0) * columns.take(second, axis=0)


def _accumulate(weights: Floats, products: Floats) -> Floats:
    sums = weights.reshape(-1, products.shape[1]) @ products.T
    places = _places_in_triangle(math.isqrt(2 * len(products)))
    return sums.reshape(*weights.shape[:2], -1).take(places, axis=2)


@cache
def _places_in_triangle(width: int) -> Ints:
    """Where each entry of a symmetric matrix stands in its upper triangle."""
    places, (first, second) = np.empty((width, width), np.int64), _upper_triangle(width)
    places[first, second] = places[second, first] = np.arange(len(first))
    return places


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
    if size == 1:
        return np.ones((1, len(V)))
    points = np.clip((V - V.mean(axis=0)) / np.maximum(V.std(axis=0), 1e-12), -4, 4)
    chances = weights = weights + 1e-12
    distances, nearest = np.empty((size, len(V))), np.full(len(V), np.inf)
    for k in range(size):
        edges = np.cumsum(chances)
        centre = points[np.searchsorted(edges, rng.random() * edges[-1])]
        distances[k] = cdist([centre], points, "sqeuclidean")[0]
        chances = weights * np.minimum(nearest, distances[k], out=nearest)
    return (distances.argmin(axis=0) == np.arange(size)[:, None]).astype(float)


MAX_CORRELATED_RESPONSES = 8
"""Correlations are followed among this many responses."""
GATE_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
MIN_EXPERT_GAIN = 0.001
"""In nats a row. An expert that adds less to the blend would only slow it."""
GUARD_DF = 3
MAX_MEAN_GATES = 20


@stored("Features")
@dataclass(frozen=True)
class Features(RowArrays):
    """What is known of some rows before their responses, all on the standardised scale."""

    X: Annotated[Floats, "n p"]
    mean: Annotated[Floats, "n m"]
    jittered_mean: Annotated[Floats, "n m"]
    spread: Annotated[Floats, "n m"]
    extra_variance: Annotated[Floats, "n m"]
    """What to add for rows unlike any that were learnt from."""
    Z: Annotated[Singles, "n inputs"]
    """The network's inputs, if there is one."""

    @property
    def gate_candidates(self) -> Floats:
        return np.concatenate([self.X, self.jittered_mean, np.log(self.spread)], axis=1)

    @property
    def inflation(self) -> Floats:
        """The factor by which the extra variance raises the usual one."""
        return 1 + self.extra_variance / self.spread**2

    def frame(self, target: str) -> tuple[Floats, Floats]:
        """The centre and the unit of a target, which is (y − centre)/unit."""
        centre = np.zeros(self.mean.shape) if target == "y" else self.mean
        return centre, self.spread if target == "z" else np.ones(self.mean.shape)


class ExpertPlan(NamedTuple):
    target: str
    """"y", its "residual" from μ, or "z", the residual in units of σ."""
    gates: tuple[int, ...]
    n_components: int
    df: float


@stored("Expert")
@dataclass(frozen=True)
class Expert:
    target: str
    gates: Annotated[Ints, "g"]
    mixture: GatedMixture

    def predict(self, features: Features) -> Mixture:
        gates = features.gate_candidates.take(self.gates, axis=1)
        return self.mixture.given(gates, features.frame(self.target))


@stored("MixtureOfExperts")
@dataclass(frozen=True)
class MixtureOfExperts:
    experts: list[Expert]
    weights: Annotated[Floats, "experts"]
    network_share: float
    """The experts share the rest."""

    @classmethod
    def blend(
        cls, experts: list[Expert], held_out: Floats, row_weights: Floats, network: Floats | None
    ) -> Self:
        """Weight the experts and the network by their held-out log densities."""
        if network is not None:
            held_out = np.column_stack([held_out, network])

        def loss(parts: list[int]) -> float:
            chosen = held_out[:, parts]
            log_density = log_sum_exp(chosen + np.log(blend_weights(chosen, row_weights)))
            return -float(np.average(log_density, weights=row_weights))

        kept, n = list(range(held_out.shape[1])), row_weights.sum()
        if n * MIN_EXPERT_GAIN >= 0.5:  # fewer rows cannot tell, and their experts are small
            tried = [*range(len(experts) - 1, 0, -1), *kept[len(experts) :]]
            kept = backward_elimination(kept, tried, loss, MIN_EXPERT_GAIN)
        weights = blend_weights(held_out[:, kept], row_weights)
        # The first expert guards against a σ that is too sure.
        weights[0] = max(weights[0], min(0.01 + 2 / n, 0.5))
        gated = [b for b in kept if b < len(experts)]
        own, of_network = np.split(weights / weights.sum(), [len(gated)])
        return cls([experts[b] for b in gated], own / own.sum(), float(of_network.sum()))

    def as_fitted(self, folds: slice) -> Self:
        """As EM left the fits without each of these folds, before any later row."""
        experts = [
            replace(
                expert, mixture=replace(expert.mixture, moments=expert.mixture.batch_moments[folds])
            )
            for expert in self.experts
        ]
        return replace(self, experts=experts)

    def updated(self, features: Features, Y: Floats, row_weights: Floats, decay: float) -> Self:
        def learnt(expert: Expert) -> Expert:
            V = _vectors(expert.target, expert.gates, features, Y)
            return Expert(
                expert.target, expert.gates, expert.mixture.updated(V, row_weights, decay)
            )

        return replace(self, experts=[learnt(expert) for expert in self.experts])

    def predict(self, features: Features, network: Mixture | None) -> Mixture:
        parts = [expert.predict(features) for expert in self.experts]
        if network is None:
            return blended(parts, self.weights)
        shares = np.append((1 - self.network_share) * self.weights, self.network_share)
        return blended([*parts, network], shares)


def fit_experts(features: Features, train: TrainingSet) -> tuple[list[Expert], Floats]:
    """The experts, and each row's held-out log density under each, (n, experts).

    The training set's weights sum to the effective number of rows.
    """
    Y, least, gate_floor = train.Y, resolution(train.Y), resolution(features.gate_candidates)
    plans = list(dict.fromkeys(_plans(features, Y, train.weights.sum())))

    def fitted(number: int) -> tuple[Expert, Floats]:
        plan = plans[number]
        gates, unit = np.array(plan.gates, dtype=np.int64), features.frame(plan.target)[1]
        mixture, log_density = GatedMixture.fit(
            _vectors(plan.target, gates, features, Y),
            train.weights,
            n_gates=len(gates),
            n_components=plan.n_components,
            df=plan.df,
            floor=np.append(gate_floor[gates], least / np.median(unit, axis=0)),
            folds=train.folds,
            seed=int(stream(train.seed, "expert", number).integers(2**63)),
        )
        return Expert(plan.target, gates, mixture), log_density - np.log(unit).sum(axis=1)

    experts, log_densities = zip(*train.workers.map(fitted, range(len(plans))), strict=True)
    return list(experts), np.column_stack(log_densities)


def _vectors(target: str, gates: Ints, features: Features, Y: Floats) -> Floats:
    centre, unit = features.frame(target)
    return np.concatenate([features.gate_candidates.take(gates, 1), (Y - centre) / unit], axis=1)


def _plans(features: Features, Y: Floats, n: float) -> Iterator[ExpertPlan]:
    """From plain to rich. A component gets several rows for each of its dimensions."""
    m, p = Y.shape[1], features.X.shape[1]

    def plan(target: str, gates: list[int], most: int, df: float) -> ExpertPlan:
        gates = list(dict.fromkeys(gates))
        size = int(np.clip(n / (8 * (len(gates) + m) + 10), 1, most))
        return ExpertPlan(target, tuple(gates), size, df)

    yield ExpertPlan("residual", (), 1, GUARD_DF)
    if len(Y) < 2 * EXPERT_FOLDS:
        return
    yield ExpertPlan("z", (), 1, 5)
    yield ExpertPlan("z", (), 1, 100)
    yield plan("z", [], 4, 30)
    of_shape = rank_features(
        features.gate_candidates, (Y - features.mean) / features.spread
    ).tolist()
    of_level = rank_features(features.X, Y).tolist()
    means = list(range(p, p + min(m, MAX_MEAN_GATES)))
    yield plan("z", of_shape[:2], 8, 40)
    yield plan("z", of_shape[:6], 20, 20)
    yield plan("y", of_level[:3], 24, 40)
    yield plan("y", means, 4, 30)
    yield plan("y", means + of_shape[:2], 20, 20)


def blend_weights(log_densities: Floats, row_weights: Floats) -> Floats:
    """The weights on the simplex that maximise the blend's log score, by EM."""
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    weights = np.full(densities.shape[1], 1 / densities.shape[1])
    for _ in range(50):
        weights = weights * ((row_weights / (densities @ weights)) @ densities) / row_weights.sum()
    return np.maximum(weights, 1e-12)


def rank_features(features: Floats, target: Floats) -> Ints:
    """The features on which `target` clearly depends, the strongest first.

    Each feature is cut into bins. The statistic is a χ² of how far the bins differ in the shares
    of each target's quantile classes, and in how often two targets have the same sign.
    """
    n, p = features.shape
    summaries = _summaries(target)
    n_bins = int(np.clip(n // 40, 2, 8))
    edges = np.quantile(features, np.arange(1, n_bins) / n_bins, axis=0)
    scores = np.zeros(p)
    for k in range(p):
        column = features[:, k]
        # Counting both sides of an edge gives a tied value a bin of its own.
        place = np.searchsorted(edges[:, k], column) + np.searchsorted(edges[:, k], column, "right")
        bins = np.unique(place)[:, None] == place
        df = (len(bins) - 1) * summaries.shape[1]
        if df:
            chi2 = np.sum((bins @ summaries) ** 2 / bins.sum(axis=1, keepdims=True))
            scores[k] = (np.cbrt(chi2 / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))  # ≈ N(0, 1)
    order = np.argsort(-scores, kind="stable")
    return order[scores[order] > np.sqrt(2 * np.log(2 * p))]


def _summaries(target: Floats) -> Floats:
    """Uncorrelated columns of unit variance, (n, s)."""
    below = target[:, None] <= np.quantile(target, GATE_QUANTILES, axis=0)
    upper = (target > np.median(target, axis=0))[:, :MAX_CORRELATED_RESPONSES]
    first, second = np.triu_indices(upper.shape[1], 1)
    raw = np.hstack([below.reshape(len(target), -1), upper[:, first] == upper[:, second]])
    centred = raw - raw.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(target))
    varies = variances > 1e-8
    return centred @ (axes[:, varies] / np.sqrt(variances[varies]))
