PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# These run with the code generator that users get.
AS_SHIPPED := tests/test_docs.py tests/test_released.py

.PHONY: demo test test-docs test-slow lint benchmark

demo: $(VENV)/installed
	$(BIN)/jaxprice price examples/book.csv --greeks

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-docs: $(VENV)/installed-dev
	XLA_FLAGS= $(BIN)/pytest -q -n 2 -m slow $(AS_SHIPPED)

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow $(addprefix --ignore=,$(AS_SHIPPED))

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
