PYTHON ?= python3
BIN := .venv/bin
# As an installation would. Under PYTHONDONTWRITEBYTECODE every subprocess would compile the source again.
COMPILE := $(BIN)/python -m compileall -q rae_core tasks data_catalog

QUICK_TESTS := tests/core tests/test_architecture.py tests/test_golden.py tests/test_manual.py
KERNEL_TESTS := tests/core/imaging tests/core/stages tests/test_golden.py

.PHONY: demo test test-quick test-bounds lint docs benchmark

demo: .venv/.installed
	$(BIN)/rae demo

test: .venv/.installed-dev
	$(COMPILE)
	$(BIN)/pytest -n 2

test-quick: .venv/.installed-dev
	$(BIN)/pytest -n 2 $(QUICK_TESTS)

# numba's cache does not tell checked kernels from the others, so these get one of their own.
test-bounds: .venv/.installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv/checked-kernels $(BIN)/pytest $(KERNEL_TESTS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/mkdocs build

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
