PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint format settings docs examples wheel

demo: $(VENV)/.runtime
	$(BIN)/mmwgis run helsinki

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff format
	$(BIN)/ruff check --fix

settings: $(VENV)/.runtime
	$(BIN)/python docs/site/settings.py

# Open build/docs/index.html. A broken link is an error.
docs: $(VENV)/.docs
	$(BIN)/python -P -m sphinx -q -E -W --keep-going -c docs/site -d build/doctrees . build/docs

examples: $(VENV)/.docs
	$(BIN)/python docs/site/examples.py $(ARGS)

# By way of the sdist, so that a file missing from it shows.
wheel: $(VENV)/.dev
	$(BIN)/python -m build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("mmwgis needs Python 3.11 or newer. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check $(PIP_FLAGS) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check $(PIP_FLAGS) --editable '.[dev]'
	@touch $(VENV)/.runtime $@

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check $(PIP_FLAGS) --editable '.[docs]'
	@touch $(VENV)/.runtime $@
