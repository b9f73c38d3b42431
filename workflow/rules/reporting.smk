# From every run's scores to the tables, the figures and the report. Only these rules see labels.

from densreg.pipeline.reporting.tables import further_tables, paper_tables_on
from densreg.pipeline.reporting.results import PAPER_DATASETS
from densreg.pipeline.hashing import slug

COMPARED = {run.dataset: PLAN.datasets[run.dataset] for run in PLAN.runs}
ALGORITHMS = {PLAN.methods[run.method]["like"] or run.method for run in PLAN.runs}
ASKED_FOR = [*COMPARED, *(study["dataset"] for study in PLAN.skipped)]
PRIORS_ALONE = bool(OWN_PRIORS) and not (ASKED_FOR or BIOASSAY)

TABLES = [
    *paper_tables_on(ASKED_FOR),
    *further_tables(COMPARED),
    *(f"{slug(name)}_paired" for name in COMPARED),
    *(["convergence", "chains"] if "gibbs" in ALGORITHMS else []),
]
FIGURES = {
    **{
        name: {"figure": name, "options": {}}
        for name, wanted in {
            "test_error": not PRIORS_ALONE,
            "printed": COMPARED.keys() & PAPER_DATASETS.keys(),
            "neighbors": "adjusted" in ALGORITHMS,
            "lower_bounds": ALGORITHMS & {"stick", "polya", "vsugs"},
            "gibbs_traces": "gibbs" in ALGORITHMS,
            "alpha_traces": PLAN.alpha_files,
        }.items()
        if wanted
    },
    **{
        f"predictive_{slug(name)}": {"figure": "predictive", "options": {"dataset": name}}
        for name in COMPARED
    },
}
SWEEPS = {sweep.slug: name for name, sweep in PLAN.sweeps.items()}

# What the tables, the claims, the figures and the report all read.
MEASURED = {
    "metrics": f"{RESULTS}/tables/metrics.csv",
    "details": [f"{run.folder}/details.json" for run in PLAN.runs],
    "alphas": PLAN.alpha_files,
}
TEST_ROWS = [f"{run.folder}/rows.npz" for run in PLAN.runs]
BIOASSAY_SUMMARY = f"{RESULTS}/bioassay/summary.json" if BIOASSAY_OUTPUTS else []
LABELS = {"datasets": COMPARED, "methods": PLAN.methods}
SCORED = LABELS | {"own_metrics": list(CONFIG.get("metrics", {}))}

# What the report and the manual read besides.
FINISHED = MEASURED | {
    "rows": TEST_ROWS,
    "provenance": f"{RESULTS}/provenance.json",
    "bioassay": BIOASSAY_SUMMARY,
    "centres": [f"{RESULTS}/tables/sweep_centres.csv"] if "centres" in SWEEPS else [],
}
CIRCUMSTANCES = LABELS | {"skipped": PLAN.skipped, "departures": PLAN.departures}
MANUAL_PAGES = ["README.md", "docs/results.md", "docs/cluster.md"]


rule metrics:
    input:
        scores=PLAN.score_files,
        details=MEASURED["details"],
    output:
        metrics=report(MEASURED["metrics"], category="Tables", subcategory="CSV"),
    log:
        f"{LOGS}/metrics.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=100, seconds=1)),
    params:
        **job("reporting.results:gather_scores"),
    shell:
        JOB


rule tables:
    input:
        **MEASURED,
        rows=TEST_ROWS,
    output:
        differences=report(
            f"{RESULTS}/tables/comparisons.csv", category="Tables", subcategory="CSV"
        ),
        convergence=report(
            f"{RESULTS}/tables/convergence.csv", category="Tables", subcategory="CSV"
        ),
        markdown=[
            report(f"{RESULTS}/tables/{name}.md", category="Tables", subcategory="Markdown")
            for name in TABLES
        ],
        latex=[
            report(f"{RESULTS}/tables/{name}.tex", category="Tables", subcategory="LaTeX")
            for name in TABLES
        ],
    log:
        f"{LOGS}/tables.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=10)),
    params:
        **job("reporting.tables", SCORED | {"names": TABLES, "departs": bool(PLAN.departures)}),
    shell:
        JOB


rule leaderboard:
    input:
        **MEASURED,
        rows=TEST_ROWS,
    output:
        tidy=report(f"{RESULTS}/tables/leaderboard.csv", category="Leaderboard"),
        markdown=report(f"{RESULTS}/tables/leaderboard.md", category="Leaderboard"),
        latex=report(f"{RESULTS}/tables/leaderboard.tex", category="Leaderboard"),
        html=f"{RESULTS}/tables/leaderboard.html",
    log:
        f"{LOGS}/leaderboard.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=10)),
    params:
        **job("reporting.leaderboard", SCORED | {"reference": CONFIG.get("reference")}),
    shell:
        JOB


rule claims:
    input:
        **MEASURED,
        bioassay=BIOASSAY_SUMMARY,
    output:
        claims=report(f"{RESULTS}/tables/claims.csv", category="Tables", subcategory="CSV"),
        printed=report(f"{RESULTS}/tables/printed.csv", category="Tables", subcategory="CSV"),
    log:
        f"{LOGS}/claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=5)),
    params:
        **job("reporting.claims", LABELS | {"departures": PLAN.departures}),
    shell:
        JOB


rule figures:
    input:
        **MEASURED,
    output:
        png=[report(f"{RESULTS}/figures/{name}.png", category="Figures") for name in FIGURES],
        pdf=[f"{RESULTS}/figures/{name}.pdf" for name in FIGURES],
    log:
        f"{LOGS}/figures.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=400, seconds=4 * len(FIGURES))),
    params:
        **job("reporting.figures", LABELS | {"figures": list(FIGURES.values())}),
    shell:
        JOB


rule sweep:
    input:
        scores=sweep_files("scores.csv"),
        details=sweep_files("details.json"),
        rows=sweep_files("rows.npz"),
    output:
        gathered=f"{RESULTS}/tables/sweep_{{sweep}}.csv",
        markdown=f"{RESULTS}/tables/sweep_{{sweep}}.md",
        latex=f"{RESULTS}/tables/sweep_{{sweep}}.tex",
        html=f"{RESULTS}/tables/sweep_{{sweep}}.html",
        images=[
            report(f"{RESULTS}/figures/sweep_{{sweep}}.png", category="Sweeps"),
            f"{RESULTS}/figures/sweep_{{sweep}}.pdf",
        ],
    log:
        f"{LOGS}/sweeps/{{sweep}}.log",
    wildcard_constraints:
        sweep=one_of(SWEEPS),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=200, seconds=10)),
    params:
        **job("reporting.sweep", sweep_settings),
    shell:
        JOB


# Asking for this file builds every sweep, with its table and figure, and nothing else.
rule sweeps:
    input:
        sweeps=[f"{RESULTS}/tables/sweep_{name}.csv" for name in SWEEPS],
    output:
        joined=report(f"{RESULTS}/tables/sweeps.csv", category="Tables", subcategory="CSV"),
    log:
        f"{LOGS}/sweeps.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=100, seconds=1)),
    params:
        **job("reporting.results:join_sweeps"),
    shell:
        JOB


rule report:
    input:
        **FINISHED,
        sweep_tables=[f"{RESULTS}/tables/sweep_{name}.html" for name in SWEEPS],
        prior_files=[path for path in PRIOR_OUTPUTS if path.endswith((".json", ".png"))],
        images=[
            *(f"{RESULTS}/figures/{name}.png" for name in FIGURES),
            *(f"{RESULTS}/figures/sweep_{name}.png" for name in SWEEPS),
            *(path for path in BIOASSAY_OUTPUTS if path.endswith(".png")),
        ],
    output:
        page=report(f"{RESULTS}/report.html", category="Report"),
    log:
        f"{LOGS}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=10)),
    params:
        **job("reporting.report", CIRCUMSTANCES | {"priors": OWN_PRIORS}),
    shell:
        JOB


# The manual's pages with this run's figures, which `make manual` copies back. It needs a checkout.
rule manual:
    input:
        **FINISHED,
        parts=str(ROOT / "docs" / "generated.md.jinja"),
        pages=[str(ROOT / page) for page in MANUAL_PAGES],
    output:
        filled=[f"{RESULTS}/manual/{page}" for page in MANUAL_PAGES],
    log:
        f"{LOGS}/manual.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=10)),
    params:
        **job("reporting.report:write_manual", CIRCUMSTANCES | {"logs": LOGS}),
    shell:
        JOB


REPORTING_OUTPUTS = [
    *([] if PRIORS_ALONE else [*rules.metrics.output, *rules.tables.output, *rules.claims.output]),
    *(rules.leaderboard.output if PLAN.runs else []),
    *rules.figures.output,
    *(rules.sweeps.output if SWEEPS else []),
    *rules.report.output,
]
