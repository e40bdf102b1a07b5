PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-exhaustive test-gpu test-wheel test-floors lint site benchmark

demo: $(VENV)/installed
	$(BIN)/jaxprice price examples/book.csv --greeks

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not (slow or exhaustive or gpu)"

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

test-exhaustive: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m exhaustive

test-gpu: $(VENV)/installed-dev
	$(BIN)/pytest -q -rs -m gpu tests/gpu

test-wheel: $(VENV)/installed-dev
	.ci/wheel $(BIN)/python

test-floors: | $(BIN)/python
	.ci/floors $(BIN)/python

site: $(VENV)/installed-dev
	$(BIN)/zensical build --strict --clean

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m experiments.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/installed
