"""Write the verdict on each of the paper's claims. Their words are in fragments/claims.jinja."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from densreg.io.csv_files import write_csv
from densreg.pipeline.reporting import evidence, paper
from densreg.pipeline.reporting.rendering import paragraphs
from densreg.pipeline.reporting.results import Json, Results
from densreg.pipeline.reporting.verdicts import Claim, Evidence


def _claim(name: str, find: Callable[[Results], Evidence], **fits: Sequence[str]) -> Claim:
    statement, gist, rule = paragraphs("claims", name, evidence)
    return Claim(name, statement, gist, rule, find, fits)


def _claim_on(dataset: str, name: str, find: Callable[..., Evidence], *methods: str) -> Claim:
    """A claim that the paper makes of several datasets."""
    statement, gist, rule = paragraphs("claims", name, evidence, dataset)
    find = partial(find, dataset=dataset)
    return Claim(f"{name}_{dataset}", statement, gist, rule, find, {dataset: methods})


CLAIMS = [
    _claim("weak_prior", evidence.weakly_informative),
    _claim("lower_tail", evidence.tails_agree),
    *(
        _claim_on(dataset, "accuracy", evidence.as_accurate, *evidence.printed_rmse(dataset))
        for dataset in paper.PAPER_DATASETS
    ),
    *(
        _claim_on(dataset, "adjustment", evidence.adjustment_helps, "vsugs", "adjusted")
        for dataset in paper.PAPER_DATASETS
    ),
    _claim("variational_alike", evidence.variational_alike, energy=evidence.VARIATIONAL),
    _claim("gibbs_worst", evidence.gibbs_worst, energy=list(paper.PAPER_METHODS)),
    _claim("in_sample", evidence.in_sample_pattern, energy=evidence.FITTED),
    _claim_on("energy", "speed", evidence.order_of_speed, *evidence.FITTED),
    _claim_on("sarcos", "speed", evidence.order_of_speed, *evidence.FITTED),
    _claim("online_scales", evidence.online_scales, sarcos_full=["vsugs"], sarcos=["gibbs"]),
    *(_claim_on(dataset, "alpha", evidence.alpha_agrees, "gibbs") for dataset in paper.PAPER_ALPHA),
]


def run(*, claims: Path, departures: Sequence[Json], **measured: Any) -> None:
    """Each verdict comes with the estimate and interval of the claim's weakest condition."""
    results = Results.load(**measured)
    findings = [claim.judge(results, departures) for claim in CLAIMS]
    lines = (
        [f.claim.statement, f.verdict, *(f.weakest.figures if f.weakest else [""] * 3)]
        for f in findings
    )
    write_csv(claims, ["claim", "verdict", "estimate", "low", "high"], lines)
