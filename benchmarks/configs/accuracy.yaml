# DensityRegressor beside five peers on eight real tables, and on simulated rows.
paper: false
results_dir: results/benchmark/accuracy
seeds: [0, 1, 2]
repeats: {methods: [densreg], n_splits: {heating_load: 20}}
reference: densreg

methods:
  densreg: {label: DensityRegressor, estimator: "densreg:DensityRegressor", params: {random_state: 0}}
  kernel: {estimator: "benchmarks.peers.kernel:KernelRegression"}
  lightgbm: {label: LightGBM, estimator: "benchmarks.peers.trees:LightGBM"}
  extra_trees: {label: extra trees, estimator: "benchmarks.peers.trees:ExtraTrees"}
  mixture: {estimator: "benchmarks.peers.mixture:MixtureRegression"}
  ngboost: {label: NGBoost, estimator: "benchmarks.peers.natural_boosting:NGBoost"}
  forgetful: {like: densreg, params: {half_life: 500}}

datasets:
  energy_loads: &table  # `energy` and `sarcos` are the paper's own datasets
    label: energy
    generate: "benchmarks.datasets.real:drawn"
    params: {table: energy}
    files: [data/ENB2012_data.xlsx]
    methods: &compared [densreg, kernel, lightgbm, extra_trees, mixture, ngboost]
  sarcos_arm: {<<: *table, label: sarcos, params: {table: sarcos}, files: [data/sarcos_inv_test.mat]}
  air: {<<: *table, label: air, params: {table: air}, files: [data/other/air.csv]}
  jura: {<<: *table, label: jura, params: {table: jura}, files: [data/other/jura.csv]}
  slump: {<<: *table, label: slump, params: {table: slump}, files: [data/other/slump.csv]}
  power_plant: {<<: *table, label: power_plant, params: {table: power_plant}, files: [data/other/power_plant.csv]}
  mcycle: {<<: *table, label: mcycle, params: {table: mcycle}, files: [data/other/mcycle.csv]}
  speedflow: {<<: *table, label: speedflow, params: {table: speedflow}, files: [data/other/speedflow.csv]}
  heating_load:
    generate: "benchmarks.datasets.real:heating_load"
    files: [data/ENB2012_data.xlsx]
    methods: [densreg]
  fork: {generate: "benchmarks.datasets.simulated:fork", simulated: true, methods: *compared}
  stream: &stream {generate: "benchmarks.datasets.simulated:stream", simulated: true, label: clean, methods: [densreg]}
  stream_sorted: {<<: *stream, params: {trouble: sorted}, label: sorted by an input}
  stream_gross: {<<: *stream, params: {trouble: gross}, label: with one response of −9999}
  stream_changed: {<<: *stream, params: {trouble: changed}, label: after another law, methods: [forgetful]}
