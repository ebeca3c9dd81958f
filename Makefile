PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: figures test lint lab notebooks

figures: .venv/base
	$(BIN)/mlmc reproduce $(ARGS)

test: lint
	$(BIN)/pytest --nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg tests notebooks

lint: .venv/test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

lab: .venv/lab
	$(BIN)/mlmc lab $(ARGS)

# Renews the outputs that are committed with the notebooks.
notebooks: .venv/lab
	$(BIN)/python tools/refresh_notebooks.py

.venv/base: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/lab .venv/test: .venv/%: .venv/base
	$(PIP) --editable ".[$*]"
	touch $@
