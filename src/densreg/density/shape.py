"""The shape of `DensityRegressor`'s distributions: gated mixtures, blended by held-out score."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats, Ints, Singles
from densreg.density.folds import EXPERT_FOLDS
from densreg.density.learners.base import TrainingSet, backward_elimination, resolution
from densreg.density.mixture import GatedMixture
from densreg.density.reservoir import RowArrays
from densreg.distributions.mixture import Mixture, blended
from densreg.distributions.student import log_sum_exp
from densreg.io.records import stored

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
        return np.hstack([self.X, self.jittered_mean, np.log(self.spread)])

    @property
    def inflation(self) -> Floats:
        """The factor by which the extra variance raises the usual one."""
        return 1 + self.extra_variance / self.spread**2

    def frame(self, target: str) -> tuple[Floats, Floats]:
        """The centre and the unit of a target, which is (y − centre)/unit."""
        centre = np.zeros_like(self.mean) if target == "y" else self.mean
        return centre, self.spread if target == "z" else np.ones_like(self.mean)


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
        standard = self.mixture.given(features.gate_candidates[:, self.gates])
        return standard.rescaled(*features.frame(self.target), None)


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
            return replace(expert, mixture=expert.mixture.updated(V, row_weights, decay))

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
    return np.hstack([features.gate_candidates[:, gates], (Y - centre) / unit])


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
