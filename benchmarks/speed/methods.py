"""The paper's methods against their plain forms, whose answers they must share."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from time import process_time
from typing import Any

import numpy as np
from scipy.special import expit
from scipy.stats import gaussian_kde
from sklearn.frozen import FrozenEstimator

from benchmarks.datasets.real import random_split, read
from benchmarks.script import best_times, dgemm_rate, publish
from benchmarks.speed import plain
from densreg import AdjustedRegressor, MDPRegressor, Prior
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.features import KernelBasis
from densreg.mdp import batch, vsugs
from densreg.mdp.batch import STICKS
from densreg.mdp.gibbs import SWEEPS_PER_ROUND, Chain, SweepSchedule
from densreg.mdp.model import Hyperparameters, Posterior, resolve_prior
from densreg.priorcheck import bioassay, weak_informativity
from densreg.priorcheck.scorer import Scorer
from densreg.priorcheck.search import PaperSearch, Search
from densreg.priorcheck.sizes import KERNEL_SAMPLE_SIZE

T, D = 10, 201
WARM_UP, STREAMED = 200, 2048


def line(work: str, ours: float, theirs: float, flops: float | None, agreement: str) -> list[str]:
    """The seconds are those of one unit of the work, and the `flops` are ours in it."""
    share = "" if flops is None else f"{flops / ours / dgemm_rate():.0%}"
    times = [f"{1e6 * seconds:,.1f}" for seconds in (ours, theirs)]
    return [work, *times, f"{theirs / ours:.1f}", share, agreement]


def simulated(n: int, p: int, m: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    Y = np.tanh(X @ rng.normal(size=(p, m)) / p**0.5) + rng.choice([-0.5, 0.5], (n, 1))
    return X, Y + 0.2 * rng.normal(size=(n, m))


def problem(X: Floats, Y: Floats) -> tuple[Hyperparameters, Floats, Floats]:
    X, Y = Scaler.from_rows(X).transform(X), Scaler.from_rows(Y).transform(Y)
    E = np.column_stack([np.ones(len(X)), KernelBasis.from_rows(X, D - 1, 0).transform(X)])
    return resolve_prior(Prior(), 3, (T, D, Y.shape[1])), E, Y


def _gap(ours: Floats, theirs: Floats) -> str:
    return f"{np.abs(ours - theirs).max():.0e}"


def from_the_prior(X: Floats, Y: Floats) -> tuple[Posterior, Floats, Floats]:
    """VSUGS alone opens the components one by one, so that no two are equal."""
    prior, E, Y = problem(X, Y)
    start = vsugs.update(vsugs.before_any_row(prior), 3, E[STREAMED:], Y[STREAMED:]).posterior
    return start, E[:STREAMED], Y[:STREAMED]


def after_a_warm_up(X: Floats, Y: Floats, n_starts: int = 4) -> tuple[Posterior, Floats, Floats]:
    """As `MDPRegressor` starts. The paper has a single start."""
    model = MDPRegressor(n_starts=n_starts, random_state=0).partial_fit(X[STREAMED:], Y[STREAMED:])
    fit = model._state.current
    assert isinstance(fit.posterior, Posterior)
    E, Y = fit.design.vectors(X[:STREAMED]), fit.design.responses.transform(Y[:STREAMED])
    return fit.posterior, E, Y


def race_vsugs(case: str, start: Posterior, E: Floats, Y: Floats) -> list[str]:
    (n, m), found = Y.shape, vsugs.update(start, 3, E, Y)
    gap = _gap(found.posterior.coef, plain.vsugs(start, 3, E, Y))
    ours, theirs = best_times(
        lambda: vsugs.update(start, 3, E, Y), lambda: plain.vsugs(start, 3, E, Y)
    )
    n_groups = len(found.posterior.shared_cov.distinct)
    flops = n_groups * D * (3 * D + 3 * vsugs.VSUGS_BLOCK_ROWS + 4 * m)
    facts = f"{n_groups} distinct, {np.mean(found.q < 1e-9):.0%} negligible"
    return line(f"VSUGS, {case} ({facts}), a row", ours / n, theirs / n, flops, gap)


def race_batch(prior: Hyperparameters, E: Floats, Y: Floats) -> list[str]:
    steps, q = 100, batch.random_assignments(len(E), T, np.random.default_rng(0))

    def iterates() -> Iterator[Floats]:
        return (state.q for state in islice(batch.iterate(prior, STICKS, E, Y, q), steps))

    found = list(iterates())
    gap = _gap(found[-1], plain.stick_breaking(prior, E, Y, q, steps))
    ours, theirs = best_times(
        lambda: list(iterates()), lambda: plain.stick_breaking(prior, E, Y, q, steps), repeats=2
    )
    members = np.sum(np.array(found) > batch.NEGLIGIBLE_ASSIGNMENT, axis=1)
    products = 2 * members.sum() - members.max(axis=1).sum()  # the largest needs no Gram matrix
    flops = D**2 * (products + np.count_nonzero(members) * 2 * D / 3) / steps
    return line("batch VB on Energy, a step", ours / steps, theirs / steps, flops, gap)


def race_gibbs(table: str, prior: Hyperparameters, E: Floats, Y: Floats) -> list[str]:
    """Each repeat is a new chain, so their spread gives the Monte Carlo error."""
    sweeps, seeds = 6 * SWEEPS_PER_ROUND, range(5)
    schedule = SweepSchedule(sweeps, sweeps // 2, 10)
    chains: list[Chain] = []
    traces: list[float] = []

    def ours() -> None:
        chain = Chain.start(prior, len(E), schedule, seed := len(chains))
        while chain.n_done < sweeps:
            chain.advance(prior, E, Y, schedule, False, seed)
        chains.append(chain)

    def theirs() -> None:
        traces.append(plain.gibbs(prior, E, Y, sweeps, len(traces))[sweeps // 2 :].mean())

    times = best_times(ours, theirs, repeats=len(seeds))
    means = [np.linalg.slogdet(chain.draws.noise_cov)[1].mean() for chain in chains]
    error = np.sqrt((np.var(means, ddof=1) + np.var(traces, ddof=1)) / len(seeds))
    agreement = f"{abs(np.mean(means) - np.mean(traces)) / error:.1f} standard errors"
    sizes = np.concatenate([chain.draws.counts for chain in chains])
    factors = np.minimum(D**3 / 3, sizes**2 * (D + sizes / 3)).sum(axis=1).mean()
    flops = factors + 2 * E.size * T * Y.shape[1]
    return line(
        f"Gibbs on {table}, a sweep", times[0] / sweeps, times[1] / sweeps, flops, agreement
    )


def race_adjustment(k: int) -> list[str]:
    """Ours is the whole prediction, neighbour search included; the plain one, its roots alone."""
    X, Y = simulated(5500, 8, 2)
    (X, new), Y = np.split(X, [5000]), Y[:5000]
    model = MDPRegressor(random_state=0).fit(X, Y)
    adjusted = AdjustedRegressor(FrozenEstimator(model), k).fit(X, Y)
    rows, query = adjusted._state, model.predict_dist(new[:1])
    assert isinstance(query, Mixture)
    levels = expit(rows.log_odds[rows.index.nearest(rows.scaler.transform(new[:1]), k)[0]])
    gap = _gap(adjusted.predict(new[:1])[0], plain.particles(query, levels).mean(axis=0))
    works = lambda: adjusted.predict(new), lambda: plain.particles(query, levels)
    ours, theirs = best_times(*works, repeats=7)
    return line(f"adjusted prediction, k = {k:,}, a row", ours / len(new), theirs, None, gap)


def report() -> None:
    sarcos, _ = random_split(*read("sarcos"), 0, (STREAMED + WARM_UP, 0))
    energy = problem(*random_split(*read("energy"), 0, (668, 0))[0])
    tables, races = {"simulated": simulated(STREAMED + WARM_UP, 21, 7), "SARCOS": sarcos}, []
    for name, (X, Y) in tables.items():
        races.append(race_vsugs(f"{name}, the default warm-up", *after_a_warm_up(X, Y)))
        races.append(race_vsugs(f"{name}, the paper's warm-up", *after_a_warm_up(X, Y, n_starts=1)))
        races.append(race_vsugs(f"{name}, no warm-up", *from_the_prior(X, Y)))
    subsample = problem(*(part[:2000] for part in sarcos))
    races += [race_gibbs("Energy", *energy), race_gibbs("SARCOS", *subsample)]
    races += [race_batch(*energy), *map(race_adjustment, (50, 1000))]
    header = ["work", "µs", "plain, µs", "ratio", "share of dgemm", "answers differ by"]
    title = f"Here D = {D} and T = {T}, and `dgemm` runs at {dgemm_rate() / 1e9:.0f} Gflop/s."
    publish("speed_methods", title, header, races)


# The bioassay's 100×100 adjusted map, against root finding and SciPy's kernel estimate.

BASE = {"sigma0": 10, "sigma1": 2.5}
BOUNDS = {"sigma0": (0.1, 10), "sigma1": (0.1, 20)}
N_PLAIN_POINTS = 8


def plain_sample(regression: AdjustedRegressor, point: Floats) -> Floats:
    """One candidate's particles, each by Brent's method. Their levels are looked up, for free."""
    rows = regression._state
    neighbours = rows.index.nearest(rows.scaler.transform(point[None]), KERNEL_SAMPLE_SIZE)[0]
    query: Any = regression.estimator_.predict_dist(point[None])
    return plain.particles(query, expit(rows.log_odds[neighbours]))


def plain_pvalues(sample: Floats, draws: Floats) -> Floats:
    """The base draws' p-values, with each particle's own kernel left out as densreg does."""
    kde = gaussian_kde(sample.T)
    own = 1 / (len(sample) * np.sqrt(np.linalg.det(2 * np.pi * kde.covariance)))
    return np.searchsorted(np.sort(kde(sample.T) - own), kde(draws.T), side="right") / len(sample)


def time_plain_way() -> tuple[float, float]:
    """Seconds a candidate, and the mean gap between its ζ and densreg's from the same fit."""
    search = PaperSearch(
        bioassay.simulate, base=BASE, bounds=BOUNDS, model=Search.model, random_state=0
    )
    draws = search.simulate("base")
    scorer: Any = Scorer(search, draws, search.simulate("box"))
    candidates = search.candidates.sample(N_PLAIN_POINTS, random_state=0, ignore_index=True)
    fast, regression = scorer.table(candidates, with_se=False), scorer.sampler.regression

    start = process_time()
    samples = (plain_sample(regression, point) for point in search.space.to_unit(candidates))
    slow = scorer.base.score_pvalues(plain_pvalues(sample, draws.to_numpy()) for sample in samples)
    seconds = (process_time() - start) / N_PLAIN_POINTS
    return seconds, (slow["zeta"] - fast["zeta"]).abs().mean()


def prior_map() -> None:
    fit = partial(weak_informativity, bioassay.simulate, BASE, BOUNDS, random_state=0)
    default, seconds = best_times(fit, partial(fit, bandwidth=1), repeats=1)
    each, gap = time_plain_way()
    whole = each * 100**2
    rows = [
        ["densreg's default, with simulations, fit and standard errors", f"{default:,.0f}"],
        ["the same with the paper's kernel estimate", f"{seconds:,.0f}"],
        [f"root finding and gaussian_kde, scaled up from {N_PLAIN_POINTS} points", f"{whole:,.0f}"],
    ]
    title = f"The last two ways differ in ζ by {gap:.3f} on average."
    publish("speed_prior_map", title, ["way", "CPU seconds"], rows)
