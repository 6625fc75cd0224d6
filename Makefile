PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal
PEER := .venv/dionysus-2.2.3
TABLES := outputs/paper/$(shell date +%Y-%m-%d_%H-%M-%S)
SWEEP := $(BIN)/python train.py -m launcher=joblib num_seeds=10 $(ARGS)

.PHONY: help install install-dev run test test-bounds test-oldest test-python314 test-wheel lint format bench bench-all reproduce

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "%-15s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: .venv/installed  ## Create .venv and install diffzag in it, editable

install-dev: .venv/installed-dev  ## Add every extra, and the test and lint packages

run: install  ## Train three robots to patrol the paper's arena; ARGS="steps=5000" overrides settings
	$(BIN)/python train.py experiment=coverage_lifetime $(ARGS)

test: install-dev  ## Run the tests; ARGS is passed to pytest
	$(PYTEST) $(ARGS)

test-bounds: install-dev  ## Run the kernels' tests with Numba's bounds checks, in one process so as to compile once
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=.venv/numba-boundscheck $(PYTEST) --numprocesses 0 \
		tests/engine tests/_layer tests/_distances tests/_barcode/test_cycles.py \
		--ignore tests/_layer/test_torch.py --ignore tests/_layer/test_transforms.py

test-wheel: install-dev  ## Install a wheel, then the git repository, in a new environment, and train from each
	bash .ci/check-wheel

test-oldest: install-dev  ## Run the tests on the lowest versions that pyproject.toml allows, in .venv-oldest
	$(PYTHON) -m venv .venv-oldest
	$(BIN)/python .ci/oldest.py $(ALSO) > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/constraints.txt --editable ".[test]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/numba $(subst $(BIN),.venv-oldest/bin,$(PYTEST)) $(ARGS)

test-python314:  ## Run, sweep and resume the main job on Python 3.14, in .venv-314 (needs micromamba)
	bash .ci/check-python314

lint: install-dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: install-dev  ## Fix what ruff can
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

bench: install-dev $(PEER)  ## Time the layer against cripser and Dionysus (built from source: needs a C++ compiler and Boost)
	PYTHONPATH=$(PEER) $(BIN)/python benchmarks/engine.py
	PYTHONPATH=$(PEER) $(BIN)/python benchmarks/cycles.py

bench-all: bench  ## Also measure growth, first calls, cuts, training steps, vectorisations and file readers
	for script in growth first_call cuts step classification vectorizations distances files; do $(BIN)/python benchmarks/$$script.py || exit; done

reproduce: install-dev  ## Rerun the paper's three coverage tables and report them; ARGS="steps=1000" for a trial
	$(SWEEP) hydra.sweep.dir=$(TABLES)/tolerances experiment=coverage_lifetime tolerance=6,8,10,12
	$(SWEEP) hydra.sweep.dir=$(TABLES)/robots experiment=coverage_lifetime,coverage_count robots=2,4,5
	$(SWEEP) hydra.sweep.dir=$(TABLES)/objectives experiment=coverage_count,coverage_motion_only
	$(SWEEP) hydra.sweep.dir=$(TABLES)/noise experiment=coverage_lifetime noise=0
	$(BIN)/diffzag report $(TABLES)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing diffzag and its dependencies in .venv"
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable ".[dev]"
	@touch $@

# The tests use the 2.1.1 wheel, which needs no compiler but is up to 25 times slower.
$(PEER): | $(BIN)/python
	$(BIN)/python -m pip install --no-deps --no-binary dionysus --target $@ dionysus==2.2.3
