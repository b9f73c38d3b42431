# The record of what the results came from.

from densreg.pipeline.planning.jobs import records_folder

SWEPT_SCORES = [
    f"{point.folder}/scores.csv" for sweep in PLAN.sweeps.values() for point in sweep.points
]
SWEPT_SPLITS = [
    study.split_file(split)
    for sweep in PLAN.sweeps.values()
    for study in sweep.studies
    for seed in sweep.seeds
    for split in study.splits(seed)
]
OBSERVED_FILES = [PRIORS[folder].entry["observed"] for folder in CHECKED_PRIORS]


rule provenance:
    input:
        data=[local(path) for path in dict.fromkeys(PLAN.data_files + OBSERVED_FILES)],
        splits=list(dict.fromkeys(PLAN.split_files + SWEPT_SPLITS)),
        # Waiting for the results makes the record follow whichever run last changed one.
        results=[
            *dict.fromkeys(PLAN.score_files + SWEPT_SCORES),
            *PLAN.alpha_files,
            *PRIOR_OUTPUTS,
            *BIOASSAY_OUTPUTS,
        ],
    output:
        record=f"{RESULTS}/provenance.json",
    log:
        f"{LOGS}/provenance.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(Cost(mb=100, seconds=1)),
    params:
        **job("steps.provenance", {"config": CONFIG, "records": records_folder(CONFIG)}),
    shell:
        JOB
