# How VSUGS depends on its settings, varied one at a time round the paper's: `make sweeps`.
# The paper's own values are in every list, and those fits are the main run's.
sweeps:
  centres: null  # the default run has it
  n_basis:
    datasets: &datasets [energy, sarcos]
    methods: &methods [vsugs]
    seeds: &seeds [0, 1, 2]
    vary: {n_basis: [50, 100, 200, 400]}
  n_components:
    datasets: *datasets
    methods: *methods
    seeds: *seeds
    vary: {n_components: [1, 3, 10, 20]}
  alpha:
    datasets: *datasets
    methods: *methods
    seeds: *seeds
    vary: {alpha: [0.5, 3, 12]}
  warm_up:
    datasets: *datasets
    methods: *methods
    seeds: *seeds
    vary: {warm_up: [0, 50, 200, 500]}
