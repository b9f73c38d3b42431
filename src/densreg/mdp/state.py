"""What an `MDPRegressor` has learnt, and how rows change it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from itertools import islice, repeat
from typing import Annotated, Any, NamedTuple

import numpy as np
from sklearn.base import clone

from densreg._arrays import slices
from densreg._random import stream
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.estimators.base import Description
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import CATEGORY, NUMBER
from densreg.estimators.settings import check_count, check_flag, check_positive, shown
from densreg.estimators.validation import Columns, Findings, Range
from densreg.io.model_file import PathLike
from densreg.io.records import stored
from densreg.mdp import batch, vsugs
from densreg.mdp.batch import first_assignments
from densreg.mdp.convergence import monitored
from densreg.mdp.design import Design, KernelBasis, check_finite, checked_vectors, guarded
from densreg.mdp.encoding import PlainEncoding
from densreg.mdp.gibbs import (
    SWEEPS_PER_ROUND,
    TRACED,
    Chain,
    Checkpoint,
    Draws,
    SweepSchedule,
    checkpoint_files,
)
from densreg.mdp.model import (
    STICKS,
    URN,
    Hyperparameters,
    Posterior,
    Prior,
    before_any_row,
    component_means,
    resolve_prior,
    sequential_weights,
)
from densreg.mdp.predictive import sampled_predictive, variational_predictive

MDP_METHODS = ("vsugs", "polya", "stick", "gibbs")
MIN_SETTING_VALUES = {
    "n_basis": 1,
    "n_components": 1,
    "warm_up": 0,
    "max_iter": 1,
    "n_starts": 1,
    "n_chains": 1,
    "n_sweeps": 1,
    "burn_in": 0,
    "thin": 1,
}


@stored("MDPSettings")
@dataclass(frozen=True)
class MDPSettings:
    """The constructor's arguments as they were when a fit or a stream began."""

    method: str
    basis: str | KernelBasis | Design
    n_basis: int
    n_components: int
    alpha: float
    prior: Prior | None
    warm_up: int
    max_iter: int
    n_starts: int
    n_chains: int
    n_sweeps: int
    burn_in: int
    thin: int
    sample_alpha: bool
    standardize: bool
    shuffle: bool
    verbose: int
    random_state: Any

    def __post_init__(self) -> None:
        if self.method not in MDP_METHODS:
            raise ValueError(f"method must be one of {list(MDP_METHODS)}, not {self.method!r}.")
        given = isinstance(self.basis, Design) or self.has_transformer
        if not given and self.basis not in ("kernel", "linear"):
            raise ValueError(
                f"basis must be 'kernel', 'linear' or a transformer, not {self.basis!r}."
            )
        if not isinstance(self.prior, Prior | None):
            raise ValueError(f"prior must be a densreg.Prior or None, not {self.prior!r}.")
        for name, least in MIN_SETTING_VALUES.items():
            check_count(name, getattr(self, name), least)
        for name in "sample_alpha", "standardize", "shuffle":
            check_flag(name, getattr(self, name))
        check_positive("alpha", self.alpha)
        if self.method == "gibbs" and self.burn_in >= self.n_sweeps:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be less than n_sweeps ({self.n_sweeps}), "
                "or no draw is kept."
            )
        if self.sample_alpha and self.method != "gibbs":
            raise ValueError(f"sample_alpha needs method='gibbs', not {self.method!r}.")
        if self.n_chains > 1 and self.method != "gibbs":
            raise ValueError(f"n_chains needs method='gibbs', not {self.method!r}.")

    @property
    def encoding(self) -> PlainEncoding | None:
        return self.basis.encoding if isinstance(self.basis, Design) else None

    @property
    def has_transformer(self) -> bool:
        return hasattr(self.basis, "transform") and not isinstance(self.basis, type)

    @property
    def learns_from_rows(self) -> bool:
        """Whether the scaling or the basis must see rows before any is learnt."""
        if isinstance(self.basis, Design):
            return False
        return self.standardize or not (
            self.basis == "linear" or isinstance(self.basis, KernelBasis)
        )


DESIGN_CHUNK_ROWS = 4096
"""VSUGS builds the basis vectors of this many rows at a time, so its memory does not grow."""
TRIAL_ITERATIONS = 20
"""Every start runs for this many iterations, and only the best one goes on."""


@stored("MDPFit")
@dataclass(frozen=True)
class MDPFit:
    design: Design
    prior: Hyperparameters
    posterior: Posterior | Draws

    def __post_init__(self) -> None:
        if self.posterior.coef.shape[-3:] != self.prior.coef_mean.shape:
            raise ValueError("The prior and the posterior differ in size.")


@stored("Diagnostics")
@dataclass(frozen=True)
class Diagnostics:
    fitted_values: Annotated[Floats, "n m"]
    trace: dict[str, Annotated[Floats, "steps"]]
    monitored: dict[str, Annotated[Floats, "draws"]] = field(default_factory=dict)
    """What shows whether Gibbs chains agree. Here and in `trace`, the chains lie end to end."""


class MDPResult(NamedTuple):
    posterior: Posterior | Draws
    diagnostics: Diagnostics


def fit_rows(
    settings: MDPSettings, X: Floats, Y: Floats, seed: int, checkpoint: PathLike | None = None
) -> tuple[MDPFit, Diagnostics]:
    """Take the scaling and the basis from these rows, and learn them in their order."""
    with guarded():
        design, prior = prepare(settings, X, Y, seed)
        Y = design.responses.transform(Y)
        if settings.method == "vsugs":
            posterior, found = _online(settings, design, prior, X, Y, seed)
        elif settings.method == "gibbs":
            E, n_chains = checked_vectors(design, X), settings.n_chains
            paths = checkpoint_files(checkpoint, n_chains) if checkpoint else [None] * n_chains
            runs = enumerate(paths, 1)
            chains = [_sample(settings, prior, E, Y, chain_seed(seed, k), path) for k, path in runs]
            posterior, found = pooled_chains(chains)
        else:
            last, bounds = _ascend(settings, prior, E := checked_vectors(design, X), Y, seed)
            fitted = _in_sample(last.q, E, last.coefficients.mean)
            posterior, found = last.posterior(), Diagnostics(fitted, {"lower_bound": bounds})
        check_finite(found.fitted_values)
    fitted_values = design.responses.restore(found.fitted_values)
    return MDPFit(design, prior, posterior), replace(found, fitted_values=fitted_values)


def continue_fit(fit: MDPFit, X: Floats, Y: Floats) -> MDPFit:
    """Learn more rows by VSUGS."""
    assert isinstance(fit.posterior, Posterior)
    with guarded():
        Y, posterior = fit.design.responses.transform(Y), fit.posterior
        for rows in slices(len(X), DESIGN_CHUNK_ROWS):
            posterior = _update(posterior, fit.prior, fit.design, X[rows], Y[rows]).posterior
    return replace(fit, posterior=posterior)


def prepare(
    settings: MDPSettings, X: Floats, Y: Floats, seed: int
) -> tuple[Design, Hyperparameters]:
    """Everything that comes before learning, and so every check of the basis and the prior."""
    design = _design(settings, X, Y, seed)
    shape = (
        settings.n_components,
        checked_vectors(design, X[:DESIGN_CHUNK_ROWS]).shape[1],
        Y.shape[1],
    )
    return design, resolve_prior(settings.prior or Prior(), settings.alpha, shape)


def chain_seed(seed: int, number: int) -> int:
    """The seed of a chain, counted from 1. More chains leave the earlier ones as they were."""
    return seed if number == 1 else int(stream(seed, "chain", number).integers(2**32))


def pooled_chains(chains: Sequence[MDPResult]) -> MDPResult:
    def end_to_end(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    found = [chain.diagnostics for chain in chains]
    diagnostics = Diagnostics(
        np.mean([each.fitted_values for each in found], axis=0),
        end_to_end([each.trace for each in found]),
        end_to_end([each.monitored for each in found]),
    )
    return MDPResult(Draws(**end_to_end([vars(chain.posterior) for chain in chains])), diagnostics)


def _design(settings: MDPSettings, X: Floats, Y: Floats, seed: int) -> Design:
    if isinstance(settings.basis, Design):
        return settings.basis
    as_given = Scaler.identity(X.shape[1])
    inputs = Scaler.from_rows(X) if settings.standardize else as_given
    responses = Scaler.from_rows(Y) if settings.standardize else Scaler.identity(Y.shape[1])
    if settings.basis == "linear":
        return Design(inputs, responses, None)
    if settings.basis == "kernel":
        basis = KernelBasis.from_rows(inputs.transform(X), settings.n_basis, seed)
        return Design(inputs, responses, basis)
    if isinstance(settings.basis, KernelBasis):  # its centres are in the user's units
        return Design(as_given, responses, settings.basis)
    transformer = clone(settings.basis).fit(inputs.transform(X), responses.transform(Y))
    return Design(inputs, responses, transformer)


def _ascend(
    settings: MDPSettings, prior: Hyperparameters, E: Floats, Y: Floats, seed: int
) -> tuple[batch.Iterate, Floats]:
    """Ascend from the most promising start. The bounds are that start's, at each iteration."""
    truncation = STICKS if settings.method == "stick" else URN

    def trial(q: Floats) -> tuple[list[float], batch.Iterate, Iterator[batch.Iterate]]:
        iterates, bounds = batch.iterate(prior, truncation, E, Y, q), []
        for last in islice(iterates, min(TRIAL_ITERATIONS, settings.max_iter)):
            bounds.append(last.lower_bound)
        return bounds, last, iterates

    starts = islice(first_assignments(prior, truncation, E, Y, seed), settings.n_starts)
    bounds, last, iterates = max(map(trial, starts), key=lambda tried: tried[0][-1])
    for _ in shown(range(len(bounds), settings.max_iter), "Variational Bayes", settings.verbose):
        last = next(iterates)
        bounds.append(last.lower_bound)
    check_finite(lower_bounds := np.array(bounds))
    return last, lower_bounds


def _online(
    settings: MDPSettings, design: Design, prior: Hyperparameters, X: Floats, Y: Floats, seed: int
) -> MDPResult:
    n, first = len(X), min(settings.warm_up, len(X))
    q, gains = np.empty((n, settings.n_components)), np.empty(n)
    if first:
        last, _ = _ascend(settings, prior, checked_vectors(design, X[:first]), Y[:first], seed)
        posterior, q[:first] = last.posterior(), last.q
    else:
        posterior = before_any_row(prior)
    warm_bound = posterior.lower_bound
    for rows in shown(
        slices(n, DESIGN_CHUNK_ROWS, first), "Matrix VSUGS", settings.verbose and n > first
    ):
        posterior, q[rows], gains[rows] = _update(posterior, prior, design, X[rows], Y[rows])
    fitted = [
        _in_sample(q[rows], design.vectors(X[rows]), posterior.coef)
        for rows in slices(n, DESIGN_CHUNK_ROWS)
    ]
    trace: dict[str, Floats] = {"lower_bound": warm_bound + np.cumsum(gains[first:])}
    return MDPResult(posterior, Diagnostics(np.concatenate(fitted), trace))


def _update(
    posterior: Posterior, prior: Hyperparameters, design: Design, X: Floats, Y: Floats
) -> vsugs.VsugsUpdate:
    update = vsugs.update(posterior, prior.alpha, checked_vectors(design, X), Y)
    check_finite(update.gains)
    return update


def _sample(
    settings: MDPSettings,
    prior: Hyperparameters,
    E: Floats,
    Y: Floats,
    seed: int,
    path: PathLike | None,
) -> MDPResult:
    schedule = SweepSchedule(settings.n_sweeps, settings.burn_in, settings.thin)
    run = prior, E, Y, schedule, settings.sample_alpha, seed
    checkpoint = None if path is None else Checkpoint(path, *run)
    chain = (checkpoint.resume() if checkpoint else None) or Chain.start(
        prior, len(E), schedule, seed
    )
    for _ in shown(
        range(chain.n_done, schedule.n_sweeps, SWEEPS_PER_ROUND), "Gibbs", settings.verbose
    ):
        if checkpoint:
            checkpoint.save_if_due(chain)
        chain.advance(*run)
    if checkpoint:
        checkpoint.save(chain)
    trace = dict(zip(TRACED, chain.trace, strict=True))
    kept = {name: values[schedule.kept] for name, values in trace.items()}
    if not settings.sample_alpha:
        del kept["alpha"]
    fitted = chain.fitted_sum / len(schedule.kept)
    return MDPResult(chain.draws, Diagnostics(fitted, trace, monitored(chain.draws, kept, E)))


def _in_sample(q: Floats, E: Floats, coef: Floats) -> Floats:
    """Σ_j q_ij B_jᵀe_i."""
    return np.einsum("ij,ijt->it", q, component_means(E, coef))


PREDICTIVE_WEIGHTS = {"vsugs": sequential_weights, "polya": URN.weights, "stick": STICKS.weights}
GROSS_WIDTHS = 6.0
"""A response is gross this many widths outside its central 90%: 21 σ, were it normal."""
DRIFT_WIDTHS = 0.5
"""Rows in random order leave their first rows' range all the time, but not by half its width."""
WIDENS = (
    "All components share one noise covariance, so such a value widens every prediction: if it is "
    "wrong, correct it and fit again."
)


@stored("HeldRows")
@dataclass(frozen=True)
class HeldRows:
    """The rows of an unfinished warm-up."""

    X: Annotated[Floats, "n p", "gaps"]
    Y: Annotated[Floats, "n m"]


@stored("MDPState")
@dataclass(frozen=True)
class MDPState:
    settings: MDPSettings
    columns: Columns
    seed: int
    n_rows: int = 0
    held: HeldRows | None = None
    fit: MDPFit | None = None
    """None while `partial_fit` is holding rows back."""
    input_range: Range | None = None
    response_range: Range | None = None
    diagnostics: Diagnostics | None = None

    @cached_property
    def current(self) -> MDPFit:
        """The fit, or a provisional one of the held rows, which is made only if it is asked for."""
        if self.fit is not None:
            return self.fit
        assert self.held is not None
        quiet = replace(self.settings, verbose=False)
        return fit_rows(quiet, self.held.X, self.held.Y, self.seed)[0]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def weights(self) -> Floats:
        posterior = self.current.posterior
        if isinstance(posterior, Draws):
            return posterior.weights
        return PREDICTIVE_WEIGHTS[self.settings.method](posterior.counts, self.current.prior.alpha)

    @property
    def row_size(self) -> int:
        coef = self.current.posterior.coef
        return 2 * coef.shape[-2] + coef.size // coef.shape[-2]

    def predict(self, X: Floats) -> Mixture:
        design, posterior = self.current.design, self.current.posterior
        if isinstance(posterior, Draws):
            mixture = sampled_predictive(posterior, design.vectors(X))
        else:
            mixture = variational_predictive(posterior, self.weights, design.vectors(X))
        scaler = design.responses
        return mixture.rescaled(scaler.centre, scaler.scale, self.columns.responses)

    def coordinates(self, X: Floats) -> Floats:
        given = self.settings.basis
        return given.scaled(X) if isinstance(given, Design) else X

    def describe(self) -> Description:
        inputs, encoding = self.columns.inputs, self.settings.encoding
        kinds = dict(zip(inputs, encoding.kinds if encoding else repeat(NUMBER), strict=False))
        unseen: dict[str, Any] = {
            name: partial(encoding.unseen, k)
            for k, name in enumerate(inputs)
            if encoding and kinds[name] == CATEGORY
        }
        method, takes_gaps = self.settings.method, encoding is not None
        return Description(self.columns, kinds, self.row_size, takes_gaps, method, unseen=unseen)

    def with_verbose(self, verbose: int) -> "MDPState":
        """Whether progress shows is up to each call, unlike the other settings."""
        if verbose == self.settings.verbose:
            return self
        return replace(self, settings=replace(self.settings, verbose=verbose))

    def fitted_to(
        self, X: Floats, Y: Floats, findings: Findings, checkpoint: PathLike | None
    ) -> "MDPState":
        """The state after `fit`."""
        settings, expected = self.settings, _response_range(Y)
        findings.check_responses(expected, Y, self.columns.responses, 0, WIDENS)
        online = settings.method == "vsugs"
        shuffled = online and settings.shuffle
        order = stream(self.seed, "shuffle").permutation(len(X)) if shuffled else np.arange(len(X))
        X, Y = X[order], Y[order]
        fit, found = fit_rows(settings, X, Y, self.seed, checkpoint)
        return replace(
            self,
            n_rows=len(X),
            held=HeldRows(X, Y) if online and len(X) < settings.warm_up else None,
            fit=fit,
            input_range=_input_range(X) if settings.learns_from_rows else None,
            response_range=expected,
            diagnostics=replace(found, fitted_values=found.fitted_values[np.argsort(order)]),
        )

    def continued(self, X: Floats, Y: Floats, findings: Findings) -> "MDPState":
        """The state after `partial_fit`."""
        state, taken = self, 0
        if self.held is not None or self.fit is None:
            taken = self.settings.warm_up - self.n_rows if self.settings.warm_up else len(X)
            state = self._warmed(X[:taken], Y[:taken])
        names = self.columns.responses
        if state.response_range is not None:
            if self.held is not None and state.held is None:
                findings.check_responses(state.response_range, self.held.Y, names, 0, WIDENS)
            findings.check_responses(state.response_range, Y, names, self.n_rows, WIDENS)
        if state.input_range is not None:
            findings.check_inputs(state.input_range, X, self.columns.inputs)
        fit = state.fit
        if fit is not None and taken < len(X):
            fit = continue_fit(fit, X[taken:], Y[taken:])
        return replace(state, n_rows=self.n_rows + len(X), fit=fit, diagnostics=None)

    def _warmed(self, X: Floats, Y: Floats) -> "MDPState":
        """Add rows to the warm-up, and fit it if that makes it whole."""
        settings = self.settings
        before = self.held or HeldRows(X[:0], Y[:0])
        X, Y = np.concatenate([before.X, X]), np.concatenate([before.Y, Y])
        if len(X) < settings.warm_up:
            prepare(settings, X, Y, self.seed)  # refuse now what the fit would refuse later
            return MDPState(settings, self.columns, self.seed, held=HeldRows(X, Y))
        return replace(
            self,
            held=None,
            fit=fit_rows(settings, X, Y, self.seed)[0],
            input_range=_input_range(X) if settings.warm_up and not settings.encoding else None,
            response_range=_response_range(Y),
        )


def _input_range(X: Floats) -> Range:
    low, high = X.min(axis=0), X.max(axis=0)
    return Range(low - DRIFT_WIDTHS * (high - low), high + DRIFT_WIDTHS * (high - low))


def _response_range(Y: Floats) -> Range:
    # Rounding inwards keeps a single gross value out of the range, even among few rows.
    low = np.quantile(Y, 0.05, axis=0, method="higher")
    high = np.quantile(Y, 0.95, axis=0, method="lower")
    known = (high > low) & (len(Y) >= 10)
    margin = np.where(known, GROSS_WIDTHS * (high - low), 1e300)
    return Range(low - margin, high + margin)
