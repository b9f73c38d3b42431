"""The paper's model, as a scikit-learn estimator."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from densreg._typing import Floats, TableLike
from densreg.estimators.base import DistributionRegressor, Restore
from densreg.estimators.validation import Findings, check_row_order
from densreg.io.model_file import PathLike
from densreg.io.records import entry, to_record
from densreg.mdp.batch import fit_batch, variational_omega
from densreg.mdp.convergence import convergence, warn_of_disagreement
from densreg.mdp.design import Design, KernelBasis
from densreg.mdp.gibbs import checkpoint_files, fit_gibbs, pooled_chains
from densreg.mdp.model import Draws, Posterior
from densreg.mdp.predictive import MDPPredictor
from densreg.mdp.state import (
    GROSS_RESPONSE_EFFECT,
    Algorithm,
    HeldRows,
    MDPArguments,
    MDPFit,
    MDPProblem,
    MDPSettings,
    MDPState,
    expected_inputs,
    expected_responses,
    solve,
)
from densreg.mdp.vsugs import continue_fit, fit_vsugs


class _StreamState(MDPState):
    """A state that `partial_fit` can go on from, which takes VSUGS. It is saved as any other."""

    @cached_property
    def current(self) -> MDPFit:
        """The fit, or a provisional one of the held rows, which is made only if it is asked for."""
        if self.fit is not None:
            return self.fit
        assert self.held is not None
        quiet = replace(self.settings, verbose=False)
        return solve(fit_vsugs, quiet, self.held.X, self.held.Y, self.seed)[0]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def with_verbose(self, verbose: int) -> Self:
        """Whether progress shows is up to each call, unlike the other settings."""
        if verbose == self.settings.verbose:
            return self
        return replace(self, settings=replace(self.settings, verbose=verbose))

    def continued(self, X: Floats, Y: Floats, findings: Findings) -> Self:
        """The state after `partial_fit`."""
        state, taken = self, 0
        if self.held is not None or self.fit is None:
            taken = self.settings.warm_up - self.n_rows if self.settings.warm_up else len(X)
            state = self._warmed(X[:taken], Y[:taken])
        names, effect = self.columns.responses, GROSS_RESPONSE_EFFECT
        if state.response_range is not None:
            if self.held is not None and state.held is None:
                findings.check_responses(state.response_range, self.held.Y, names, 0, effect)
            findings.check_responses(state.response_range, Y, names, self.n_rows, effect)
        if state.input_range is not None:
            findings.check_inputs(state.input_range, X, self.columns.inputs)
        fit = state.fit
        if fit is not None and taken < len(X):
            fit = continue_fit(fit, X[taken:], Y[taken:])
        return replace(
            state,
            n_rows=self.n_rows + len(X),
            fit=fit,
            diagnostics=None,
            row_keys=self.keys_with(X, Y),
        )

    def _warmed(self, X: Floats, Y: Floats) -> Self:
        """Add rows to the warm-up, and fit it if that makes it whole."""
        settings = self.settings
        before = self.held or HeldRows(X[:0], Y[:0])
        X, Y = np.concatenate([before.X, X]), np.concatenate([before.Y, Y])
        if len(X) < settings.warm_up:
            MDPProblem.of(settings, X, Y, self.seed)  # refuse now what the fit would refuse later
            return type(self)(settings, self.columns, self.seed, held=HeldRows(X, Y))
        return replace(
            self,
            held=None,
            fit=solve(fit_vsugs, settings, X, Y, self.seed)[0],
            input_range=expected_inputs(X) if settings.warm_up and not settings.encoding else None,
            response_range=expected_responses(Y),
        )


def _is_online(model: "MDPRegressor") -> bool:
    if model.method != "vsugs":
        raise AttributeError(f"Only method='vsugs' has partial_fit, not {model.method!r}.")
    return True


class MDPRegressor(MDPArguments, DistributionRegressor):
    """A matrix-variate Dirichlet process mixture of regressions (Ong, Nott and Jasra).

    The defaults are the paper's settings for its Energy data, except for `n_starts`.

    Parameters
    ----------
    method : {"vsugs", "polya", "stick", "gibbs"}
        Online matrix VSUGS, batch variational Bayes with a Pólya urn or stick breaking, or the
        Gibbs sampler. Only "vsugs" has `partial_fit`.
    basis : "kernel", "linear", KernelBasis or transformer
        The terms that follow the constant. A `KernelBasis` is applied to X as you pass it. Any
        other scikit-learn transformer is fitted to the standardised inputs, and cannot be saved.
    n_basis : int
        The number of kernel centres, or of rows if there are fewer.
    n_components : int
        The most components, T.
    alpha : float
        The concentration; larger values open new components more readily.
    prior : Prior, optional
    warm_up : int
        The rows that VSUGS fits in batch before it goes online. 0 starts from the prior, which
        separates modes poorly.
    max_iter : int
        Iterations of batch variational Bayes, the warm-up's included.
    n_starts : int
        Batch variational Bayes, the warm-up's too, goes on from the best of this many starts, by
        the lower bound. The paper has one, at random, which often merges separate modes.
    n_chains : int
        The Gibbs sampler's chains, which run one after another. Predictions pool them all, and
        the fit warns if they disagree.
    n_sweeps, burn_in, thin : int
        The Gibbs sampler drops the first `burn_in` sweeps, and keeps every `thin`th of the rest.
    sample_alpha : bool
        Let the Gibbs sampler sample α, starting from `alpha`.
    standardize : bool
        Centre and scale inputs and responses. A constant column gets the scale 1.
    shuffle : bool
        Let `fit` give VSUGS the rows in random order, as sorted rows hurt it.
    verbose : bool
        Show progress on standard error.
    random_state : int, NumPy generator or None

    Attributes
    ----------
    fitted_values_ : array of shape (n, m)
        The in-sample fit, after `fit`. It uses each row's own response, so it is no prediction.
    trace_ : dict of arrays
        After `fit`: "lower_bound" for each iteration, or for each row after the warm-up; for the
        Gibbs sampler "log_likelihood", "tau", "alpha" and "n_occupied" for each sweep, with a
        leading axis of chains if there are several.
    convergence_ : data frame
        For the Gibbs sampler, the rank-normalised split "rhat" and the bulk "ess" of the log
        likelihood, the noise, the occupied components, a sampled α and three predictions. With
        one chain, R-hat compares its halves, and cannot see a mode that the chain never found.
    lower_bound_ : float
        The variational bound on the log evidence of the standardised responses.
    weights_, coef_, omega_ : arrays of shape (T,), (T, D, m) and (D,)
        The components' weights and coefficients, and each term's prior variance 1/E[1/ω], on the
        standardised scale. For the Gibbs sampler the first two gain a leading axis of draws.
    n_occupied_ : int
        The components that hold at least one row's worth of weight (for Gibbs, the median).
    cap_reached_ : bool
        Whether all T are occupied, so that a larger `n_components` could change the fit.
    n_samples_seen_ : int
    """

    _record_name = "MDPRegressor"
    _state: _StreamState

    def fit(
        self,
        X: TableLike,
        y: TableLike,
        *,
        checkpoint: PathLike | None = None,
        keep_checkpoint: bool = False,
    ) -> Self:
        """Start afresh, and learn from all the rows.

        `checkpoint` names a file in which the Gibbs sampler keeps its progress. Called again with
        the same rows, settings and seed, it goes on from there and gives the same draws. Further
        chains add ".2", ".3", ... to the name. The files are removed at the end, unless you ask to
        keep them until your own results are safe. The other methods are quick, and ignore both.
        """
        check_row_order(X, y)
        state, rows, Y = self._begin(X, y)
        findings = Findings()
        state = state.fitted_by(_algorithm(self.method, checkpoint), rows, Y, findings)
        findings.label_rows(X)
        if (n_chains := self.n_chains) > 1:
            warn_of_disagreement(convergence(state.kept_diagnostics.monitored, n_chains), n_chains)
        if checkpoint and self.method == "gibbs" and not keep_checkpoint:
            for path in checkpoint_files(checkpoint, self.n_chains):
                path.unlink(missing_ok=True)
        return self._adopt(state, findings, afresh=True)

    @available_if(_is_online)
    def partial_fit(self, X: TableLike, y: TableLike) -> Self:
        """Learn more rows, in their order, with the settings that the model began with.

        A new model holds back its first `warm_up` rows, takes the scaling and the basis from
        them, and until then predicts from a provisional fit. Any chunking gives the same model.
        """
        check_row_order(X, y)
        with self._turn():
            if self.__sklearn_is_fitted__():
                state, rows = self._state.with_verbose(self.verbose), self._inputs(X)
                Y = self._responses(y, len(rows))
            else:
                state, rows, Y = self._begin(X, y)
                if self.warm_up == 0 and state.settings.learns_from_rows:
                    raise ValueError(
                        "With warm_up=0 there are no rows to take a scaling or a basis from. Set "
                        "standardize=False and basis='linear' or a KernelBasis, or allow a warm-up."
                    )
            if state.settings.method != "vsugs":
                raise ValueError(
                    f"A fit by {state.settings.method!r} cannot go on: call fit() again."
                )
            findings = self._findings_so_far()
            after = state.continued(rows, Y, findings)
            findings.label_rows(X, state.n_rows, len(rows))
            return self._adopt(after, findings, afresh=False)

    def _begin(self, X: TableLike, y: TableLike) -> tuple[_StreamState, Floats, Floats]:
        params = self.get_params(deep=False) | {"random_state": None}  # the state keeps the seed
        return _StreamState.begin(MDPSettings(**deepcopy(params)), X, y, self.random_state)

    def _inputs(self, X: TableLike) -> Floats:
        if self._learnt.settings.encoding:
            self._learnt.columns.check_inputs(X, np.shape(X)[-1], type(self).__name__)
            return self._learnt.settings.cells(X)
        return super()._inputs(X)

    @property
    def fitted_values_(self) -> Floats:
        return self._learnt.kept_diagnostics.fitted_values

    @property
    def trace_(self) -> dict[str, Floats]:
        state = self._learnt
        return state.traces if state.settings.n_chains > 1 else state.kept_diagnostics.trace

    @property
    def convergence_(self) -> pd.DataFrame:
        if not (monitored := self._learnt.kept_diagnostics.monitored):
            raise AttributeError("Only a new fit by the Gibbs sampler has chains to compare.")
        return convergence(monitored, self._learnt.settings.n_chains)

    @property
    def lower_bound_(self) -> float:
        return self._variational.lower_bound

    @property
    def weights_(self) -> Floats:
        return self._fitted.weights.copy()

    @property
    def coef_(self) -> Floats:
        return self._learnt.current.posterior.coef.copy()

    @property
    def omega_(self) -> Floats:
        a, b = variational_omega(self._learnt.current.prior, self._variational)
        return b / a

    @property
    def n_occupied_(self) -> int:
        return self._learnt.n_occupied

    @property
    def cap_reached_(self) -> bool:
        return self.n_occupied_ == self._learnt.settings.n_components

    @property
    def n_samples_seen_(self) -> int:
        return self._learnt.n_rows

    @property
    def n_iter_(self) -> int:
        settings = self._learnt.settings
        return settings.n_sweeps if settings.method == "gibbs" else settings.max_iter

    @property
    def _learnt(self) -> _StreamState:
        self._check_fitted()
        return self._state

    @property
    def _fitted(self) -> MDPPredictor:
        return MDPPredictor(self._learnt)

    @property
    def _variational(self) -> Posterior:
        posterior = self._learnt.current.posterior
        if not isinstance(posterior, Posterior):
            raise AttributeError("The Gibbs sampler has no variational posterior.")
        return posterior

    def _export(self) -> dict[str, Any]:
        params = MDPSettings(**self._plain_params())
        for basis in params.basis, self._state.settings.basis:
            if type(basis) not in (str, KernelBasis, Design):
                raise ValueError(
                    f"A model whose basis is a {type(basis).__name__} cannot be saved, as model "
                    "files hold no code. Transform X yourself and use basis='linear'."
                )
        state = self._state.with_verbose(self.verbose)
        return {"params": to_record(params), "state": to_record(state)}

    @classmethod
    def _import(cls, record: dict[str, Any], restore: Restore) -> Self:
        model = cls(**vars(entry(record, "params", MDPSettings)))
        model._state = entry(record, "state", _StreamState)
        return model


def _algorithm(method: str, checkpoint: PathLike | None) -> Algorithm:
    if method == "gibbs":
        return partial(fit_gibbs, checkpoint=checkpoint)
    return fit_vsugs if method == "vsugs" else fit_batch


def pooled(chains: Sequence[MDPRegressor]) -> MDPState:
    """The fit of `n_chains`, from chains that ran apart on the same rows, settings and basis.

    Chain k must have the `random_state` `chain_seed(seed, k)`.
    """
    states = [chain._learnt for chain in chains]
    draws, diagnostics = pooled_chains(
        [cast(Draws, state.current.posterior) for state in states],
        [state.kept_diagnostics for state in states],
    )
    settings = replace(states[0].settings, n_chains=len(chains))
    fit = replace(states[0].current, posterior=draws)
    return replace(states[0], settings=settings, fit=fit, diagnostics=diagnostics)
