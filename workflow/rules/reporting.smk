# From every run's scores to the tables, the figures and the report. Only these rules see labels.

from densreg.pipeline.reporting.tables import further_tables, paper_tables_on
from densreg.pipeline.reporting.results import PAPER_DATASETS
from densreg.pipeline.hashing import slug

COMPARED = {run.dataset: PLAN.datasets[run.dataset] for run in PLAN.runs}
ALGORITHMS = {PLAN.methods[run.method]["like"] or run.method for run in PLAN.runs}
ASKED_FOR = [*COMPARED, *(study["dataset"] for study in PLAN.skipped)]
PRIORS_ALONE = bool(OWN_PRIORS) and not (ASKED_FOR or BIOASSAY)

PAPER = CONFIG["paper"]
DEPARTURES = PLAN.departures if PAPER else []
# A study of one's own leaves out a table that is sure to be empty.
HAS_CONTENTS = {
    "alpha": bool(PLAN.alpha_files),
    "truth_distance": any(dataset["simulated"] for dataset in COMPARED.values()),
}
TABLE_NAMES = [
    *paper_tables_on(ASKED_FOR if PAPER else []),
    *further_tables(COMPARED, PAPER),
    *(f"{slug(name)}_paired" for name in COMPARED),
    *(["convergence", "chains"] if "gibbs" in ALGORITHMS else []),
]
# The last word of a table's name is its kind, which has a caption in workflow/report/tables/.
TABLES = {
    name: name.rpartition("_")[2] for name in TABLE_NAMES if PAPER or HAS_CONTENTS.get(name, True)
}
FIGURES = {
    **{
        name: {"figure": name, "options": {}}
        for name, wanted in {
            "test_error": not PRIORS_ALONE,
            "printed": PAPER and COMPARED.keys() & PAPER_DATASETS.keys(),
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
LABELS = {"datasets": COMPARED, "methods": PLAN.methods, "paper": PAPER}
SCORED = LABELS | {"own_metrics": list(CONFIG["metrics"])}

# What the report and the manual read besides.
FINISHED = MEASURED | {
    "rows": TEST_ROWS,
    "provenance": f"{RESULTS}/provenance.json",
    "bioassay": BIOASSAY_SUMMARY,
    "centres": [f"{RESULTS}/tables/sweep_centres.csv"] if "centres" in SWEEPS else [],
}
CIRCUMSTANCES = LABELS | {"skipped": PLAN.skipped, "departures": DEPARTURES}
MANUAL_PAGES = ["README.md", "docs/results.md", "docs/cluster.md"]


report: "../report/workflow.rst"


rule metrics:
    input:
        scores=PLAN.score_files,
        details=MEASURED["details"],
    output:
        metrics=captioned(MEASURED["metrics"], "tables/metrics", "Tables", "CSV"),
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
        differences=captioned(
            f"{RESULTS}/tables/comparisons.csv", "tables/comparisons", "Tables", "CSV"
        ),
        convergence=captioned(
            f"{RESULTS}/tables/convergence.csv", "tables/convergence", "Tables", "CSV"
        ),
        markdown=[
            captioned(f"{RESULTS}/tables/{name}.md", f"tables/{kind}", "Tables", "Markdown")
            for name, kind in TABLES.items()
        ],
        latex=[
            captioned(f"{RESULTS}/tables/{name}.tex", f"tables/{kind}", "Tables", "LaTeX")
            for name, kind in TABLES.items()
        ],
    log:
        f"{LOGS}/tables.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=10)),
    params:
        **job("reporting.tables", SCORED | {"names": list(TABLES), "departs": bool(DEPARTURES)}),
    shell:
        JOB


rule leaderboard:
    input:
        **MEASURED,
        rows=TEST_ROWS,
    output:
        tidy=captioned(
            f"{RESULTS}/tables/leaderboard.csv", "tables/leaderboard_cells", "Leaderboard"
        ),
        markdown=captioned(f"{RESULTS}/tables/leaderboard.md", "tables/leaderboard", "Leaderboard"),
        latex=captioned(f"{RESULTS}/tables/leaderboard.tex", "tables/leaderboard", "Leaderboard"),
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
        claims=captioned(f"{RESULTS}/tables/claims.csv", "tables/claims", "Tables", "CSV"),
        printed=captioned(f"{RESULTS}/tables/printed.csv", "tables/printed", "Tables", "CSV"),
    log:
        f"{LOGS}/claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=150, seconds=5)),
    params:
        **job("reporting.claims", LABELS | {"departures": DEPARTURES}),
    shell:
        JOB


rule figures:
    input:
        **MEASURED,
    output:
        png=[
            captioned(f"{RESULTS}/figures/{name}.png", f"figures/{drawn['figure']}", "Figures")
            for name, drawn in FIGURES.items()
        ],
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
            captioned(f"{RESULTS}/figures/sweep_{{sweep}}.png", "figures/sweep", "Sweeps"),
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
        joined=captioned(f"{RESULTS}/tables/sweeps.csv", "tables/sweeps", "Tables", "CSV"),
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
        leaderboard=rules.leaderboard.output.html if PLAN.runs else [],
        sweep_tables=[f"{RESULTS}/tables/sweep_{name}.html" for name in SWEEPS],
        prior_files=[path for path in PRIOR_OUTPUTS if path.endswith((".json", ".png"))],
        images=[
            *(f"{RESULTS}/figures/{name}.png" for name in FIGURES),
            *(f"{RESULTS}/figures/sweep_{name}.png" for name in SWEEPS),
            *(path for path in BIOASSAY_OUTPUTS if path.endswith(".png")),
        ],
    output:
        page=captioned(f"{RESULTS}/report.html", "report", "Report"),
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
    *([] if PRIORS_ALONE else [*rules.metrics.output, *rules.tables.output]),
    *(rules.claims.output if PAPER and not PRIORS_ALONE else []),
    *(rules.leaderboard.output if PLAN.runs else []),
    *rules.figures.output,
    *(rules.sweeps.output if SWEEPS else []),
    *rules.report.output,
]
