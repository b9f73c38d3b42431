"""Running each of the four methods on checked rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np
from sklearn.base import clone

from densreg._arrays import slices
from densreg._random import stream
from densreg._typing import Floats
from densreg.estimators.progress import shown
from densreg.estimators.scaling import Scaler
from densreg.io.model_file import PathLike
from densreg.io.records import stored
from densreg.mdp.basis import KernelBasis
from densreg.mdp.checkpoint import Checkpoint, checkpoint_files
from densreg.mdp.convergence import monitored
from densreg.mdp.design import Design
from densreg.mdp.inference import batch, vsugs
from densreg.mdp.inference.chain import SWEEPS_PER_ROUND, TRACED, Chain, Draws, SweepSchedule
from densreg.mdp.inference.conjugate import component_means
from densreg.mdp.inference.model import Hyperparameters, Posterior, before_any_row
from densreg.mdp.inference.weights import STICKS, URN
from densreg.mdp.precision import check_finite, checked_vectors, guarded
from densreg.mdp.prior import Prior, resolve_prior
from densreg.mdp.settings import MDPSettings
from densreg.mdp.starts import first_assignments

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
