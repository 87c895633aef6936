PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 2

.PHONY: demo docs test test-long lint format wheel-test clean

demo: $(VENV)/.installed
	$(BIN)/relcore run docs/examples/shaft.toml --seed 1

# Many tests start a process. Where Python may not cache bytecode, each would compile relcore anew.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q relcore plugins
	$(PYTEST) --dist loadfile -m "not long"

test-long: $(VENV)/.installed-dev
	$(PYTEST) --dist worksteal -m long

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build -q -W --keep-going -E -b html docs site

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

wheel-test: $(VENV)/.installed-dev
	bash .ci/wheel-test $(BIN)/python

clean:
	rm -rf $(VENV) dist site .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "relcore needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,docs]'
	touch $@ $(VENV)/.installed
