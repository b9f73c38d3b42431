"""The shape of `DensityRegressor`'s distributions: gated mixtures, blended by held-out score."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.experts.context import Features
from densreg.density.experts.gated import GatedMixture
from densreg.density.experts.gates import rank_features
from densreg.density.folds import EXPERT_FOLDS
from densreg.density.learners.base import TrainingSet
from densreg.density.responses.resolution import resolution
from densreg.distributions.mixture import Mixture, blended
from densreg.distributions.student import log_sum_exp
from densreg.io.records import stored

MIN_EXPERT_GAIN = 0.001
"""In nats a row. An expert that adds less to the blend would only slow it."""
GUARD_DF = 3
MAX_MEAN_GATES = 20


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

    def predict(self, context: Features) -> Mixture:
        standard = self.mixture.given(context.features[:, self.gates])
        return standard.rescaled(*context.frame(self.target), None)


@stored("Shape")
@dataclass(frozen=True)
class MixtureOfExperts:
    experts: list[Expert]
    weights: Annotated[Floats, "experts"]
    network_share: float
    """The experts share the rest."""

    @classmethod
    def learn(
        cls, context: Features, task: TrainingSet, least: Floats, network: Floats | None
    ) -> Self:
        """Fit the experts, and weight them and the network by their held-out log densities.

        The task's weights sum to the effective number of rows, and `least` is the resolution.
        """
        Y, n, gate_floor = task.Y, task.weights.sum(), resolution(context.features)
        plans = list(dict.fromkeys(_plans(context, Y, n)))

        def fitted(number: int) -> tuple[Expert, Floats]:
            plan = plans[number]
            gates, unit = np.array(plan.gates, dtype=np.int64), context.frame(plan.target)[1]
            mixture, log_density = GatedMixture.learn(
                _vectors(plan.target, gates, context, Y),
                task.weights,
                n_gates=len(gates),
                n_components=plan.n_components,
                df=plan.df,
                floor=np.append(gate_floor[gates], least / np.median(unit, axis=0)),
                folds=task.folds,
                seed=int(stream(task.seed, "expert", number).integers(2**63)),
            )
            return Expert(plan.target, gates, mixture), log_density - np.log(unit).sum(axis=1)

        experts, scores = zip(*task.workers.map(fitted, range(len(plans))), strict=True)
        held_out = np.column_stack(scores if network is None else [*scores, network])
        tried = [*range(len(experts) - 1, 0, -1), *range(len(experts), len(held_out.T))]
        kept = _worth_keeping(held_out, task.weights, tried)
        weights = blend_weights(held_out[:, kept], task.weights)
        # The first expert guards against a σ that is too sure.
        weights[0] = max(weights[0], min(0.01 + 2 / n, 0.5))
        gated = [b for b in kept if b < len(experts)]
        own, of_network = np.split(weights / weights.sum(), [len(gated)])
        return cls([experts[b] for b in gated], own / own.sum(), float(of_network.sum()))

    def anchored(self, folds: slice) -> Self:
        """As EM left the fits without each of these folds, before any later row."""
        experts = [
            replace(expert, mixture=replace(expert.mixture, moments=expert.mixture.anchor[folds]))
            for expert in self.experts
        ]
        return replace(self, experts=experts)

    def updated(self, context: Features, Y: Floats, row_weights: Floats, decay: float) -> Self:
        def learnt(expert: Expert) -> Expert:
            V = _vectors(expert.target, expert.gates, context, Y)
            return replace(expert, mixture=expert.mixture.updated(V, row_weights, decay))

        return replace(self, experts=[learnt(expert) for expert in self.experts])

    def predict(self, context: Features, network: Mixture | None) -> Mixture:
        parts = [expert.predict(context) for expert in self.experts]
        if network is None or not self.network_share:
            return blended(parts, self.weights)
        shares = np.append((1 - self.network_share) * self.weights, self.network_share)
        return blended([*parts, network], shares)


def _vectors(target: str, gates: Ints, context: Features, Y: Floats) -> Floats:
    centre, unit = context.frame(target)
    return np.hstack([context.features[:, gates], (Y - centre) / unit])


def _plans(context: Features, Y: Floats, n: float) -> Iterator[ExpertPlan]:
    """From plain to rich. A component gets several rows for each of its dimensions."""
    m, p = Y.shape[1], context.X.shape[1]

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
    of_shape = rank_features(context.features, (Y - context.mean) / context.spread).tolist()
    of_level = rank_features(context.X, Y).tolist()
    means = list(range(p, p + min(m, MAX_MEAN_GATES)))
    yield plan("z", of_shape[:2], 8, 40)
    yield plan("z", of_shape[:6], 20, 20)
    yield plan("y", of_level[:3], 24, 40)
    yield plan("y", means, 4, 30)
    yield plan("y", means + of_shape[:2], 20, 20)


def _worth_keeping(log_densities: Floats, row_weights: Floats, tried: list[int]) -> list[int]:
    """The experts that are left after eliminating those of the `tried` that add nothing."""

    def score(experts: list[int]) -> float:
        chosen = log_densities[:, experts]
        blended = log_sum_exp(chosen + np.log(blend_weights(chosen, row_weights)))
        return float(np.average(blended, weights=row_weights))

    kept = list(range(log_densities.shape[1]))
    if (
        row_weights.sum() * MIN_EXPERT_GAIN < 0.5
    ):  # too few rows to tell, and their experts are small
        return kept
    best = score(kept)
    for expert in tried:
        others = [b for b in kept if b != expert]
        if (without := score(others)) > best - MIN_EXPERT_GAIN:
            kept, best = others, without
    return kept


def blend_weights(log_densities: Floats, row_weights: Floats) -> Floats:
    """The weights on the simplex that maximise the blend's log score, by EM."""
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    weights = np.full(densities.shape[1], 1 / densities.shape[1])
    for _ in range(50):
        weights = weights * ((row_weights / (densities @ weights)) @ densities) / row_weights.sum()
    return np.maximum(weights, 1e-12)
