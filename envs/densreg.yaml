# What the jobs run in under `snakemake --sdm conda`. The pins follow requirements.txt.
channels: [conda-forge]
dependencies:
  - python=3.11
  - chardet=7.4.3
  - jinja2=3.1.6
  - joblib=1.6.0
  - jsonschema=4.26.0
  - lazy-loader=0.6
  - lightgbm=4.7.0
  - matplotlib-base=3.11.2
  - numba=0.68.0
  - numpy=2.4.6
  - openpyxl=3.1.5
  - pandas=3.0.6
  - pyarrow=25.0.0
  - pylatexenc=2.10
  - pyyaml=6.0.3
  - requests=2.34.2
  - rich=15.0.0
  - scikit-learn=1.9.1
  - scipy=1.17.1
  - threadpoolctl=3.7.0
  - pip
  - pip:
      - arviz-stats==0.8.0  # conda-forge has no build for this Python
