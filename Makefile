PYTHON ?= python3
BIN := .venv/bin
PINNED := --constraint envs/constraints.txt
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run install test test-slow test-seeds test-slurm test-clusters test-newest validate lint format bench reference revisions pins

run: .venv/runnable  ## the default sweep; ends with the path of its report
	$(BIN)/spherehu sweep config/config.yaml --out results

install: .venv/installed  ## .venv with every extra and the tools for tests, all pinned

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("spherehu needs Python 3.11+; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/runnable: pyproject.toml envs/constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(PINNED) --editable .
	touch $@

.venv/installed: pyproject.toml envs/constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(PINNED) --editable '.[dev]'
	touch .venv/runnable $@

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: install  ## whole studies, of up to a minute or two each
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

test-seeds: install  ## the tests on random searches and chains, with ten other seeds
	for shift in 1 2 3 4 5 6 7 8 9 10; do \
		$(BIN)/pytest --numprocesses 2 --dist worksteal -m chaotic --seed-shift $$shift || exit; \
	done

test-slurm: install  ## needs a SLURM to submit to; .ci/slurm starts one
	$(BIN)/pytest -m slurm

test-clusters: install  ## dask clusters that fail; the network namespaces need root
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m cluster

test-newest:  ## the README and a sweep, installed on the newest Python and libraries; needs micromamba
	.ci/newest

validate: install  ## long checks of accuracy, statistics and crash recovery
	$(BIN)/pytest -m validate --capture no

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

bench: install  ## all benchmarks, or those named in ONLY="core packings"
	$(BIN)/python -m pip install --quiet $(PINNED) --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

reference: install  ## docs/reference.md, from what the code declares
	$(BIN)/python docs/make_reference.py > docs/reference.md

revisions: install  ## pin each part's numbers to its revision; SAME=thomson if only its code moved
	$(BIN)/python -m tests.revisions.pin $(SAME)

pins:  ## envs/constraints.txt, from what is installed in .venv
	$(BIN)/python -m pip list --format freeze --exclude spherehu --exclude pip --exclude setuptools > envs/constraints.txt
