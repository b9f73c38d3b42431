# What all rules share: the checked config, the plan, and the one command that runs a job.

import atexit
import sys

from snakemake.settings.types import DeploymentMethod

if (ROOT / "src" / "densreg").is_dir():  # a checkout runs its own sources
    sys.path.insert(0, str(ROOT / "src"))

from densreg.pipeline.plan import Plan
from densreg.pipeline.planning.config import ConfigError, resolve
from densreg.pipeline.planning.jobs import job, one_of, shell_prefix
from densreg.pipeline.planning.resources import (
    Cost,
    allotted_cores,
    fit_cost,
    needs,
    scaled,
    study_cost,
)

# Rules read CONFIG, never `config`: it is checked, and `null` has removed its entries.
try:
    CONFIG = resolve(config, ROOT / "config.yaml", ROOT / "workflow/schemas/config.schema.yaml")
    PLAN = Plan(CONFIG, main_process=workflow.is_main_process)
except ConfigError as error:
    sys.exit(f"Error: {error}")

# Snakemake's own hooks stay silent on a dry run, and when there is nothing to do.
if workflow.is_main_process and PLAN.skipped:
    atexit.register(print, PLAN.skip_notice(), file=sys.stderr)

if workflow.remote_exec and allotted_cores():
    workflow.register_resource("_cores", allotted_cores())

RESULTS = CONFIG["results_dir"]
LOGS = f"{RESULTS}/logs"
STUDY = "studies/{dataset}"
SPLIT = "studies/{dataset}/{split}"
RUN = "studies/{dataset}/{split}/{method}"
ENVIRONMENT = str(ROOT / "envs" / "densreg.yaml")

USE_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
PREFIX = shell_prefix(CONFIG, conda=USE_CONDA)
shell.prefix("{PREFIX}")

# A rule fills this in with `params: **job(STEP, SETTINGS)`, and names all of its files.
# Its `resources: **needs(Cost(mb=..., seconds=...))` come from the last line of its log.
# A job that fails shows the end of its log.
JOB = (
    '"$DENSREG_PYTHON" -m densreg.pipeline {params.step:q} --threads {threads}'
    " --inputs {params.inputs:q} --outputs {params.outputs:q} --settings {params.settings:q}"
    " >{log:q} 2>&1 || {{ tail -n 5 {log:q} >&2; exit 1; }}"
)


wildcard_constraints:
    dataset=r"[\w-]+",
    method=r"[\w-]+",
    seed=r"\d+",
    split=r"seed\d+(?:/fold\d+)?",
