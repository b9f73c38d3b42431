# snakemake --profile workflow/profiles/slurm; see docs/cluster.md.
# No jobs are grouped: a group fails as a whole, and asks for the sum of what its jobs need.
executor: slurm
jobs: 50  # in the queue at once
cores: 4  # the most for one job; without it, the submit host's count would decide
local-cores: 1  # for the downloads, tables and figures, which are made on the submit host
retries: 2  # each with twice the memory and time
keep-going: true
show-failed-logs: true
rerun-incomplete: true
latency-wait: 60  # for a shared file system
