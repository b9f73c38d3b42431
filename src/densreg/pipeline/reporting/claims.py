"""The paper's claims, and the step that writes a verdict on each.

A rule turns the paper's words into `Condition`s, which are inequalities, and their intervals decide
the claim. Where the words need a size ("similar", "significant"), it is one margin for all claims.
The paper's own tables meet every condition. The intervals are over repeats of its experiment on the
same table. To add a claim, write its rule, list it in `CLAIMS`, and give its words a macro in
fragments/claims.jinja.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

from densreg._wording import counted, listed
from densreg.evaluation.paired import CONFIDENCE_LEVEL, Estimate
from densreg.io.files import write_csv
from densreg.pipeline.reporting.markup import number, paragraphs, with_interval
from densreg.pipeline.reporting.printed import (
    PRINTED_COLUMNS,
    from_log,
    have_logs,
    over_repeats,
    printed_mean,
    printed_means,
)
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
MIN_SPLITS_FOR_PREDICTION = 6
"""With fewer, a prediction interval is so wide that it would pass almost any printed figure."""
RULE_SIZES = {
    "margin": CLAIM_MARGIN,
    "zeta": MIN_CLAIMED_ZETA,
    "tail_gap": MAX_TAIL_GAP,
    "alpha_factor": ALPHA_FACTOR,
    "alpha": PAPER_ALPHA,
}
"""What the words of the claims and of the report quote."""

_ABOVE, _BELOW = math.log(1 + CLAIM_MARGIN), math.log(1 - CLAIM_MARGIN)
_CLAIM_COLUMNS = (
    "claim", "verdict", "estimate", "low", "high", "quantity", "needed_low", "needed_high"
)  # fmt: skip
_BATCH = ("stick", "polya")
_VARIATIONAL = (*_BATCH, "vsugs")
_FITTED = (*_VARIATIONAL, "gibbs")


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
    shown: Callable[[float], float] = from_log
    """From the scale of the numbers above to the reader's."""

    def verdict(self, level: float = CONFIDENCE_LEVEL) -> Verdict:
        """Decide by the interval. Only refuting uses `level`."""
        if self._depth >= self.estimate.margin(CONFIDENCE_LEVEL):
            return Verdict.REPRODUCED
        if -self._depth > self.estimate.margin(level):
            return Verdict.NOT_REPRODUCED
        return Verdict.UNDECIDED

    @property
    def support(self) -> float:
        """How far inside the range the estimate lies, in half-widths of its interval."""
        return self._depth / (self.estimate.margin(CONFIDENCE_LEVEL) or math.ulp(1))

    @property
    def figures(self) -> tuple[float, ...]:
        """The estimate and the ends of its interval."""
        return tuple(map(self.shown, [self.estimate.value, *self.estimate.interval()]))

    @property
    def needed(self) -> tuple[float, float]:
        return self.shown(self.least), self.shown(self.most)

    @property
    def found_text(self) -> str:
        value, low, high = self.figures
        style = "#.3g" if value < 10 else ".1f"
        return number(value, style) if low == high else with_interval(value, low, high, style)

    @property
    def needed_text(self) -> str:
        least, most = (number(each, ".3g") for each in self.needed)
        if self.most == math.inf:
            return f"≥ {least}"
        return f"≤ {most}" if self.least == -math.inf else f"{least} to {most}"

    @property
    def _depth(self) -> float:
        return min(self.estimate.value - self.least, self.most - self.estimate.value)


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
    verdicts = {each.verdict(level) for each in conditions}
    if Verdict.NOT_REPRODUCED in verdicts:
        return Verdict.NOT_REPRODUCED, ""
    if verdicts == {Verdict.REPRODUCED}:
        return Verdict.REPRODUCED, ""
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


def _logs(results: Results, dataset: str, method: str, name: str) -> dict[int, float]:
    """The logarithm of a score, by seed."""
    label, runs = results.dataset_label(dataset), results.runs_of(dataset, method)
    if not results.runs_of(dataset):
        raise UntestedError(f"This study was not run: {label}.")
    if not have_logs(results.values(dataset, method, name)):
        metric = MEASURES[name].metric
        raise UntestedError(f"{label} has no {metric} for {results.method_label(method)}.")
    return {run["seed"]: math.log(results.score(run, name)) for run in runs}


def _ratio(
    results: Results,
    dataset: str,
    name: str,
    powers: Mapping[str, int],
    least: float = -math.inf,
    most: float = math.inf,
) -> Condition:
    """A condition on the logarithm of a product of the methods' scores, each to its power."""
    logs = {method: _logs(results, dataset, method, name) for method in powers}
    seeds = results.seeds_of(dataset, *powers)
    ratios = [sum(power * logs[m][seed] for m, power in powers.items()) for seed in seeds]

    def product(sign: int) -> str:
        factors = {results.method_label(m): p * sign for m, p in powers.items() if p * sign > 0}
        return " × ".join(method + "²" * (power == 2) for method, power in factors.items())

    quantity = f"{MEASURES[name].heading}: {product(1)} / {product(-1)}"
    return Condition(quantity, over_repeats(ratios), counted(len(seeds), "split"), least, most)


def _with_printed_rmse(dataset: str) -> list[str]:
    return [method for method in PAPER_METHOD_LABELS if printed_cell(dataset, method, "rmse")]


def _as_printed(results: Results, dataset: str) -> Evidence:
    methods = _with_printed_rmse(dataset)
    n_splits = min(len(_logs(results, dataset, method, "rmse")) for method in methods)
    doubt = f"A prediction interval needs {MIN_SPLITS_FOR_PREDICTION} splits to mean something."
    conditions = [_within_prediction(results, dataset, method) for method in methods]
    return Evidence(conditions, doubt=doubt * (n_splits < MIN_SPLITS_FOR_PREDICTION))


def _within_prediction(results: Results, dataset: str, method: str) -> Condition:
    """Here the quantity is the paper's and has no error, and the range is ours."""
    found = printed_mean(results, dataset, method, "rmse")
    assert found is not None
    ours = found.prediction

    def widening(level: float) -> float:
        """To refute at a higher level, the figure must lie this much further out."""
        return ours.margin(level) - ours.margin(CONFIDENCE_LEVEL) if level > CONFIDENCE_LEVEL else 0

    return Condition(
        f"Printed test RMSE: {results.method_label(method)}",
        Estimate(math.log(found.printed), widening),
        counted(len(found.ours), "split") + f", k = {found.n_neighbors}" * bool(found.n_neighbors),
        *ours.interval(),
    )


def _adjustment_helps(results: Results, dataset: str) -> Evidence:
    powers = {"adjusted": 1, "vsugs": -1}
    return Evidence(
        [_ratio(results, dataset, name, powers, most=_BELOW) for name in ("rmse", "mape")]
    )


def _in_sample_pattern(results: Results) -> Evidence:
    ratio = partial(_ratio, results, "energy", "train_rmse")
    conditions = []
    for batch, other in (_BATCH, _BATCH[::-1]):
        # With G below both, "further from them than they are from each other" is B/G ≥ B'/B.
        conditions += [
            ratio({"gibbs": 1, batch: -1}, most=-_ABOVE),
            ratio({"gibbs": 1, other: 1, batch: -2}, most=0),
            ratio({"vsugs": 1, batch: -1}, least=_ABOVE),
            ratio({"vsugs": 1, other: 1, batch: -2}, least=0),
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
    return Evidence(
        [
            _ratio(results, "energy", name, {"gibbs": 1, other: -1}, least=0)
            for name in ("rmse", "mape")
            for other in (*_VARIATIONAL, "adjusted")
        ]
    )


def _order_of_speed(results: Results, dataset: str) -> Evidence:
    pairs = [*((batch, "vsugs") for batch in _BATCH), *(("gibbs", batch) for batch in _BATCH)]
    return Evidence(
        [
            _ratio(results, dataset, "minutes", {slower: 1, faster: -1}, least=0)
            for slower, faster in pairs
        ]
    )


def _online_scales(results: Results) -> Evidence:
    online = list(_logs(results, "sarcos_full", "vsugs", "minutes").values())
    gibbs = list(_logs(results, "sarcos", "gibbs", "minutes").values())
    condition = Condition(
        "CPU minutes: VSUGS on the full data / Gibbs on the subsample",
        over_repeats(online).minus(over_repeats(gibbs)),
        f"{len(online)} and {len(gibbs)} fits",
        most=_BELOW,
    )
    return Evidence([condition])


def _alpha_agrees(results: Results, dataset: str) -> Evidence:
    draws, printed = results.alphas.get(dataset), PAPER_ALPHA[dataset]
    if draws is None:
        raise UntestedError(f"α was not sampled for {results.dataset_label(dataset)}.")
    condition = Condition(
        "A chain's mean of α",
        over_repeats([math.log(chain["mean"]) for chain in draws["chains"]]),
        counted(len(draws["chains"]), "chain"),
        math.log(printed / ALPHA_FACTOR),
        math.log(printed * ALPHA_FACTOR),
    )
    remark = "The central 90% of the draws runs from {q05:.2f} to {q95:.2f}.".format(**draws)
    return Evidence([condition], [remark])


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
        _claim_on(dataset, "accuracy", _as_printed, *_with_printed_rmse(dataset))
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


def run(*, claims: Path, printed: Path, departures: Sequence[Json], **measured: Any) -> None:
    """Each verdict comes with the claim's weakest condition."""
    results = Results.load(**measured)
    lines = []
    for claim in CLAIMS:
        finding = claim.judge(results, departures)
        weakest = finding.weakest
        shown = [*weakest.figures, weakest.quantity, *weakest.needed] if weakest else [""] * 6
        lines.append([claim.statement, finding.verdict, *shown])
    write_csv(claims, _CLAIM_COLUMNS, lines)
    write_csv(printed, PRINTED_COLUMNS, (each.line for each in printed_means(results)))
