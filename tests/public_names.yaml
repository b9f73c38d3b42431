# The names that the manual shows. A program that follows a release's manual must keep working, so
# add to this list, and never remove or rename an entry. What the manual does not show stays out.
#
# In a signature, the arguments before `*` keep their positions, and `=` marks an optional one.
# The code may have further arguments, if they are optional.

modules:
  densreg:
    - AdjustedRegressor(estimator, n_neighbors=, *, random_state=)
    - DataWarning
    - DensityRegressor(*, half_life=, memory=, target_types=, log_targets=, outliers=, n_jobs=,
      verbose=, random_state=)
    - MDPRegressor(method=, *, basis=, n_basis=, n_components=, alpha=, prior=, warm_up=, max_iter=,
      n_starts=, n_chains=, n_sweeps=, burn_in=, thin=, sample_alpha=, standardize=, shuffle=,
      verbose=, random_state=)
    - ModelFileError
    - Prior(*, a_tau=, b_tau=, a_omega=, b_omega=, nu=, scale=, coef_mean=, coef_precision=,
      a_alpha=, b_alpha=)
    - load(path)
  densreg.distributions:
    - Distribution
  densreg.evaluation:
    - Conformal(model, X, y, groups=)
    - Evaluation
    - backtest(estimator, X, y, start, step, *, sample_weight=, groups=)
    - effect(model, X, input)
    - evaluate(model, X, y, by=, *, sample_weight=)
    - importance(model, X, y, random_state=)
    - row_scores(dist, y, *, seed=, coverages=)
    - score_then_learn(model, X, y, skip_below=, *, sample_weight=, groups=)
  densreg.features:
    - KernelBasis(centres, kappa2)
    - KernelBasis.from_rows(X, n_basis)
  densreg.io.tables:
    - ReadOptions(sheet=, separator=, decimal=, encoding=, header_line=, date_order=, na=, first_year=)
    - Table
    - TableError
    - open_table(path, options=)
    - read_table(path, options=)
  densreg.priorcheck:
    - check_posterior(model, parameters, statistics, random_state=)
    - conflict_pvalue(simulate, hyper, observed, *, n_simulations=, bandwidth=, on_failure=,
      batch_size=, n_jobs=, verbose=, random_state=)
    - posterior(parameters, statistics, bounds=, random_state=)
    - weak_informativity(simulate, base, bounds, *, log_scale=, grid=, candidates=, method=,
      n_simulations=, n_neighbors=, n_base_draws=, gamma=, bandwidth=, on_failure=, batch_size=,
      n_jobs=, verbose=, random_state=)

# The members of what those return. Each key names an object of the test's `Examples`, and no class:
# a result's class may be renamed or moved. A list within a list is shared with another object.
members:
  density_model:
    - &estimator
      - predict_dist(X)
      - predict(X)
      - score(X, y, sample_weight=)
      - log_score(X, y)
      - describe()
      - save(path)
      - n_features_in_
      - feature_names_in_
      - response_names_
      - notes_
      - findings_.gross
      - findings_.n_gross
      - findings_.drifted
    - fit(X, y, sample_weight=, groups=)
    - partial_fit(X, y, sample_weight=, groups=)
    - fit_chunks(read)
    - set_fit_request(*, sample_weight=, groups=)
    - set_partial_fit_request(*, sample_weight=, groups=)
    - held_out_
    - input_kinds_
    - target_types_
    - target_levels_
    - n_samples_seen_
  vsugs_model:
    - *estimator
    - &papers_model
      - fit(X, y, *, checkpoint=, keep_checkpoint=)
      - weights_
      - coef_
      - n_occupied_
      - cap_reached_
      - fitted_values_
      - n_iter_
      - trace_
      - n_samples_seen_
    - partial_fit(X, y)
    - omega_
    - lower_bound_
  gibbs_model: [*estimator, *papers_model, convergence_]
  adjusted_model:
    - *estimator
    - fit(X, y)
    - estimator_
    - n_neighbors_
    - neighbor_errors_
  posterior_model: [*estimator]
  description: [columns, input_kinds, target_types]
  gross_response: [row, response, value]
  kernel_basis: [transform(X), centres, kappa2]

  density_prediction: &distribution
    - __len__
    - __getitem__
    - names
    - has_density
    - mean()
    - std()
    - cov()
    - logpdf(y)
    - marginal_cdf(y)
    - log_odds(y)
    - from_log_odds(log_odds)
    - quantile(q)
    - interval(level=, joint=)
    - probability(lower=, upper=)
    - pvalue(y)
    - crps(y, random_state=)
    - rvs(size, random_state=)
    - marginal(responses)
    - condition(values)
  count_prediction: *distribution
  vsugs_prediction: *distribution
  posterior_prediction: *distribution
  adjusted_prediction: [*distribution, particles, sample]

  evaluation:
    [table, errors, log_score, log_score_se, n_rows, counts, censored, outliers, inside(level),
     left_out(), plot(), __add__, __radd__]
  grouped_evaluation: [table, groups, overall, miscalibrated, findings(), written(), plot()]
  effect: [table, correlations, plot()]
  region:
    - interval(X, level, joint=)
    - pvalue(X, y)

  conflict: [pvalue, se, verdict, doubts, statistics, conflicting, failed, plot()]
  prior_map: [table, closest(min_zeta=), check(candidate), plot(), doubts, failed]
  candidate_check: [scores, pvalues]
  posterior_check: [table, ranks, plot()]

  read_options: [check(), separator_character]
  table:
    - chunks(kinds, *, zoned=)
    - read(kinds)
    - find(name)
    - kind(name)
    - holds_numbers(name)
    - [names, has_header, notes, weight, trailing, label, unit, progress]
  table_error: [options]

# The columns of data frames, and the keys of mappings. The responses are A and B, and the
# hyperparameter is sd.
labels:
  density_model.held_out_: [rmse, log_score]
  gibbs_model.convergence_.index:
    [log_likelihood, noise, n_occupied, alpha, prediction_1, prediction_2, prediction_3]
  evaluation.table: &scores [rmse, crps, coverage50, coverage90]
  evaluation.errors: *scores
  grouped_evaluation.table: [*scores, rmse_se, crps_se, coverage50_se, coverage90_se, rows]
  effect.table: [mean, std]
  importance: [log_score, se, rmse_A, rmse_B]
  stream_scores: [log_density, pvalue, learnt]
  prior_map.table: [sd, zeta, zeta_se, q_gamma]
  candidate_check.scores: [zeta, zeta_se, q_gamma]
  posterior_check.table: [error, coverage50, coverage90, shift, width, pvalue, verdict]

# Each subcommand with its positional arguments, and its flags.
command:
  flags: [--help, --version]
  subcommands: [fit, update, predict, sample, evaluate, explain, plot, info, reproduce]
  usages:
    fit TABLE:
      - &reading [--sheet, --separator, --decimal, --encoding, --header-line, --date-order, --first-year, --na]
      - [--targets, --out, --ignore, --categorical, --type, --log-targets, --group, --weight,
         --event, --keep-outliers, --half-life, --memory, --jobs, --method, --seed]
    update MODEL TABLE: [*reading, --out, --scores, --skip-below, --keep]
    predict MODEL TABLE: [*reading, --quantiles, --probability, --given, --keep, --out]
    sample MODEL TABLE: [*reading, --draws, --seed, --keep, --out]
    evaluate MODEL TABLE: [*reading, --json, --by, --weight]
    explain MODEL TABLE: [*reading, --out]
    plot MODEL TABLE: [*reading, --out, --kind, --against, --row, --targets]
    info MODEL: []

config:
  # The keys that config.yaml sets, by section. The schema must take them too.
  defaults:
    "":
      [results_dir, data_dir, data_mirror, offline, require_data, seeds, repeats, model, datasets,
       methods, sweeps, priors, alpha_run, bioassay, downloads]
    repeats: [methods, n_splits, n_gibbs_splits]
    model: &model
      [n_basis, n_components, alpha, warm_up, max_iter, n_sweeps, burn_in, thin, n_chains, width,
       standardize, centres, row_order, n_starts, sample_alpha, prior]
    model.prior: &prior
      [a_tau, b_tau, a_omega, b_omega, nu, scale, coef_mean, coef_precision, a_alpha, b_alpha]
    datasets: [energy, sarcos, sarcos_full, sarcos_full_no_leak, simulated, simulated_full]
    methods: [gibbs, stick, polya, vsugs, adjusted, least_squares, density]
    methods.gibbs: [label]
    methods.stick: [label]
    methods.polya: [label]
    methods.vsugs: [label]
    methods.adjusted: [label, n_neighbors]
    alpha_run: [n_sweeps, burn_in, n_chains]
    bioassay:
      [seed, base, bounds, check, n_simulations, n_base_draws, n_check_draws, grid, n_neighbors,
       gamma, n_pieces, model, coarse_grid, accuracy, bandwidth]
    bioassay.base: [sigma0, sigma1]
    bioassay.bounds: [sigma0, sigma1]
    bioassay.check: [sigma0, sigma1]
    bioassay.accuracy: [n_simulations, n_neighbors, n_reference_draws, n_repeats]
    bioassay.bandwidth: [factors, n_repeats]
    downloads: [ENB2012_data.xlsx, sarcos_inv_test.mat, sarcos_inv.mat]
    downloads.ENB2012_data.xlsx: [sha256, addresses]
    downloads.sarcos_inv_test.mat: [sha256, addresses]
    downloads.sarcos_inv.mat: [sha256, addresses]
  # The further keys that the schema must take. NAME is the user's own.
  optional:
    datasets.NAME:
      - &reading_keys [sheet, separator, decimal, encoding, header_line, date_order, first_year, na]
      - [source, path, targets, ignore, categorical, group, test_path, label, n_test, folds,
         n_train, event, levels, methods, model, n_inputs, n_responses, remove_leak]
      - [generate, params, files, simulated]
    datasets.NAME.model: *model
    datasets.NAME.model.prior: *prior
    methods.NAME: [command, files, conda, estimator, params, takes_table, label, like, model, n_neighbors]
    methods.NAME.model: *model
    methods.NAME.model.prior: *prior
    sweeps.NAME: [datasets, methods, vary, model, seeds, optional]
    sweeps.NAME.model: *model
    sweeps.NAME.model.prior: *prior
    priors.NAME:
      - *reading_keys
      - [files, simulate, observed, n_pieces, base, bounds, log_scale, grid, candidates, method,
         n_simulations, n_neighbors, n_base_draws, gamma, bandwidth, on_failure, batch_size, n_jobs,
         verbose, random_state]
    bioassay.model: *model
    bioassay.model.prior: *prior
  choices:
    model.standardize: [true, false, inputs, responses]
    model.centres: [first, random]
    model.row_order: [random, file]
    methods.adjusted.n_neighbors: [auto]
    datasets.NAME.source: [energy, sarcos, sarcos_full, simulated]
    datasets.NAME.separator: [";", tab, space]
    datasets.NAME.decimal: [".", ","]
    datasets.NAME.date_order: [dmy, mdy, ymd]
    priors.NAME.method: [adjusted, location_scale, direct]
    priors.NAME.on_failure: [raise, drop]

# Those in the text, and those in the graph of docs/workflow.md.
rules:
  - [all, download, split, simulate, basis]
  - [fit, adjust, sample_chain, pool_chains, sample_alpha, fit_estimator, fit_densreg]
  - [export_split, run_command, read_command, score, join_folds]
  - [priors, prior_simulate_base, prior_simulate_box, prior_screen, prior_score, prior_gather,
     prior_simulate_pilot]
  - [bioassay_simulate, bioassay_draw_base, bioassay_fit, bioassay_fit_location_scale,
     bioassay_map_adjusted, bioassay_map_direct, bioassay_map_exact, bioassay_map_location_scale,
     bioassay_accuracy, bioassay_bandwidth, bioassay_check, bioassay_gather, bioassay_figure]
  - [metrics, tables, leaderboard, claims, figures, sweep, sweeps, provenance, report, manual]

make_targets:
  [venv, quick, reproduce, manual, sweeps, readings, test, test-fast, test-slurm, benchmark,
   benchmark-ablation, benchmark-accuracy, benchmark-calibration, benchmark-conformal,
   benchmark-large, benchmark-posterior, benchmark-priorcheck_accuracy, benchmark-pvalue_accuracy,
   benchmark-responses, benchmark-speed, benchmark-threads, benchmark-leaderboard,
   manual-benchmarks]

# The manual's other variables, such as TMPDIR and NUMBA_CACHE_DIR, are read by libraries.
environment_variables: [DENSREG_DATA, DENSREG_OFFLINE, DENSREG_SUBMISSION]

files:
  [Snakefile, config.yaml, envs/densreg.yaml, workflow/quick.yaml, workflow/readings.yaml,
   workflow/sweeps.yaml, workflow/profiles/slurm]
