# Snakemake reads this file by itself, because it lies in profiles/default beside the Snakefile.
rerun-incomplete: true  # redo the jobs that were running when Snakemake was killed
scheduler: greedy  # the default starts a solver for each job, which takes as long as a short job does
