"""The recommended model, as a scikit-learn estimator."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from densreg._random import resolve_seed
from densreg._typing import Floats, Seed, TableLike
from densreg.density.refit import Refit, last_cold_start
from densreg.density.reservoir import Reservoir
from densreg.density.state import BackgroundRefit, DensityState, FitRun
from densreg.density.variables import LaterResponses, Variables
from densreg.estimators.base import DistributionRegressor, Restore
from densreg.estimators.settings import check_count, check_n_jobs, check_positive
from densreg.estimators.target_types import TargetType, types_as_plain_data, types_from_plain_data
from densreg.estimators.validation import Findings, check_row_order, warn_of_empty_responses
from densreg.io.records import entry, to_record


class DensityRegressor(DistributionRegressor):
    """Predicts the joint distribution of the responses, online and without tuning.

    It learns y = μ(x) + σ(x) ⊙ z, with a stack of kernel, tree and linear learners for μ, and
    Dirichlet process mixtures whose spread, skew, correlation and modes follow the input. On larger
    tables a mixture density network joins both.

    X may hold numbers, text categories, dates and empty cells. A response may be a count, an amount
    that is often 0, bounded, or ordered words. Its cells may be censored, as "<5" or a pandas
    interval is. A row with some responses empty teaches what it has.

    Parameters
    ----------
    half_life : float, optional
        Forget: a row counts half as much after this many more rows.
    memory : int
        The most rows that the model stores, and that its file holds. Most parts are learnt
        from these; the other rows refine the mixtures, and train the network.
    target_types : dict, optional
        By a response's name or position: "real", "positive" (modelled on the log scale), "count",
        "amount" (at least 0, and often exactly 0), bounds (low, high), or a list of words in their
        order. A row that contradicts one is refused. What the other responses take is learnt.
    log_targets : list of str or int, optional
        Responses, by name or position, whose type is "positive".
    outliers : {"auto", "keep"}
        "auto" leaves out a lone response that is far from all others, and warns of it.
    n_jobs : int, optional
        Threads to learn on; -1 is one for each core. With more than one, `partial_fit`
        relearns beside the stream. The result does not depend on it.
    verbose : bool
        Show progress on standard error.
    random_state : int, NumPy generator or None

    Attributes
    ----------
    input_kinds_ : dict
        What each input was taken for: "number", "category", "date", or "empty" so far.
    target_types_ : dict
        Each response's type, as `target_types` would give it.
    held_out_ : dict
        The "rmse" of each response and the mean joint "log_score", over the stored rows when they
        were last learnt from, each predicted without itself or its group. Empty with fewer than
        ten rows.
    n_samples_seen_ : int
    """

    _record_name = "DensityRegressor"
    _state: DensityState
    _background: BackgroundRefit | None = None

    def __init__(
        self,
        *,
        half_life: float | None = None,
        memory: int = 20_000,
        target_types: Mapping[Any, Any] | None = None,
        log_targets: Sequence[str | int] | None = None,
        outliers: str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.half_life = half_life
        self.memory = memory
        self.target_types = target_types
        self.log_targets = log_targets
        self.outliers = outliers
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self, X: TableLike, y: TableLike, sample_weight: TableLike = None, groups: TableLike = None
    ) -> Self:
        """Start afresh, and learn from all the rows. Their order matters only with `half_life`.

        `sample_weight` says how much each row matters beside the others; one of weight 0 is as
        good as absent. `groups` labels the rows that belong together, such as one patient's, and
        the model then describes rows of new groups.
        """
        return self.fit_chunks(lambda: [(X, y, sample_weight, groups)])

    def fit_chunks(self, read: Callable[[], Iterable[tuple[TableLike, ...]]]) -> Self:
        """`fit` to a table that is too large to hold, with the same result.

        `read()` yields the table in chunks, each a tuple of `fit`'s arguments. It is called twice,
        first to draw the stored rows and then to learn the others, and must yield the same rows
        both times. If the first chunk has too few of a response's words, one more call finds them.
        """
        variables, reservoir, n_weighted, n_values = None, self._new_reservoir(), 0, 0
        for chunk in read():
            check_row_order(*chunk)
            variables = variables or self._new_variables(
                chunk[0], chunk[1], lambda: (c[1] for c in read())
            )
            variables, rows = variables.read(*chunk)
            reservoir = reservoir.extended(
                variables.usable(rows, reservoir.n_rows), variables.is_text
            )
            n_weighted += int(np.count_nonzero(rows.weights))
            n_values += np.sum(~np.isnan(rows.Y), axis=0)
        if variables is None:
            raise ValueError("read() gave no chunk: there is nothing to learn.")
        if not n_weighted:
            raise ValueError("Every sample_weight is zero: there is nothing to learn.")
        names = variables.columns.responses
        for t in np.flatnonzero(np.equal(n_values, 0))[:1]:
            raise ValueError(
                f"Every row of y has an empty response (NaN) in {names[t]!r}: "
                "there is nothing to learn."
            )
        warn_of_empty_responses(n_weighted - reservoir.n_rows, n_weighted, len(names))
        run = self._run(findings := Findings())
        state = DensityState.fit(Refit.scheduled(variables, reservoir), run, adaptive=False)
        chunks = (state.variables.read(*chunk)[1] for chunk in findings.labelling(read()))
        state, self._background = state.with_unsampled(chunks, findings), None
        return self._adopt(state, findings, afresh=True)

    def partial_fit(
        self, X: TableLike, y: TableLike, sample_weight: TableLike = None, groups: TableLike = None
    ) -> Self:
        """Learn more rows, in their order, with the settings that the model began with.

        Each new row refines the mixtures at once. μ and σ are learnt again at rows that do not
        depend on the chunking, so now and then a call takes as long as `fit`. With `n_jobs` above 1
        that is done beside the stream, and a call waits only if the rows come faster, if they are
        still few, or after a sudden change.
        """
        check_row_order(X, y, sample_weight, groups)
        with self._turn():
            before = self._state if self.__sklearn_is_fitted__() else None
            reservoir = before.reservoir if before else self._new_reservoir()
            variables = before.variables if before else self._new_variables(X, y)
            variables, rows = variables.read(X, y, sample_weight, groups)
            n_weighted = int(np.count_nonzero(rows.weights))
            n_used = int(np.count_nonzero(~np.isnan(rows.Y).all(axis=1)))
            warn_of_empty_responses(n_weighted - n_used, n_weighted, variables.columns.n_responses)
            if not before and not n_used:
                return self
            findings, policy = self._findings_so_far(), before.policy if before else None
            run = self._run(findings)
            usable = variables.usable(rows, reservoir.n_rows)
            if refit := last_cold_start(variables, reservoir, policy, usable):
                state = DensityState.fit(refit, run, adaptive=True)
            else:
                state = replace(self._state, variables=variables)
            state = state.streamed(usable, run)
            if before:
                state.report_newly_gross(before, findings)
            state.report_gross(rows.Y, reservoir.n_rows, findings)
            findings.label_rows(X, reservoir.n_rows, n_used)
            background = state.in_background(run)
            self._adopt(state, findings, afresh=False)
            self._background = background
            return self

    def _run(self, findings: Findings) -> FitRun:
        check_n_jobs(self.n_jobs)
        return FitRun(findings.warn_once, self.verbose, self.n_jobs, self._background)

    def _new_variables(
        self, X: TableLike, y: TableLike, later: LaterResponses = tuple
    ) -> Variables:
        return Variables.of(X, y, self.target_types, self.log_targets, self.outliers, later)

    def _new_reservoir(self) -> Reservoir:
        check_count("memory", self.memory, 10)
        if self.half_life is not None:
            check_positive("half_life", self.half_life)
        half_life = None if self.half_life is None else float(self.half_life)
        strata = None if half_life else np.empty(0, np.int64)
        return Reservoir(
            int(self.memory), half_life, resolve_seed(self.random_state), 0, [], strata
        )

    @property
    def input_kinds_(self) -> dict[str, str]:
        return self.describe().input_kinds

    @property
    def target_types_(self) -> dict[str, str | tuple[float, float] | list[str]]:
        return {name: each.public for name, each in self.describe().target_types.items()}

    @property
    def held_out_(self) -> dict[str, Any]:
        self._check_fitted()
        scores = self._state.held_out
        return {"rmse": scores.rmse.copy(), "log_score": scores.log_score} if scores else {}

    @property
    def n_samples_seen_(self) -> int:
        self._check_fitted()
        return self._state.reservoir.n_rows

    def __getstate__(self) -> dict[str, Any]:
        """A copy learns a pending refit for itself."""
        return {name: v for name, v in super().__getstate__().items() if name != "_background"}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    @property
    def _target_types(self) -> dict[str, TargetType]:
        return dict(zip(self._fitted.columns.responses, self._state.variables.types, strict=True))

    def _inputs(self, X: TableLike) -> Floats:
        self._check_fitted()
        return self._state.variables.cells(X)

    def _would_learn(self, Y: Floats) -> np.ndarray:
        return super()._would_learn(Y) & self._state.inlier_range.holds(Y)

    def _export(self) -> dict[str, Any]:
        params = self._plain_params()
        logged = params["log_targets"]
        if isinstance(logged, Iterable) and not isinstance(logged, str):
            params["log_targets"] = list(logged)  # a set or a pandas index is no plain data
        params["target_types"] = types_as_plain_data(self.target_types, self.response_names_)
        state = replace(self._state, reservoir=self._state.reservoir.compacted())
        return {"params": to_record(params), "state": to_record(state)}

    @classmethod
    def _import(cls, record: dict[str, Any], restore: Restore) -> Self:
        model = cls().set_params(**entry(record, "params", dict))
        model.target_types = types_from_plain_data(model.target_types)
        model._state = entry(record, "state", DensityState)
        return model
