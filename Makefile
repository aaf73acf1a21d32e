PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal
STUDIES := ozone forecast_skill recovery old_faithful so2_hourly so2_daily families transitions censoring \
	network gaps cycles variance counts recessions air_quality panel check_convergence check_evidence

.PHONY: demo test test-slow test-sktime lint docs pictures experiments benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]" $(PIP_FLAGS)
	touch $@

demo: $(VENV)/.core
	$(BIN)/python -m experiments.demo

test: $(VENV)/.with-test
	$(PYTEST) -m "not slow and not sktime" $(TESTS)

test-slow: $(VENV)/.with-test
	$(PYTEST) -m slow $(TESTS)

test-sktime: $(VENV)/.with-test $(VENV)/.with-sktime
	$(BIN)/python -c "import bayes_msar.sktime"
	$(BIN)/python -m pytest -q -m sktime tests/api/test_sktime.py

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/mkdocs build

pictures: $(VENV)/.core
	$(BIN)/python -m experiments.pictures

# Add FLAGS=--quick for a small run of either.
experiments: $(VENV)/.with-test
	set -e; for name in $(STUDIES); do $(BIN)/python -m experiments.$$name $(FLAGS); done

benchmarks: $(VENV)/.with-benchmarks
	set -e; for name in em waiting sampler extensions garch counts morning reading; do $(BIN)/python -m experiments.benchmarks.$$name $(FLAGS); done
