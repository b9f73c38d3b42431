# Every table and figure of Ong, Nott and Jasra's paper: `snakemake --cores N`.

from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# Not `workflow.basedir`, which is another Snakefile's folder when that loads this as a module.
ROOT = Path(str(workflow.current_basedir)).absolute()


# There is no `configfile`: common.smk lays the user's settings over config.yaml itself, as
# `paper: false` must tell the two apart.
include: "workflow/rules/common.smk"
include: "workflow/rules/functions.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/priors.smk"
include: "workflow/rules/bioassay.smk"
include: "workflow/rules/provenance.smk"
include: "workflow/rules/reporting.smk"
include: "workflow/rules/execution.smk"


# The default target, unless a Snakefile that loads this one has a rule before it.
rule all:
    input:
        PRIOR_OUTPUTS,
        BIOASSAY_OUTPUTS,
        REPORTING_OUTPUTS,
