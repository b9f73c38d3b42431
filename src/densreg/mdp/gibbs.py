"""The blocked Gibbs sampler, for the model truncated to π ~ Dirichlet(α/T).

A chain runs in rounds, between which it can be saved and go on, so that a killed job loses little.
"""

import hashlib
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm

from densreg._compiled import compiled
from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.errors import ModelFileError
from densreg.estimators.settings import shown
from densreg.io.model_file import PathLike, read_record, write_record
from densreg.io.records import from_record, stored, to_record
from densreg.mdp.model import (
    Draws,
    Hyperparameters,
    cholesky_in_place,
    component_means,
    omega_posterior,
    tau_posterior,
    urn_log_evidence,
    urn_weights,
)
from densreg.mdp.state import Diagnostics, MDPProblem

SWEEPS_PER_ROUND = 250
"""Each round has its own random stream and fresh Gram matrices, so it needs only a GibbsState."""
TRACED = ("log_likelihood", "tau", "alpha", "n_occupied")
MONITORED_PREDICTIONS = 3
"""The predictions at this many training rows are among what shows whether chains agree."""
DUAL_BELOW = 0.6
"""A component with fewer rows than this share of D is cheaper in its n_j × n_j form."""
MIN_CHECKPOINT_SECONDS = 1.0
WORK_PER_SAVE = 50
"""Sample for this many times as long as the last save took, so that saving costs at most 2%."""


def fit_gibbs(problem: MDPProblem, checkpoint: PathLike | None = None) -> tuple[Draws, Diagnostics]:
    """Run the chains one after another, and pool them."""
    E, n_chains = problem.design.checked_vectors(problem.X), problem.settings.n_chains
    paths = checkpoint_files(checkpoint, n_chains) if checkpoint else [None] * n_chains
    chains = [
        _run_chain(problem, E, chain_seed(problem.seed, number), path)
        for number, path in enumerate(paths, 1)
    ]
    return pooled_chains(*zip(*chains, strict=True))


def chain_seed(seed: int, number: int) -> int:
    """The seed of a chain, counted from 1. More chains leave the earlier ones as they were."""
    return seed if number == 1 else int(stream(seed, "chain", number).integers(2**32))


def checkpoint_files(path: PathLike, n_chains: int) -> list[Path]:
    """The first chain's is `path`, and the others' add their numbers to it."""
    return [Path(path), *(Path(f"{path}.{number}") for number in range(2, n_chains + 1))]


def pooled_chains(
    draws: Sequence[Draws], found: Sequence[Diagnostics]
) -> tuple[Draws, Diagnostics]:
    def end_to_end(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    diagnostics = Diagnostics(
        np.mean([each.fitted_values for each in found], axis=0),
        end_to_end([each.trace for each in found]),
        end_to_end([each.monitored for each in found]),
    )
    return Draws(**end_to_end([vars(each) for each in draws])), diagnostics


def _run_chain(
    problem: MDPProblem, E: Floats, seed: int, path: PathLike | None
) -> tuple[Draws, Diagnostics]:
    settings, prior = problem.settings, problem.prior
    schedule = SweepSchedule(settings.n_sweeps, settings.burn_in, settings.thin)
    run = prior, E, problem.Y, schedule, settings.sample_alpha, seed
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
    return chain.draws, Diagnostics(fitted, trace, _monitored(chain.draws, kept, E))


def _monitored(draws: Draws, trace: dict[str, Floats], E: Floats) -> dict[str, Floats]:
    """Quantities that no relabelling changes, at the kept draws. `trace` is at the same sweeps."""
    quantities = {
        "log_likelihood": trace["log_likelihood"],
        "noise": np.exp(np.linalg.slogdet(draws.noise_cov)[1] / (2 * draws.noise_cov.shape[1])),
        "n_occupied": trace["n_occupied"],
    }
    if "alpha" in trace:
        quantities["alpha"] = trace["alpha"]
    rows = np.unique(np.linspace(0, len(E) - 1, MONITORED_PREDICTIONS).astype(int))
    for k, e in enumerate(E[rows]):
        # Σ_j w_j β_jᵀe, of each response in turn
        means = e @ draws.coef[..., k % draws.coef.shape[-1], None]
        quantities[f"prediction_{k + 1}"] = np.sum(draws.weights * means[..., 0], axis=1)
    return quantities


class SweepSchedule(NamedTuple):
    n_sweeps: int
    burn_in: int
    thin: int

    @property
    def kept(self) -> range:
        """The sweeps that are kept, counted from 0: the last, and every `thin`th before it."""
        return range(self.n_sweeps - 1, self.burn_in - 1, -self.thin)[::-1]


@stored("GibbsState")
@dataclass(frozen=True)
class GibbsState:
    """All that a sweep needs of the one before: Σ, β and π are drawn afresh."""

    assignments: Annotated[Ints, "n"]
    tau: float
    omega: Annotated[Floats, "D"]
    alpha: float


class GibbsSweep(NamedTuple):
    state: GibbsState
    whiten: Floats  # X with XXᵀ = Σ⁻¹
    white_coef: Floats  # β_j X, (T, D, m)
    white_means: Floats  # e_iᵀβ_j X, (n, T, m)
    log_likelihood: float  # of Y, with the assignments summed out


@stored("Chain")
@dataclass
class Chain:
    """The sampler's position, and what it has collected. `advance` fills the arrays in place."""

    state: GibbsState
    n_done: int
    draws: Draws
    fitted_sum: Annotated[Floats, "n m"]
    trace: Annotated[Floats, "traced sweeps"]

    @classmethod
    def start(cls, prior: Hyperparameters, n_rows: int, schedule: SweepSchedule, seed: int) -> Self:
        size, (n_components, n_terms, m) = len(schedule.kept), prior.coef_mean.shape
        draws = Draws(
            coef=np.zeros((size, n_components, n_terms, m)),
            noise_cov=np.zeros((size, m, m)),
            weights=np.zeros((size, n_components)),
            counts=np.zeros((size, n_components)),
        )
        state = initial_state(prior, n_rows, stream(seed, "assignments"))
        trace = np.zeros((len(TRACED), schedule.n_sweeps))
        return cls(state, 0, draws, np.zeros((n_rows, m)), trace)

    def advance(
        self,
        prior: Hyperparameters,
        E: Floats,
        Y: Floats,
        schedule: SweepSchedule,
        sample_alpha: bool,
        seed: int,
    ) -> None:
        """Run one round."""
        n_components, kept = len(prior.coef_mean), schedule.kept
        data, rng = ComponentGrams(E, Y, n_components), stream(seed, "sweeps", self.n_done)
        for index in range(self.n_done, min(self.n_done + SWEEPS_PER_ROUND, schedule.n_sweeps)):
            result = sweep(prior, data, self.state, sample_alpha, rng)
            self.state, self.n_done = result.state, index + 1
            counts = np.bincount(self.state.assignments, minlength=n_components).astype(float)
            occupied = np.count_nonzero(counts)
            self.trace[:, index] = result.log_likelihood, self.state.tau, self.state.alpha, occupied
            if index in kept:
                self._keep(kept.index(index), result, counts)

    def _keep(self, position: int, result: GibbsSweep, counts: Floats) -> None:
        colour, state = np.linalg.inv(result.whiten), result.state
        self.draws.coef[position] = result.white_coef @ colour
        self.draws.noise_cov[position] = state.tau * colour.T @ colour
        self.draws.weights[position] = urn_weights(counts, state.alpha)
        self.draws.counts[position] = counts
        rows = np.arange(len(state.assignments))
        self.fitted_sum += result.white_means[rows, state.assignments] @ colour


@stored("SavedChain")
@dataclass(frozen=True)
class SavedChain:
    fingerprint: str
    chain: Chain


class Checkpoint:
    """The file at `path`, for the run that `identity` describes: its data, prior and seed."""

    def __init__(self, path: PathLike, *identity: Any) -> None:
        self.path = Path(path)
        self.fingerprint = _fingerprint(to_record(identity))
        self._due = time.monotonic() + MIN_CHECKPOINT_SECONDS

    def resume(self) -> Chain | None:
        if not self.path.exists():
            return None
        try:
            saved = from_record(SavedChain, read_record(self.path))
        except ValueError as error:
            raise ModelFileError(
                f"{self.path} exists and is no usable checkpoint. Remove it, or name another file."
            ) from error
        if saved.fingerprint == self.fingerprint:
            return saved.chain
        warnings.warn(
            f"The checkpoint {self.path} is for other data, settings or seed: starting afresh.",
            stacklevel=2,
        )
        return None

    def save_if_due(self, chain: Chain) -> None:
        if time.monotonic() >= self._due:
            self.save(chain)

    def save(self, chain: Chain) -> None:
        start = time.monotonic()
        write_record(self.path, to_record(SavedChain(self.fingerprint, chain)))
        end = time.monotonic()
        self._due = end + max(MIN_CHECKPOINT_SECONDS, WORK_PER_SAVE * (end - start))


def _fingerprint(record: Any) -> str:
    if isinstance(record, dict):
        record = list(record.values())
    if isinstance(record, list):
        record = [_fingerprint(item) for item in record]
    content = record.tobytes() if isinstance(record, np.ndarray) else repr(record).encode()
    return hashlib.sha256(content).hexdigest()


class ComponentGrams:
    """The rows, and each component's Gram matrix of (e, y), changed by the rows that moved."""

    def __init__(self, E: Floats, Y: Floats, n_components: int) -> None:
        self.E, self.Y, self.joined = E, Y, np.hstack([E, Y])
        size = self.joined.shape[1]
        self._grams = np.zeros((n_components, size, size))
        self._members = np.zeros((n_components, len(E)), dtype=bool)

    def gram(self, j: int, members: np.ndarray) -> Floats:
        """The lower triangle of Σ (e, y)(e, y)ᵀ over the members, in Fortran order."""
        gram, before = self._grams[j].T, self._members[j]
        if np.count_nonzero(members ^ before) >= np.count_nonzero(members):
            gram[:], before[:] = 0, False
        for sign, moved in ((1.0, members & ~before), (-1.0, before & ~members)):
            if moved.any():
                dsyrk(sign, self.joined[moved].T, beta=1.0, c=gram, lower=True, overwrite_c=True)
        before[:] = members
        return gram


def initial_state(prior: Hyperparameters, n_rows: int, rng: np.random.Generator) -> GibbsState:
    assignments = rng.integers(len(prior.coef_mean), size=n_rows)
    tau, omega = prior.b_tau / prior.a_tau, prior.b_omega / prior.a_omega
    return GibbsState(assignments, tau, omega, prior.alpha)


def sweep(
    prior: Hyperparameters,
    data: ComponentGrams,
    state: GibbsState,
    sample_alpha: bool,
    rng: np.random.Generator,
) -> GibbsSweep:
    (n, m), n_components = data.Y.shape, len(prior.coef_mean)
    whiten, coef = draw_coefficients(prior, data, state.assignments, state.tau, state.omega, rng)
    means = component_means(data.E, coef)
    distance = _squared_distances(data.Y @ whiten, means)

    # τ ~ IG(a_τ + nm/2, b_τ + ½ Σ_i ε_iᵀ Σ⁻¹ ε_i)
    a, b = tau_posterior(prior, n * m, distance[np.arange(n), state.assignments].sum())
    tau = b / rng.gamma(a)
    omega = _draw_omega(prior, coef - prior.coef_mean @ whiten, state.omega, rng)

    counts = np.bincount(state.assignments, minlength=n_components).astype(float)
    alpha = _draw_alpha(prior, counts, state.alpha, rng) if sample_alpha else state.alpha
    # π ~ Dirichlet(α/T + n_j),  δ_i ∝ π_j N(y_i; β_jᵀe_i, τΣ)
    log_weights = _log_dirichlet(counts + alpha / n_components, rng)
    assignments, log_kernel = _assign(log_weights, distance, tau, rng.random((n,)))

    log_constant = np.linalg.slogdet(whiten)[1] - m * math.log(2 * math.pi * tau) / 2
    new_state = GibbsState(assignments, tau, omega, alpha)
    return GibbsSweep(new_state, whiten, coef, means, log_kernel + n * log_constant)


def _draw_omega(
    prior: Hyperparameters, white_offset: Floats, omega: Floats, rng: np.random.Generator
) -> Floats:
    # ω_k ~ IG(a_ω + mT/2, b_ω + ½ Σ_j Δ_j[k] Σ⁻¹ Δ_j[k]ᵀ)
    a, b = omega_posterior(prior, np.einsum("jkt,jkt->k", white_offset, white_offset))
    proposal, C = b / rng.gamma(a), prior.coef_precision
    if C is None:
        return proposal
    # With C_j ≠ 0 that is a proposal, accepted by Π_j (|I + Ω′C_j| / |I + ΩC_j|)^(m/2).
    new, old = (
        np.linalg.slogdet(np.eye(len(omega)) + value[:, None] * C)[1].sum()
        for value in (proposal, omega)
    )
    return proposal if -rng.exponential() < white_offset.shape[2] * (new - old) / 2 else omega


def _draw_alpha(
    prior: Hyperparameters, counts: Floats, alpha: float, rng: np.random.Generator
) -> float:
    """One Metropolis step on log α, under α ~ Gamma(a_α, rate b_α)."""
    proposal = alpha * math.exp(rng.standard_normal())
    new, old = (
        prior.a_alpha * math.log(value) - prior.b_alpha * value + urn_log_evidence(counts, value)
        for value in (proposal, alpha)
    )
    return proposal if -rng.exponential() < new - old else alpha


def _log_dirichlet(shape: Floats, rng: np.random.Generator) -> Floats:
    # Gamma(a) = Gamma(a + 1) U^(1/a), whose log does not underflow when a is tiny.
    log_gamma = np.log(rng.gamma(shape + 1)) - rng.exponential(size=len(shape)) / shape
    return log_gamma - np.logaddexp.reduce(log_gamma)


@compiled(fastmath={"contract"})
def _squared_distances(Y: Floats, means: Floats) -> Floats:
    n, n_components, m = means.shape
    distance = np.empty((n, n_components))
    for i in range(n):
        for j in range(n_components):
            total = 0.0
            for t in range(m):
                total += (Y[i, t] - means[i, j, t]) ** 2
            distance[i, j] = total
    return distance


@compiled(error_model="numpy")
def _assign(
    log_weights: Floats, distance: Floats, tau: float, uniforms: Floats
) -> tuple[Ints, float]:
    """Draw each δ_i, and return Σ_i log Σ_j π_j exp(−d_ij/2τ) too."""
    n, n_components = distance.shape
    assignments, terms, log_total = np.empty(n, np.int64), np.empty(n_components), 0.0
    for i in range(n):
        top, total = -np.inf, 0.0
        for j in range(n_components):
            terms[j] = log_weights[j] - distance[i, j] * (0.5 / tau)
            top = max(top, terms[j])
        for j in range(n_components):
            if terms[j] - top > -37:  # anything smaller is lost in the sum's rounding
                total += math.exp(terms[j] - top)
            terms[j] = total
        chosen = 0
        while chosen < n_components - 1 and terms[chosen] <= uniforms[i] * total:
            chosen += 1
        assignments[i] = chosen
        log_total += top + math.log(total)
    return assignments, log_total


def draw_coefficients(
    prior: Hyperparameters,
    data: ComponentGrams,
    assignments: Ints,
    tau: float,
    omega: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return X with XXᵀ = Σ⁻¹, and the whitened coefficients β_j X, (T, D, m).

    This is nearly all of a sweep's work. Each component is factorised once. That gives its share
    of S, so that Σ is drawn with β integrated out, and then the draw of β_j.
    """
    components: list[_Primal | _Dual] = []
    for j, M in enumerate(prior.coef_mean):
        members = assignments == j
        if prior.coef_precision is None and np.count_nonzero(members) < DUAL_BELOW * len(omega):
            components.append(_Dual(M, data.E[members], data.Y[members], tau, omega))
        else:
            components.append(_Primal(prior, j, data.gram(j, members), tau, omega))
    scale = prior.scale + sum(component.scatter for component in components)
    whiten = _wishart_root(prior.nu + len(assignments), scale, rng)
    return whiten, np.stack([component.draw(whiten, rng) for component in components])


def _wishart_root(nu: float, scale: Floats, rng: np.random.Generator) -> Floats:
    """X with XXᵀ ~ Wishart(ν, S⁻¹), by Bartlett's decomposition."""
    m = len(scale)
    bartlett = np.tril(rng.standard_normal((m, m)), -1)
    bartlett.flat[:: m + 1] = np.sqrt(rng.chisquare(nu - np.arange(m)))
    return dtrsm(1.0, np.linalg.cholesky(scale), bartlett, lower=True, trans_a=True)


class _Primal:
    """The Cholesky factor of [[V_j, V_j B_j], [·, ·]], whose last block is S_j's factor."""

    def __init__(
        self, prior: Hyperparameters, j: int, gram: Floats, tau: float, omega: Floats
    ) -> None:
        D, M = len(omega), prior.coef_mean[j]
        matrix = gram * (1 / tau)
        pull = M / omega[:, None]  # A_j M_j
        matrix.ravel("F")[: D * (len(matrix) + 1) : len(matrix) + 1] += 1 / omega
        if prior.coef_precision is not None:
            matrix[:D, :D] += prior.coef_precision[j]
            pull += prior.coef_precision[j] @ M
        matrix[D:, :D] += pull.T
        # S₀ keeps the last block positive definite when the component fits its rows exactly.
        matrix[D:, D:] += M.T @ pull + prior.scale
        self.factor = cholesky_in_place(matrix)
        last = np.tril(self.factor[D:, D:])
        self.scatter = last @ last.T - prior.scale

    def draw(self, whiten: Floats, rng: np.random.Generator) -> Floats:
        # β_j = B_j + V_j^(−T/2) Z Σ^(T/2). Zeros in the last rows spare a copy of the first block.
        m = len(whiten)
        right = np.zeros((m, len(self.factor)))
        right[:, :-m] = whiten.T @ self.factor[-m:, :-m]
        right[:, :-m] += rng.standard_normal((m, len(self.factor) - m))
        return dtrsm(1.0, self.factor, right.T, lower=True, trans_a=True, overwrite_b=True)[:-m]


class _Dual:
    """The Cholesky factor of K = τI + E_j Ω E_jᵀ, for a component with few rows and C_j = 0."""

    def __init__(self, M: Floats, E: Floats, Y: Floats, tau: float, omega: Floats) -> None:
        self.M, self.root_tau, self.root_omega = M, np.sqrt(tau), np.sqrt(omega)
        self.scaled = E * self.root_omega
        self.offset = Y - E @ M
        if len(E):
            K = dsyrk(1.0, self.scaled.T, trans=True, lower=True)
            K.ravel("F")[:: len(K) + 1] += tau
            self.factor = cholesky_in_place(K)
        white = dtrsm(1.0, self.factor, self.offset, lower=True) if len(E) else self.offset
        self.scatter = white.T @ white

    def draw(self, whiten: Floats, rng: np.random.Generator) -> Floats:
        # Draw β and the noise from their priors, then correct β by Ω E_jᵀ K⁻¹ (what is missed).
        draw = rng.standard_normal(self.M.shape)
        if len(self.offset):
            noise = self.root_tau * rng.standard_normal(self.offset.shape)
            missed = self.offset @ whiten - self.scaled @ draw - noise
            half = dtrsm(1.0, self.factor, missed, lower=True)
            draw += self.scaled.T @ dtrsm(1.0, self.factor, half, lower=True, trans_a=True)
        return self.M @ whiten + self.root_omega[:, None] * draw
