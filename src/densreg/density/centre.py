"""From stored cells to the stack's mean, and how that carries on past the inputs' ranges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from densreg._typing import Floats, Singles
from densreg.density.extrapolation import BoundaryTrend, partial_residuals
from densreg.density.learners.base import LearnerPrediction, TrainingSet, resolution
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.kernel_ridge import KernelRidge
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.network import NetworkEnsemble, Training
from densreg.density.learners.stacking import NETWORK, StackedMean, StackedPrediction
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

N_PROBES = 500


class Located(NamedTuple):
    """Some rows' inputs for the learners and for the network, and the stack's predictions."""

    X: Floats
    Z: Singles
    stacked: StackedPrediction
    by_network: Mixture | None = None


@stored("Centre")
@dataclass(frozen=True)
class Centre:
    encoder: Encoder
    mean: StackedMean
    network: NetworkEnsemble | None
    edges: list[BoundaryTrend] | None
    """None in files of format version 1."""

    @classmethod
    def learn(
        cls,
        task: TrainingSet,
        kinds: list[str],
        begin: Callable[[str], None],
        network: NetworkEnsemble | bool,
    ) -> tuple[Self, Located]:
        """Fit to a task whose X holds cells, and locate each row without itself.

        `network` is one to carry on with, or else says whether one may be trained.
        """
        encoder, X = Encoder.learn(task, kinds)
        encoded = task._replace(X=X)
        training: Training | None = None
        if isinstance(network, NetworkEnsemble):
            training = network.carried_to(task)
        elif network and NetworkEnsemble.suits(task) and NETWORK not in task.skipped:
            training = NetworkEnsemble.start(encoded, encoder, resolution(task.Y))

        @cache
        def finished() -> tuple[NetworkEnsemble | None, Singles]:
            return training() if training else (None, _no_inputs(len(X)))

        def held_out() -> LearnerPrediction | None:
            begin(NETWORK)
            trained, Z = finished()
            return trained.held_out_moments(Z, task.folds) if trained else None

        mean, stacked = StackedMean.learn(encoded, begin, held_out)
        centre = cls(encoder, mean, finished()[0], [])
        centre = replace(centre, edges=centre._edges(task.X, encoded))
        return centre, Located(X, finished()[1], stacked)

    def locate(self, cells: Floats, calendar: Floats | None = None) -> Located:
        """The season, weekday and hour are those of `calendar`'s dates, if it is given."""
        X, network = self.encoder.transform(cells, calendar), self.network
        if network is None:
            return Located(X, _no_inputs(len(X)), self.mean.predict(X))
        Z = network.inputs(cells, calendar)
        mixture, moments = network.as_stacked(Z)
        return Located(X, Z, self.mean.predict(X, moments), mixture)

    def kernel_spread(self, cells: Floats) -> Floats:
        kernel = next(each for each in self.mean.learners if isinstance(each, KernelRidge))
        spread = kernel.predict(self.encoder.transform(cells)).spread
        assert spread is not None
        return spread

    def unknown_variance(self, cells: Floats, mean: Floats) -> Floats:
        """How far the mean could lie from here, were the row's gaps and new levels known."""
        encoder, unknown = self.encoder, self.encoder.unknown(cells)
        variance = np.minimum(unknown @ encoder.effects, 1)
        unknown &= np.isin(np.arange(cells.shape[1]), encoder.unfamiliar)
        if len(rows := np.flatnonzero(unknown.any(axis=1))):
            for stand_in in encoder.stand_ins:
                moved = self.locate(np.where(unknown[rows], stand_in, cells[rows])).stacked.mean
                variance[rows] += (moved - mean[rows]) ** 2 / len(encoder.stand_ins)
        return variance

    def _edges(self, cells: Floats, task: TrainingSet) -> list[BoundaryTrend]:
        linear = next((each for each in self.mean.learners if isinstance(each, ElasticNet)), None)
        if linear is None:
            return []
        ordered = np.setdiff1d(np.arange(cells.shape[1]), self.encoder.texts).tolist()
        effects = partial_residuals(task, linear, [self.encoder.positions_of(k) for k in ordered])
        edges = [
            edge
            for k, effect in zip(ordered, effects, strict=True)
            for edge in BoundaryTrend.both(k, cells[:, k], effect, task.weights)
        ]
        if not edges:
            return []
        # One slope serves all rows, though an interaction gives each its own.
        size = int(np.clip(N_PROBES // len(edges), 2, 20))
        probes = np.array([edge.probes(cells, size) for edge in edges])
        same_days = np.repeat(probes[:, :1], 2, axis=1)
        located = self.locate(*(each.reshape(-1, cells.shape[1]) for each in (probes, same_days)))
        means = located.stacked.mean.reshape(*probes.shape[:3], -1)
        return [edge.doubted(at_probes) for edge, at_probes in zip(edges, means, strict=True)]


def _no_inputs(n_rows: int) -> Singles:
    return np.empty((n_rows, 0), np.float32)
