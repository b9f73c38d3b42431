# A search for a weakly informative prior, and its conflict check, for each entry of `priors`.
# The bioassay's map by the library's defaults is one more such search.

from densreg.pipeline.planning.priors import folder_of, read_priors

PRIORS = read_priors(CONFIG)
OWN_PRIORS = {name: folder_of(name) for name in CONFIG["priors"]}
CHECKED_PRIORS = [folder for folder, prior in PRIORS.items() if "observed" in prior.entry]
BASE_DRAWS = f"{RESULTS}/{{prior}}/base_draws.npz"


wildcard_constraints:
    prior=one_of(PRIORS),


rule prior_simulate_base:
    output:
        statistics=f"{RESULTS}/{{prior}}/pieces/base/{{piece}}-of-{{pieces}}.npz",
    log:
        f"{LOGS}/{{prior}}/base/{{piece}}-of-{{pieces}}.log",
    priority: 2  # so that a bad simulator or setting is heard of at once
    conda:
        ENVIRONMENT
    threads: prior_processes
    resources:
        **needs(lambda w: PRIORS[w.prior].cost("base")),
    params:
        **prior_job("steps.prior_simulation:simulate", "base", stage="base"),
    shell:
        JOB


rule prior_screen:
    input:
        pieces=prior_pieces("base"),
    output:
        at_base=BASE_DRAWS,
    log:
        f"{LOGS}/{{prior}}/screen.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=300, seconds=3)),
    params:
        **job(
            "steps.prior_simulation:screen",
            lambda w: {"key": PRIORS[w.prior].key} | pick(PRIORS[w.prior].entry, "batch_size"),
        ),
    shell:
        JOB


# Its simulations choose the scales on which those of the next rule are spread.
# It cannot wait for the screen: with an `ancient` input that is being remade, Snakemake
# overlooks a job's changed settings and code.
rule prior_simulate_pilot:
    output:
        statistics=f"{RESULTS}/{{prior}}/pieces/pilot/{{piece}}-of-{{pieces}}.npz",
    log:
        f"{LOGS}/{{prior}}/pilot/{{piece}}-of-{{pieces}}.log",
    conda:
        ENVIRONMENT
    threads: prior_processes
    resources:
        **needs(lambda w: PRIORS[w.prior].cost("pilot")),
    params:
        **prior_job("steps.prior_simulation:simulate", "pilot", stage="pilot"),
    shell:
        JOB


rule prior_simulate_box:
    input:
        pilot=prior_pieces("pilot"),
    output:
        statistics=f"{RESULTS}/{{prior}}/pieces/box/{{piece}}-of-{{pieces}}.npz",
    log:
        f"{LOGS}/{{prior}}/box/{{piece}}-of-{{pieces}}.log",
    conda:
        ENVIRONMENT
    threads: prior_processes
    resources:
        **needs(lambda w: PRIORS[w.prior].cost("box")),
    params:
        **prior_job("steps.prior_simulation:simulate", "box", stage="box"),
    shell:
        JOB


# Each piece fits the same regression anew.
rule prior_score:
    input:
        at_base=BASE_DRAWS,
        pilot=prior_pieces("pilot"),
        over_box=prior_pieces("box"),
    output:
        scores=f"{RESULTS}/{{prior}}/pieces/scores/{{piece}}-of-{{pieces}}.npz",
    log:
        f"{LOGS}/{{prior}}/scores/{{piece}}-of-{{pieces}}.log",
    conda:
        ENVIRONMENT
    threads: prior_processes
    resources:
        **needs(lambda w: PRIORS[w.prior].cost("scores")),
    params:
        **prior_job("steps.prior_scores:score", "scores"),
    shell:
        JOB


rule prior_gather:
    input:
        at_base=BASE_DRAWS,
        pilot=prior_pieces("pilot"),
        over_box=prior_pieces("box"),
        scores=prior_pieces("scores"),
    output:
        zeta=f"{RESULTS}/{{prior}}/zeta.csv",
        summary=f"{RESULTS}/{{prior}}/zeta.json",
    log:
        f"{LOGS}/{{prior}}/gather.log",
    conda:
        ENVIRONMENT
    threads: prior_processes
    resources:
        **needs(lambda w: PRIORS[w.prior].cost("gather")),
    params:
        **job(
            "steps.prior_scores:gather",
            lambda w: PRIORS[w.prior].settings(),
            tracked=lambda w: PRIORS[w.prior].affecting("scores"),
        ),
    shell:
        JOB


rule prior_figure:
    input:
        zeta=f"{RESULTS}/{{prior}}/zeta.csv",
    output:
        images=[
            captioned(f"{RESULTS}/{{prior}}/zeta.png", "figures/zeta", "Priors"),
            f"{RESULTS}/{{prior}}/zeta.pdf",
        ],
    log:
        f"{LOGS}/{{prior}}/figure.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=300, seconds=5)),
    params:
        **job("steps.prior_summaries:draw_map", lambda w: PRIORS[w.prior].figure_settings()),
    shell:
        JOB


rule prior_check:
    input:
        at_base=BASE_DRAWS,
        observed=lambda w: local(PRIORS[w.prior].entry["observed"]),
    output:
        statistics=f"{RESULTS}/{{prior}}/conflict.csv",
        summary=f"{RESULTS}/{{prior}}/conflict.json",
        images=[
            captioned(f"{RESULTS}/{{prior}}/conflict.png", "figures/conflict", "Priors"),
            f"{RESULTS}/{{prior}}/conflict.pdf",
        ],
    log:
        f"{LOGS}/{{prior}}/check.log",
    wildcard_constraints:
        prior=one_of(CHECKED_PRIORS),
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=400, seconds=20)),
    params:
        **job("steps.prior_summaries:check_observed", lambda w: PRIORS[w.prior].check_settings()),
        tables=lambda w: checksums(PRIORS[w.prior].entry["observed"]),
    shell:
        JOB


# Not from the rules' own outputs, which `expand` refuses once they lie in remote storage.
PRIOR_OUTPUTS = [
    f"{RESULTS}/{folder}/{name}.{suffix}"
    for name, folders in {"zeta": OWN_PRIORS.values(), "conflict": CHECKED_PRIORS}.items()
    for suffix in ("csv", "json", "png", "pdf")
    for folder in folders
]


# The maps and the checks, and nothing else.
rule priors:
    input:
        PRIOR_OUTPUTS,
