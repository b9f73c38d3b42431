"""What `DensityRegressor` learns from a sample of rows: their bulk, and any rare extremes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.bulk import Bulk
from densreg.density.diagnostics import hidden_groups
from densreg.density.folds import FoldedSample, GroupIndex
from densreg.density.imputation import draw_latent, stochastic_em
from densreg.density.learners.base import TrainingSet, Workers
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.learners.stacking import NETWORK
from densreg.density.outliers import TailModel, body_range
from densreg.density.reservoir import StoredRows
from densreg.density.transform import ResponseTransform
from densreg.density.variables import Variables
from densreg.density.widening import CoverageMonitor
from densreg.distributions.base import Explicit
from densreg.distributions.mixture import Mixture, blended
from densreg.estimators.validation import Range
from densreg.io.records import stored

MIN_ROW_WEIGHT = 1e-9
"""As a share of the mean weight. Sums could not tell a smaller one from it."""


class Running(NamedTuple):
    """How a fit runs, which has no effect on its result."""

    begin: Callable[[str], None]
    """It is told each step's name."""
    workers: Workers


class WarmStart(NamedTuple):
    """What a stream's last model passes on to the next."""

    lines: ResponseTransform | None = None
    network: NetworkEnsemble | None = None
    idle: tuple[str, ...] = ()
    """The learners to skip."""


class Learnt(NamedTuple):
    """The rows that were learnt from, how each is predicted without itself, and what they show."""

    rows: StoredRows
    predictions: Iterator[tuple[Ints, Explicit]]
    grouped_by: list[int] | None
    """See `hidden_groups`."""


@stored("DensityModel")
@dataclass(frozen=True)
class DensityModel:
    ordinary: Range
    """Rows with a response outside it are left out."""
    usual: Range
    """Rows with a response outside it are extreme."""
    lines: ResponseTransform
    bulk: Bulk
    extremes: TailModel | None
    known: GroupIndex | None
    """None in files of format version 1."""
    weight_unit: float
    """The weight of a row that counts as one in the mixtures."""

    @classmethod
    def learn(
        cls,
        sample: FoldedSample,
        layout: Variables,
        seed: int,
        running: Running,
        *,
        watched: bool,
        loan: WarmStart,
    ) -> tuple[Self, Learnt]:
        """Learn everything anew, but for what is on loan.

        With `watched`, the last rows' coverage corrects the spread.
        """
        usual, ordinary = body_range(sample.rows.Y), layout.ordinary(sample.rows.Y)
        used = ordinary.holds(sample.rows.Y) & layout.admits(sample.rows.Y)
        rows, inside = sample.rows[used], usual.holds(sample.rows.Y[used])
        weights, folds = _relative(rows.weights), sample.folds[used]
        whole = TrainingSet(rows.cells, rows.Y, weights, folds, seed, running.workers, loan.idle)
        running.begin("responses")
        lines, task = ResponseTransform.learn(whole.of_rows(inside), layout, loan.lines)
        bulk, held_out = Bulk.learn(task, layout.kinds, running.begin, loan.network or True)
        low, high = lines.cells(rows.Y[inside])
        if low.shape[1] > 1 and np.any(low < high):
            bulk, held_out = stochastic_em(bulk, held_out, task.X, low, high)
        if any(lines.warps):
            # The noise of the draws is no smaller in new rows.
            bulk = replace(bulk, spread_factor=max(bulk.spread_factor, 1))
            unseen = bulk.unseen(held_out, task.X, np.ones(len(task.X), bool))
            lines = lines.matched(whole.of_rows(inside), unseen)
        if watched:
            last = np.argsort(rows.numbers[inside])
            recent = CoverageMonitor(
                held_out.context[last], held_out.task.Y[last], held_out.task.weights[last]
            )
            bulk = replace(bulk, recent=recent.after(None)).recalibrated()
        extremes, chance = None, np.zeros_like(rows.weights)
        if not inside.all():
            extremes, chance = TailModel.learn(
                whole._replace(Y=lines.guesses(rows.Y)), layout.kinds, ~inside
            )

        grouped_by = None
        if np.isnan(rows.groups).all() and not sample.is_design and task.folds.usable:
            grouped_by = hidden_groups(task.X, layout.is_text, held_out.task)
        unit = float(rows.weights[inside].sum() / held_out.task.weights.sum())
        model = cls(ordinary, usual, lines, bulk, extremes, sample.known, unit)
        predictions = (
            (some, model._finished(mixture, chance[some], layout))
            for some, mixture in bulk.unseen(held_out, rows.cells, inside)
        )
        return model, Learnt(rows, predictions, grouped_by)

    @property
    def network(self) -> NetworkEnsemble | None:
        return self.bulk.centre.network

    def lent_to(self, sample: FoldedSample, idle: tuple[str, ...]) -> WarmStart:
        """Its network too, unless that is idle, or has seen rows that it would now hold out."""
        network, known = self.network, self.known
        if network and known and NETWORK not in idle and network.can_be_carried:
            same_folds = known.lasting and sample.known.lasting and known.ties == sample.known.ties
            if same_folds:
                return WarmStart(self.lines, network, idle)
        return WarmStart(idle=idle)

    def anchored(self) -> Self:
        """As it was learnt, before any later row."""
        return replace(self, bulk=self.bulk.anchored())

    def settled(self) -> Self:
        """Without what its network needs to go on learning."""
        network = self.network and self.network.anchored(slice(None))
        return replace(self, bulk=self.bulk.with_network(network))

    def updated(
        self,
        rows: StoredRows,
        layout: Variables,
        seed: int,
        ages: Floats,
        decay: float,
        *,
        watched: bool,
    ) -> Self:
        """Train the network on these rows, and refine the mixtures by those that are new.

        `ages` holds what is left of each row's weight, and `decay` of all earlier rows'.
        """
        used = self.usual.holds(rows.Y) & layout.admits(rows.Y) & (ages > 0)
        rows, ages = rows[used], ages[used]
        Y, high = self.lines.cells(rows.Y)
        if (some := np.any(high > Y, axis=1)).any():
            mixture = self.bulk.anchored().predict(rows.cells[some])
            Y[some] = draw_latent(mixture, Y[some], high[some], rows.numbers[some])
        weights = np.minimum(rows.weights / self.weight_unit, 1 / MIN_ROW_WEIGHT)
        new = ~self.known.has(rows) if self.known else slice(None)
        bulk = self.bulk.updated(
            rows.cells[new], Y[new], weights[new], ages[new], decay, watched=watched
        )
        if self.network and self.network.live and self.known:
            # Without its fold, a row of a known group would reach the member that holds that out.
            safe = slice(None) if self.known.lasting else new
            buckets = self.known.buckets(rows[safe], seed)
            network = self.network.updated(rows.cells[safe], Y[safe], weights[safe], buckets)
            bulk = bulk.with_network(network)
        return replace(self, bulk=bulk)

    def recalibrated(self) -> Self:
        return replace(self, bulk=self.bulk.recalibrated())

    @property
    def row_size(self) -> int:
        return self.bulk.row_size + (8 * self.extremes.loc.size if self.extremes else 0)

    def predict(self, cells: Floats, layout: Variables) -> Explicit:
        chance = self.extremes.chance(cells) if self.extremes else np.zeros(len(cells))
        return self._finished(self.bulk.predict(cells), chance, layout)

    def _finished(self, mixture: Mixture, chance: Floats, layout: Variables) -> Explicit:
        """From the bulk's prediction and the chance of an extreme, to the user's units."""
        if self.extremes:
            parts = [mixture, self.extremes.sizes(len(mixture))]
            mixture = blended(parts, np.column_stack([1 - chance, chance]))
        return self.lines.restored(mixture, layout)


def _relative(weights: Floats) -> Floats:
    """Weights of mean 1, rounded so that their unit cannot settle a tie between two splits."""
    return np.maximum(weights / weights.mean(), MIN_ROW_WEIGHT).astype(np.float32).astype(float)
