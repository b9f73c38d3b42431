# What the jobs of the rules above are sent, and what is cleared up after them.

from densreg.pipeline.planning.jobs import allotted_cores, remove_partial_files
from densreg.pipeline.planning.priors import BIOASSAY_SIMULATOR

if workflow.is_main_process:
    SUBMISSION.send(SUBMISSION_VARIABLE, JOBS.steps, BIOASSAY_SIMULATOR)
    workflow.register_envvars(SUBMISSION_VARIABLE)
    if not IS_MODULE:
        # Jobs now need neither. Snakemake would hand them --config through a shell, badly quoted.
        workflow.config_settings.configfiles = []
        workflow.config_settings.config_args = []

if workflow.remote_exec and allotted_cores():
    workflow.register_resource("_cores", allotted_cores())


# While Snakemake limits the rate of jobs, each one that ends leaves a timer that wakes it every
# second, until hundreds of them fill a core. No run here reaches its default limit of 100 a second.
onstart:
    limiter = workflow.scheduler.job_rate_limiter
    if limiter and limiter.max_jobs >= 100 * limiter.timespan:
        workflow.scheduler.job_rate_limiter = None


# A job that was killed leaves temporary files. They go once its outputs have been made.
onsuccess:
    remove_partial_files(path for planned in workflow.dag.jobs for path in planned.output)
