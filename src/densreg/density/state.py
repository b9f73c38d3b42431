"""What a `DensityRegressor` holds, and how rows change it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._threads import one_thread
from densreg._typing import Floats, Ints
from densreg.density.bulk import STEPS
from densreg.density.dependence import Sample, arranged
from densreg.density.layout import Layout
from densreg.density.model import DensityModel, Learnt, Running
from densreg.density.network.members import LEAST_ROWS
from densreg.density.notices import warn_of_sample
from densreg.density.recent import CHECK_EVERY
from densreg.density.rows import Rows
from densreg.density.schedule import Schedule
from densreg.density.store import Store
from densreg.density.workers import workers
from densreg.distributions.base import Explicit
from densreg.distributions.scores import rmse
from densreg.estimators.base import Description
from densreg.estimators.findings import Findings, Range
from densreg.estimators.progress import steps
from densreg.estimators.validation import Columns
from densreg.io.records import stored

BLOCK_ROWS = 8192
LEFT_OUT = "Such a row is not learnt from, unless others come to be like it."


class Options(NamedTuple):
    """The estimator's arguments that do not change its result."""

    verbose: bool
    n_jobs: int | None


@stored("HeldOutScores")
@dataclass(frozen=True)
class HeldOutScores:
    rmse: Annotated[Floats, "m", "gaps"]
    log_score: float

    @classmethod
    def of(cls, found: Learnt, layout: Layout) -> Self:
        Y, weights = layout.restored(found.rows.Y), found.rows.weights
        mean, log_density = np.empty(Y.shape), np.empty(len(Y))
        for rows, dist in found.predictions:
            mean[rows], log_density[rows] = dist.mean(), dist.logpdf(Y[rows])
        errors = np.full(Y.shape[1], np.nan)
        for t, there in enumerate(~np.isnan(Y.T)):
            if there.any():
                errors[t] = rmse(mean[there][:, [t]], Y[there][:, [t]], weights[there])[0]
        return cls(errors, float(np.average(log_density, weights=weights)))


@stored("DensityState")
@dataclass(frozen=True)
class DensityState:
    """Responses arrive in the user's units, with NaN for an empty cell."""

    layout: Layout
    store: Store
    schedule: Schedule
    model: DensityModel
    held_out: HeldOutScores | None

    @classmethod
    def learnt(
        cls,
        layout: Layout,
        store: Store,
        findings: Findings,
        options: Options,
        *,
        watched: bool,
        before: Self | None = None,
    ) -> Self:
        """Learn anew from the store. A stream is `watched`, and may keep its network."""
        store = store.settled()
        stored_rows, layout = store.sample(), layout.inferred(store)
        schedule = Schedule.after_learning(store, layout)
        with (
            one_thread(),
            steps(("responses", *STEPS), options.verbose) as begin,
            workers(options.n_jobs) as threads,
        ):
            sample, running = (
                arranged(stored_rows, layout.is_text, store.seed),
                Running(begin, threads),
            )
            seed = int(stream(store.seed, "learn", len(sample.rows)).integers(2**32))
            earlier = before._lender(layout, schedule, sample) if before else None
            model, found = DensityModel.learn(
                sample, layout, seed, running, watched=watched, earlier=earlier
            )
            scores = HeldOutScores.of(found, layout) if sample.folds.usable else None
        if not _outgrown(store):
            model = model.settled()
        warn_of_sample(findings, layout, model.ordinary, stored_rows, sample, found.grouped_by)
        return cls(layout, store, schedule, model, scores)

    def _lender(self, layout: Layout, schedule: Schedule, sample: Sample) -> DensityModel | None:
        """The model, if its network can serve the next one, with the same columns and types."""
        same_inputs = np.array_equal(np.isnan(self.schedule.low), np.isnan(schedule.low))
        lends = same_inputs and self.layout.types == layout.types and self.model.can_lend_to(sample)
        return self.model if lends else None

    def with_unsampled(self, chunks: Iterable[Rows], findings: Findings) -> Self:
        """The second pass of `fit`: the rows that the store passed over are streamed."""
        model, sampled, n_rows, n_usable = self.model, self.store.sample().numbers, 0, 0
        for chunk in chunks:
            self._report_gross(chunk.Y, n_rows, findings)
            rows = self.layout.usable(chunk, n_usable)
            n_rows, n_usable = n_rows + len(chunk), n_usable + len(rows)
            rows = rows[~np.isin(rows.numbers, sampled)]
            with one_thread():
                ages = self.store.weights(rows.numbers)
                model = model.updated(rows, self.layout, self.seed, ages, 1, watched=False)
        if n_usable != self.store.n_rows:
            raise ValueError(
                f"read() gave {self.store.n_rows:,} rows at first, and then {n_usable:,}. "
                "It must start from the top at each call."
            )
        return replace(self, model=model)

    @classmethod
    def continued(
        cls,
        before: Self | None,
        layout: Layout,
        store: Store,
        chunk: Rows,
        findings: Findings,
        options: Options,
    ) -> Self:
        """The state after `partial_fit`.

        Of the learnings that fall due, only the last matters, unless a network lives through them.
        """
        rows, schedule = layout.usable(chunk, store.n_rows), before.schedule if before else None
        state, n_before, done, due = before, store.n_rows, 0, list[Store]()
        while done < len(rows):
            taken = 1
            if schedule:
                schedule, taken = schedule.advanced(rows[done : done + BLOCK_ROWS], layout)
            store = store.extended(rows[done : done + taken])
            done += taken
            if not schedule or schedule.due:
                store = store.settled()
                layout = layout.inferred(store)
                schedule = Schedule.after_learning(store, layout)
                due = [each for each in due if _outgrown(each)] + [store]

        for learn_from in due:
            if state and _outgrown(state.store):
                between = rows[state.store.n_rows - n_before : learn_from.n_rows - n_before]
                state = replace(state, model=state._refined(between))
            state = cls.learnt(layout, learn_from, findings, options, watched=True, before=state)
        assert state is not None and schedule is not None
        model = state._refined(rows[state.store.n_rows - n_before :])
        if before and due:
            state._report_stored_gross(before, findings)
        state._report_gross(chunk.Y, n_before, findings)
        return replace(state, layout=layout, store=store, schedule=schedule, model=model)

    @one_thread()
    def _refined(self, rows: Rows) -> DensityModel:
        """The model after the stream's next rows. Of the checks among them, the last matters."""

        def after(model: DensityModel, part: Rows) -> DensityModel:
            if not len(part):
                return model
            ages = self.store.decay(part.numbers[-1] - part.numbers)
            decay = self.store.decay(len(part))
            return model.updated(part, self.layout, self.seed, ages, decay, watched=True)

        checks = 1 + np.flatnonzero((rows.numbers + 1) % CHECK_EVERY == 0)
        if not len(checks):
            return after(self.model, rows)
        return after(after(self.model, rows[: checks[-1]]).recalibrated(), rows[checks[-1] :])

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
        )

    def _stored_rows(self) -> Floats:
        rows = self.store.sample()
        return np.hstack([rows.cells, self.layout.restored(rows.Y)])

    @property
    def ordinary(self) -> Range:
        """The range of the responses that are learnt from, in the user's units."""
        ordinary = self.model.ordinary
        return Range(self.layout.restored(ordinary.low), self.layout.restored(ordinary.high))

    def _report_gross(self, Y: Floats, rows: int | Ints, findings: Findings) -> None:
        findings.check_responses(self.ordinary, Y, self.columns.responses, rows, LEFT_OUT)

    def _report_stored_gross(self, before: Self, findings: Findings) -> None:
        """Rows that passed when they came, as too little was known then."""
        rows = self.store.sample()
        passed = before.model.ordinary.holds(rows.Y)
        rows = rows[passed & (rows.numbers < before.store.n_rows)]
        self._report_gross(self.layout.restored(rows.Y), rows.numbers, findings)


def _outgrown(store: Store) -> bool:
    """Whether a network could now learn more from the stream than from the store."""
    return store.half_life is None and LEAST_ROWS <= store.capacity <= store.n_rows
