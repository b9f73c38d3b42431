# DensityRegressor on larger tables, many responses and a long stream.
paper: false
results_dir: results/benchmark/large
repeats: {methods: [densreg], n_splits: {kin8nm: 5}}

methods:
  densreg: {label: DensityRegressor, estimator: "densreg:DensityRegressor", params: {random_state: 0}}
  small_memory: {like: densreg, params: {memory: 5000}}

datasets:
  kin8nm: &real {generate: "benchmarks.datasets.real:kin8nm", files: [data/real/kin8nm.txt], methods: [densreg]}
  parkinsons:
    <<: *real
    generate: "benchmarks.datasets.real:parkinsons"
    files: [data/real/parkinsons_x_train.csv, data/real/parkinsons_y_train.csv,
            data/real/parkinsons_x_test.csv, data/real/parkinsons_y_test.csv]
  house: {<<: *real, generate: "benchmarks.datasets.real:house", files: [data/real/house.csv]}
  modes: &law {generate: "benchmarks.datasets.simulated:modes", simulated: true, methods: [densreg]}
  twenty_factors: {<<: *law, generate: "benchmarks.datasets.simulated:twenty_factors"}
  twenty_pairs: {<<: *law, generate: "benchmarks.datasets.simulated:twenty_pairs"}
  twenty_unrelated: {<<: *law, generate: "benchmarks.datasets.simulated:twenty_unrelated"}
  skewed: {<<: *law, generate: "benchmarks.datasets.simulated:skewed"}
  stream_start: &stream
    <<: *law
    generate: "benchmarks.datasets.simulated:long_stream"
    params: {n_rows: 5000}
    methods: [small_memory]
  stream: {<<: *stream, params: {n_rows: 300000}}
