# The search for a weakly informative prior for the bioassay, its figures, and checks of it.
# The maps are made by the steps of priors.smk, with the paper's method in place of the defaults.

from densreg.pipeline.planning.priors import BIOASSAY_FOLDER

BIOASSAY = CONFIG["bioassay"]
BIOASSAY_OUTPUTS = []


if BIOASSAY:
    # The work, as a multiple of that at which the costs below were measured.
    SIMULATIONS = BIOASSAY["n_simulations"] / 400_000
    PIECE = BIOASSAY["grid"] ** 2 / BIOASSAY["n_pieces"] / 2500 * BIOASSAY["n_neighbors"] / 1000
    COARSE = BIOASSAY["coarse_grid"] ** 2 / 100
    ACCURACY = max(sum(BIOASSAY["accuracy"]["n_simulations"]) / 454_000, COARSE)

    SCORING_KEYS = ["bounds", "n_neighbors", "gamma", "seed"]
    BIOASSAY_FIGURES = ["bioassay", "bioassay_maps", "bioassay_accuracy", "bioassay_bandwidth"]

    # The rules of priors.smk make the map by the library's defaults.
    DEFAULT_MAP = {}
    if BIOASSAY_FOLDER in PRIORS:
        BIOASSAY_FIGURES.append("bioassay_default")
        DEFAULT_MAP["default"] = f"{RESULTS}/{BIOASSAY_FOLDER}/zeta.csv"
        DEFAULT_MAP["default_details"] = f"{RESULTS}/{BIOASSAY_FOLDER}/zeta.json"

    rule bioassay_simulate:
        output:
            statistics=f"{RESULTS}/bioassay/simulations.npz",
        log:
            f"{LOGS}/bioassay/simulate.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=220, seconds=3), SIMULATIONS)),
        params:
            **paper_job(
                "steps.prior_simulation:simulate", ["bounds", "n_simulations", "seed"], stage="box"
            ),
        shell:
            JOB

    rule bioassay_draw_base:
        output:
            statistics=f"{RESULTS}/bioassay/base_draws.npz",
        log:
            f"{LOGS}/bioassay/draw_base.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(Cost(mb=200, seconds=2)),
        params:
            **paper_job(
                "steps.prior_simulation:simulate", ["base", "n_base_draws", "seed"], stage="base"
            ),
        shell:
            JOB

    rule bioassay_fit:
        input:
            over_box=rules.bioassay_simulate.output.statistics,
        output:
            regression=f"{RESULTS}/bioassay/model.densreg",
            details=f"{RESULTS}/bioassay/fit.json",
        log:
            f"{LOGS}/bioassay/fit.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=400, seconds=8), SIMULATIONS)),
        params:
            **paper_job("steps.prior_scores:fit", ["bounds", "model", "seed"]),
        shell:
            JOB

    rule bioassay_fit_location_scale:
        input:
            over_box=rules.bioassay_simulate.output.statistics,
        output:
            regression=f"{RESULTS}/bioassay/location_scale.zip",
        log:
            f"{LOGS}/bioassay/fit_location_scale.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=600, seconds=14), SIMULATIONS)),
        params:
            **paper_job("steps.prior_scores:fit", ["bounds", "seed"], method="location_scale"),
        shell:
            JOB

    # The methods that simulate, and what each reads besides the draws under the base prior.
    OVER_BOX = {"over_box": [rules.bioassay_simulate.output.statistics]}
    FITTED = {
        "adjusted": OVER_BOX | {"regression": rules.bioassay_fit.output.regression},
        "location_scale": OVER_BOX
        | {"regression": rules.bioassay_fit_location_scale.output.regression},
        "direct": {},
    }
    for method, fitted in FITTED.items():

        rule:
            name:
                f"bioassay_map_{method}"
            input:
                **fitted,
                at_base=rules.bioassay_draw_base.output.statistics,
            output:
                scores=f"{RESULTS}/bioassay/pieces/{method}/{{piece}}-of-{{pieces}}.npz",
            log:
                f"{LOGS}/bioassay/pieces/{method}/{{piece}}-of-{{pieces}}.log",
            conda:
                ENVIRONMENT
            resources:
                **needs(Cost(mb=400 * max(SIMULATIONS, 1), seconds=3 + 3 * PIECE)),
            params:
                **paper_job(
                    "steps.prior_scores:score", [*SCORING_KEYS, "grid"], which_piece, method=method
                ),
            shell:
                JOB

    rule bioassay_map_exact:
        output:
            scores=f"{RESULTS}/bioassay/pieces/exact.npz",
            details=f"{RESULTS}/bioassay/exact.json",
        log:
            f"{LOGS}/bioassay/map_exact.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=300, seconds=3), BIOASSAY["grid"] ** 2 / 10_000)),
        params:
            **paper_job(
                "steps.bioassay:map_exact",
                ["base", "bounds", "grid", "gamma"],
                check=BIOASSAY["check"],
            ),
        shell:
            JOB

    rule bioassay_accuracy:
        input:
            at_base=rules.bioassay_draw_base.output.statistics,
        output:
            errors=f"{RESULTS}/bioassay/pieces/accuracy/{{repeat}}.csv",
        log:
            f"{LOGS}/bioassay/pieces/accuracy/{{repeat}}.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=700, seconds=40), ACCURACY)),
        params:
            **paper_job(
                "steps.bioassay:study_accuracy",
                [*SCORING_KEYS, "model"],
                lambda w: {"repeat": int(w.repeat)},
                coarse_grid=BIOASSAY["coarse_grid"],
                sizes=BIOASSAY["accuracy"]["n_simulations"],
                other_neighbors=BIOASSAY["accuracy"]["n_neighbors"],
                n_reference_draws=BIOASSAY["accuracy"]["n_reference_draws"],
            ),
        shell:
            JOB

    rule bioassay_bandwidth:
        input:
            **FITTED["adjusted"],
            at_base=rules.bioassay_draw_base.output.statistics,
        output:
            scores=f"{RESULTS}/bioassay/bandwidth.csv",
        log:
            f"{LOGS}/bioassay/bandwidth.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=400, seconds=16), max(SIMULATIONS, COARSE))),
        params:
            **paper_job(
                "steps.bioassay:study_bandwidth",
                [*SCORING_KEYS, "base"],
                **pick(BIOASSAY, "check", "coarse_grid"),
                **BIOASSAY["bandwidth"],
            ),
        shell:
            JOB

    rule bioassay_check:
        input:
            **FITTED["adjusted"],
            at_base=rules.bioassay_draw_base.output.statistics,
        output:
            pvalues=f"{RESULTS}/bioassay/check.csv",
            details=f"{RESULTS}/bioassay/check.json",
        log:
            f"{LOGS}/bioassay/check.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(scaled(Cost(mb=700, seconds=20), SIMULATIONS)),
        params:
            **paper_job(
                "steps.bioassay:check_map",
                SCORING_KEYS,
                **pick(BIOASSAY, "check", "n_check_draws"),
            ),
        shell:
            JOB

    rule bioassay_gather:
        input:
            **DEFAULT_MAP,
            **{
                method: piece_files(f"bioassay/pieces/{method}", BIOASSAY["n_pieces"])
                for method in FITTED
            },
            exact=[rules.bioassay_map_exact.output.scores],
            repeats=expand(
                f"{RESULTS}/bioassay/pieces/accuracy/{{repeat}}.csv",
                repeat=range(BIOASSAY["accuracy"]["n_repeats"]),
            ),
            bandwidth=rules.bioassay_bandwidth.output.scores,
            exact_details=rules.bioassay_map_exact.output.details,
            fit_details=rules.bioassay_fit.output.details,
            check_details=rules.bioassay_check.output.details,
        output:
            zeta=f"{RESULTS}/bioassay/zeta.csv",
            accuracy=f"{RESULTS}/bioassay/accuracy.csv",
            summary=f"{RESULTS}/bioassay/summary.json",
        log:
            f"{LOGS}/bioassay/gather.log",
        localrule: True
        conda:
            ENVIRONMENT
        resources:
            **needs(Cost(mb=250, seconds=2)),
        params:
            **job("steps.prior_summaries:gather_bioassay", pick(BIOASSAY, "grid", "coarse_grid")),
        shell:
            JOB

    rule bioassay_figure:
        input:
            zeta=rules.bioassay_gather.output.zeta,
            pvalues=rules.bioassay_check.output.pvalues,
            summary=rules.bioassay_gather.output.summary,
        output:
            images=[
                captioned(f"{RESULTS}/figures/{name}.png", f"figures/{name}", "Figures")
                for name in BIOASSAY_FIGURES
            ],
            documents=[f"{RESULTS}/figures/{name}.pdf" for name in BIOASSAY_FIGURES],
        log:
            f"{LOGS}/figures/bioassay.log",
        localrule: True
        conda:
            ENVIRONMENT
        resources:
            **needs(Cost(mb=300, seconds=4)),
        params:
            **job(
                "steps.prior_summaries:draw_bioassay",
                pick(BIOASSAY, "base") | {"names": BIOASSAY_FIGURES},
            ),
        shell:
            JOB

    BIOASSAY_OUTPUTS = [
        *rules.bioassay_gather.output,
        rules.bioassay_check.output.pvalues,
        *rules.bioassay_bandwidth.output,
        *rules.bioassay_figure.output,
        *([f"{RESULTS}/{BIOASSAY_FOLDER}/zeta.png"] if DEFAULT_MAP else []),
    ]
