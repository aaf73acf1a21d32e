PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal
STUDIES := ozone forecast_skill recovery old_faithful so2_hourly so2_daily families transitions censoring \
	network gaps cycles variance counts recessions panel check_convergence check_evidence

.PHONY: demo test test-slow test-sktime lint experiments benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]" $(PIP_FLAGS)
	touch $@

demo: $(VENV)/.core
	mkdir -p output
	$(BIN)/bayes-msar auto data/detroit_ozone_2023.csv --column o3_ppb --output output/fit.nc
	$(BIN)/bayes-msar report output/fit.nc --threshold 70 --window 8 --horizons 1,3,6,12,24 \
		--backtest data/detroit_ozone_2024.csv --output output/report.html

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

# Add FLAGS=--quick for a small run of either.
experiments: $(VENV)/.with-test
	set -e; for name in $(STUDIES); do $(BIN)/python -m experiments.$$name $(FLAGS); done

benchmarks: $(VENV)/.with-benchmarks
	set -e; for name in em waiting sampler extensions garch counts reading; do $(BIN)/python -m experiments.benchmarks.$$name $(FLAGS); done
