PYTHON ?= python3
BIN := .venv/bin
# As an installation would. Under PYTHONDONTWRITEBYTECODE every subprocess would compile the source again.
COMPILE := $(BIN)/python -m compileall -q rae_core tasks data_catalog

.PHONY: demo test lint benchmark

demo: .venv/.installed
	$(BIN)/rae demo

test: .venv/.installed-dev
	$(COMPILE)
	$(BIN)/pytest -n 2

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/.installed-dev
	$(COMPILE)
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
