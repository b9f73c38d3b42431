"""Conflict p-values against exact ones, on simulated statistics whose density is known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from benchmarks.script import publish
from densreg._typing import Floats
from densreg.priorcheck.conflict import ConflictCheck

N_SIMULATIONS = 20_000  # conflict_pvalue's default
N_EXACT = 400_000
N_SEEDS = 10
LEVELS, FACTOR = (0.009, 0.055), 1.8


class Law(NamedTuple):
    draw: Callable[[int, np.random.Generator], Floats]
    log_density: Callable[[Floats], Floats]


def single(law: Any) -> Law:
    log_density = law.logpmf if hasattr(law, "logpmf") else law.logpdf
    return Law(
        lambda n, rng: law.rvs(size=n, random_state=rng).reshape(n, -1).astype(float),
        lambda x: log_density(x.squeeze()),
    )


def together(*laws: Law) -> Law:
    """Independent statistics, a column each."""
    return Law(
        lambda n, rng: np.hstack([law.draw(n, rng) for law in laws]),
        lambda x: np.sum([law.log_density(x[:, [t]]) for t, law in enumerate(laws)], axis=0),
    )


def mixed(weight: float, first: Law, second: Law) -> Law:
    return Law(
        lambda n, rng: np.where(
            rng.random((n, 1)) < weight, first.draw(n, rng), second.draw(n, rng)
        ),
        lambda x: logsumexp(
            [first.log_density(x), second.log_density(x)], axis=0, b=[[weight], [1 - weight]]
        ),
    )


def irregular(values: Floats) -> Law:
    """Chances that jump at random from one value to the next."""
    return tabled(values, np.random.default_rng(0).dirichlet(np.ones(len(values))))


def with_rare_values(n_rare: int, common: list[int]) -> Law:
    """A count that is 4.5% of the time any of `n_rare` values, and otherwise a common one."""
    chances = np.full(n_rare + len(common), 0.045 / n_rare)
    chances[common] = 0.955 / len(common)
    return tabled(np.arange(float(len(chances))), chances)


def tabled(values: Floats, chances: Floats) -> Law:
    return Law(
        lambda n, rng: rng.choice(values, (n, 1), p=chances),
        lambda x: np.log(chances[np.searchsorted(values, x[:, 0])]),
    )


def banana() -> Law:
    def draw(n: int, rng: np.random.Generator) -> Floats:
        x = rng.normal(size=n)
        return np.column_stack([x, rng.normal(x**2, 0.5)])

    return Law(draw, lambda x: -(x[:, 0] ** 2 + ((x[:, 1] - x[:, 0] ** 2) / 0.5) ** 2) / 2)


def lognormal(sd: float, median: float = 1) -> Law:
    return single(stats.lognorm(sd, scale=median))


F, BETA, COUNT = single(stats.f(5, 10)), single(stats.beta(2, 5)), irregular(np.arange(30.0))
LAWS = {
    "lognormal": lognormal(1),
    "F(5, 10)": F,
    "beta(2, 5)": BETA,
    "beta(½, ½)": single(stats.beta(0.5, 0.5)),
    "negative binomial": single(stats.nbinom(2, 0.01)),
    "30 irregular counts": COUNT,
    "100 irregular values, unevenly spaced": irregular(np.sqrt(np.arange(100.0))),
    "lognormal or F": mixed(0.5, lognormal(0.3, 8), F),
    "one of two lognormals": mixed(0.7, lognormal(0.25), lognormal(0.15, 4)),
    "one of two betas": mixed(0.4, single(stats.beta(3, 20)), single(stats.beta(15, 4))),
    "one of two counts": mixed(0.3, single(stats.poisson(4)), single(stats.poisson(30))),
    "lognormal and beta": together(lognormal(1), BETA),
    "F and irregular counts": together(F, COUNT),
    "lognormal, F, beta and counts": together(lognormal(1), F, BETA, COUNT),
    "one of two pairs of lognormals": mixed(
        0.6,
        together(lognormal(0.3), lognormal(0.3)),
        together(lognormal(0.2, 4), lognormal(0.3, 3)),
    ),
    "a pair along a parabola": banana(),
    "five normals": single(stats.multivariate_normal(np.zeros(5), 0.5 + np.eye(5))),
}
TIED_LAWS = {
    "15 rare values after a common one": with_rare_values(15, [0]),
    "15 rare values among common ones": with_rare_values(15, [2, 3, 9, 14]),
    "40 rare values among common ones": with_rare_values(40, [5, 20, 31]),
}


def log_ratios(law: Law, bandwidth: float | None, n_seeds: int = N_SEEDS) -> Floats:
    """log(estimated/exact) by seed, for observations whose exact p-value lies within LEVELS."""
    draws = law.draw(N_EXACT, np.random.default_rng(1000))
    exact = stats.rankdata(law.log_density(draws).round(10), "max") / N_EXACT
    chosen = np.flatnonzero((exact > LEVELS[0]) & (exact < LEVELS[1]))[:500]
    samples = (law.draw(N_SIMULATIONS, np.random.default_rng(seed)) for seed in range(n_seeds))
    estimates = [ConflictCheck(sample, bandwidth).pvalues(draws[chosen]) for sample in samples]
    return np.log(np.maximum(estimates, 1 / N_SIMULATIONS) / exact[chosen])


if __name__ == "__main__":
    rows = []
    with threadpool_limits(1):
        for name, law in (LAWS | TIED_LAWS).items():
            near = (np.abs(log_ratios(law, bandwidth)) < np.log(FACTOR) for bandwidth in (None, 1))
            rows.append([name, *(f"{each.mean():.3f}" for each in near)])
    title = f"Each cell is the share of p-values within a factor of {FACTOR} of the exact ones."
    publish("pvalue_accuracy", title, ["simulated statistics", "default", "`bandwidth=1`"], rows)
