PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGE := $(VENV)/.package
INSTALLED := $(VENV)/.installed
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
RUNS := table1 noiseless nnsp-projection noisy stepsize epsilon ndrt-step convergence \
	gradient-projection with-replacement with-replacement-projection beyond phase families snr
PROBLEMS ?= 100000
SEEDS ?= 3
BENCHMARKS ?= plain peers signals options reading scenes

.PHONY: install demo test test-quick test-combinations test-equivalences test-truth test-solvers test-lowest lint figures bench reproduce

install: $(INSTALLED)

# The package and what it needs to run.
$(PACKAGE): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

# The same with all extras and the development tools.
$(INSTALLED): $(PACKAGE)
	$(PIP) --editable ".[dev]"
	@touch $@

demo: $(PACKAGE)
	$(BIN)/ndrt sweep --config demo.toml --out build/demo
	$(BIN)/ndrt plot build/demo

# The tests start hundreds of processes, which need bytecode even where Python writes none itself.
test: $(INSTALLED)
	$(BIN)/python -m compileall -q ndrt_cli
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet -rs --numprocesses auto --maxprocesses 4 \
		--dist worksteal

# All but the tests that start workers or draw many figures.
test-quick: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 \
		--dist worksteal -m "not slow"

# Random combinations of all options against exhaustive search, compiled with index checks.
test-combinations: $(INSTALLED)
	NUMBA_BOUNDSCHECK=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.combinations 0 $(PROBLEMS)

# Pairs of calls that say the same thing, under random other options.
test-equivalences: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.equivalences 0 1000

# The estimates of k, of outliers and of a shift, against a known x.
test-truth: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.truth $(SEEDS) 100

# Random sets of users' solvers, each against its rows when it runs alone.
test-solvers: $(INSTALLED)
	$(BIN)/python -m tests.own_solvers 0 30

# The same tests on the lowest versions that pyproject.toml allows.
test-lowest: $(INSTALLED)
	$(PYTHON) -m venv --clear build/lowest
	$(BIN)/python -m tests.lowest > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet -c build/lowest/constraints.txt --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest --quiet -rs --numprocesses 2

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(PACKAGE)
	$(BIN)/ndrt plot results --out build/figures
	$(BIN)/ndrt plot --paper --html --out build/figures/paper

bench: $(INSTALLED)
	$(PIP) --editable ".[bench]"
	for name in $(BENCHMARKS); do $(BIN)/python -m tests.benchmarks.$$name || exit; done

# The sweeps run under build/, where they can resume, and replace results/ once all are whole.
reproduce: $(PACKAGE)
	for run in $(RUNS); do \
		$(BIN)/ndrt sweep --config $$run.toml --out build/reproduce/$$run || exit; \
	done
	for run in $(RUNS); do rm -rf results/$$run && mv build/reproduce/$$run results/ || exit; done
	$(BIN)/ndrt plot
	$(BIN)/ndrt plot --paper --out results/paper
