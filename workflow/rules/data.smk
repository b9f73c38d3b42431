# From a published file, a user's table or function, or a simulation, to a standardised split and its basis.


# A file that is already there is no rule's output, so Snakemake never deletes it.
ABSENT = [file for file in CONFIG["downloads"] if not Path(CONFIG["data_dir"], file).is_file()]


# The data is `local`: the plan looks for it on this disk, wherever the results are stored.
rule download:
    output:
        data=local(f"{CONFIG['data_dir']}/{{file}}"),
    log:
        f"{LOGS}/download/{{file}}.log",
    wildcard_constraints:
        file=one_of(ABSENT),
    localrule: True  # compute nodes often have no network
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=100, seconds=60)),
    params:
        **job("steps.download", lambda w: PLAN.download_settings(w.file)),
    shell:
        JOB


rule split:
    input:
        files=lambda w: [local(path) for path in PLAN.study(w.dataset).files],
    output:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    log:
        f"{LOGS}/{SPLIT}/split.log",
    wildcard_constraints:
        dataset=one_of(study.slug for study in PLAN.studies if study.source != "simulated"),
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=200, seconds=2)),
    params:
        **job("steps.split", lambda w: PLAN.study(w.dataset).split_settings(w.split)),
        tables=lambda w: checksums(*PLAN.study(w.dataset).files),
    shell:
        JOB


rule simulate:
    output:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    log:
        f"{LOGS}/{SPLIT}/simulate.log",
    wildcard_constraints:
        dataset=one_of(study.slug for study in PLAN.studies if study.source == "simulated"),
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=200, seconds=2)),
    params:
        **job("steps.simulate", lambda w: PLAN.study(w.dataset).simulate_settings(w.split)),
    shell:
        JOB


rule basis:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    output:
        basis=f"{RESULTS}/{SPLIT}/{{basis}}.npz",
    log:
        f"{LOGS}/{SPLIT}/{{basis}}.log",
    wildcard_constraints:
        basis=r"basis(?:-[0-9a-f]+)?",  # with a hash, if its settings are not the dataset's
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=300, seconds=3)),
    params:
        **job("steps.basis", lambda w: PLAN.study(w.dataset).basis_settings(w.basis)),
    shell:
        JOB
