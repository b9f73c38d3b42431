# From a published file, a user's table or a simulation to a standardised split and its basis.


rule download:
    output:
        # `update` keeps Snakemake from deleting a file that may be hard to get again.
        data=update(f"{CONFIG['data_dir']}/{{file}}"),
    log:
        f"{LOGS}/download/{{file}}.log",
    wildcard_constraints:
        file=one_of(CONFIG["downloads"]),
    localrule: True  # compute nodes often have no network
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(Cost(mb=100, seconds=60)),
    params:
        **job("download", lambda w: PLAN.download_settings(w.file)),
    shell:
        JOB


rule split:
    input:
        files=lambda w: PLAN.study(w.dataset).files,
    output:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    log:
        f"{LOGS}/{SPLIT}/split.log",
    wildcard_constraints:
        dataset=one_of(study.slug for study in PLAN.studies if not study.simulated),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(lambda w: study_cost(CONFIG, PLAN.study(w.dataset), mb=200, seconds=2)),
    params:
        **job("split", lambda w: PLAN.study(w.dataset).split_settings(w.split)),
    shell:
        JOB


rule simulate:
    output:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    log:
        f"{LOGS}/{SPLIT}/simulate.log",
    wildcard_constraints:
        dataset=one_of(study.slug for study in PLAN.studies if study.simulated),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(lambda w: study_cost(CONFIG, PLAN.study(w.dataset), mb=200, seconds=2)),
    params:
        **job("simulate", lambda w: PLAN.study(w.dataset).simulate_settings(w.split)),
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
    threads: 1
    resources:
        **needs(lambda w: study_cost(CONFIG, PLAN.study(w.dataset), mb=300, seconds=3)),
    params:
        **job("basis", lambda w: PLAN.study(w.dataset).basis_settings(w.basis)),
    shell:
        JOB
