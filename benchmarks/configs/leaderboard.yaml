# DensityRegressor on eight tables of a public comparison, whose figures are in ../report/published.yaml.
__use_yte__: true  # Snakemake then expands the lines with a question mark
paper: false
results_dir: results/benchmark/leaderboard
seeds: [0, 1, 2, 3, 4]

methods:
  densreg: {label: DensityRegressor, estimator: "densreg:DensityRegressor", params: {random_state: 0}}

datasets:
  ?for table in "BikeSharing CPS88Wages CPUact Diamonds House16H Kin8nm Protein WhiteWine".split():
    ?table.lower():
      label: ?table
      generate: "benchmarks.datasets.real:leaderboard"
      params: {table: "?table"}
      files: ['?f"data/leaderboard/{table}.csv"']
