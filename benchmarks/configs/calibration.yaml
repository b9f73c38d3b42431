# The intervals of DensityRegressor and two peers. Each table under each condition is a dataset.
__use_yte__: true  # Snakemake then expands the lines with a question mark
paper: false
results_dir: results/benchmark/calibration
repeats:  # the folds of air's few stations, and the forecasts' starts
  methods: [densreg, conformal, ngboost]
  n_splits: {groups-air: 3, groups_untold-air: 3, dates-co2: 5, dates-weather: 2, years-co2: 5}

methods:
  densreg: {label: DensityRegressor, estimator: "densreg:DensityRegressor", params: {random_state: 0}}
  conformal: {label: conformal LightGBM, estimator: "benchmarks.peers.trees:ConformalLightGBM"}
  ngboost: {label: NGBoost, estimator: "benchmarks.peers.natural_boosting:CarefulNGBoost"}
  conformal_in_order: {like: conformal, params: {in_order: true}}
  ngboost_in_order: {like: ngboost, params: {in_order: true}}

__variables__:
  files: {power_plant: other/power_plant.csv, sarcos: sarcos_inv_test.mat, air: other/air.csv,
          house: real/house.csv, health: real/health.csv, weather: real/weather.csv, co2: real/co2.csv}
  four: &four [power_plant, sarcos, air, house]
  three: &three [power_plant, sarcos, house]
  co2: &co2 {condition: after_the_last_date, starts: [1972, 1978, 1984, 1990, 1996], n_years: 5}
  conditions:  # name, label († if it is simulated), tables, and the arguments of `draw`
    - [clean, clean, *four, {condition: clean}]
    - [twice, every row twice †, *four, {condition: copies}]
    - [half_twice, half of the rows twice †, *four, {condition: copies, share: 0.5}]
    - [resent, copies across updates †, *four, {condition: copies_across_updates}]
    - [near_copies, near-copies †, *four, {condition: near_copies}]
    - [groups, "new natural groups, told", [air, health], {condition: new_groups}]
    - [groups_untold, "new natural groups, untold", [air, health], {condition: new_groups, told: false}]
    - [subjects, "new subjects, told †", *three, {condition: new_subjects}]
    - [subjects_untold, "new subjects, untold †", *three, {condition: new_subjects, told: false}]
    - [weights, "an uneven sample, with weights †", *four, {condition: uneven_sample}]
    - [zero_weights, corrupt rows of weight 0 †, *four, {condition: corrupt_rows}]
    - [range, past an input's range, *four, {condition: past_the_range}]
    - [dates, after the last date, [co2], *co2]
    - [dates, after the last date, [weather], {<<: *co2, starts: [2014, 2015], n_years: 1}]
    - [dates, after the last date, [house], {<<: *co2, starts: [2015], n_years: 1}]
    - [years, after the last numeric year, [co2], {<<: *co2, dated: false}]
    - [extreme, "a rare, repeated extreme †", *four, {condition: rare_extreme}]
    - [code, a lone −9999 †, *four, {condition: lone_code}]
    - [emptied, an input emptied †, *four, {condition: emptied_input}]
    - [levels, many levels †, *four, {condition: many_levels}]
    - [noisier, a stream whose noise triples †, *four, {condition: noise_triples}]

datasets:
  ?for name, label, tables, arguments in conditions:
    ?for table in tables:
      ?f"{name}-{table}":
        label: '?f"{table}: {label}"'
        generate: "benchmarks.datasets.conditions:draw"
        params: ?dict(arguments, table=table)
        files: ['?f"data/{files[table]}"']
        simulated: ?"†" in label
        ?if name == "noisier":
          methods: [densreg, conformal_in_order, ngboost_in_order]
        ?else:
          methods: [densreg, conformal, ngboost]
