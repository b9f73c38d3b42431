"""The bioassay's 100×100 adjusted map, against root finding and SciPy's kernel estimate."""

from functools import partial
from time import process_time
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, stdtr
from scipy.stats import gaussian_kde

from benchmarks.script import best_times, markdown
from densreg._typing import Floats
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.priorcheck import bioassay, weak_informativity
from densreg.priorcheck.scorer import Scorer
from densreg.priorcheck.search import PaperSearch, Search
from densreg.priorcheck.sizes import KERNEL_SAMPLE_SIZE

BASE = {"sigma0": 10, "sigma1": 2.5}
BOUNDS = {"sigma0": (0.1, 10), "sigma1": (0.1, 20)}
N_PLAIN_POINTS = 8


def excess(y: float, level: float, weights: Floats, loc: Floats, scale: Floats, df: Floats) -> Any:
    return weights @ stdtr(df, (y - loc) / scale) - level


def plain_sample(regression: AdjustedRegressor, point: Floats) -> Floats:
    """One candidate's particles, each by Brent's method. Their levels are looked up, for free."""
    rows = regression._state
    neighbours = rows.index.nearest(rows.scaler.transform(point[None]), KERNEL_SAMPLE_SIZE)[0]
    mixture: Any = regression.estimator_.predict_dist(point[None])
    marginals = [
        (mixture._weights[0], loc, scale, mixture.df)
        for loc, scale in zip(mixture.loc[0].T, mixture._marginal_scale[0].T, strict=True)
    ]
    return np.array(
        [
            [brentq(excess, -10, 10, args=(level, *marginal), xtol=1e-7) for level in levels]
            for levels, marginal in zip(expit(rows.log_odds[neighbours]).T, marginals, strict=True)
        ]
    ).T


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
    plain = scorer.base.score_pvalues(plain_pvalues(sample, draws.to_numpy()) for sample in samples)
    seconds = (process_time() - start) / N_PLAIN_POINTS
    return seconds, (plain["zeta"] - fast["zeta"]).abs().mean()


def report() -> str:
    fit = partial(weak_informativity, bioassay.simulate, BASE, BOUNDS, random_state=0)
    default, seconds = best_times(fit, partial(fit, bandwidth=1), repeats=1)
    each, gap = time_plain_way()
    plain = each * 100**2
    rows = [
        ["densreg's default, with simulations, fit and standard errors", f"{default:,.0f}"],
        ["the same with the paper's kernel estimate", f"{seconds:,.0f}"],
        [f"root finding and gaussian_kde, scaled up from {N_PLAIN_POINTS} points", f"{plain:,.0f}"],
    ]
    table = markdown("The bioassay's 100×100 adjusted map", ["way", "CPU seconds"], rows)
    return f"{table}\nRatio: {plain / seconds:.0f}. Mean gap in ζ at those points: {gap:.3f}.\n"
