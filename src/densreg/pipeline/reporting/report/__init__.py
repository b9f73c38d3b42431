"""Write the report, one page that needs no other file, and the manual's figures of the same run.

The report's text is in templates/. This is a package so that an edit there reruns nothing else.
"""

import base64
import csv
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment
from markupsafe import Markup

from densreg.mdp.convergence import MAX_RHAT
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting import tables
from densreg.pipeline.reporting.claims import CLAIM_MARGIN, CLAIMS, RULE_SIZES, Verdict
from densreg.pipeline.reporting.markup import as_html, as_markdown, environment, in_paragraphs, mean
from densreg.pipeline.reporting.printed import printed_means
from densreg.pipeline.reporting.results import (
    BASELINE,
    MEASURES,
    PAPER_DATASETS,
    PAPER_METHOD_LABELS,
    Json,
    Results,
    ScoreKey,
    diagnosed,
    largest_rhat,
    printed_cell,
    read_json,
)

GENERATED_PART = re.compile(r"<!-- generated: (\w+) -->\n(.*?)<!-- end (\w*) ?-->", re.DOTALL)
"""In a page of the manual: a part's name, its text, and the checksum that shows an edit by hand."""
_USAGE = re.compile(r"(\S+): ([\d.]+) s of CPU, .* peak memory (\d+) MB")


def run(
    *,
    images: list[Path],
    sweep_tables: list[Path],
    prior_files: list[Path],
    page: Path,
    priors: dict[str, str],
    leaderboard: Path | None = None,
    **finished: Any,
) -> None:
    templates, results = _templates(**finished)
    files = [(path.stem, path) for path in images] + [
        (f"{folder}/{path.stem}", path)
        for folder in priors.values()
        for path in prior_files
        if path.parent.match(folder)
    ]
    text = templates.get_template("report.html.jinja").render(
        further_tables=list(tables.further_tables(results.datasets, results.paper)),
        leaderboard=Markup(leaderboard.read_text(encoding="utf-8")) if leaderboard else None,
        sweeps={path.stem: Markup(path.read_text(encoding="utf-8")) for path in sweep_tables},
        images={name: _encoded(path) for name, path in files if path.suffix == ".png"},
        summaries={name: read_json(path) for name, path in files if path.suffix == ".json"},
        priors=priors,
        warnings=_warnings(results),
    )
    page.write_text(text, encoding="utf-8")


def write_manual(
    *, parts: Path, pages: list[Path], filled: list[Path], logs: str, **finished: Any
) -> None:
    """Copy each page, with its generated parts written anew by the macros of `parts`."""
    templates, results = _templates(**finished)
    if finished["departures"]:
        raise ValueError("The manual reports the paper's protocol, and this run departs from it.")
    templates.globals.update(costs=_costs(Path(logs)), printed=list(printed_means(results)))
    macros = templates.overlay(autoescape=False).from_string(parts.read_text("utf-8")).module

    for page, copy in zip(pages, filled, strict=True):
        text = with_parts(page.read_text(encoding="utf-8"), lambda name: getattr(macros, name)())
        copy.write_text(text, encoding="utf-8")


def with_parts(page: str, text_of: Callable[[str], str | None]) -> str:
    """Write a page's generated parts anew, but for those whose name has no text."""

    def written(part: re.Match[str]) -> str:
        if (text := text_of(part[1])) is None:
            return part[0]
        text = f"\n{text.strip()}\n\n"
        return f"<!-- generated: {part[1]} -->\n{text}<!-- end {checksum(text)} -->"

    return GENERATED_PART.sub(written, page)


def checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _templates(
    *,
    provenance: Path,
    skipped: list[Json],
    departures: list[Json],
    centres: Sequence[Path] = (),
    **measured: Any,
) -> tuple[Environment, Results]:
    """The templates, with all that a finished run found among their globals."""
    results = Results.load(**measured)
    asked_for = {*results.datasets, *(study["dataset"] for study in skipped)}
    of_the_paper = asked_for if results.paper else set()
    findings = [
        claim.judge(results, departures)
        for claim in CLAIMS
        if (of_the_paper >= claim.fits.keys() if claim.fits else results.bioassay)
    ]
    built = tables.build(results)
    paired = [built[f"{slug(name)}_paired"] for name in results.datasets]
    templates = environment(Path(__file__).with_name("templates"))
    templates.filters.update(slug=slug, yaml=_yaml, table=as_html, markdown=as_markdown)
    templates.filters.update(method_label=results.method_label, enumerated=_enumerated)
    templates.globals.update(
        results=results,
        findings=findings,
        tables=built,
        comparisons=[table for table in paired if table.sections],
        paper_tables=tables.paper_tables_on(of_the_paper),
        centres=_rmse_by_centres(centres) if results.paper else {},
        beaten=_beaten_by_baseline(results) if results.paper else {},
        disagreeing=_disagreeing(results),
        skipped=skipped,
        departures=departures,
        provenance=read_json(provenance),
        sizes_by_outcome=_sizes_by_outcome,
        printed_cell=printed_cell,
        diagnosed=diagnosed,
        measures=MEASURES,
        rules=RULE_SIZES,
        verdicts=Verdict,
    )
    paragraphs = in_paragraphs(templates.get_template("findings.jinja").render())
    templates.globals["opening"] = [re.split(r"(?<=\.) ", each, maxsplit=1) for each in paragraphs]
    return templates, results


def _enumerated(gists: Sequence[str]) -> str:
    """A sentence of them, in which "A on Energy" and "A on SARCOS" share their A."""
    places = defaultdict(list)
    for gist in gists:
        subject, on, place = gist.partition(" on ")
        places[subject].append(on + place)
    text = "; ".join(subject + " and".join(own) for subject, own in places.items())
    return text[0].upper() + text[1:]


def _rmse_by_centres(sweeps: Sequence[Path]) -> dict[str, dict[str, list[float]]]:
    """Energy's test RMSE on each split, by method and by `centres`, if a sweep has both kinds."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: {"first": [], "random": []})
    for path in sweeps:
        for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
            score = tuple(row[column] for column in ScoreKey._fields[:-1])
            if "centres" in row and score == MEASURES["rmse"].row("energy", row["method"]):
                found[row["method"]][row["centres"]].append(float(row["value"]))
    return {method: rmses for method, rmses in found.items() if all(rmses.values())}


def _beaten_by_baseline(results: Results) -> dict[str, tuple[float, list[str]]]:
    """For each of the paper's studies, least squares' mean test RMSE, and the methods above it."""
    beaten = {}
    for dataset in PAPER_DATASETS:
        methods = [m for m in results.methods_of(dataset) if m in [*PAPER_METHOD_LABELS, BASELINE]]
        rmse = {method: mean(results.values(dataset, method, "rmse")) for method in methods}
        if BASELINE in rmse:
            beaten[dataset] = rmse[BASELINE], [m for m in methods if rmse[m] > rmse[BASELINE]]
    return beaten


def _disagreeing(results: Results) -> list[str]:
    """The studies in which several Gibbs chains on the same split disagree."""
    fits = [fit for fit in results.gibbs_fits if fit["chains"][1:] and largest_rhat(fit) > MAX_RHAT]
    return list(dict.fromkeys(results.dataset_label(fit["dataset"]) for fit in fits))


def _costs(logs: Path) -> list[Json]:
    """What each job's log says that it took."""
    return [
        {"step": step, "seconds": float(cpu), "mb": int(mb)}
        for log in sorted(logs.rglob("*.log"))
        for step, cpu, mb in _USAGE.findall(log.read_text(encoding="utf-8"))
    ]


def _sizes_by_outcome(ours: list[Json], theirs: list[Json]) -> list[list[tuple[int, float, float]]]:
    """The bioassay's sizes at which `ours` errs clearly less, neither, and clearly more.

    Each number of simulations comes with the two routes' mean errors.
    """
    outcomes: list[list[tuple[int, float, float]]] = [[], [], []]
    for own, other in zip(ours, theirs, strict=True):
        a, b = own["errors"], other["errors"]
        outcome = 1 - _clearly_below(a, b) + _clearly_below(b, a)
        outcomes[outcome].append((own["n_simulations"], mean(a), mean(b)))
    return outcomes


def _clearly_below(errors: list[float], others: list[float]) -> bool:
    always = all(a < b for a, b in zip(errors, others, strict=True))
    return always and mean(errors) < (1 - CLAIM_MARGIN) * mean(others)


def _encoded(image: Path) -> str:
    return base64.b64encode(image.read_bytes()).decode()


def _warnings(results: Results) -> dict[tuple[str, str, str], list[int]]:
    """The seeds that raised each warning, by dataset, method and text."""
    seeds = defaultdict(list)
    for run in results.runs:
        for text in dict.fromkeys(run["warnings"]):
            seeds[run["dataset"], run["method"], text].append(run["seed"])
    return seeds


def _yaml(value: object, inline: bool = False) -> str:
    """A value as a config file would have it."""
    text = yaml.safe_dump(
        value, default_flow_style=inline or None, sort_keys=False, allow_unicode=True, width=96
    )
    return text.removesuffix("...\n").strip()
