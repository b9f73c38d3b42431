# The paper's protocol. To change it, put only what differs in a file of your own:
#
#     snakemake --cores 2 --configfile mine.yaml
#
# Its keys replace these, its new datasets and methods are added, and `null` removes an entry.
# Relative paths start from the working directory, and `~` and `$NAME` mean what they do in a shell.

paper: true  # false leaves out the datasets, methods and runs below, but for those that you name

results_dir: results  # everything that the workflow computes
data_dir: data        # downloads, and files that you put there yourself
data_mirror: null     # a folder to search before any download; null reads DENSREG_DATA
offline: false        # forbid downloads, as DENSREG_OFFLINE=1 does
require_data: false   # stop if a study's data cannot be had, instead of skipping the study
seeds: [0]            # every method runs on the split of each seed; the paper has one split

# A verdict is about the paper's experiment repeated, so its methods run on more splits. They get
# those of `seeds`, and then those of the lowest other seeds. A method that a dataset does not run,
# or a dataset that you removed, is passed over. `repeats: null` leaves only `seeds`.
repeats:
  methods: [stick, polya, vsugs, adjusted, least_squares]  # those that are repeated
  n_splits: {energy: 20, sarcos: 10, sarcos_full: 6}       # their least number of splits
  n_gibbs_splits: {energy: 10, sarcos: 6}                  # the sampler's, unless `methods` lists it

# The settings of the paper's methods. A dataset's own `model` overrides them.
model:
  n_basis: 200         # N, the kernel centres
  n_components: 10     # T, the most mixture components
  alpha: 3             # α, the concentration of the Dirichlet process
  warm_up: 200         # VSUGS: the rows that Pólya-urn VB fits first
  max_iter: 100        # iterations of batch VB, also in the warm-up
  n_sweeps: 25000      # Gibbs: all sweeps
  burn_in: 15000       # Gibbs: the sweeps that are dropped
  thin: 10             # Gibbs: keep one in this many of the rest
  n_chains: null       # Gibbs: the chains that are pooled, each a job; null is 4 on your own table
                       # and else 1, which a second chain checks on the paper's first splits
  centres: null        # the first training rows, or random ones; null is first on the paper's
                       # tables, as it says, and random on any other, which is safer
  # The paper leaves the next five open. These are our readings; workflow/readings.yaml tries others.
  width: 1             # multiplies κ², which is the mean distance between rows
  standardize: true    # or false, inputs or responses; scores are always on the standardised scale
  row_order: null      # of the training rows, for VSUGS and the first centres: random, or file for
                       # the table's own; null is file on Energy, and random on any other
  n_starts: 1          # VB and VSUGS: random starts, of which the best by the bound is kept
  sample_alpha: false  # Gibbs: sample α, starting from `alpha`, instead of holding it there
  prior:               # the arguments of Prior
    a_tau: 5           # τ ~ IG(a_tau, b_tau) scales the noise covariance
    b_tau: 0.5         # its scale
    a_omega: 20        # ω ~ IG(a_omega, b_omega) is a coefficient's variance: one value, or N + 1
    b_omega: 0.5       # its scale, likewise
    nu: null           # Σ ~ IW(nu, scale); null is m + 1, for m responses
    scale: null        # a multiple of I, or an m × m matrix; null is I + 11ᵀ/m
    coef_mean: 0       # M_j, the coefficients' prior mean: a number, or nested lists
    coef_precision: 0  # C_j, a precision added to 1/ω: a multiple of I, or nested lists
    a_alpha: 1         # α ~ Gamma(a_alpha, rate b_alpha) if it is sampled; the paper states no prior
    b_alpha: 0.1       # its rate

# A dataset has a built-in `source`, or is a table of your own:
#
#     mine: {path: my.csv, targets: [A, B], n_test: 100}   # every other column is an input
#
#     source:   energy, sarcos, sarcos_full or simulated; or, for a table of your own,
#     path:     a CSV, xlsx, Parquet or ARFF file; inputs may be text, dates or empty
#     targets:  its response columns; a row with an empty response is left out
#     ignore:   its columns that are no inputs, such as an ID
#     categorical:  its inputs whose numbers are only labels, such as a postcode
#     group:    a column, such as a patient's ID, whose groups are held out whole; it is no input
#     event:    such as {days: died}: a response is only a lower limit where the other column is 0
#     levels:   such as {grade: [low, mid, high]}: a response's words, in their order
#     test_path:  a second table with the test rows; `n_test`, if given, draws from it
#
# How the table was saved is worked out. If an error asks, say it (docs/tables.md has more):
#     sheet:        a workbook's sheet, by name or by position from 1
#     separator:    such as ";", tab or space
#     decimal:      "." or ","
#     encoding:     such as cp1250
#     header_line:  the line of the names; with 0 there are none, and columns are "1", "2", ...
#     date_order:   dmy, mdy or ymd
#     first_year:   the earliest year that two digits stand for, such as 1920
#     na:           further spellings of an empty cell, such as [-9999]
#
# Or it comes from a function of the seed, which returns (X_train, Y_train), (X_test, Y_test):
#
#     toy: {generate: "my_data:make", simulated: true}
#
#     generate:   module:function. With `targets`, it may return two data frames instead
#     params:     the function's other arguments
#     files:      the files that it reads; an edit of one reruns it
#     simulated:  true if each seed draws new rows from a known law; tables then say so
#
# Any dataset may also have:
#     label:    its name in tables and figures
#     n_test:   the test rows, drawn at random; sarcos_full and `test_path` can do without it
#     folds:    K-fold cross-validation in place of `n_test`; not for sarcos_full or simulated
#     n_train:  the training rows; without it, all that are not test rows
#     methods:  the methods to run; without it, all of them
#     model:    overrides of the section above
datasets:
  energy:
    label: Energy
    source: energy
    n_train: 668
    n_test: 100
  sarcos:
    label: SARCOS subsample
    source: sarcos  # disjoint rows of the test file, so nothing leaks
    n_train: 2000
    n_test: 500
    model: {alpha: 12, warm_up: 500}
  sarcos_full:
    label: SARCOS full, as published
    source: sarcos_full  # the published training and test files
    methods: [vsugs, adjusted, least_squares, density]
    model: {alpha: 12, warm_up: 2000}
  sarcos_full_no_leak:
    label: SARCOS full, leak removed
    source: sarcos_full
    remove_leak: true  # drop the training rows that are also in the test file
    methods: [vsugs, adjusted, least_squares, density]
    model: {alpha: 12, warm_up: 2000}
  simulated:
    label: Simulated, Energy's sizes
    source: simulated  # a mixture of nonlinear regressions whose density is known
    n_train: 668
    n_test: 100
    n_inputs: 8     # the columns of X, for this source only
    n_responses: 2  # the columns of Y, likewise
  simulated_full:
    label: Simulated, full SARCOS sizes
    source: simulated
    n_train: 44484
    n_test: 4449
    n_inputs: 21
    n_responses: 7
    methods: [vsugs, adjusted, density]
    model: {alpha: 12, warm_up: 2000}

# The paper's five methods, and two that enter no verdict on the paper: a baseline, and the model
# that densreg recommends. Any class with `fit` and `predict` can join them:
#
#     forest: {estimator: "sklearn.ensemble:ExtraTreesRegressor", params: {n_estimators: 200}}
#
#     estimator:  module:Class; the module may lie in the working directory
#     params:     the class's arguments; `random_state`, if it takes one, comes from the seed.
#                 For density, {target_types: {A: count, B: [0, 1]}} declares responses' types
#     takes_table:  true gives it the table as it is, and false standardised arrays; without it,
#                   one that takes text gets the table (docs/own-data.md has the rule)
#     files:      the files that it reads; an edit of one reruns the method
#     conda:      an environment's .yaml file, for --sdm conda; an estimator also gets our packages
#     label:      any method's name in tables and figures
#
# With `predict_dist`, or a `predict` that takes `return_std`, it gets density scores too. A program
# in any language can join as well:
#
#     r_ridge: {command: "Rscript fit.R {train} {test} {out}", files: [fit.R], conda: r.yaml}
#
#     command:  {train} and {test} are CSV files. It writes `row` and the responses to {out}: a line
#               for each test row, or many for draws. {seed} and the keys of `params` are filled in
#
# A method may also be another one with some settings changed:
#
#     wide: {like: vsugs, model: {n_basis: 400}}
#
#     like:   any other method. Beside it goes `model` for one of the paper's, which overrides the
#             dataset's own; also `n_neighbors` for adjusted; or `params` for an estimator
methods:
  gibbs: {label: Gibbs sampler}
  stick: {label: VB (stick breaking)}
  polya: {label: VB (Pólya urn)}
  vsugs: {label: Matrix VSUGS}
  adjusted:
    label: Adjusted VSUGS
    n_neighbors: auto  # k, which the paper does not state; auto chooses it on the training rows
  least_squares:
    label: Least squares (not in the paper)
    estimator: "sklearn.linear_model:LinearRegression"
  density:
    label: DensityRegressor (not in the paper)
    estimator: "densreg:DensityRegressor"

reference: null  # the method that the leaderboard tests all others against

# Scores of your own, which refit nothing. Each is a function of the observed responses, (n, m), and
# the draws, (size, n, m), in the table's units. It returns each row's loss, (n,) or (n, m).
#
#     worst: "my_metrics:worst"
metrics: {}

# A sweep fits its methods at every combination of some settings, on the same splits, and has a
# table and a figure. Equal fits are made once, whoever asks. workflow/sweeps.yaml has examples.
#
#     size: {datasets: [energy], methods: [vsugs, adjusted], vary: {n_basis: [50, 100, 200]}}
#
#     vary:      a list for each setting, which all of its methods must take: a key of `model`, one
#                of its prior (a_tau or prior.a_tau), n_neighbors, or an estimator's argument
#                (max_depth or params.max_depth)
#     model:     settings that all of its points share, over the dataset's and the method's
#     seeds:     its splits; without it, those of `seeds` above. With the word repeats, it has
#                only the methods that the main comparison runs, on all the splits that they share
#     optional:  true passes over a dataset or method that has been removed, instead of stopping
sweeps:
  # What it costs to take the first rows of Energy, which is sorted, as the kernel's centres.
  centres:
    datasets: [energy]
    methods: [stick, polya, vsugs, adjusted]
    vary: {centres: [first, random]}
    seeds: repeats
    optional: true

# A search for a weakly informative prior, with a simulator of your own. Each has a map in the report.
#
#     lifetimes: {simulate: "my_model:simulate", base: {life_sd: 0.3}, bounds: {life_sd: [0.2, 2]}}
#
#     simulate:       module:function; the module may lie in the working directory
#     files:          the files that it reads; an edit of one simulates again
#     observed:       a table with one row, the statistics of your data; it adds the conflict check.
#                     `sheet`, `decimal` and so on say how it was saved, as for a dataset
#     n_pieces:       the most jobs that share a stage, 4 by default; the results do not depend on it
#
# The other keys are the arguments of weak_informativity, with its defaults (docs/priorcheck.md).
#     base:           the base prior's hyperparameters
#     bounds:         [lower, upper] for each of them
#     log_scale:      those whose candidates and simulations to spread on the log scale
#     grid:           candidates along each axis
#     candidates:     instead of a grid: a number of Sobol points, or a list of priors like `base`
#     method:         adjusted, location_scale or direct
#     n_simulations:  simulations over the bounds
#     n_neighbors:    the size of each candidate's sample
#     n_base_draws:   simulations under the base prior, for the map and for the conflict check
#     gamma:          the level of a conflict
#     bandwidth:      a factor on Scott's bandwidth, for the paper's kernel estimate
#     on_failure:     raise, or drop to count the failed simulations and go on
#     batch_size:     rows for each call of the simulator
#     n_jobs:         processes within each job
#     verbose:        true shows progress in the jobs' logs
#     random_state:   0 by default, whatever `seeds` is
priors: {}

# A short Gibbs run that samples α, on each real dataset that runs `gibbs`. The paper rounded the
# mean of such a run. Ours is reported, and changes no fit.
alpha_run:
  n_sweeps: 3000
  burn_in: 1000
  n_chains: 4

# The search for a weakly informative prior for a logistic regression.
#     sigma0:  the prior standard deviation of its intercept
#     sigma1:  that of its slope
# `n_neighbors` and `model` are the paper's method. The map by densreg's own defaults ignores them.
bioassay:
  seed: 0  # of all its simulations; `seeds` does not affect the bioassay
  base: {sigma0: 10, sigma1: 2.5}                 # the prior that the others are compared with
  bounds: {sigma0: [0.1, 10], sigma1: [0.1, 20]}  # the range of the simulations and of the map
  check: {sigma0: 4, sigma1: 4}                   # where direct simulation checks the map
  n_simulations: 400000  # prior-predictive draws to fit
  n_base_draws: 10000    # draws under the base prior, shared by all grid points
  n_check_draws: 4000    # direct draws at `check`
  grid: 100              # points on each axis of the map
  n_neighbors: 1000      # the simulations adjusted for each grid point, or drawn there directly
  gamma: 0.05            # γ, the level of the conflict check
  n_pieces: 4            # jobs that share each simulated map; the results do not depend on it
  model: {n_basis: 50, n_components: 4, alpha: 100, warm_up: 500, prior: {a_omega: 5}}
  coarse_grid: 10        # cells on each axis; the two studies below average over their centres
  accuracy:              # the error of ζ against the number of simulations
    n_simulations: [1000, 3000, 10000, 40000, 400000]
    n_neighbors: [100, 300, 3000]  # tried as well as the number above
    n_reference_draws: 50000       # direct draws at each point, which the errors are measured from
    n_repeats: 3                   # each with its own simulations, fits and reference
  bandwidth:             # ζ against the width of the kernel estimates
    factors: [0.125, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2]  # on Scott's bandwidth, which the maps use
    n_repeats: 5                                       # of the direct simulations

# The files of the built-in sources.
#     sha256:     the checksum that the file must have
#     addresses:  tried in order; a zip must hold the file
downloads:
  ENB2012_data.xlsx:
    sha256: 0089fcffc1415e41e2ff63730cca5280efe54fc43d722dfde1b0aaa808e35dc4
    addresses:
      - https://archive.ics.uci.edu/ml/machine-learning-databases/00242/ENB2012_data.xlsx
      - https://archive.ics.uci.edu/static/public/242/energy+efficiency.zip
  sarcos_inv_test.mat:
    sha256: 161a59b5c3b4f4b404584323f181607b2acbe620eb134dc720760dc3f38f5cec
    addresses:
      - https://gaussianprocess.org/gpml/data/sarcos_inv_test.mat
      - https://raw.githubusercontent.com/Kaixhin/SARCOS/bd4800d952ec1a9153cdc84a325ac796f140265e/sarcos_inv_test.mat
  sarcos_inv.mat:
    sha256: b8a249733253ba6097372fedee7696833fcf30de42037d5b4a7227f21a6d1d97
    addresses:
      - https://gaussianprocess.org/gpml/data/sarcos_inv.mat
      - https://raw.githubusercontent.com/Kaixhin/SARCOS/bd4800d952ec1a9153cdc84a325ac796f140265e/sarcos_inv.mat
