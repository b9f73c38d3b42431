"""The paper's claims, and the step that writes a verdict on each.

A rule turns the paper's words into `Condition`s, which are inequalities, and their intervals decide
the claim. Where the words need a size ("similar", "significant"), it is one margin for all claims.
The paper's own tables meet every condition. To add a claim, write its rule, list it in `CLAIMS`,
and give its words a macro in fragments/claims.jinja.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

from densreg._wording import counted, listed
from densreg.evaluation.paired import CONFIDENCE_LEVEL, Estimate, Noise, noise_of_mean
from densreg.io.files import write_csv
from densreg.pipeline.reporting.comparisons import Metric, Weights
from densreg.pipeline.reporting.markup import paragraphs
from densreg.pipeline.reporting.results import (
    MEASURES,
    PAPER_ALPHA,
    PAPER_DATASETS,
    PAPER_METHOD_LABELS,
    Json,
    Results,
    printed_cell,
)

CLAIM_MARGIN = 0.1
MIN_CLAIMED_ZETA = 0.5
MAX_TAIL_GAP = 0.02
ALPHA_FACTOR = 1.5
RULE_SIZES = {
    "margin": CLAIM_MARGIN,
    "zeta": MIN_CLAIMED_ZETA,
    "tail_gap": MAX_TAIL_GAP,
    "alpha_factor": ALPHA_FACTOR,
    "alpha": PAPER_ALPHA,
}
"""What the words of the claims and of the report quote."""

_ABOVE, _BELOW = math.log(1 + CLAIM_MARGIN), math.log(1 - CLAIM_MARGIN)
_BATCH = ("stick", "polya")
_VARIATIONAL = (*_BATCH, "vsugs")
_FITTED = (*_VARIATIONAL, "gibbs")
_QUANTITIES = {"rmse": "RMSE", "mape": "MAPE", "train_rmse": "In-sample RMSE", "minutes": "Time"}


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    NOT_REPRODUCED = "not reproduced"
    UNDECIDED = "undecided"
    NOT_TESTED = "not tested"


class UntestedError(Exception):
    """The run lacks a result that the rule needs; the message says which."""


@dataclass(frozen=True)
class Condition:
    """A quantity, and the range in which a claim needs it to lie."""

    quantity: str
    estimate: Estimate
    basis: str
    """What the interval allows for."""
    least: float = -math.inf
    most: float = math.inf
    by_chain: Sequence[float] = ()
    """The estimate again, from each chain alone."""
    shown: Callable[[float], float] = float
    """From the scale of the numbers above to the reader's, as from a logarithm to its ratio."""
    measured: bool = True
    """An interval whose width is assumed, or lacks the spread between chains, decides nothing."""
    part: str = ""
    """The part of the claim that this decides, with any other conditions that name it."""

    def verdict(self, level: float = CONFIDENCE_LEVEL, value: float | None = None) -> Verdict:
        """Decide by the interval, around the estimate or `value`. Only refuting uses `level`."""
        if not self.measured:
            return Verdict.UNDECIDED
        inside = self._depth(self.estimate.value if value is None else value)
        if inside >= self.estimate.margin(CONFIDENCE_LEVEL):
            return Verdict.REPRODUCED
        if -inside > self.estimate.margin(level):
            return Verdict.NOT_REPRODUCED
        return Verdict.UNDECIDED

    def chains_agree(self, level: float) -> bool:
        return all(self.verdict(level, value) == self.verdict(level) for value in self.by_chain)

    @property
    def standing(self) -> Verdict:
        """The verdict on this condition alone, if no single chain gives another."""
        return self.verdict() if self.chains_agree(CONFIDENCE_LEVEL) else Verdict.UNDECIDED

    @property
    def support(self) -> float:
        """How far inside the range the estimate lies, in half-widths of its interval."""
        return self._depth(self.estimate.value) / (
            self.estimate.margin(CONFIDENCE_LEVEL) or math.ulp(1)
        )

    @property
    def figures(self) -> tuple[float, ...]:
        """The estimate and the ends of its interval."""
        return tuple(map(self.shown, [self.estimate.value, *self.estimate.interval()]))

    def _depth(self, value: float) -> float:
        return min(value - self.least, self.most - value)


@dataclass(frozen=True)
class Evidence:
    conditions: list[Condition]
    remarks: list[str] = field(default_factory=list)
    doubt: str = ""
    """A reason, if the rule has one, why the conditions cannot decide."""


@dataclass(frozen=True)
class Finding:
    claim: "Claim"
    verdict: Verdict
    reason: str = ""
    """Why there is no verdict either way."""
    conditions: Sequence[Condition] = ()
    remarks: Sequence[str] = ()
    departs: bool = False

    @property
    def settled_parts(self) -> list[str]:
        """The parts of an undecided claim whose own conditions are all met."""
        if self.verdict != Verdict.UNDECIDED or self.departs:
            return []
        unmet = {each.part for each in self.conditions if each.standing != Verdict.REPRODUCED}
        parts = dict.fromkeys(each.part for each in self.conditions)
        return [part for part in parts if part and part not in unmet]

    @property
    def weakest(self) -> Condition | None:
        """The condition that is least surely met, which stands for the claim."""
        return min(self.conditions, key=lambda condition: condition.support, default=None)


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    gist: str
    """A few words for the report's first sentences."""
    rule: str
    evidence: Callable[[Results], Evidence]
    fits: dict[str, Sequence[str]] = field(default_factory=dict)
    """The methods on which it rests, by dataset; none for a claim on the bioassay."""

    def judge(self, results: Results, departures: Sequence[Json] = ()) -> Finding:
        try:
            evidence = self.evidence(results)
        except UntestedError as missing:
            return Finding(self, Verdict.NOT_TESTED, str(missing))
        verdict, reason = _decide(evidence.conditions)
        if evidence.doubt:
            verdict, reason = Verdict.UNDECIDED, evidence.doubt
        if keys := list(dict.fromkeys(row["key"] for row in departures if self._rests_on(row))):
            verdict = Verdict.UNDECIDED
            reason = f"This run differs from the paper in {listed(keys)}, so it passes no verdict."
        return Finding(self, verdict, reason, evidence.conditions, evidence.remarks, bool(keys))

    def _rests_on(self, departure: Json) -> bool:
        if not self.fits:
            return not departure["datasets"]
        methods = {m for dataset in departure["datasets"] for m in self.fits.get(dataset, ())}
        return not methods.isdisjoint(departure["methods"])


def _decide(conditions: list[Condition]) -> tuple[Verdict, str]:
    # A claim needs all of its conditions, but any one can refute it. So refuting has as many
    # chances to err as there are conditions, and its level is raised to match (Bonferroni).
    level = 1 - (1 - CONFIDENCE_LEVEL) / len(conditions)
    verdicts = [(each.verdict(level), each.chains_agree(level)) for each in conditions]
    if (Verdict.NOT_REPRODUCED, True) in verdicts:
        return Verdict.NOT_REPRODUCED, ""
    if set(verdicts) == {(Verdict.REPRODUCED, True)}:
        return Verdict.REPRODUCED, ""
    if not all(each.measured for each in conditions):
        return Verdict.UNDECIDED, "With one split, the spread between fits was not measured."
    if not all(agree for _, agree in verdicts):
        pooled = {verdict for verdict, _ in verdicts}
        if pooled == {Verdict.REPRODUCED} or Verdict.NOT_REPRODUCED in pooled:
            return Verdict.UNDECIDED, "The chains give different verdicts."
        return Verdict.UNDECIDED, "The interval does not settle it, and the chains differ."
    if any(each.verdict() == Verdict.NOT_REPRODUCED for each in conditions):
        reason = f"One of {len(conditions)} comparisons could miss so narrowly by chance."
        return Verdict.UNDECIDED, reason
    return Verdict.UNDECIDED, "The interval does not settle it."


# The rules: what each claim needs of the results.


def _bioassay(results: Results) -> Json:
    summary = results.bioassay
    if summary is None:
        raise UntestedError("The bioassay was not run.")
    if summary["check"] != {"sigma0": 4, "sigma1": 4} or summary["gamma"] != 0.05:
        raise UntestedError("The bioassay was not checked at σ₀ = σ₁ = 4 with γ = 0.05.")
    return summary


def _weakly_informative(results: Results) -> Evidence:
    summary = _bioassay(results)
    conditions = [
        Condition(
            f"ζ by {name}",
            Estimate.from_se(summary[f"zeta_{route}"], summary[f"zeta_se_{route}"]),
            "Monte Carlo error",
            least=MIN_CLAIMED_ZETA,
            shown=_proportion,
            part=name,
        )
        for route, name in {"adjusted": "adjusted VSUGS", "direct": "direct simulation"}.items()
    ]
    remark = (
        f"The map averages {summary['zeta_near']:.2f} near (4, 4). All use the paper's "
        f"smoothed statistic. The exact ζ, of the counts, is {summary['zeta_exact']:.2f}."
    )
    return Evidence(conditions, [remark])


def _tails_agree(results: Results) -> Evidence:
    summary = _bioassay(results)
    gap = Estimate(summary["lower_tail_gap"], lambda _: summary["lower_tail_gap_margin"])
    return Evidence(
        [Condition("Largest gap", gap, "Monte Carlo error", most=MAX_TAIL_GAP, shown=_proportion)]
    )


def _proportion(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _from_log(value: float) -> float:
    return math.exp(value) if value < 700 else math.inf


def _ratio(
    results: Results,
    dataset: str,
    score: str,
    powers: Weights,
    least: float = -math.inf,
    most: float = math.inf,
    part: str = "",
) -> Condition:
    """A condition on the logarithm of a product of the methods' scores, each to its power."""
    label, name = results.dataset_label(dataset), MEASURES[score].metric
    if not results.runs_of(dataset):
        raise UntestedError(f"This study was not run: {label}.")
    metric = Metric(results, dataset, score, log=True)
    for method in powers:
        if not metric.has(method):
            raise UntestedError(f"{label} has no {name} for {results.method_label(method)}.")
    contrast = metric.contrast(powers)
    if contrast is None:
        raise UntestedError(f"The methods share no split of {label}.")

    def product(sign: int) -> str:
        factors = {results.method_label(m): p * sign for m, p in powers.items() if p * sign > 0}
        return " × ".join(method + "²" * (power == 2) for method, power in factors.items())

    quantity = f"{_QUANTITIES[score]}: " + " / ".join(filter(None, [product(1), product(-1)]))
    estimate, by_chain, basis, measured = contrast
    part = part or " against ".join(map(results.method_label, powers))
    return Condition(quantity, estimate, basis, least, most, by_chain, _from_log, measured, part)


def _over(condition: Condition, name: str, divisor: Estimate) -> Condition:
    """A condition from `_ratio`, divided by a figure that is independent of it."""
    return replace(
        condition,
        quantity=f"{condition.quantity} / {name}",
        estimate=condition.estimate.minus(divisor),
        by_chain=[value - divisor.value for value in condition.by_chain],
    )


def _printed_rmse(dataset: str) -> dict[str, float]:
    cells = {m: printed_cell(dataset, m, "rmse") for m in PAPER_METHOD_LABELS}
    return {method: float(cell) for method, cell in cells.items() if cell}


def _as_accurate(results: Results, dataset: str) -> Evidence:
    return Evidence(
        [
            _over(
                _ratio(results, dataset, "rmse", {method: 1}, most=_ABOVE),
                "the paper's",
                Estimate.from_se(math.log(printed), 0),
            )
            for method, printed in _printed_rmse(dataset).items()
        ]
    )


def _adjustment_helps(results: Results, dataset: str) -> Evidence:
    powers = {"adjusted": 1.0, "vsugs": -1.0}
    return Evidence(
        [
            _ratio(results, dataset, score, powers, most=_BELOW, part=_QUANTITIES[score])
            for score in ("rmse", "mape")
        ]
    )


def _in_sample_pattern(results: Results) -> Evidence:
    ratio = partial(_ratio, results, "energy", "train_rmse")
    below = partial(ratio, part="the Gibbs sampler's closer fit")
    above = partial(ratio, part="VSUGS's looser fit")
    conditions = []
    for batch, other in (_BATCH, _BATCH[::-1]):
        # With G below both, "further from them than they are from each other" is B/G ≥ B'/B.
        conditions += [
            below({"gibbs": 1, batch: -1}, most=-_ABOVE),
            below({"gibbs": 1, other: 1, batch: -2}, most=0),
            above({"vsugs": 1, batch: -1}, least=_ABOVE),
            above({"vsugs": 1, other: 1, batch: -2}, least=0),
        ]
    return Evidence(conditions)


def _variational_alike(results: Results) -> Evidence:
    return Evidence(
        [
            _ratio(results, "energy", "rmse", {a: 1, b: -1}, -_ABOVE, _ABOVE)
            for a, b in combinations(_VARIATIONAL, 2)
        ]
    )


def _gibbs_worst(results: Results) -> Evidence:
    conditions = []
    for score in ("rmse", "mape"):
        for other in (*_VARIATIONAL, "adjusted"):
            worse = _ratio(results, "energy", score, {"gibbs": 1, other: -1}, least=0)
            part = f"{_QUANTITIES[score]} against {results.method_label(other)}"
            conditions.append(replace(worse, part=part))
    return Evidence(conditions)


def _order_of_speed(results: Results, dataset: str) -> Evidence:
    pairs = [*((batch, "vsugs") for batch in _BATCH), *(("gibbs", batch) for batch in _BATCH)]
    return Evidence(
        [
            _ratio(results, dataset, "minutes", {slower: 1, faster: -1}, least=0)
            for slower, faster in pairs
        ]
    )


def _online_scales(results: Results) -> Evidence:
    online = _ratio(results, "sarcos_full", "minutes", {"vsugs": 1}, most=_BELOW)
    gibbs = _ratio(results, "sarcos", "minutes", {"gibbs": 1})
    ratio = _over(online, f"{results.method_label('gibbs')} on the subsample", gibbs.estimate)
    by_chain = [online.estimate.value - value for value in gibbs.by_chain]
    basis, measured = f"{online.basis}; {gibbs.basis}", online.measured and gibbs.measured
    return Evidence([replace(ratio, basis=basis, by_chain=by_chain, measured=measured)])


def _alpha_agrees(results: Results, dataset: str) -> Evidence:
    draws, printed = results.alphas.get(dataset), PAPER_ALPHA[dataset]
    if draws is None:
        raise UntestedError(f"α was not sampled for {results.dataset_label(dataset)}.")
    means = [chain["mean"] for chain in draws["chains"]]
    ess = next((row["ess"] for row in draws["convergence"] if row["quantity"] == "alpha"), 0) or 1
    noises = [Noise(draws["sd"] ** 2 / ess, math.ceil(ess) - 1)]
    noises += [noise_of_mean(means)] if len(means) > 1 else []
    condition = Condition(
        "Posterior mean of α",
        Estimate(draws["mean"], lambda level: max(noise.margin(level) for noise in noises)),
        f"Monte Carlo error, {counted(len(means), 'chain')}",
        printed / ALPHA_FACTOR,
        printed * ALPHA_FACTOR,
        means,
        shown=partial(max, 0.0),
    )
    remark = "The central 90% of the draws runs from {q05:.2f} to {q95:.2f}.".format(**draws)
    too_wide = condition.support < 0 and draws["q05"] <= printed <= draws["q95"]
    doubt = "The mean is not the paper's, but the posterior is too wide to rule that value out."
    return Evidence([condition], [remark], doubt * too_wide)


def _claim(name: str, find: Callable[[Results], Evidence], **fits: Sequence[str]) -> Claim:
    statement, gist, rule = paragraphs("claims", name, RULE_SIZES)
    return Claim(name, statement, gist, rule, find, fits)


def _claim_on(dataset: str, name: str, find: Callable[..., Evidence], *methods: str) -> Claim:
    """A claim that the paper makes of several datasets."""
    statement, gist, rule = paragraphs("claims", name, RULE_SIZES, dataset)
    find = partial(find, dataset=dataset)
    return Claim(f"{name}_{dataset}", statement, gist, rule, find, {dataset: methods})


CLAIMS = [
    _claim("weak_prior", _weakly_informative),
    _claim("lower_tail", _tails_agree),
    *(
        _claim_on(dataset, "accuracy", _as_accurate, *_printed_rmse(dataset))
        for dataset in PAPER_DATASETS
    ),
    *(
        _claim_on(dataset, "adjustment", _adjustment_helps, "vsugs", "adjusted")
        for dataset in PAPER_DATASETS
    ),
    _claim("variational_alike", _variational_alike, energy=_VARIATIONAL),
    _claim("gibbs_worst", _gibbs_worst, energy=list(PAPER_METHOD_LABELS)),
    _claim("in_sample", _in_sample_pattern, energy=_FITTED),
    _claim_on("energy", "speed", _order_of_speed, *_FITTED),
    _claim_on("sarcos", "speed", _order_of_speed, *_FITTED),
    _claim("online_scales", _online_scales, sarcos_full=["vsugs"], sarcos=["gibbs"]),
    *(_claim_on(dataset, "alpha", _alpha_agrees, "gibbs") for dataset in PAPER_ALPHA),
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
