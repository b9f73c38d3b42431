"""The blocked Gibbs sampler, for the model truncated to π ~ Dirichlet(α/T).

A chain runs in rounds, between which it can be saved and go on, so that a killed job loses little.
"""

import hashlib
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrs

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
LEAST_PASSED_ROWS = 30
"""Fewer rows are added to two Gram matrices faster than their own sum is."""
MIN_CHECKPOINT_SECONDS = 1.0
WORK_PER_SAVE = 50
"""Sample for this many times as long as the last save took, so that saving costs at most 2%."""

_lower_triangle = cache(np.tri)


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

    def grams(self, components: list[int], assignments: Ints) -> list[Floats]:
        """The lower triangles of Σ (e, y)(e, y)ᵀ over these components' rows, in Fortran order."""
        grams, changes = [self._grams[j].T for j in components], []
        for j, gram in zip(components, grams, strict=True):
            members, before = assignments == j, self._members[j]
            if np.count_nonzero(members ^ before) >= np.count_nonzero(members):
                gram[:], before[:] = 0, False
            changes.append(np.subtract(members, before, dtype=np.int8))
            before[:] = members
        # Rows that pass between two of them are multiplied out once for both.
        for one, other in combinations(range(len(grams)), 2):
            if np.count_nonzero(passed := changes[one] * changes[other] < 0) >= LEAST_PASSED_ROWS:
                flow = self._add(np.zeros_like(grams[one]), changes[one] * passed)
                grams[one] += flow
                grams[other] -= flow
                changes[one][passed] = changes[other][passed] = 0
        return list(map(self._add, grams, changes))

    def _add(self, gram: Floats, signs: np.ndarray) -> Floats:
        for sign in (1, -1):
            if len(rows := self.joined[signs == sign]):
                dsyrk(sign, rows.T, beta=1.0, c=gram, lower=True, overwrite_c=True)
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
    omega = _draw_omega(prior, coef.mT - whiten.T @ prior.coef_mean.mT, state.omega, rng)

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
    a, b = omega_posterior(prior, np.einsum("jtk,jtk->k", white_offset, white_offset))
    proposal, C = b / rng.standard_gamma(a), prior.coef_precision
    if C is None:
        return proposal
    # With C_j ≠ 0 that is a proposal, accepted by Π_j (|I + Ω′C_j| / |I + ΩC_j|)^(m/2).
    new, old = (
        np.linalg.slogdet(np.eye(len(omega)) + value[:, None] * C)[1].sum()
        for value in (proposal, omega)
    )
    return proposal if -rng.exponential() < white_offset.shape[1] * (new - old) / 2 else omega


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
    log_gamma = np.log(rng.standard_gamma(shape + 1)) - rng.exponential(size=len(shape)) / shape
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
    n_components, n_terms, m = prior.coef_mean.shape
    sizes, root_omega = np.bincount(assignments, minlength=n_components), np.sqrt(omega)
    is_dual = (sizes < DUAL_BELOW * n_terms) & (prior.coef_precision is None)
    # Each part holds B_jᵀ above noise of covariance P_j, in units of √ω. It starts as the prior's.
    parts = np.empty((n_components, 2 * m, n_terms))
    parts[:, :m] = prior.coef_mean.mT / root_omega
    parts[:, m:] = _standard_normals(rng, (n_components, m, n_terms))
    noise = rng.normal(0, math.sqrt(tau), (sizes @ is_dual, m))
    scaled, targets = _dual_rows(data.E, data.Y, noise, root_omega, assignments, is_dual)
    scale = prior.scale + _update_duals(parts, sizes * is_dual, scaled, targets, tau)
    primal = np.flatnonzero(~is_dual).tolist()
    for j, gram in zip(primal, data.grams(primal, assignments), strict=True):
        scale += _update_primal(parts[j], prior, j, gram, tau, omega)
    whiten = _wishart_root(prior.nu + len(assignments), scale, rng)
    return whiten, ((whiten.T @ parts[:, :m] + parts[:, m:]) * root_omega).mT


@compiled()
def _standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """NumPy's own numbers, in a third of its time."""
    return rng.standard_normal(shape)


def _wishart_root(nu: float, scale: Floats, rng: np.random.Generator) -> Floats:
    """X with XXᵀ ~ Wishart(ν, S⁻¹), by Bartlett's decomposition."""
    m = len(scale)
    bartlett = rng.standard_normal((m, m)) * _lower_triangle(m)
    bartlett.flat[:: m + 1] = np.sqrt(rng.chisquare(nu - np.arange(m)))
    return dtrsm(1.0, cholesky_in_place(scale), bartlett, lower=True, trans_a=True)


def _update_primal(
    part: Floats, prior: Hyperparameters, j: int, gram: Floats, tau: float, omega: Floats
) -> Floats:
    """Return S_j: the last block of the Cholesky factor of [[V_j, V_j B_j], [·, ·]] is its root."""
    M = prior.coef_mean[j]
    D, m = M.shape
    matrix = gram * (1 / tau)
    pull = M.T / omega  # M_jᵀA_j
    matrix.ravel("F")[: D * (len(matrix) + 1) : len(matrix) + 1] += 1 / omega
    if prior.coef_precision is not None:
        matrix[:D, :D] += prior.coef_precision[j]
        pull += M.T @ prior.coef_precision[j]
    matrix[D:, :D] += pull
    # S₀ keeps the last block positive definite when the component fits its rows exactly.
    matrix[D:, D:] += pull @ M + prior.scale
    factor = cholesky_in_place(matrix)
    # Zeros in the last columns spare a copy of the first block.
    right = np.zeros((2 * m, D + m))
    right[:m, :D], right[m:, :D] = factor[D:, :D], part[m:]
    solved = dtrsm(1.0, factor, right.T, lower=True, trans_a=True, overwrite_b=True)
    part[:] = solved[:D].T / np.sqrt(omega)
    last = factor[D:, D:] * _lower_triangle(m)
    return last @ last.T - prior.scale


@compiled()
def _dual_rows(
    E: Floats, Y: Floats, noise: Floats, root_omega: Floats, assignments: Ints, is_dual: np.ndarray
) -> tuple[Floats, Floats]:
    """Each √ω e_i, and each y_i beside a row of noise, for one dual component after another."""
    (size, m), D, place = noise.shape, len(root_omega), 0
    scaled, targets = np.empty((size, D)), np.empty((size, 2 * m))
    for j in range(len(is_dual)):
        for i in range(len(E) if is_dual[j] else 0):
            if assignments[i] == j:
                for k in range(D):
                    scaled[place, k] = E[i, k] * root_omega[k]
                for t in range(m):
                    targets[place, t], targets[place, m + t] = Y[i, t], noise[place, t]
                place += 1
    return scaled, targets


def _update_duals(
    parts: Floats, sizes: Ints, scaled: Floats, targets: Floats, tau: float
) -> Floats:
    """Return Σ_j S_j, from the factors of K = τI + E_j Ω E_jᵀ, for few rows and C_j = 0.

    The prior's mean moves by Ω E_jᵀ K⁻¹ (what it misses of the responses), and the prior's draw by
    the same of what it misses of pure noise.
    """
    m, solved, end = targets.shape[1] // 2, np.empty(targets.shape), 0
    for j, size in enumerate(sizes.tolist()):
        if size:
            rows = slice(end, end := end + size)
            part, E, missed = parts[j], scaled[rows], targets[rows]
            missed -= E @ part.T
            K = dsyrk(1.0, E.T, trans=True, lower=True)
            K.ravel("F")[:: size + 1] += tau
            solved[rows] = dpotrs(cholesky_in_place(K), missed, lower=True)[0]
            part += solved[rows].T @ E
    return targets[:, :m].T @ solved[:, :m]
