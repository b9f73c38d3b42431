"""What a `DensityRegressor` holds, and how rows change it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from densreg._random import stream
from densreg._threads import one_thread
from densreg._typing import Floats, Ints
from densreg.density.folds import Folds
from densreg.density.layout import Layout
from densreg.density.model import STEPS, DensityModel
from densreg.density.schedule import Schedule
from densreg.density.store import Store
from densreg.distributions.base import Explicit
from densreg.distributions.log_scale import LogScale
from densreg.distributions.scores import rmse
from densreg.estimators.base import Description
from densreg.estimators.findings import Findings, Range
from densreg.estimators.progress import steps
from densreg.estimators.validation import Columns
from densreg.io.records import stored

BLOCK_ROWS = 8192
LEFT_OUT = "Such a row is not learnt from, unless more than 1% of the rows come to be like it."


@stored("HeldOutScores")
@dataclass(frozen=True)
class HeldOutScores:
    rmse: Annotated[Floats, "m"]
    log_score: float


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
    def learnt(cls, layout: Layout, store: Store, verbose: bool) -> Self:
        """Learn everything anew from the store."""
        store = store.settled()
        rows, seed = store.sample(), int(stream(store.seed, "learn", store.n_rows).integers(2**32))
        folds = Folds.of(rows.numbers, store.seed)
        with one_thread(), steps(STEPS, verbose) as begin:
            model, found = DensityModel.learn(rows, folds, layout.kinds, seed, begin)
        errors = rmse(layout.restored(found.mean), layout.restored(found.Y))
        log_score = np.mean(found.log_density - found.Y[:, layout.logged].sum(axis=1))
        scores = HeldOutScores(errors, float(log_score))
        schedule = Schedule.after_learning(store, layout.is_text)
        return cls(layout, store, schedule, model, scores if folds.usable else None)

    def with_unsampled(self, chunks: Iterable[tuple[Floats, Floats]], findings: Findings) -> Self:
        """The second pass of `fit`: the rows that the store passed over refine the mixtures."""
        model, sampled, n_rows, n_usable = self.model, self.store.sample().numbers, 0, 0
        for all_cells, all_Y in chunks:
            self._report_gross(all_Y, n_rows, findings)
            cells, Y = self.layout.usable(all_cells, all_Y)
            numbers = n_usable + np.arange(len(Y))
            weights = self.store.weights(numbers) * ~np.isin(numbers, sampled)
            with one_thread():
                model = model.updated(cells, Y, weights, 1)
            n_rows, n_usable = n_rows + len(all_Y), n_usable + len(Y)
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
        rows: tuple[Floats, Floats],
        findings: Findings,
        verbose: bool,
    ) -> Self:
        """The state after `partial_fit`. Of the learnings that fall due, only the last matters."""
        cells, Y = layout.usable(*rows)
        schedule = before.schedule if before else None
        learn_from, n_before, done = None, store.n_rows, 0
        while done < len(Y):
            taken = 1
            if schedule:
                schedule, taken = schedule.advanced(cells[done : done + BLOCK_ROWS])
            store = store.extended(cells[done : done + taken], Y[done : done + taken])
            done += taken
            if not schedule or schedule.due:
                learn_from = store = store.settled()
                schedule = Schedule.after_learning(store, layout.is_text)

        state = cls.learnt(layout, learn_from, verbose) if learn_from else before
        assert state is not None and schedule is not None
        later = slice(state.store.n_rows - n_before, None)
        numbers = np.arange(state.store.n_rows, store.n_rows)
        with one_thread():
            model = state.model.updated(
                cells[later],
                Y[later],
                store.decay(store.n_rows - 1 - numbers),
                store.decay(len(numbers)),
            )
        if before and learn_from:
            state._report_stored_gross(before, findings)
        state._report_gross(rows[1], n_before, findings)
        return replace(state, layout=layout, store=store, schedule=schedule, model=model)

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
        mixture = self.model.predict(X, self.columns.responses)
        return LogScale(mixture, self.layout.logged) if self.layout.logged else mixture

    def coordinates(self, X: Floats) -> Floats:
        return self.model.encoder.transform(X)

    def describe(self) -> Description:
        inputs, encoder = self.columns.inputs, self.model.encoder
        texts = zip(encoder.texts, encoder.categories, strict=True)
        return Description(
            self.columns,
            input_kinds=dict(zip(inputs, self.layout.kinds, strict=True)),
            row_size=self.row_size,
            logged=[self.columns.responses[t] for t in self.layout.logged],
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
        passed = ~before.model.ordinary.outside(rows.Y).any(axis=1)
        rows = rows[passed & (rows.numbers < before.store.n_rows)]
        self._report_gross(self.layout.restored(rows.Y), rows.numbers, findings)
