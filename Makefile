PYTHON ?= python3
CORES ?= 8
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: paper install test test-quick lint test-cluster test-compilers test-conda test-oldest fuzz bench accuracy clean

paper: .venv/installed
	$(BIN)/snakemake --cores $(CORES)

install: .venv/installed

test: lint
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses auto --dist worksteal

test-quick: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses auto --dist worksteal -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

test-cluster: .venv/installed-dev
	tests/cluster/run $(BIN)/python

test-compilers: .venv/installed-dev
	$(ONE_THREAD) tests/environments/compilers $(BIN)/python

test-conda: .venv/installed-dev
	tests/environments/conda $(BIN)/python

test-oldest: .venv/installed-dev
	$(ONE_THREAD) tests/environments/oldest $(BIN)/python

fuzz: .venv/installed-dev
	AOPTOOLS_FUZZ_SECONDS=600 $(ONE_THREAD) $(BIN)/python -m pytest --numprocesses auto \
		tests/test_fuzz_input.py tests/states/test_damaged_files.py

bench: .venv/installed-torch
	$(ONE_THREAD) $(BIN)/python benchmarks/speed.py
	$(ONE_THREAD) $(BIN)/python benchmarks/charges.py
	$(ONE_THREAD) $(BIN)/python benchmarks/held_out.py
	$(ONE_THREAD) $(BIN)/python benchmarks/calls.py
	$(ONE_THREAD) $(BIN)/python benchmarks/wide_cylinders.py
	$(ONE_THREAD) $(BIN)/python benchmarks/scaling.py
	$(ONE_THREAD) $(BIN)/python benchmarks/correlators.py
	$(ONE_THREAD) $(BIN)/python benchmarks/excitations.py
	$(ONE_THREAD) $(BIN)/python benchmarks/dynamics.py
	$(ONE_THREAD) $(BIN)/python benchmarks/large_thermal.py
	$(ONE_THREAD) $(BIN)/python benchmarks/krylov.py
	$(ONE_THREAD) $(BIN)/python benchmarks/square_speed.py
	$(ONE_THREAD) $(BIN)/python benchmarks/large_study.py

accuracy: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python benchmarks/accuracy.py
	$(ONE_THREAD) $(BIN)/python benchmarks/bars.py
	$(ONE_THREAD) $(BIN)/python benchmarks/errors.py
	$(ONE_THREAD) $(BIN)/python benchmarks/uncertainties.py
	$(ONE_THREAD) $(BIN)/python benchmarks/fermion_chains.py
	$(ONE_THREAD) $(BIN)/python benchmarks/phases.py
	$(ONE_THREAD) $(BIN)/python benchmarks/hubbard_scans.py
	$(ONE_THREAD) $(BIN)/python benchmarks/lattices.py
	$(ONE_THREAD) $(BIN)/python benchmarks/long_range.py
	$(ONE_THREAD) $(BIN)/python benchmarks/quench_errors.py
	$(ONE_THREAD) $(BIN)/python benchmarks/thermal_errors.py 1000 1100
	$(ONE_THREAD) $(BIN)/python benchmarks/potts.py
	$(ONE_THREAD) $(BIN)/python benchmarks/random_bonds.py
	$(ONE_THREAD) $(BIN)/python benchmarks/square.py

clean:
	rm -rf .snakemake $(filter-out results/README.md,$(wildcard results/*))

.venv/installed: envs/requirements.txt pyproject.toml src/aoptools/linalg/patches.c
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else \
		"aoptools needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt --editable .
	$(BIN)/python -m compileall -q src # jobs start faster, also where Python writes no bytecode
	touch $@

.venv/installed-dev: envs/requirements-dev.txt .venv/installed
	$(BIN)/python -m pip install --quiet --requirement envs/requirements-dev.txt
	touch $@

.venv/installed-torch: envs/requirements-torch.txt .venv/installed-dev
	$(BIN)/python -m pip install --quiet --requirement envs/requirements-torch.txt
	touch $@
