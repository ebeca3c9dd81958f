PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
CHECK := 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: name one, as in make PYTHON=python3.12")'

# The pins have no wheels for some Pythons and platforms, and compiling them would take hours.
install = $(PIP) --only-binary :all: --constraint constraints.txt --editable $(1) || { \
	echo "Notice: the versions in constraints.txt did not install here; trying the newest that fit."; \
	$(PIP) --prefer-binary --editable $(1); }

.PHONY: figures test lint lab notebooks docs

figures: .venv/base
	$(BIN)/mlmc reproduce $(ARGS)

test: lint
	$(BIN)/pytest -n 2 --dist loadscope --nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg tests notebooks

lint: .venv/test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

lab: .venv/lab
	$(BIN)/mlmc lab $(ARGS)

# The manual, from the outputs that are committed: no notebook is run.
docs: .venv/docs
	rm -rf docs/site/_build
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir docs/site/_build/doctrees . docs/site/_build/html
	@echo "Open docs/site/_build/html/index.html"

# Renews the outputs that are committed with the notebooks.
notebooks: .venv/lab
	$(BIN)/python tools/refresh_notebooks.py

.venv/base: pyproject.toml constraints.txt
	@test -x $(BIN)/pip || { $(PYTHON) -c $(CHECK) && $(PYTHON) -m venv .venv; }
	@echo Installing into .venv
	@$(call install,.)
	touch $@

.venv/docs .venv/lab .venv/test: .venv/%: .venv/base
	@echo Installing the $* tools into .venv
	@$(call install,".[$*]")
	touch $@
