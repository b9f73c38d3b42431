# What all rules share: the checked config, the plan, and the one command that runs a job.

import atexit
import sys

from snakemake.settings.types import DeploymentMethod

if (ROOT / "src" / "densreg").is_dir():  # a checkout runs its own sources
    sys.path.insert(0, str(ROOT / "src"))

from densreg.pipeline.planning.config import ConfigError, pick, read_yaml, resolve
from densreg.pipeline.planning.jobs import COMMAND as JOB, Cost, Jobs, Submission, needs, scaled
from densreg.pipeline.planning.plan import Plan, one_of

SCHEMA = ROOT / "workflow" / "schemas" / "config.schema.yaml"
IS_MODULE = not workflow.modifier.is_main_snakefile()
SUBMISSION_VARIABLE = f"DENSREG_SUBMISSION_{__name__}" if IS_MODULE else "DENSREG_SUBMISSION"
ENVIRONMENT = str(ROOT / "envs" / "densreg.yaml")
USE_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method


def own_settings():
    """`config`, without the keys of another Snakefile that shares its config or its options."""
    if not IS_MODULE:
        return config
    if not workflow.modifier.skip_configfile:  # the module was given no config of its own
        return pick(workflow.config_settings.overwrite_config, *read_yaml(SCHEMA)["properties"])
    is_shared = config is workflow.modifier.parent_modifier.globals["config"]
    return pick(config, *read_yaml(SCHEMA)["properties"]) if is_shared else config


# Rules read CONFIG, never `config`: it is checked, and `null` has removed its entries.
try:
    if workflow.is_main_process:
        CONFIG = resolve(own_settings(), ROOT / "config.yaml", SCHEMA)
        PLAN = Plan(CONFIG)
        SUBMISSION = Submission.of(CONFIG, PLAN.missing, ENVIRONMENT if USE_CONDA else None)
        SUBMISSION.defaults = PLAN.defaults
    else:
        SUBMISSION = Submission.receive(SUBMISSION_VARIABLE)
        CONFIG = SUBMISSION.config
        PLAN = Plan(CONFIG, missing=SUBMISSION.missing, defaults=SUBMISSION.defaults)
except ConfigError as error:
    sys.exit(f"Error: {error}")

# Snakemake's own hooks stay silent on a dry run, and when there is nothing to do.
if workflow.is_main_process and PLAN.skipped:
    atexit.register(print, PLAN.skip_notice(), file=sys.stderr)

RESULTS = CONFIG["results_dir"]
LOGS = f"{RESULTS}/logs"
STUDY = "studies/{dataset}"
SPLIT = "studies/{dataset}/{split}"
RUN = "studies/{dataset}/{split}/{method}"

JOBS = Jobs(SUBMISSION)

# Rules have `shell: JOB` and `params: **job(STEP, SETTINGS)`, and name their step's files.
# Their `resources: **needs(Cost(mb=..., seconds=...))` come from the last line of their logs.
# One that only reads scores is a `localrule`: it takes seconds, less than a wait in a queue.
job = JOBS.params


wildcard_constraints:
    dataset=r"[\w-]+",
    method=r"[\w-]+",
    seed=r"\d+",
    split=r"seed\d+(?:/fold\d+)?",
