"""What `DensityRegressor` learns from a sample of rows: their bulk, and any rare extremes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.bulk import Bulk
from densreg.density.dependence import Known, Sample
from densreg.density.experts.blend import blended
from densreg.density.experts.extremes import Extremes
from densreg.density.hidden_groups import hidden_groups
from densreg.density.layout import Layout
from densreg.density.learners.base import Task
from densreg.density.recent import Recent
from densreg.density.responses.outliers import UNLIMITED, bulk_range, code_cells, ordinary_range
from densreg.density.rows import Rows
from densreg.distributions.mixture import Mixture
from densreg.estimators.findings import Range
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

FARTHEST = 1e50
"""In standard deviations. A mixture ignores a row long before this, but must square it."""
LEAST_WEIGHT = 1e-9
"""As a share of the mean weight. Sums could not tell a smaller one from it."""


class Learnt(NamedTuple):
    """The rows that were learnt from, how each was predicted without itself, and what they show."""

    rows: Rows
    mean: Floats
    log_density: Floats
    grouped_by: list[int] | None
    """See `hidden_groups`."""


@stored("DensityModel")
@dataclass(frozen=True)
class DensityModel:
    ordinary: Range
    """Rows with a response outside it are left out."""
    usual: Range
    """Rows with a response outside it are extreme."""
    responses: Scaler
    bulk: Bulk
    extremes: Extremes | None
    known: Known | None
    """None in files of format version 1."""
    weight_unit: float
    """The weight of a row that counts as one in the mixtures."""

    @classmethod
    def learn(
        cls,
        sample: Sample,
        layout: Layout,
        seed: int,
        begin: Callable[[str], None],
        *,
        watched: bool,
    ) -> tuple[Self, Learnt]:
        """Learn everything anew. With `watched`, the last rows' coverage corrects the spread."""
        Y, usual = sample.rows.Y, bulk_range(sample.rows.Y)
        ordinary = ordinary_range(Y, usual, code_cells(layout.restored(Y)))
        if layout.keeps_outliers:
            ordinary = Range(*np.outer([-UNLIMITED, UNLIMITED], np.ones(Y.shape[1])))
        used = ordinary.holds(Y)
        rows, folds = sample.rows[used], sample.folds[used]
        inside = usual.holds(rows.Y)
        responses = Scaler.from_rows(rows.Y[inside])
        Y, weights = responses.transform(rows.Y).clip(-FARTHEST, FARTHEST), _relative(rows.weights)

        task = Task(rows.cells[inside], Y[inside], weights[inside], folds[inside], seed)
        bulk, held_out = Bulk.learn(task, layout.kinds, begin)
        if watched:
            last = np.argsort(rows.numbers[inside])
            recent = Recent(held_out.context[last], task.Y[last], held_out.task.weights[last])
            bulk = replace(bulk, recent=recent.after(None)).recalibrated()
        mean, log_density = np.empty(Y.shape), np.full(len(Y), -np.inf)
        mean[inside], log_density[inside] = held_out.context.mean, held_out.log_density

        extremes = None
        if not inside.all():
            whole = Task(rows.cells, Y, weights, folds, seed)
            extremes, chance = Extremes.learn(whole, layout.kinds, ~inside)
            sizes, mean[~inside] = extremes.sizes(1), bulk.predict(rows.cells[~inside]).mean()
            mean += chance[:, None] * (sizes.mean() - mean)
            log_density = np.logaddexp(
                np.log1p(-chance) + log_density, np.log(chance) + sizes.logpdf(Y)
            )

        grouped_by = None
        if np.isnan(rows.groups).all() and not sample.is_design and task.folds.usable:
            grouped_by = hidden_groups(task.X, layout.is_text, held_out.task)
        unit = float(rows.weights[inside].sum() / held_out.task.weights.sum())
        model = cls(ordinary, usual, responses, bulk, extremes, sample.known, unit)
        log_density -= np.log(responses.scale).sum()
        return model, Learnt(rows, responses.restore(mean), log_density, grouped_by)

    def updated(self, rows: Rows, ages: Floats, decay: float, *, watched: bool) -> Self:
        """Refine the mixtures by those of these rows that are new to the learners.

        `ages` holds what is left of each row's weight, and `decay` of all earlier rows'.
        """
        used = self.usual.holds(rows.Y) & (ages > 0)
        if self.known:
            used &= ~self.known.has(rows)
        rows, ages = rows[used], ages[used]
        Y = self.responses.transform(rows.Y).clip(-FARTHEST, FARTHEST)
        weights = np.minimum(rows.weights / self.weight_unit, 1 / LEAST_WEIGHT)
        bulk = self.bulk.updated(rows.cells, Y, weights, ages, decay, watched=watched)
        return replace(self, bulk=bulk)

    def recalibrated(self) -> Self:
        return replace(self, bulk=self.bulk.recalibrated())

    @property
    def row_size(self) -> int:
        return self.bulk.row_size + (8 * self.extremes.loc.size if self.extremes else 0)

    def predict(self, cells: Floats, names: list[str]) -> Mixture:
        mixture = self.bulk.predict(cells)
        if self.extremes:
            chance = self.extremes.chance(cells)
            parts = [mixture, self.extremes.sizes(len(cells))]
            mixture = blended(parts, np.column_stack([1 - chance, chance]))
        return mixture.rescaled(self.responses.centre, self.responses.scale, names)


def _relative(weights: Floats) -> Floats:
    """Weights of mean 1, rounded so that their unit cannot settle a tie between two splits."""
    return np.maximum(weights / weights.mean(), LEAST_WEIGHT).astype(np.float32).astype(float)
