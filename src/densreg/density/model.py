"""The model that `DensityRegressor` fits: y = μ(x) + σ(x) ⊙ z, and the shape of z."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from densreg._arrays import slices
from densreg._typing import Floats, Ints
from densreg.density.clusters import ClusterEffects
from densreg.density.folds import EXPERT_FOLDS, LEARNER_FOLDS
from densreg.density.learners.base import Learner, TrainingSet, steadied
from densreg.density.learners.encoding import Encoder, variance_between
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.learners.stacking import LEARNERS, StackedMean
from densreg.density.monitor import CHECK_EVERY, COVERAGE_WINDOW, CoverageMonitor
from densreg.density.outliers import TailModel
from densreg.density.scale import ScaleModel
from densreg.density.shape import Features, MixtureOfExperts, fit_experts
from densreg.density.transform import ResponseTransform
from densreg.density.widening import Widening, fit_boundaries, new_error_ratio
from densreg.distributions.base import Explicit
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

FIT_STEPS = (*(learner.name for learner in LEARNERS), "spread", "shape")
MODEL_BLOCK_ROWS = 2048


class OutOfFold(NamedTuple):
    """How each training row was predicted without itself."""

    train: TrainingSet
    """Encoded, and with weights that sum to the effective number of rows."""
    features: Features

    def by_network(self, network: NetworkEnsemble | None) -> Floats | None:
        return network.held_out_log_density(self.features.Z, self.train) if network else None


@stored("DensityModel")
@dataclass(frozen=True)
class DensityModel:
    """Its parts work on standardised latent responses, which `transform` turns into the user's."""

    encoder: Encoder
    mean: StackedMean
    scale: ScaleModel
    shape: MixtureOfExperts
    widening: Widening
    transform: ResponseTransform
    tails: TailModel | None = None
    clusters: ClusterEffects | None = None

    @classmethod
    def fit(
        cls,
        raw: TrainingSet,
        begin: Callable[[str], None] = lambda step: None,
        previous: Sequence[Learner] = (),
        expected: Floats | None = None,
    ) -> tuple[Self, OutOfFold]:
        """Fit to latent responses. Each step sees only held-out predictions of those before it.

        `begin` is told each step's name, and the `previous` learners are carried on.
        The mean is learnt from the `expected` values, if the responses are only draws.
        """
        encoder, X = Encoder.fit(raw)
        train, (n, m) = raw._replace(X=X), raw.Y.shape

        # 1. The mean μ(x) stacks the learners.
        mean, stacked = StackedMean.fit(
            raw, train if expected is None else train._replace(Y=expected), begin, previous
        )
        boundaries = fit_boundaries(raw.X, train, encoder, mean)
        train, n_effective = _with_effective_weights(train, stacked.mean)

        # 2. The spread σ(x) follows the size of its errors.
        begin("spread")
        scale, spread = ScaleModel.fit(train, stacked)

        # 3. Several mixtures each give a shape to the noise.
        begin("shape")
        no_extra = np.zeros((n, m))
        features = Features(X, stacked.mean, stacked.jittered_mean, spread, no_extra, stacked.Z)
        experts, log_densities = fit_experts(features, train)

        # 4. The prediction blends them, and is widened where a row is unlike these.
        held_out = OutOfFold(train, features)
        by_network = held_out.by_network(mean.find(NetworkEnsemble))
        shape = MixtureOfExperts.blend(experts, log_densities, train.weights, by_network)
        widening = Widening(boundaries, new_error_ratio(n_effective, n))
        return cls(encoder, mean, scale, shape, widening, ResponseTransform.identity(m)), held_out

    def predict(self, cells: Floats, names: list[str]) -> Explicit:
        return self.restored(self.predict_latent(cells), self._extreme_chance(cells), names)

    def predict_latent(self, cells: Floats) -> Mixture:
        """The distribution of a row that is not extreme."""
        features, shift, by_network = self._features(cells)
        if (monitor := self.widening.monitor) and monitor.shift is not None:
            # The changed rows have dragged the mixtures a part of the way, and blurred them.
            mixture = self.as_fitted()._mixture(features)
            return self.widening.corrected(mixture, shift + monitor.shift)
        return self.widening.corrected(self._mixture(features, by_network), shift)

    def restored(self, latent: Mixture, chance: Floats, names: list[str]) -> Explicit:
        """In the user's units, and with this chance of an extreme."""
        whole = self.tails.added_to(latent, chance) if self.tails else latent
        return self.transform.restored(whole, names)

    def out_of_fold(
        self, held_out: OutOfFold, cells: Floats, learnt: np.ndarray
    ) -> Iterator[tuple[Ints, Mixture]]:
        """Some rows at a time, each predicted without itself. `learnt` marks the training rows."""
        folds = held_out.train.folds
        by_member = folds.held_out(LEARNER_FOLDS if self.network else 1)
        for (fold, out), (member, of_member) in product(
            enumerate(folds.held_out(EXPERT_FOLDS)), enumerate(by_member)
        ):
            without = self.as_fitted(slice(fold, fold + 1), slice(member, member + 1))
            for rows in blocks(out & of_member):
                yield np.flatnonzero(learnt)[rows], without._mixture(held_out.features[rows])
        for rows in blocks(~learnt):
            yield rows, self.as_fitted().predict_latent(cells[rows])

    def reviewed(self, cells: Floats, names: list[str]) -> tuple[Explicit, Floats]:
        """As it was fitted: its prediction, and the nats a row loses for being unlike its own."""
        model = self.as_fitted()
        features, shift, by_network = model._features(cells)
        latent = model.widening.corrected(model._mixture(features, by_network), shift)
        cost = np.log(features.inflation).sum(axis=1) / 2
        return model.restored(latent, self._extreme_chance(cells), names), cost

    def watched(self, cells: Floats, Y: Floats, weights: Floats, groups: Floats) -> CoverageMonitor:
        """Rows that it has not learnt, with what it predicts of them."""
        features, shift, _ = self._features(cells)
        return CoverageMonitor(features, Y - shift, weights, groups)

    def updated(self, rows: CoverageMonitor, ages: Floats, decay: float) -> Self:
        """Refine the mixtures by new rows, which are held out by construction.

        `ages` holds what is left of each row's weight, and `decay` of all earlier rows'.
        """
        # An unusual row's error says little of the others'.
        counted = rows.weights * ages / rows.features.inflation.max(axis=1) ** 2
        return replace(self, shape=self.shape.updated(rows.features, rows.Y, counted, decay))

    def monitoring(self, later: CoverageMonitor) -> Self:
        earlier = self.widening.monitor
        monitor = (earlier.followed_by(later) if earlier else later)[-COVERAGE_WINDOW:]
        return replace(self, widening=replace(self.widening, monitor=monitor))

    def recalibrated(self) -> Self:
        """With the shift and the stretch that the latest regime's rows call for."""
        if (monitor := self.widening.monitor) is None or len(monitor.Y) < CHECK_EVERY:
            return self
        latest = monitor.latest_regime()
        fitted = self.as_fitted()._mixture(latest.features)
        shift = found if (found := latest.median_shift(fitted)).any() else None
        predicted = self._mixture(latest.features) if shift is None else fitted
        share = self.tails.share if self.tails else 0
        stretch = replace(latest, shift=shift).scale_correction(predicted, share)
        monitor = replace(monitor, shift=shift)
        widening = replace(self.widening, monitor=monitor, scale_correction=stretch)
        return replace(self, widening=widening)

    def with_shape_of(self, held_out: OutOfFold) -> Self:
        """Steps 3 and 4 again, for responses that were drawn anew."""
        train, features = held_out
        fitted = *fit_experts(features, train), train.weights
        return replace(
            self, shape=MixtureOfExperts.blend(*fitted, held_out.by_network(self.network))
        )

    def with_network(self, network: NetworkEnsemble | None) -> Self:
        return replace(self, mean=self.mean.with_learner(network)) if network else self

    def as_fitted(self, folds: slice = slice(None), members: slice = slice(None)) -> Self:
        """Before any later row, and with only these of its folds and its network's members."""
        model = replace(self, shape=self.shape.as_fitted(folds), widening=self.widening.as_fitted())
        return model.with_network(self.network and self.network.as_fitted(members))

    @property
    def network(self) -> NetworkEnsemble | None:
        return self.mean.find(NetworkEnsemble)

    @property
    def to_skip(self) -> tuple[str, ...]:
        """The learners that add nothing to the mean, nor to the shape."""
        needed = NetworkEnsemble.name if self.shape.network_share else None
        return tuple(name for name in self.mean.to_skip if name != needed)

    @property
    def row_size(self) -> int:
        """About how many numbers it takes to predict one row. Kernels work in blocks."""
        size = sum(expert.mixture.moments[..., 0].size for expert in self.shape.experts)
        size += sum(self.encoder.effects.shape) + len(self.encoder.scaler.centre)
        size += self.mean.weights.size + (self.network.row_size if self.network else 0)
        return 4 * size + (8 * self.tails.loc.size if self.tails else 0)

    def _extreme_chance(self, cells: Floats) -> Floats:
        return self.tails.chance(cells) if self.tails else np.zeros(len(cells))

    def _features(self, cells: Floats) -> tuple[Features, Floats, Mixture | None]:
        """What the experts are given, the trend past the inputs' ranges, and the network's say."""
        within = self.widening.held_within(cells)
        inputs = self.encoder.inputs(within, calendar=cells)
        stacked = self.mean.predict(inputs)
        spread = self.scale.predict(inputs.X, stacked)
        parts = self.encoder, self.mean, self.scale, self.transform
        shift, variance, spread = self.widening.added(cells, within, stacked, spread, parts)
        if self.clusters:
            of_cluster, between = self.clusters.added(cells, inputs, stacked.mean)
            # The kernel's doubt of a row far from its centres is the same doubt.
            between = np.maximum(between - self.scale.beyond_data(stacked), 0)
            shift, variance = shift + of_cluster, variance + between
        features = Features(inputs.X, stacked.mean, stacked.mean, spread, variance, stacked.Z)
        return features, shift, stacked.mixture

    def _mixture(self, features: Features, by_network: Mixture | None = None) -> Mixture:
        """`by_network` saves a pass through the network."""
        if not (self.shape.network_share and self.network):
            by_network = None
        elif by_network is None:
            by_network = self.network.mixture(features.Z)
        mixture = self.shape.predict(features, by_network)
        return self.widening.widened(mixture, features.extra_variance)


def blocks(marks: np.ndarray) -> Iterator[Ints]:
    rows = np.flatnonzero(marks)
    return (rows[block] for block in slices(len(rows), MODEL_BLOCK_ROWS))


def _with_effective_weights(train: TrainingSet, mean: Floats) -> tuple[TrainingSet, float]:
    """Scale the weights to how many independent rows would tell as much (Kish's formula)."""
    identities, weights, residuals = train.folds.identities, train.weights, train.Y - mean
    shared = variance_between(identities, residuals) / np.maximum(residuals.var(axis=0), 1e-300)
    correlation, totals = min(shared.max(), 1), np.bincount(identities, weights)
    squares = (1 - correlation) * weights @ weights + correlation * totals @ totals
    n_effective = float(weights.sum() ** 2 / squares)
    return train._replace(weights=steadied(weights, n_effective)), n_effective
