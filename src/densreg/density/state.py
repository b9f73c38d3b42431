"""All that a `DensityRegressor` holds, and how rows change it, whatever their chunks."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self, cast

import numpy as np
from joblib import effective_n_jobs

from densreg._arrays import slices
from densreg._random import row_keys, stream
from densreg._threads import one_thread
from densreg._typing import NUMBER, Floats, Ints
from densreg.density.clusters import ClusterEffects
from densreg.density.diagnostics import HeldOutScores, Oddity, Staleness, log_densities, oddities
from densreg.density.folds import GroupIndex, assign_folds
from densreg.density.imputation import censored_regression, draw_latent, impute, stochastic_em
from densreg.density.learners.base import Learner, TrainingSet, workers
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.model import FIT_STEPS, MODEL_BLOCK_ROWS, DensityModel, OutOfFold, blocks
from densreg.density.monitor import CHECK_EVERY, MIN_REGIME_ROWS, CoverageMonitor, find_regimes
from densreg.density.outliers import TailModel, body_range
from densreg.density.refit import LAST_EPOCH, Refit, RefitPolicy
from densreg.density.reservoir import Reservoir, StoredRows
from densreg.density.support import CONTRARY_SHARE
from densreg.density.transform import ResponseTransform
from densreg.density.variables import Variables
from densreg.distributions.base import Explicit
from densreg.distributions.censored import normal_within
from densreg.errors import DataWarning
from densreg.estimators.base import Description
from densreg.estimators.settings import steps
from densreg.estimators.target_types import TargetType
from densreg.estimators.validation import Columns, Findings, Range
from densreg.io.records import stored

MIN_ROW_WEIGHT = 1e-9
"""As a share of the mean weight. Sums could not tell a smaller one from it."""
OUTLIER_FATE = "Such a row is not learnt from, unless others come to be like it."
CATCH_UP_ROWS = 128
"""A refit learns the rows that followed it in blocks of this many, so few are left at the end."""


class FitRun(NamedTuple):
    """How a call runs, and whom it tells what it finds. None of this changes its result."""

    warn_once: Callable[[str, DataWarning], None]
    verbose: bool
    n_jobs: int | None
    background: "BackgroundRefit | None" = None


class BackgroundRefit(NamedTuple):
    """A pending refit, learnt on a thread of its own. It only saves time, and is never stored."""

    refit: Refit
    process: int
    """A forked process does not have the thread."""
    thread: ThreadPoolExecutor
    run: FitRun
    found: list[Oddity]
    successor: "Future[DensityState]"
    """After the first `n_later` rows that followed."""
    n_later: int = 0

    @classmethod
    def start(cls, state: "DensityState", refit: Refit, n_jobs: int | None) -> Self:
        thread, found = ThreadPoolExecutor(1, "densreg-refit"), list[Oddity]()
        run = FitRun(lambda topic, warning: found.append((topic, warning)), False, n_jobs)
        successor = thread.submit(state.fit, refit, run, adaptive=True, before=state)
        return cls(refit, os.getpid(), thread, run, found, successor)

    def is_of(self, refit: Refit) -> bool:
        return self.refit.reservoir is refit.reservoir and self.process == os.getpid()

    def fed(self, later: StoredRows, variables: Variables) -> Self:
        """With the whole blocks of these rows that it has not had."""
        end = len(later) - len(later) % CATCH_UP_ROWS
        if end == self.n_later:
            return self
        rows = later[self.n_later : end]
        successor = self.thread.submit(
            lambda: self.successor.result().caught_up(rows, variables, self.run)
        )
        return self._replace(successor=successor, n_later=end)


class WarmStart(NamedTuple):
    """What a stream's last model passes on to the next."""

    skipped: tuple[str, ...] = ()
    transform: ResponseTransform | None = None
    learners: tuple[Learner, ...] = ()


@stored("DensityState")
@dataclass(frozen=True)
class DensityState:
    variables: Variables
    reservoir: Reservoir
    policy: RefitPolicy
    model: DensityModel
    groups: GroupIndex
    inlier_range: Range
    """Rows with a response outside it are left out."""
    body_range: Range
    """Rows with a response outside it are extreme."""
    weight_unit: float
    """The weight of a row that counts as one in the mixtures."""
    held_out: HeldOutScores | None
    regime_cuts: Annotated[Floats, "changes p", "gaps"]
    """See `find_regimes`."""
    pending: Refit | None = None
    """The refit for which this model stands in. What a warm start takes stays as it is."""

    @classmethod
    def fit(cls, refit: Refit, run: FitRun, *, adaptive: bool, before: Self | None = None) -> Self:
        """Learn from the reservoir. A stream is `adaptive`, and may build on the state `before`."""
        variables, reservoir, policy = refit.variables, refit.reservoir, refit.policy
        sample = assign_folds(reservoir.sample(), variables.is_text, reservoir.seed)
        seed = int(stream(reservoir.seed, "learn", len(sample.rows)).integers(2**32))
        rows = sample.rows
        raw = TrainingSet(rows.cells, rows.Y, rows.weights, sample.folds, seed, variables.kinds)
        with one_thread():
            regimes, told, cuts = find_regimes(raw, rows.numbers, adaptive=adaptive)
            body, inliers = variables.ranges(rows, regimes)
        used = inliers.holds(rows.Y)
        rows, inside = rows[used], body.holds(rows.Y[used])
        warm = WarmStart((NetworkEnsemble.name,) if refit.is_ahead_of_network else ())
        # Regimes are inputs, which then differ.
        if before and refit.may_warm_start and not told.size and not before.regime_cuts.size:
            warm = before._warm_start(policy, sample.groups, rows[inside])
        for oddity in oddities(variables, inliers, sample):
            run.warn_once(*oddity)

        with (
            one_thread(),
            steps(("responses", *FIT_STEPS), run.verbose) as show,
            workers(run.n_jobs) as threads,
        ):

            def begin(step: str) -> None:
                threads.stop_if_abandoned()
                show(step)

            kinds = [*variables.kinds, *[NUMBER] * told.shape[1]]
            raw = raw._replace(X=np.hstack([raw.X, told]), kinds=kinds).of_rows(used)
            raw = raw._replace(
                weights=_relative(raw.weights), workers=threads, skipped=warm.skipped
            )
            own, Y_end = raw.of_rows(inside), rows.Y_end[inside]
            model, held_out, types = _fit_body(own, Y_end, variables.types, begin, warm)
            variables, names = replace(variables, types=types), variables.columns.responses
            Y, weights = held_out.train.Y, held_out.train.weights
            seen = CoverageMonitor(held_out.features, Y, weights, rows.groups[inside])
            unit = float(rows.weights[inside].sum() / weights.sum())
            chance = np.zeros_like(rows.weights)
            if not inside.all():
                low, high = model.transform.censoring_intervals(rows.Y, rows.Y_end)
                latent = raw._replace(Y=normal_within(low, high, 0.5))
                tails, chance = TailModel.fit(latent, ~inside)
                model, far = replace(model, tails=tails), rows[~inside]
                of_far = raw.X[~inside], latent.Y[~inside], far.weights / unit, far.groups
                seen = seen.followed_by(model.watched(*of_far))
            if adaptive:
                order = np.argsort(np.append(rows.numbers[inside], rows.numbers[~inside]))
                model = model.monitoring(seen[order]).recalibrated()

            predictions = (
                (some, model.restored(mixture, chance[some], names))
                for some, mixture in model.out_of_fold(held_out, raw.X, inside)
            )
            scores = HeldOutScores.of(rows, predictions) if sample.folds.usable else None
        if policy.epoch != LAST_EPOCH:  # only then does the network learn from every later row
            model = model.with_network(model.network and model.network.as_fitted())
        if not adaptive and (lacking := reservoir.shortfall(rows[inside]) / unit).any():
            # The mixtures are about to get all other rows, so the favoured ones count in full.
            lacking *= reservoir.worth_of_rest
            model = replace(model, shape=model.shape.updated(held_out.features, Y, lacking, 1))
        return cls(
            variables, reservoir, policy, model, sample.groups, inliers, body, unit, scores, cuts
        )

    def _warm_start(self, policy: RefitPolicy, groups: GroupIndex, rows: StoredRows) -> WarmStart:
        strain = self.model.transform.strain(rows.Y, rows.Y_end).mean()
        if strain > CONTRARY_SHARE:
            return WarmStart()
        # The last epoch has no end, after which a skipped learner would be tried again.
        skipped = () if policy.epoch == LAST_EPOCH else self.model.to_skip
        # A network must not have seen the rows that it will now hold out.
        network, same_folds = self.model.network, groups.has_folds_of(self.groups)
        if network and network.name not in skipped and network.can_warm_start and same_folds:
            return WarmStart(skipped, self.model.transform, (network,))
        return WarmStart(skipped)

    def with_unsampled(self, chunks: Iterable[StoredRows], findings: Findings) -> Self:
        """The second pass of `fit`: the rows that the reservoir passed over are streamed."""
        state, sampled, n_rows, n_usable = self, self.reservoir.sample().numbers, 0, 0
        for chunk in chunks:
            self.report_gross(chunk.Y, n_rows, findings)
            rows = self.variables.usable(chunk, n_usable)
            n_rows, n_usable = n_rows + len(chunk), n_usable + len(rows)
            for some in blocks(~np.isin(rows.numbers, sampled)):
                ages = self.reservoir.weights(rows.numbers[some]) * self.reservoir.worth_of_rest
                with one_thread():
                    state = state._refined(rows[some], ages, 1, adaptive=False)
        if n_usable != self.reservoir.n_rows:
            raise ValueError(
                f"read() gave {self.reservoir.n_rows:,} rows at first, and then {n_usable:,}. "
                "It must start from the top at each call."
            )
        return state

    def streamed(self, rows: StoredRows, run: FitRun) -> Self:
        """After those of a stream's rows that it has not yet seen."""
        state, rows = self, rows[rows.numbers >= self.reservoir.n_rows]
        while len(rows):
            block = rows[: min(MODEL_BLOCK_ROWS, (state.pending or state.policy).rows_left)]
            strain = state.model.transform.strain(block.Y, block.Y_end)
            # One far row is no reason to relearn, but many that are left out are.
            strain = np.where(
                state.body_range.holds(block.Y), strain, ~state.inlier_range.holds(block.Y)
            )
            policy, taken = state.policy.advanced(block, strain)
            with one_thread():
                state = replace(state._after(rows[:taken]), policy=policy)._refitted_if_due(run)
            rows = rows[taken:]
        return state

    def caught_up(self, rows: StoredRows, variables: Variables, run: FitRun) -> Self:
        """After rows that came while it was learnt, which may have settled more `variables`."""
        state = replace(self, variables=replace(variables, types=self.variables.types))
        for block in slices(len(rows), CATCH_UP_ROWS):
            state = state.streamed(rows[block], run)
        return state

    def in_background(self, run: FitRun) -> BackgroundRefit | None:
        """Begin the pending refit beside the stream, or hand it the latest rows."""
        if not self.pending or effective_n_jobs(run.n_jobs) == 1:
            return None
        background = run.background
        if not (background and background.is_of(self.pending)):
            background = BackgroundRefit.start(self, self.pending, run.n_jobs)
        return background.fed(self.pending.later, self.variables)

    def _after(self, rows: StoredRows) -> Self:
        """After the stream's next rows. Of the coverage checks among them, the last matters."""
        checks = 1 + np.flatnonzero((rows.numbers + 1) % CHECK_EVERY == 0)
        state, cut, decay = self, checks[-1] if len(checks) else 0, self.reservoir.decay
        for part, is_checked in (rows[:cut], True), (rows[cut:], False):
            if len(part):
                ages = decay(part.numbers[-1] - part.numbers)
                state = state._refined(part, ages, decay(len(part)), adaptive=True)
                state = replace(state, model=state.model.recalibrated()) if is_checked else state
        reservoir = self.reservoir.extended(rows, self.variables.is_text)
        pending = self.pending and self.pending.followed_by(rows)
        return replace(state, reservoir=reservoir, pending=pending)

    def _refined(self, rows: StoredRows, ages: Floats, decay: float, *, adaptive: bool) -> Self:
        """Refine the mixtures by those of these rows that are new, and train the network.

        An `adaptive` stream watches them all.
        """
        Y, high = self.model.transform.censoring_intervals(rows.Y, rows.Y_end)
        used = ~np.any(np.isinf(Y) & (high == Y), axis=1) & (ages > 0)
        model, rows, ages, Y, high = self.model, rows[used], ages[used], Y[used], high[used]
        cells, inside = self._inputs(rows.cells), self.body_range.holds(rows.Y)
        if (some := np.any(high > Y, axis=1)).any():
            mixture = model.as_fitted().predict_latent(cells[some])
            Y[some] = draw_latent(mixture, Y[some], high[some], rows.numbers[some])
        weights = np.minimum(rows.weights / self.weight_unit, 1 / MIN_ROW_WEIGHT)
        seen, new = model.watched(cells, Y, weights, rows.groups), inside & ~self.groups.has(rows)
        model = model.updated(seen[new], ages[new], decay)
        model = model.monitoring(seen) if adaptive else model
        if (network := model.network) and network.live and not self.pending:
            # Without its fold, a row of a known group would reach the member that holds that out.
            safe = new | inside & self.groups.stable_folds
            buckets = self.groups.buckets(rows[safe], self.seed)
            network = network.updated(cells[safe], Y[safe], weights[safe], buckets)
        return replace(self, model=model.with_network(network))

    def _refitted_if_due(self, run: FitRun) -> Self:
        if self.pending:
            can_wait = self.pending.rows_left and not self.policy.is_due
            return self if can_wait else self._successor(self.pending, run)
        holds = self._holds_for if self.held_out else None
        decision = self.policy.decided(self.variables, self.reservoir, holds)
        if isinstance(decision, RefitPolicy):
            return replace(self, policy=decision)
        if decision.delay:
            n_rows = self.reservoir.n_rows - self.policy.n_learnt
            decision = decision.hastened(self._loss_by_waiting(), n_rows)
        if decision.delay:
            return replace(self, policy=decision.policy, pending=decision)
        return self._successor(decision, run)

    def _loss_by_waiting(self) -> float:
        """In nats a row, and endless after a sudden change."""
        monitor = self.model.widening.monitor
        if self.policy.is_urgent or (monitor and monitor.is_astray):
            return np.inf
        later = self.policy.reviewed(self.reservoir)
        return max(self._staleness(later[self.body_range.holds(later.Y)]))

    def _successor(self, refit: Refit, run: FitRun) -> Self:
        """The state that the stream would have had by now, had it adopted the refit at once."""
        # What has failed in the background is tried again here, where an error can be raised.
        if (ahead := run.background) and ahead.is_of(refit) and not ahead.successor.exception():
            state, rows = cast(Self, ahead.successor.result()), refit.later[ahead.n_later :]
            for oddity in ahead.found:
                run.warn_once(*oddity)
        else:
            state, rows = self.fit(refit, run, adaptive=True, before=self), refit.later
        return state.caught_up(rows, self.variables, run)

    def _holds_for(self, later: StoredRows) -> bool:
        """Whether the model, as it was fitted, is about as sure of later rows, and as right."""
        return bool(self.body_range.holds(later.Y).all()) and self._staleness(later).is_bearable

    def _staleness(self, later: StoredRows) -> Staleness:
        if not self.held_out or len(later) < 2:
            return Staleness(np.inf, np.inf)
        dist, cost = self.model.reviewed(self._inputs(later.cells), self.columns.responses)
        return self.held_out.staleness(log_densities(dist, later), cost, later.weights)

    def _inputs(self, cells: Floats) -> Floats:
        """With the inputs that tell these rows' regime: the latest, unless their time is past."""
        return np.column_stack([cells, *(np.any(cells < cut, axis=1) for cut in self.regime_cuts)])

    @property
    def columns(self) -> Columns:
        return self.variables.columns

    @property
    def seed(self) -> int:
        return self.reservoir.seed

    @property
    def row_size(self) -> int:
        return self.model.row_size

    def predict(self, X: Floats) -> Explicit:
        return self.model.predict(self._inputs(X), self.columns.responses)

    def coordinates(self, X: Floats) -> Floats:
        return self.model.encoder.transform(self._inputs(X))

    def describe(self) -> Description:
        inputs, encoder = self.columns.inputs, self.model.encoder
        texts = zip(encoder.texts, encoder.categories, strict=True)
        return Description(
            self.columns,
            input_kinds=dict(zip(inputs, self.variables.kinds, strict=True)),
            row_size=self.row_size,
            target_types=dict(zip(self.columns.responses, self.variables.types, strict=True)),
            takes_partial_rows=True,
            unseen={inputs[k]: column.unseen_cells for k, column in texts},
            stored_rows=self._stored_rows,
            stored_censored=lambda: np.sum(~np.isnan(self.reservoir.sample().Y_end), axis=0),
            stored_groups=lambda: self.reservoir.sample().groups,
            learnt_keys=(lambda: row_keys(self._stored_rows()),),
            capacity=self.reservoir.capacity,
            half_life=self.reservoir.half_life,
            keeps_outliers=self.variables.keeps_outliers,
        )

    def _stored_rows(self) -> Floats:
        rows = self.reservoir.sample()
        return np.hstack([rows.cells, rows.Y])

    def report_gross(self, Y: Floats, rows: int | Ints, findings: Findings) -> None:
        findings.check_responses(self.inlier_range, Y, self.columns.responses, rows, OUTLIER_FATE)

    def report_newly_gross(self, before: Self, findings: Findings) -> None:
        """Report the stored rows that passed when they came, as too little was known then."""
        if self.inlier_range is not before.inlier_range:
            old, n_before = self.reservoir.sample(), before.reservoir.n_rows
            old = old[before.inlier_range.holds(old.Y) & (old.numbers < n_before)]
            self.report_gross(old.Y, old.numbers, findings)


def _fit_body(
    raw: TrainingSet,
    Y_end: Floats,
    types: list[TargetType],
    begin: Callable[[str], None],
    warm: WarmStart,
) -> tuple[DensityModel, OutOfFold, list[TargetType]]:
    """The model of the rows that are not extreme, and the responses' types as it learnt them."""
    begin("responses")
    # A few far values that the inputs explain would bend the maps, so only the learners get them.
    far = body_range(raw.Y).outside(raw.Y) & np.isnan(Y_end)
    far &= far.sum(axis=0) < MIN_REGIME_ROWS
    near = raw._replace(Y=np.where(far, np.nan, raw.Y))
    transform, supports, guesses = ResponseTransform.fit(near, Y_end, types, warm.transform)
    low, high = transform.censoring_intervals(raw.Y, Y_end)
    guesses = np.where(far.any(axis=1)[:, None], guesses.clip(low, high), guesses)
    # Their errors grow with their distance, and would rule all sums of squares.
    weights = raw.weights / (1 + far.any(axis=1) * np.max(guesses**2, axis=1))
    latent = raw._replace(Y=guesses, weights=weights.clip(MIN_ROW_WEIGHT))
    expected = None
    if needs_draws := transform.is_coarse(low, high):
        if not np.isnan(Y_end).all():
            latent = latent._replace(Y=censored_regression(latent, low, high))
        drawn, expected = impute(latent, low, high)
        latent = latent._replace(Y=drawn)
    model, held_out = DensityModel.fit(latent, begin, warm.learners, expected)
    if needs_draws and low.shape[1] > 1:
        model, held_out = stochastic_em(model, held_out, raw, low, high)
    if needs_draws and any(transform.warps):
        # The noise of the draws is no smaller in new rows.
        model = replace(model, widening=model.widening.as_fitted())
    predictions = model.out_of_fold(held_out, raw.X, np.ones(len(raw.X), bool))
    shares = transform.shares(near.Y, Y_end, raw.weights)
    transform = transform.matched(
        supports, shares, held_out.train.Y, held_out.features.spread, predictions
    )
    targets = held_out.train.Y if expected is None else expected
    clusters = ClusterEffects.fit(raw, held_out.train, held_out.features.mean, targets)
    model = replace(model, transform=transform, clusters=clusters)
    return model, held_out, transform.types(types, supports)


def _relative(weights: Floats) -> Floats:
    """Weights of mean 1, rounded so that their unit cannot settle a tie between two splits."""
    return np.maximum(weights / weights.mean(), MIN_ROW_WEIGHT).astype(np.float32).astype(float)
