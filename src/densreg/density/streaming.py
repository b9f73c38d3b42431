"""How `partial_fit`'s rows change the state, in a way that does not depend on their chunks."""

from dataclasses import replace

import numpy as np

from densreg._threads import one_thread
from densreg.density.bulk import MODEL_BLOCK_ROWS
from densreg.density.model import DensityModel
from densreg.density.refit import Schedule
from densreg.density.reservoir import Reservoir, StoredRows
from densreg.density.state import DensityState, Options
from densreg.density.variables import Variables
from densreg.density.widening import CHECK_EVERY
from densreg.estimators.validation import Findings

MAX_REVIEWED_ROWS = 500
REFIT_AT_HAND = 0.5
"""A learning is at hand if it comes within this share of the rows since the last."""


def continued(
    before: DensityState | None,
    layout: Variables,
    store: Reservoir,
    chunk: StoredRows,
    findings: Findings,
    options: Options,
) -> DensityState:
    """The state after a chunk, whose responses are in the user's units."""
    n_before, rows = store.n_rows, layout.usable(chunk, store.n_rows)
    # All that comes before a fresh start would be forgotten, and is skipped.
    if start := _last_fresh_start(before.schedule if before else None, layout, store, rows):
        state = DensityState.learnt(*start, findings, options, watched=True)
    else:
        assert before
        state = replace(before, layout=layout)
    while len(rest := rows[state.store.n_rows - n_before :]):
        with one_thread():
            state = _relearnt_if_due(_advanced(state, rest[:MODEL_BLOCK_ROWS]), findings, options)

    if before and state.novelty.n_learnt > n_before:
        # These passed when they came, as too little was known then.
        old = state.store.sample()
        old = old[before.model.ordinary.holds(old.Y) & (old.numbers < n_before)]
        state.report_gross(state.layout.restored(old.Y), old.numbers, findings)
    state.report_gross(chunk.Y, n_before, findings)
    return state


def _last_fresh_start(
    schedule: Schedule | None, layout: Variables, store: Reservoir, rows: StoredRows
) -> tuple[Variables, Reservoir, Schedule] | None:
    """The last learning among these rows that owes nothing to those before it."""
    start = None
    while len(rows):
        taken = 1
        if schedule:
            schedule, taken = schedule.advanced(rows, layout)
            if not schedule.due:
                break
        store, rows = store.extended(rows[:taken]).settled(), rows[taken:]
        layout = layout.inferred(store)
        earlier, schedule = schedule, Schedule.after_learning(store, layout)
        if not (earlier and schedule.carries_on(earlier)):
            start = layout, store, schedule
    return start


def _advanced(state: DensityState, rows: StoredRows) -> DensityState:
    """Take rows until a learning or a review is due, or they run out."""
    schedule, until_learning = state.schedule.advanced(rows, state.layout)
    novelty, until_review = state.novelty.advanced(rows.cells)
    if (taken := min(until_learning, until_review)) < len(rows):
        return _advanced(state, rows[:taken])
    store, model = state.store.extended(rows), _refined(state, rows)
    return replace(state, store=store, schedule=schedule, novelty=novelty, model=model)


def _refined(state: DensityState, rows: StoredRows) -> DensityModel:
    """The model after the stream's next rows. Of the checks among them, the last matters."""

    def after(model: DensityModel, part: StoredRows) -> DensityModel:
        if not len(part):
            return model
        ages = state.store.decay(part.numbers[-1] - part.numbers)
        decay = state.store.decay(len(part))
        return model.updated(part, state.layout, state.seed, ages, decay, watched=True)

    checks = 1 + np.flatnonzero((rows.numbers + 1) % CHECK_EVERY == 0)
    if not len(checks):
        return after(state.model, rows)
    return after(after(state.model, rows[: checks[-1]]).recalibrated(), rows[checks[-1] :])


def _relearnt_if_due(state: DensityState, findings: Findings, options: Options) -> DensityState:
    layout, store, schedule = state.layout, state.store, state.schedule
    if schedule.due:
        layout = layout.inferred(store)
        schedule = Schedule.after_learning(store, layout)
    elif not state.novelty.due:
        return state
    elif _can_wait(state):
        return replace(state, novelty=state.novelty.rewound())
    # An early learning leaves the schedule as it is, so that the rows alone decide that.
    lender = state if schedule.carries_on(state.schedule) else None
    return DensityState.learnt(
        layout, store, schedule, findings, options, watched=True, before=lender
    )


def _can_wait(state: DensityState) -> bool:
    """Whether an early learning would gain little before the next that is due anyway."""
    n_learnt = state.novelty.n_learnt
    # A file of format version 1 does not say which rows came later.
    if state.held_out is None or not n_learnt or state.novelty.has_new_column:
        return False
    if state.schedule.rows_left < REFIT_AT_HAND * (state.store.n_rows - n_learnt):
        return True
    rows = state.store.sample()
    later = rows[rows.numbers >= n_learnt][-MAX_REVIEWED_ROWS:]
    return state.held_out.hold_for(later, state.model, state.layout)
