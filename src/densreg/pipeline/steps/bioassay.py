"""The studies of the paper's map for the bioassay: the exact map, a check, bandwidths and sizes.

The maps that simulate are pieces of the library's search, as those of a user's prior are.
"""

import json
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg.io.files import write_csv
from densreg.pipeline.steps.prior_scores import read_scorer
from densreg.pipeline.steps.prior_simulation import read_piece, searching, write_piece
from densreg.priorcheck.bioassay import OBSERVED_DEATHS, ExactBase, exact_pvalue, statistic
from densreg.priorcheck.conflict import BaseDraws, Predictive
from densreg.priorcheck.samplers import DirectSampler, NeighbourSampler, fit_regression
from densreg.priorcheck.search import PaperSearch, Space

_LOWER_TAIL = 0.1
_N_GAP_RESAMPLES = 100


def map_exact(*, scores: Path, details: Path, check: dict[str, float], **entry: Any) -> None:
    """The exact ζ by quadrature. The whole grid shares its nodes, so it is one piece."""
    with searching(**entry) as (search, warnings):
        base = search.base.iloc[0].to_dict()
        exact = ExactBase(base, search.gamma)
    write_piece(scores, search.candidates.assign(zeta=exact.zeta(search.candidates)), warnings)
    findings = {
        "observed_statistic": statistic(OBSERVED_DEATHS).tolist(),
        "zeta_exact": exact.zeta(pd.DataFrame([check])).item(),
        "p_gamma_exact": exact.p_gamma,
        "observed_pvalue_exact": exact_pvalue(OBSERVED_DEATHS, base),
    }
    details.write_text(json.dumps(findings))


def check_map(
    *,
    at_base: Path,
    over_box: list[Path],
    regression: Path,
    pvalues: Path,
    details: Path,
    check: dict[str, float],
    n_check_draws: int,
    **entry: Any,
) -> None:
    """Check the adjusted map against direct simulation at one candidate."""
    with searching(**entry) as (search, _):
        scorer = read_scorer(search, at_base, over_box, regression)
        point = search.space.point(check)
        found = scorer.check(point, n_check_draws)
        samples = cast(list[Floats], scorer.both_samples(point, n_check_draws))
    rng = np.random.default_rng(search.seed("resamples"))

    write_csv(pvalues, ["method", "pvalue"], found.pvalues.melt().itertuples(index=False))
    findings = {
        "check": check,
        "gamma": search.gamma,
        "p_gamma": scorer.base.p_gamma,
        **found.scores["zeta"].add_prefix("zeta_").to_dict(),
        "lower_tail_gap": lower_tail_gap(found.pvalues),
        **found.scores["zeta_se"].add_prefix("zeta_se_").to_dict(),
        "lower_tail_gap_margin": gap_margin(scorer.base, samples, rng),
        "n_neighbors": search.n_neighbors,
    }
    details.write_text(json.dumps(findings))


def lower_tail_gap(pvalues: pd.DataFrame) -> float:
    """The largest gap between the columns' distribution functions on [0, _LOWER_TAIL]."""
    columns = np.sort(pvalues.to_numpy().T)
    jumps = np.unique(columns[columns <= _LOWER_TAIL])
    counts = [np.searchsorted(column, jumps, side="right") for column in columns]
    return float(np.ptp(counts, axis=0).max(initial=0) / len(pvalues))


def gap_margin(base: BaseDraws, samples: list[Floats], rng: np.random.Generator) -> float:
    """A 95% bound on the Monte Carlo error of `lower_tail_gap`, by the bootstrap.

    The largest gap moves by no more than the whole curve of gaps does.
    """
    levels = np.linspace(0, _LOWER_TAIL, 101)[:, None]

    def gaps(pair: list[Floats], rows: Any) -> Floats:
        first, second = (np.mean(base.pvalues(each)[rows] <= levels, axis=1) for each in pair)
        return first - second

    n, found = len(base.pvalues(samples[0])), gaps(samples, slice(None))
    resampled = [
        gaps([rng.choice(sample, len(sample)) for sample in samples], rng.integers(n, size=n))
        for _ in range(_N_GAP_RESAMPLES)
    ]
    return float(np.quantile(np.abs(resampled - found).max(axis=1), 0.95))


def study_bandwidth(
    *,
    at_base: Path,
    over_box: list[Path],
    regression: Path,
    scores: Path,
    check: dict[str, float],
    coarse_grid: int,
    factors: list[float],
    n_repeats: int,
    **entry: Any,
) -> None:
    """How the bandwidth moves ζ at the checked prior, and the map's distance from the exact one."""
    with searching(**entry) as (search, _):
        scorer = read_scorer(search, at_base, over_box, regression)
    samplers = {("adjusted", 0): scorer.sampler}
    for repeat in range(n_repeats):
        seed = search.seed(f"bandwidth {repeat}")
        samplers["direct", repeat] = DirectSampler(search.batches, search.n_neighbors, seed)

    draws, centres = read_piece(at_base).to_numpy(), _cell_centres(search.space, coarse_grid)
    exact = ExactBase(search.base.iloc[0].to_dict(), search.gamma).zeta(centres)
    points = pd.concat([search.space.point(check), centres], ignore_index=True)
    judges = {factor: BaseDraws(draws, search.gamma, factor) for factor in sorted(factors)}
    rows = []
    for (method, repeat), sampler in samplers.items():
        samples: list[Predictive] = [*sampler.samples(points)]
        for factor, judge in judges.items():
            at_check, *elsewhere = judge.score(samples)["zeta"]
            rows.append((method, factor, repeat, at_check, np.abs(elsewhere - exact).mean()))
    write_csv(scores, ["method", "bandwidth", "repeat", "zeta", "gap_to_exact"], rows)


def study_accuracy(
    *,
    at_base: Path,
    errors: Path,
    coarse_grid: int,
    sizes: list[int],
    other_neighbors: list[int],
    n_reference_draws: int,
    repeat: int,
    **entry: Any,
) -> None:
    """One repeat of the study of each method's error against the number of simulations.

    Scott's bandwidth shrinks as a sample grows, and ζ depends on it. So every sample here, the
    large reference too, gets the bandwidth of the maps' samples, and all share the base draws and
    p_γ. They then estimate the same map, and an error comes from the method alone.
    """
    with searching(**entry) as (search, _):
        space, usual = search.space, search.n_neighbors
    points = _cell_centres(space, coarse_grid)
    base_for = cache(partial(smoothed_as, read_piece(at_base).to_numpy(), search.gamma, usual))

    def direct(name: str, size: int) -> pd.Series:
        # A seed for each point, so that their errors average out.
        seeds = {row: search.seed(f"{name} {repeat} {row}") for row in points.index}
        samples = (
            next(DirectSampler(search.batches, size, seed).samples(points.loc[[row]]))
            for row, seed in seeds.items()
        )
        return base_for(size).score(samples)["zeta"]

    maps = [("direct", usual * len(points), usual, direct("direct", usual))]
    for n in sorted(sizes):
        own = {"n_simulations": n, "random_state": search.seed(f"accuracy {repeat} {n}")}
        smaller = PaperSearch(search.batches.simulate, **entry["arguments"] | own)
        table = space.to_unit(smaller.hyper("box")), smaller.simulate("box").to_numpy()
        fits = {
            method: fit_regression(method, *table, smaller.seed("fit"), search.model)
            for method in ("adjusted", "location_scale")
        }
        for k in sorted({min(k, n) for k in (usual, *other_neighbors)}):
            for method in (*fits, "unadjusted"):
                samples = NeighbourSampler(space, *table, k, fits.get(method)).samples(points)
                maps.append((method, n, k, base_for(k).score(samples)["zeta"]))

    reference = direct("reference", n_reference_draws)
    rows = [(*labels, (found - reference).abs().mean(), repeat) for *labels, found in maps]
    write_csv(errors, ["method", "n_simulations", "n_neighbors", "error", "repeat"], rows)


def smoothed_as(draws: Floats, gamma: float, usual_size: int, size: int) -> BaseDraws:
    """Base draws that judge a sample of `size` with the kernel and the p_γ of the usual size."""
    # Scott's factor is n^(−1/(d + 4)).
    base = BaseDraws(draws, gamma, (size / usual_size) ** (1 / (draws.shape[1] + 4)))
    base.p_gamma = BaseDraws(draws, gamma).p_gamma
    return base


def _cell_centres(space: Space, cells: int) -> pd.DataFrame:
    """A coarse grid whose mean stands for the whole box; one with ends would favour the edges."""
    axis = (np.arange(cells) + 0.5) / cells
    return space.from_unit(np.column_stack([axis.repeat(cells), np.tile(axis, cells)]))
