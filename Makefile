PYTHON ?= python3
CORES ?= all
VENV := .venv
BIN := $(VENV)/bin
# ondil needs an older NumPy than the main pins, so the peers get an environment of their own.
BENCHMARK_VENV := $(VENV)/benchmark
SNAKEMAKE := PATH="$(CURDIR)/$(BIN):$$PATH" snakemake --cores $(CORES)
PYTEST := DENSREG_OFFLINE=1 $(BIN)/pytest --numprocesses 2 --dist worksteal
CONFIGURED := leaderboard large responses calibration accuracy
SCRIPTED := speed ablation threads posterior conformal pvalue_accuracy priorcheck_accuracy
BENCHMARKS := $(addprefix benchmark-,$(CONFIGURED) $(SCRIPTED))
SBIBM := data/sbibm-1.1.0-py2.py3-none-any.whl
LIBRARY := density distributions estimators evaluation io mdp priorcheck

# Many containers set this, and each of the workflow's jobs would then compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce quick manual sweeps readings test test-fast test-slurm
.PHONY: test-versions test-lowest-direct test-highest
.PHONY: benchmark $(BENCHMARKS) manual-benchmarks lint venv lock

reproduce: venv  ## every table and figure of the paper, at its full settings
	$(SNAKEMAKE)

quick: venv  ## the workflow at small sizes, into results/quick/
	$(SNAKEMAKE) --configfile workflow/quick.yaml

manual: reproduce  ## write that run's figures into README.md and docs/
	$(SNAKEMAKE) manual
	cp -R results/manual/. .
	cp results/figures/printed.png results/figures/bioassay*.png docs/images/

sweeps readings: venv  ## the tables and figures of workflow/sweeps.yaml, or of readings.yaml
	$(SNAKEMAKE) sweeps --configfile workflow/$@.yaml

test: venv
	$(PYTEST)

test-fast: venv  ## the library's tests, without those marked slow
	$(PYTEST) -m "not slow" $(addprefix tests/,$(LIBRARY))

test-slurm: export DENSREG_OFFLINE = 1
test-slurm: quick  ## the quick run again on a one-node Slurm cluster, compared; needs root
	tests/cluster/with_slurm.sh $(BIN)/pytest -m slurm tests/cluster

test-versions: test-lowest-direct test-highest  ## the lower bounds, and the newest; needs uv and TeX

# The library's own NumPy and pandas are tested, though the Slurm plugin asks for later ones.
# The test tools have no lower bounds worth testing, so they are resolved last.
RESOLVE = uv pip compile pyproject.toml --resolution $* --python $(VENV)/$* --quiet
OVERRIDES = $(VENV)/$*/overrides.txt
test-lowest-direct: TEST_PYTHON = 3.11
test-highest: TEST_PYTHON = $(PYTHON)
test-lowest-direct test-highest: test-%:
	uv venv --quiet --clear --seed --python $(TEST_PYTHON) $(VENV)/$*
	$(RESOLVE) | grep -E '^(numpy|pandas)==' >$(OVERRIDES)
	$(RESOLVE) --extra workflow --overrides $(OVERRIDES) --output-file $(VENV)/$*/pins.txt
	uv pip install --quiet --compile-bytecode --python $(VENV)/$* --overrides $(OVERRIDES) \
		--requirement $(VENV)/$*/pins.txt --group dev --editable .
	DENSREG_OFFLINE=1 DENSREG_REQUIRE_LATEX=1 $(VENV)/$*/bin/pytest $(ARGS)

benchmark: $(BENCHMARKS)

# --configfile would take a file in ARGS for another config, so --cores stands between them.
CONFIGURED_RUN = $(BENCHMARK_VENV)/bin/snakemake --snakefile benchmarks/Snakefile \
	--configfile benchmarks/configs/$(1).yaml --cores $(CORES)

$(CONFIGURED:%=benchmark-%): benchmark-%: $(BENCHMARK_VENV)/.installed  ## ARGS goes to Snakemake
	$(call CONFIGURED_RUN,$*) $(ARGS)

$(SCRIPTED:%=benchmark-%): benchmark-%: $(BENCHMARK_VENV)/.installed  ## most take ARGS="--only ..."
	$(BENCHMARK_VENV)/bin/python -m benchmarks.$* $(ARGS)

manual-benchmarks: $(BENCHMARK_VENV)/.installed  ## write the benchmarks' tables into docs/
	set -e; for name in $(CONFIGURED); do \
		$(call CONFIGURED_RUN,$$name); cp -R results/benchmark/$$name/manual/. .; done
	$(BENCHMARK_VENV)/bin/python -m benchmarks.script

benchmark-posterior: $(SBIBM)

# Only its observations and reference draws are read. To install it would bring PyTorch.
$(SBIBM): | $(BENCHMARK_VENV)/.installed
	$(BENCHMARK_VENV)/bin/pip download --quiet --no-deps --dest $(@D) sbibm==1.1.0

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow benchmarks
	DENSREG_OFFLINE=1 $(SNAKEMAKE) --lint

venv: $(VENV)/.installed

# pip would compile on one core, and the libraries' own tests too. As in pip, a file that does not
# compile is no error: some libraries ship templates as .py files.
$(VENV)/.installed: envs/requirements.txt pyproject.toml
$(BENCHMARK_VENV)/.installed: envs/benchmark.txt pyproject.toml
$(VENV)/.installed $(BENCHMARK_VENV)/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile --requirement $(filter envs/%,$^)
	$(@D)/bin/pip install --quiet --no-deps --editable .
	cd $(@D) && bin/python -m compileall -qq -j 0 -x /tests/ lib || true
	touch $@

COMPILE := uv pip compile pyproject.toml --universal --fork-strategy fewest --python-version 3.11 \
	--no-annotate --custom-compile-command "make lock" --quiet

lock:  ## pin the dependencies again; needs uv
	$(COMPILE) --extra workflow --group dev --output-file envs/requirements.txt
	grep -v '^numpy==' envs/requirements.txt | \
		$(COMPILE) --group benchmark --constraints - --output-file envs/benchmark.txt
