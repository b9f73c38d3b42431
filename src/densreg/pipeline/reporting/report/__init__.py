"""Write the report: one page that needs no other file. Its text is in templates/.

This is a package so that an edit of a template reruns the report alone.
"""

import base64
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml
from markupsafe import Markup

from densreg.mdp.convergence import MAX_RHAT
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting import tables
from densreg.pipeline.reporting.claims import CLAIM_MARGIN, CLAIMS, RULE_SIZES, Verdict
from densreg.pipeline.reporting.markup import as_html, environment, mean
from densreg.pipeline.reporting.results import Json, Results, largest_rhat, read_json


def run(
    *,
    images: list[Path],
    sweep_tables: list[Path],
    prior_files: list[Path],
    provenance: Path,
    page: Path,
    priors: dict[str, str],
    skipped: list[Json],
    departures: list[Json],
    **measured: Any,
) -> None:
    results = Results.load(**measured)
    asked_for = {*results.datasets, *(study["dataset"] for study in skipped)}
    findings = [
        claim.judge(results, departures)
        for claim in CLAIMS
        if (asked_for >= claim.fits.keys() if claim.fits else results.bioassay)
    ]
    built = tables.build(results)
    paired = [built[f"{slug(name)}_paired"] for name in results.datasets]
    files = [(path.stem, path) for path in images] + [
        (f"{folder}/{path.stem}", path)
        for folder in priors.values()
        for path in prior_files
        if path.parent.match(folder)
    ]
    text = render(
        "report",
        results=results,
        findings=findings,
        tables=built,
        further_tables=list(tables.further_tables(results.datasets)),
        comparisons=[table for table in paired if table.sections],
        paper_tables=tables.paper_tables_on(asked_for),
        sweeps={path.stem: Markup(path.read_text(encoding="utf-8")) for path in sweep_tables},
        images={name: _encoded(path) for name, path in files if path.suffix == ".png"},
        summaries={name: read_json(path) for name, path in files if path.suffix == ".json"},
        priors=priors,
        warnings=_warnings(results),
        skipped=skipped,
        departures=departures,
        provenance=read_json(provenance),
    )
    page.write_text(text, encoding="utf-8")


def render(name: str, **context: Any) -> str:
    templates = environment(Path(__file__).with_name("templates"))
    templates.filters.update(slug=slug, yaml=_yaml, table=as_html)
    templates.globals.update(worst_rhats=_worst_rhats, sizes_by_outcome=_sizes_by_outcome)
    templates.globals.update(rules=RULE_SIZES, MAX_RHAT=MAX_RHAT, verdicts=Verdict, inf=math.inf)
    return templates.get_template(f"{name}.html.jinja").render(context)


def _worst_rhats(results: Results, *, single: bool) -> dict[str, float]:
    """The largest R-hat in each place, among the fits with a single chain or with several."""
    worst: dict[str, float] = {}
    for fit in results.gibbs_fits:
        if (len(fit["chains"]) == 1) == single:
            place, method = results.dataset_label(fit["dataset"]), fit.get("method")
            if method != "gibbs":  # the paper's own sampler goes without saying
                place = f"{results.method_label(method) if method else 'the run for α'} on {place}"
            worst[place] = max(worst.get(place, 0), largest_rhat(fit))
    return worst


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
