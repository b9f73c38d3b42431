# The workflow at small sizes: a check that it runs, not a reproduction of the paper.
results_dir: results/quick
repeats: null

model:
  n_basis: 30
  n_components: 5
  warm_up: 100
  max_iter: 30
  n_sweeps: 300
  burn_in: 100
  n_chains: 1

datasets:
  sarcos: {n_train: 500, n_test: 100, model: {warm_up: 200}}
  sarcos_full: {n_train: 2000, n_test: 200, model: {warm_up: 200}}
  sarcos_full_no_leak: {n_train: 2000, n_test: 200, model: {warm_up: 200}}
  simulated: {model: {n_chains: 2}}
  simulated_full:
    label: Simulated, SARCOS's columns
    n_train: 2000
    n_test: 200
    model: {warm_up: 200}

methods:
  density: {params: {memory: 200}}

sweeps:
  centres: null
  # One point is the main run, so this costs one fit.
  components: {datasets: [simulated], methods: [vsugs], vary: {n_components: [1, 5]}, optional: true}

alpha_run: {n_sweeps: 300, burn_in: 100, n_chains: 1}

bioassay:
  n_simulations: 20000
  grid: 12
  n_neighbors: 500
  n_pieces: 1
  coarse_grid: 4
  accuracy: {n_simulations: [1000, 4000], n_neighbors: [100], n_reference_draws: 10000, n_repeats: 1}
  bandwidth: {factors: [0.25, 0.5, 1, 2], n_repeats: 3}
