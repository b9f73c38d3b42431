"""All that a `DensityRegressor` holds, and how it is learnt from a store of rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._threads import one_thread
from densreg._typing import Floats, Ints
from densreg.density.bulk import FIT_STEPS, blocks
from densreg.density.diagnostics import warn_of_sample
from densreg.density.folds import FoldedSample, assign_folds
from densreg.density.held_out import HeldOutScores
from densreg.density.learners.base import workers
from densreg.density.model import DensityModel, Running, WarmStart
from densreg.density.refit import LAST_EPOCH, Novelty, Schedule
from densreg.density.reservoir import Reservoir, StoredRows
from densreg.density.variables import Variables
from densreg.distributions.base import Explicit
from densreg.estimators.base import Description
from densreg.estimators.settings import steps
from densreg.estimators.validation import Columns, Findings, Range
from densreg.io.records import stored

OUTLIER_FATE = "Such a row is not learnt from, unless others come to be like it."


class Options(NamedTuple):
    """The estimator's arguments that do not change its result."""

    verbose: bool
    n_jobs: int | None


@stored("DensityState")
@dataclass(frozen=True)
class DensityState:
    """Responses arrive in the user's units, with NaN for an empty cell."""

    layout: Variables
    store: Reservoir
    schedule: Schedule
    novelty: Novelty
    model: DensityModel
    held_out: HeldOutScores | None

    @classmethod
    def learnt(
        cls,
        layout: Variables,
        store: Reservoir,
        schedule: Schedule,
        findings: Findings,
        options: Options,
        *,
        watched: bool,
        before: Self | None = None,
    ) -> Self:
        """Learn from the store. A stream is `watched`, and may borrow from the state `before`."""
        store = store.settled()
        stored_rows, novelty = store.sample(), Novelty.after_learning(store, layout.is_text)
        with (
            one_thread(),
            steps(("responses", *FIT_STEPS), options.verbose) as begin,
            workers(options.n_jobs) as threads,
        ):
            sample = assign_folds(stored_rows, layout.is_text, store.seed)
            seed = int(stream(store.seed, "learn", len(sample.rows)).integers(2**32))
            loan = before._loan(layout, novelty, sample) if before else WarmStart()
            model, found = DensityModel.learn(
                sample, layout, seed, Running(begin, threads), watched=watched, loan=loan
            )
            scores = HeldOutScores.of(found, layout) if sample.folds.usable else None
        if schedule.era != LAST_EPOCH:
            model = model.settled()
        warn_of_sample(findings, layout, model.ordinary, stored_rows, sample, found.grouped_by)
        return cls(layout, store, schedule, novelty, model, scores)

    def _loan(self, layout: Variables, novelty: Novelty, sample: FoldedSample) -> WarmStart:
        same_inputs = np.array_equal(np.isnan(self.novelty.low), np.isnan(novelty.low))
        if not same_inputs or self.layout.types != layout.types:
            return WarmStart()
        # The last era has no end, after which a skipped learner would be tried again.
        idle = () if self.schedule.era == LAST_EPOCH else self.model.bulk.idle
        return self.model.lent_to(sample, idle)

    def with_unsampled(self, chunks: Iterable[StoredRows], findings: Findings) -> Self:
        """The second pass of `fit`: the rows that the store passed over are streamed."""
        model, sampled, n_rows, n_usable = self.model, self.store.sample().numbers, 0, 0
        for chunk in chunks:
            self.report_gross(chunk.Y, n_rows, findings)
            rows = self.layout.usable(chunk, n_usable)
            n_rows, n_usable = n_rows + len(chunk), n_usable + len(rows)
            for some in blocks(~np.isin(rows.numbers, sampled)):
                ages = self.store.weights(rows.numbers[some])
                with one_thread():
                    model = model.updated(
                        rows[some], self.layout, self.seed, ages, 1, watched=False
                    )
        if n_usable != self.store.n_rows:
            raise ValueError(
                f"read() gave {self.store.n_rows:,} rows at first, and then {n_usable:,}. "
                "It must start from the top at each call."
            )
        return replace(self, model=model)

    @property
    def columns(self) -> Columns:
        return self.layout.columns

    @property
    def seed(self) -> int:
        return self.store.seed

    @property
    def row_size(self) -> int:
        return self.model.row_size

    def predict(self, X: Floats) -> Explicit:
        return self.model.predict(X, self.layout)

    def coordinates(self, X: Floats) -> Floats:
        return self.model.bulk.centre.encoder.transform(X)

    def describe(self) -> Description:
        inputs, encoder = self.columns.inputs, self.model.bulk.centre.encoder
        texts = zip(encoder.texts, encoder.categories, strict=True)
        return Description(
            self.columns,
            input_kinds=dict(zip(inputs, self.layout.kinds, strict=True)),
            row_size=self.row_size,
            target_types=dict(zip(self.columns.responses, self.layout.types, strict=True)),
            takes_partial_rows=True,
            unseen={inputs[k]: column.unseen_cells for k, column in texts},
            stored_rows=self._stored_rows,
            capacity=self.store.capacity,
            half_life=self.store.half_life,
            keeps_outliers=self.layout.keeps_outliers,
        )

    def _stored_rows(self) -> Floats:
        rows = self.store.sample()
        return np.hstack([rows.cells, self.layout.restored(rows.Y)])

    @property
    def ordinary(self) -> Range:
        """The range of the responses that are learnt from, in the user's units."""
        ordinary = self.model.ordinary
        return Range(self.layout.restored(ordinary.low), self.layout.restored(ordinary.high))

    def report_gross(self, Y: Floats, rows: int | Ints, findings: Findings) -> None:
        findings.check_responses(self.ordinary, Y, self.columns.responses, rows, OUTLIER_FATE)
