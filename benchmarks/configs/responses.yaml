# Counts, exact zeros, and empty or censored responses. A peer gets a dataset of just what it predicts.
paper: false
results_dir: results/benchmark/responses
repeats:
  methods: [densreg, separate, lightgbm, constant, parametric_aft, xgboost_aft]
  n_splits: {weather: 3, weather_zeros: 3, rotterdam: 5, count: 3, gaps: 3, complete: 3}

methods:
  densreg: {label: DensityRegressor, estimator: "densreg:DensityRegressor", params: {random_state: 0}}
  separate: {label: our separate fits, estimator: "benchmarks.peers.separate:SeparateFits"}
  lightgbm: {label: LightGBM, estimator: "benchmarks.peers.trees:Classifier"}
  constant: {estimator: "sklearn.dummy:DummyRegressor"}
  ngboost: {label: Poisson NGBoost, estimator: "benchmarks.peers.natural_boosting:PoissonNGBoost"}
  negative_binomial: {label: negative binomial, estimator: "benchmarks.peers.negative_binomial:NegativeBinomial"}
  parametric_aft: {label: parametric AFT, estimator: "benchmarks.peers.survival:ParametricAFT"}
  xgboost_aft: {label: XGBoost's AFT, estimator: "benchmarks.peers.survival:BoostedAFT"}

datasets:
  health: &health
    generate: "benchmarks.datasets.real:health"
    params: {responses: &amounts [mdvis, outpdol, drugdol, inpdol]}
    files: [data/real/health.csv]
    methods: [densreg, separate]
  health_zeros: {<<: *health, params: {responses: *amounts, zeros: true}, methods: [lightgbm, constant]}
  visits: {<<: *health, params: {responses: [mdvis]}, methods: [ngboost, negative_binomial]}
  weather: &weather
    generate: "benchmarks.datasets.real:weather"
    params: {responses: [precipitation, temp_max, wind]}
    files: [data/real/weather.csv]
    methods: [densreg, separate]
  weather_zeros: {<<: *weather, params: {responses: [precipitation], zeros: true}, methods: [lightgbm, constant]}
  rotterdam:
    generate: "benchmarks.datasets.real:rotterdam"
    files: [data/real/rotterdam.csv]
    methods: [densreg, parametric_aft, xgboost_aft]
  count: &law {generate: "benchmarks.datasets.simulated:measurement_and_count", simulated: true, methods: [densreg]}
  gaps: &gaps {<<: *law, generate: "benchmarks.datasets.simulated:three_responses", params: {gaps: true}}
  complete: {<<: *gaps, params: {gaps: false}}
