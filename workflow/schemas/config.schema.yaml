# The shape of the resolved config, after `null` has removed its entries. config.yaml explains the keys.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [paper, results_dir, data_dir, offline, require_data, seeds, model, downloads]
properties:
  paper: {type: boolean}
  results_dir: {$ref: "#/$defs/path"}
  data_dir: {$ref: "#/$defs/path"}
  data_mirror: {$ref: "#/$defs/text"}
  offline: {type: boolean}
  require_data: {type: boolean}
  seeds: {$ref: "#/$defs/seeds"}
  repeats:
    type: object
    additionalProperties: false
    properties:
      methods: {$ref: "#/$defs/names"}
      n_splits: {type: object, additionalProperties: {$ref: "#/$defs/count"}}
      n_gibbs_splits: {type: object, additionalProperties: {$ref: "#/$defs/count"}}
  model:
    $ref: "#/$defs/model"
    required: [n_basis, n_components, alpha, warm_up, max_iter, n_sweeps, burn_in, thin]
  datasets: {type: object, additionalProperties: {$ref: "#/$defs/dataset"}}
  methods:
    type: object
    properties:
      gibbs: {$ref: "#/$defs/paper_method"}
      stick: {$ref: "#/$defs/paper_method"}
      polya: {$ref: "#/$defs/paper_method"}
      vsugs: {$ref: "#/$defs/paper_method"}
      adjusted:
        type: object
        additionalProperties: false
        properties:
          label: {$ref: "#/$defs/text"}
          n_neighbors: {$ref: "#/$defs/n_neighbors"}
    additionalProperties:
      type: object
      additionalProperties: false
      if: {anyOf: [{required: [like]}, {required: [command]}]}
      else: {required: [estimator]}
      properties:
        label: {$ref: "#/$defs/text"}
        estimator:
          type: string
          pattern: '^\w+(\.\w+)*:\w+$'
          description: of the form module:Class
        command: {$ref: "#/$defs/text"}
        files: {$ref: "#/$defs/files"}
        conda:
          type: string
          pattern: '^[^{}]+\.ya?ml$'
          description: the path of a conda environment's .yaml file
        params: {type: object}
        takes_table: {type: boolean}
        like: {$ref: "#/$defs/text"}
        model: {$ref: "#/$defs/model"}
        n_neighbors: {$ref: "#/$defs/n_neighbors"}
  reference: {$ref: "#/$defs/text"}
  metrics:
    type: object
    propertyNames: {pattern: '^\w+$', description: "named with letters, digits and _"}
    additionalProperties: {$ref: "#/$defs/function"}
  sweeps:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [datasets, methods, vary]
      properties:
        datasets: {$ref: "#/$defs/names"}
        methods: {$ref: "#/$defs/names"}
        vary:
          type: object
          minProperties: 1
          additionalProperties: {type: array, minItems: 1, uniqueItems: true}
        model: {$ref: "#/$defs/model"}
        seeds: {if: {const: repeats}, else: {$ref: "#/$defs/seeds"}}
        optional: {type: boolean}
  priors: {type: object, additionalProperties: {$ref: "#/$defs/prior"}}
  alpha_run:
    type: object
    additionalProperties: false
    required: [n_sweeps, burn_in]
    properties:
      n_sweeps: {$ref: "#/$defs/count"}
      burn_in: {$ref: "#/$defs/natural"}
      n_chains: {$ref: "#/$defs/count"}
  bioassay:
    type: object
    additionalProperties: false
    required:
      [seed, base, bounds, check, n_simulations, n_base_draws, n_check_draws, grid, n_neighbors,
       gamma, n_pieces, model, coarse_grid, accuracy, bandwidth]
    properties:
      seed: {$ref: "#/$defs/natural"}
      base: {$ref: "#/$defs/sigmas"}
      bounds:
        type: object
        additionalProperties: false
        required: [sigma0, sigma1]
        properties:
          sigma0: {$ref: "#/$defs/range"}
          sigma1: {$ref: "#/$defs/range"}
      check: {$ref: "#/$defs/sigmas"}
      n_simulations: {type: integer, minimum: 50}
      n_base_draws: {type: integer, minimum: 50}
      n_check_draws: {type: integer, minimum: 50}
      grid: {type: integer, minimum: 2}
      n_neighbors: {$ref: "#/$defs/count"}
      gamma: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
      n_pieces: {$ref: "#/$defs/count"}
      model: {$ref: "#/$defs/model"}
      coarse_grid: {$ref: "#/$defs/count"}
      accuracy:
        type: object
        additionalProperties: false
        required: [n_simulations, n_neighbors, n_reference_draws, n_repeats]
        properties:
          n_simulations:
            {type: array, minItems: 1, uniqueItems: true, items: {type: integer, minimum: 100}}
          n_neighbors: {type: array, uniqueItems: true, items: {type: integer, minimum: 2}}
          n_reference_draws: {type: integer, minimum: 2}
          n_repeats: {$ref: "#/$defs/count"}
      bandwidth:
        type: object
        additionalProperties: false
        required: [factors, n_repeats]
        properties:
          factors: {type: array, minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/positive"}}
          n_repeats: {$ref: "#/$defs/count"}
  downloads:
    type: object
    additionalProperties: false
    required: [ENB2012_data.xlsx, sarcos_inv_test.mat, sarcos_inv.mat]
    properties:
      ENB2012_data.xlsx: {$ref: "#/$defs/download"}
      sarcos_inv_test.mat: {$ref: "#/$defs/download"}
      sarcos_inv.mat: {$ref: "#/$defs/download"}

$defs:
  text: {type: string, minLength: 1}
  path:
    type: string
    pattern: "^[^{}]+$"
    description: a path without braces, which Snakemake takes for wildcards
  files: {type: array, uniqueItems: true, items: {$ref: "#/$defs/path"}}
  function:
    type: string
    pattern: '^\w+(\.\w+)*:\w+$'
    description: of the form module:function
  natural: {type: integer, minimum: 0}
  count: {type: integer, minimum: 1}
  positive: {type: number, exclusiveMinimum: 0}
  positives: {type: [number, array], exclusiveMinimum: 0, items: {$ref: "#/$defs/positive"}}
  range: {type: array, minItems: 2, maxItems: 2, items: {$ref: "#/$defs/positive"}}
  numbers: {type: [number, array], items: {$ref: "#/$defs/numbers"}}
  names: {type: array, minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/text"}}
  seeds: {type: array, minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/natural"}}
  point: {type: object, minProperties: 1, additionalProperties: {type: number}}
  n_neighbors: {if: {const: auto}, else: {$ref: "#/$defs/count"}}

  model:
    type: object
    additionalProperties: false
    properties:
      n_basis: {$ref: "#/$defs/count"}
      n_components: {$ref: "#/$defs/count"}
      alpha: {$ref: "#/$defs/positive"}
      warm_up: {$ref: "#/$defs/natural"}
      max_iter: {$ref: "#/$defs/count"}
      n_sweeps: {$ref: "#/$defs/count"}
      burn_in: {$ref: "#/$defs/natural"}
      thin: {$ref: "#/$defs/count"}
      n_chains: {$ref: "#/$defs/count"}
      width: {$ref: "#/$defs/positive"}
      standardize: {enum: [true, false, inputs, responses]}
      centres: {enum: [first, random]}
      row_order: {enum: [random, file]}
      n_starts: {$ref: "#/$defs/count"}
      sample_alpha: {type: boolean}
      prior:
        type: object
        additionalProperties: false
        properties:
          a_tau: {$ref: "#/$defs/positive"}
          b_tau: {$ref: "#/$defs/positive"}
          a_omega: {$ref: "#/$defs/positives"}
          b_omega: {$ref: "#/$defs/positives"}
          nu: {$ref: "#/$defs/positive"}
          scale: {$ref: "#/$defs/numbers"}
          coef_mean: {$ref: "#/$defs/numbers"}
          coef_precision: {$ref: "#/$defs/numbers"}
          a_alpha: {$ref: "#/$defs/positive"}
          b_alpha: {$ref: "#/$defs/positive"}

  dataset:
    type: object
    additionalProperties: false
    properties:
      label: {$ref: "#/$defs/text"}
      source: {enum: [energy, sarcos, sarcos_full, simulated]}
      path: {$ref: "#/$defs/path"}
      generate: {$ref: "#/$defs/function"}
      params: {type: object}
      files: {$ref: "#/$defs/files"}
      simulated: {type: boolean}
      targets: {$ref: "#/$defs/names"}
      ignore: {type: array, uniqueItems: true, items: {$ref: "#/$defs/text"}}
      categorical: {type: array, uniqueItems: true, items: {$ref: "#/$defs/text"}}
      sheet: &sheet {type: [string, integer], minLength: 1, minimum: 1}
      separator: &separator
        type: string
        pattern: "^(tab|space|[^A-Za-z0-9])$"
        description: one punctuation mark, tab or space
      decimal: &decimal {enum: [".", ","]}
      encoding: &encoding {$ref: "#/$defs/text"}
      header_line: &header_line {$ref: "#/$defs/natural"}
      date_order: &date_order {enum: [dmy, mdy, ymd]}
      first_year: &first_year {type: integer, minimum: 1000, maximum: 9900}
      na: &na {type: array, items: {type: [string, number]}}
      n_train: {type: integer, minimum: 2}
      n_test: {$ref: "#/$defs/count"}
      folds: {type: integer, minimum: 2}
      group: {$ref: "#/$defs/text"}
      event: {type: object, additionalProperties: {$ref: "#/$defs/text"}}
      levels:
        type: object
        additionalProperties: {type: array, minItems: 2, uniqueItems: true, items: {$ref: "#/$defs/text"}}
      test_path: {$ref: "#/$defs/path"}
      n_inputs: {$ref: "#/$defs/count"}
      n_responses: {$ref: "#/$defs/count"}
      remove_leak: {type: boolean}
      methods: {$ref: "#/$defs/names"}
      model: {$ref: "#/$defs/model"}

  prior:
    type: object
    additionalProperties: false
    required: [simulate, base, bounds]
    properties:
      simulate: {$ref: "#/$defs/function"}
      files: {$ref: "#/$defs/files"}
      base: {$ref: "#/$defs/point"}
      bounds:
        type: object
        minProperties: 1
        additionalProperties: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
      log_scale: {type: [array, string], items: {$ref: "#/$defs/text"}}
      grid: {type: integer, minimum: 2}
      candidates: {type: [integer, array], minimum: 1, minItems: 1, items: {$ref: "#/$defs/point"}}
      method: {enum: [adjusted, location_scale, direct]}
      n_simulations: {type: integer, minimum: 100}
      n_neighbors: {type: integer, minimum: 2}
      n_base_draws: {type: integer, minimum: 100}
      gamma: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
      bandwidth: {$ref: "#/$defs/positive"}
      on_failure: {enum: [raise, drop]}
      batch_size: {$ref: "#/$defs/count"}
      n_jobs: {type: integer, if: {const: -1}, else: {minimum: 1}}
      verbose: {type: boolean}
      random_state: {$ref: "#/$defs/natural"}
      n_pieces: {$ref: "#/$defs/count"}
      observed: {$ref: "#/$defs/path"}
      sheet: *sheet
      separator: *separator
      decimal: *decimal
      encoding: *encoding
      header_line: *header_line
      date_order: *date_order
      first_year: *first_year
      na: *na

  paper_method:
    type: object
    additionalProperties: false
    properties:
      label: {$ref: "#/$defs/text"}

  sigmas:
    type: object
    additionalProperties: false
    required: [sigma0, sigma1]
    properties:
      sigma0: {$ref: "#/$defs/positive"}
      sigma1: {$ref: "#/$defs/positive"}

  download:
    type: object
    additionalProperties: false
    required: [sha256, addresses]
    properties:
      sha256: {type: string, pattern: "^[0-9a-f]{64}$", description: 64 lower-case hexadecimal digits}
      addresses:
        type: array
        items: {type: string, pattern: "^https?://", description: an http or https address}
