# The first Python that is new enough; set PYTHON to choose another.
NEW_ENOUGH = -c 'import sys; sys.exit(sys.version_info < (3, 12))'
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.14 python; do \
	if $$p $(NEW_ENOUGH) 2>/dev/null; then echo $$p; break; fi; done)
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs validate benchmark notebooks

demo: $(VENV)/installed
	$(BIN)/bayes-herring assess haida-gwaii --out runs/haida-gwaii

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs/site -d build/doctrees . build/site
	@echo "Open build/site/index.html"

validate: $(VENV)/installed-dev
	$(BIN)/python -m validation

benchmark: $(VENV)/installed-dev
	for script in benchmarks/*.py; do $(BIN)/python $$script || exit; done

notebooks: $(VENV)/installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m docs.site.notebooks $(NOTEBOOKS)

$(BIN)/python:
	@$(or $(PYTHON),false) $(NEW_ENOUGH) 2>/dev/null || { \
	  echo "bayes_herring needs Python 3.12 or newer, and found $$($(or $(PYTHON),python3) -V 2>&1)."; \
	  echo "Install a newer one, then run make again, or: make PYTHON=/path/to/python3.12"; exit 1; } >&2
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@ $(VENV)/installed
