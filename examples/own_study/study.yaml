# A study of your own, from this config to results/tables/leaderboard.tex. In this folder, run:
#
#     snakemake --snakefile ../../Snakefile --cores 2 --configfile study.yaml
paper: false
seeds: [0, 1, 2, 3, 4]

datasets:
  waves: {generate: "my_data:make", params: {n_train: 300}, simulated: true, label: Waves}
  few_waves: {generate: "my_data:make", params: {n_train: 40}, simulated: true, label: Few waves}

methods:
  forest:
    label: Forest
    estimator: "my_method:NormalForest"
  r_ridge:
    label: Ridge in R
    command: "Rscript ridge.R {train} {test} {out} {penalty} {seed}"
    params: {penalty: 0.1}
    files: [ridge.R]
    conda: r.yaml
reference: r_ridge

metrics:
  shortfall: "my_metrics:shortfall"
