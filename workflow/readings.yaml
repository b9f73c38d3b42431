# Other readings of what the paper leaves open: `make readings`. How much do its figures depend on
# ours, and does any give its α of 12 on SARCOS?
sweeps:
  centres: null  # the default run has it

  # The order decides which rows are the centres, and which VSUGS meets first.
  row_order:
    datasets: &datasets [energy, sarcos]
    methods: [polya, vsugs]
    vary: {row_order: [random, file]}

  # If the mean distance between rows is κ, and not κ², the width is that distance: about 4 on
  # Energy and 6 on SARCOS.
  width:
    datasets: *datasets
    methods: [polya, vsugs]
    vary: {width: [0.25, 1, 2, 4, 6]}

  # The prior is not scale-free, and the paper does not say that it standardises the responses.
  standardize:
    datasets: *datasets
    methods: [vsugs]
    vary: {standardize: [true, inputs, responses, false]}

  # Gamma priors with means of 10, 1, 100 and 10; the last is concentrated near the paper's value.
  alpha_prior:
    datasets: *datasets
    methods: [gibbs]
    model: &short {sample_alpha: true, n_sweeps: 1500, burn_in: 750, n_chains: 1}
    vary: {a_alpha: [1, 10], b_alpha: [0.1, 1]}

  # The paper samples α without truncating. An α of 12 expects some 60 components in 2,000 rows.
  truncation:
    datasets: *datasets
    methods: [gibbs]
    model: *short
    vary: {n_components: [10, 30, 100]}
