# The paper's settings, kept apart from config.yaml because users edit that.

# Its prior is also the library's default.
prior: &prior
  {a_tau: 5, b_tau: 0.5, a_omega: 20, b_omega: 0.5, nu: null, scale: null, coef_mean: 0, coef_precision: 0}

# How we read what the paper leaves open.
readings: &readings {width: 1, standardize: true, sample_alpha: false, n_starts: 1}
alpha_prior: {a_alpha: 1, b_alpha: 0.1}

every_dataset:
  folds: null
  group: null
  model:
    <<: *readings
    centres: first
    row_order: random
    n_chains: 1
    n_basis: 200
    n_components: 10
    max_iter: 100
    n_sweeps: 25000
    burn_in: 15000
    thin: 10
    prior: *prior

datasets:
  energy: {source: energy, n_train: 668, n_test: 100, model: {alpha: 3, warm_up: 200, row_order: file}}
  sarcos: {source: sarcos, n_train: 2000, n_test: 500, model: {alpha: 12, warm_up: 500}}
  sarcos_full_no_leak: &full
    {source: sarcos_full, n_train: 44484, n_test: 4449, model: {alpha: 12, warm_up: 2000}}
  sarcos_full: {<<: *full, remove_leak: false}

bioassay:
  base: {sigma0: 10, sigma1: 2.5}
  bounds: {sigma0: [0.1, 10], sigma1: [0.1, 20]}
  check: {sigma0: 4, sigma1: 4}
  n_simulations: 400000
  grid: 100
  n_neighbors: 1000
  gamma: 0.05
  model: {n_components: 4, alpha: 100, prior: {<<: *prior, a_omega: 5}}
