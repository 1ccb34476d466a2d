# Each target makes the virtual environment, and installs what it needs into it.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

OLDEST := .venv-oldest

.PHONY: demo test test-oldest lint docs bench leaderboard data

demo: $(VENV)/.core
	$(BIN)/pymg compare dynamic-10,form=compact -a auto -a pde -a pymoo:de -a exact --runs 5 --seconds 1 --out results/demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

test-oldest: $(OLDEST)/.dev
	$(OLDEST)/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/python -m mkdocs build
	@echo Open build/site/index.html

bench: $(VENV)/.all
	$(BIN)/python -m benchmarks.run_all

leaderboard: $(VENV)/.all
	$(BIN)/python -m benchmarks.auto_targets
	$(BIN)/python -m benchmarks.compact_quality
	$(BIN)/python -m benchmarks.heat_quality
	$(BIN)/python -m benchmarks.mg1_targets
	$(BIN)/python -m benchmarks.leaderboard

data: $(VENV)/.dev
	$(BIN)/python -m scripts.rebuild_data

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e .
	touch $@

$(VENV)/.dev $(VENV)/.all: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[$(subst .,,$(@F))]"
	# Only the tests of their bridges use these, and mealpy would bring an older NumPy.
	$(BIN)/python -m pip install --quiet --no-compile --no-deps mealpy==3.0.3 opfunu==1.0.4
	touch $@ $(VENV)/.core $(VENV)/.dev

$(OLDEST)/.dev: pyproject.toml scripts/oldest_versions.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -c $(OLDEST)/constraints.txt -e ".[dev]"
	touch $@
