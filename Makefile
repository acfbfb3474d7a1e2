# Each target first creates the environment in .venv, and adds what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: kernel demo app test slow audit bounds lint docs lowest bench reference baselines

demo: $(VENV)/.installed
	@$(BIN)/market demo

app: $(VENV)/.installed-all
	@$(BIN)/market app

kernel: $(VENV)/.installed-all
	@$(BIN)/python tests/support/compile_kernel.py

test: kernel
	@$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -q

slow: kernel
	$(BIN)/python -m pytest -m slow -n auto --maxprocesses 4 --dist worksteal -q

SEED ?= 1
COUNT ?= 20
audit: $(VENV)/.installed
	@$(BIN)/python -m audit --seed $(SEED) --count $(COUNT)

# Numba's cache does not tell checked code from unchecked, so this has a cache folder of its own.
bounds: $(VENV)/.installed-all
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(VENV)/numba-bounds $(BIN)/python -m pytest -q \
		tests/market/engines/test_properties.py tests/market/engines/test_timelines*.py

lint: $(VENV)/.installed-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: kernel
	$(BIN)/python -m pytest -m docs -n auto --maxprocesses 4 -q tests/docs

lowest:
	$(PYTHON) .ci/lowest.py

baselines: $(VENV)/.installed-all
	WRITE_BASELINES=1 $(BIN)/python -m pytest -m "not docs" -n auto --maxprocesses 4 -q tests/baselines

reference: $(VENV)/.installed
	$(BIN)/python docs/reference/make.py

bench: $(VENV)/.installed-all
	$(BIN)/python benchmarks/speed.py
	$(INSTALL) -e ".[peers]"
	$(BIN)/python benchmarks/against_cimba.py
	$(BIN)/python benchmarks/mechanisms.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/solver_speed.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[app,cluster,test,lint,bench]"
	@touch $@ $(VENV)/.installed
