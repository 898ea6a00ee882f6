PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Many container images set this. Each process that a test starts would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint bench calibrate

demo: $(VENV)/.installed
	$(BIN)/python examples/demo.py

quick: lint
	$(BIN)/pytest -q --numprocesses 2 --dist worksteal -m "not slow"

test: $(VENV)/.installed
	$(BIN)/pytest -q --numprocesses 2 --dist worksteal

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[peers]"
	$(BIN)/python -m benchmarks docs/performance.md

calibrate: $(VENV)/.installed
	$(BIN)/python -m benchmarks docs/calibration.md

# Few of the dependencies' modules are ever imported, so compiling them all would be wasted.
$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@
