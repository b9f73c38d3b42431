"""The paper's model, as a scikit-learn estimator."""

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from densreg._random import resolve_seed
from densreg._typing import Floats, Seed, TableLike
from densreg.distributions.arguments import column_names
from densreg.estimators.base import DistributionRegressor, Restore
from densreg.estimators.validation import Columns, Findings, check_row_order, numbers, responses
from densreg.io.model_file import PathLike
from densreg.io.records import entry, to_record
from densreg.mdp.convergence import convergence, warn_of_disagreement
from densreg.mdp.design import Design, KernelBasis
from densreg.mdp.encoding import PlainEncoding
from densreg.mdp.gibbs import checkpoint_files
from densreg.mdp.model import Posterior, Prior, variational_omega
from densreg.mdp.state import Diagnostics, MDPResult, MDPSettings, MDPState, pooled_chains


def _is_online(model: "MDPRegressor") -> bool:
    if model.method != "vsugs":
        raise AttributeError(f"Only method='vsugs' has partial_fit, not {model.method!r}.")
    return True


class MDPRegressor(DistributionRegressor):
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
    _state: MDPState

    def __init__(
        self,
        method: str = "vsugs",
        *,
        basis: Any = "kernel",
        n_basis: int = 200,
        n_components: int = 10,
        alpha: float = 3.0,
        prior: Prior | None = None,
        warm_up: int = 200,
        max_iter: int = 100,
        n_starts: int = 4,
        n_chains: int = 1,
        n_sweeps: int = 25_000,
        burn_in: int = 15_000,
        thin: int = 10,
        sample_alpha: bool = False,
        standardize: bool = True,
        shuffle: bool = True,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.method = method
        self.basis = basis
        self.n_basis = n_basis
        self.n_components = n_components
        self.alpha = alpha
        self.prior = prior
        self.warm_up = warm_up
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.n_chains = n_chains
        self.n_sweeps = n_sweeps
        self.burn_in = burn_in
        self.thin = thin
        self.sample_alpha = sample_alpha
        self.standardize = standardize
        self.shuffle = shuffle
        self.verbose = verbose
        self.random_state = random_state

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
        state = state.fitted_to(rows, Y, findings, checkpoint)
        findings.label_rows(X)
        _check_agreement(state)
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

    def _begin(self, X: TableLike, y: TableLike) -> tuple[MDPState, Floats, Floats]:
        params = self.get_params(deep=False) | {"random_state": None}  # the state keeps the seed
        settings = MDPSettings(**deepcopy(params))
        rows = _cells(X, settings.encoding)
        values = responses(y, len(rows), type(self).__name__)
        columns = Columns.of(X, y, rows.shape[1], values.shape[1])
        return MDPState(settings, columns, resolve_seed(self.random_state)), rows, values

    def _inputs(self, X: TableLike) -> Floats:
        if encoding := self._learnt.settings.encoding:
            self._learnt.columns.check_inputs(X, np.shape(X)[-1], type(self).__name__)
            return _cells(X, encoding)
        return super()._inputs(X)

    @property
    def fitted_values_(self) -> Floats:
        return self._diagnostics.fitted_values

    @property
    def trace_(self) -> dict[str, Floats]:
        n_chains, trace = self._learnt.settings.n_chains, self._diagnostics.trace
        return trace if n_chains == 1 else {k: v.reshape(n_chains, -1) for k, v in trace.items()}

    @property
    def convergence_(self) -> pd.DataFrame:
        if not self._diagnostics.monitored:
            raise AttributeError("Only a new fit by the Gibbs sampler has chains to compare.")
        return convergence(self._diagnostics.monitored, self._learnt.settings.n_chains)

    @property
    def lower_bound_(self) -> float:
        return self._variational.lower_bound

    @property
    def weights_(self) -> Floats:
        return self._learnt.weights.copy()

    @property
    def coef_(self) -> Floats:
        return self._learnt.current.posterior.coef.copy()

    @property
    def omega_(self) -> Floats:
        a, b = variational_omega(self._learnt.current.prior, self._variational)
        return b / a

    @property
    def n_occupied_(self) -> int:
        counts = self._learnt.current.posterior.counts
        return round(float(np.median(np.sum(counts >= 1 - 1e-6, axis=-1))))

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
    def _learnt(self) -> MDPState:
        self._check_fitted()
        return self._state

    @property
    def _diagnostics(self) -> Diagnostics:
        if self._learnt.diagnostics is None:
            raise AttributeError("Only fit() keeps in-sample fits and traces; a stream has none.")
        return self._learnt.diagnostics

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
        model._state = entry(record, "state", MDPState)
        return model


def pooled(chains: Sequence[MDPRegressor]) -> MDPRegressor:
    """The model of `n_chains`, from chains that ran apart on the same rows, settings and basis.

    Chain k must have the `random_state` `chain_seed(seed, k)`.
    """
    model, first = copy(chains[0]).set_params(n_chains=len(chains)), chains[0]._learnt
    results = [MDPResult(chain._learnt.current.posterior, chain._diagnostics) for chain in chains]
    draws, diagnostics = pooled_chains(results)
    settings, fit = replace(first.settings, n_chains=len(chains)), first.current
    state = replace(
        first, settings=settings, fit=replace(fit, posterior=draws), diagnostics=diagnostics
    )
    _check_agreement(state)
    return model._adopt(state, chains[0].findings_, afresh=True)


def _check_agreement(state: MDPState) -> None:
    if state.diagnostics and (n_chains := state.settings.n_chains) > 1:
        warn_of_disagreement(convergence(state.diagnostics.monitored, n_chains), n_chains)


def _cells(X: TableLike, encoding: PlainEncoding | None) -> Floats:
    if encoding is None:
        return numbers(X, "X")
    return numbers(encoding.cells(X), "X", empty=True, names=column_names(X), source=X)
