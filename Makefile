PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal -ra

DATA ?= data

.PHONY: pytest demo test lint results models

demo: .venv/.core
	$(BIN)/pdnet train experiment=demo
	$(BIN)/pdnet export run=runs/demo

# PDNET_SLOW=1 adds the slow tests.
# Side by side, since a first mypy run leaves a core idle for most of a minute.
test: .venv/.dev
	$(MAKE) --no-print-directory -j2 lint pytest

pytest: .venv/.dev
	$(PYTEST) $(if $(PDNET_SLOW),,-m 'not slow')

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

results: .venv/.dev
	$(BIN)/python -m scripts.results $(DATA) runs/results $(PARTS)

# In this order: the turn network starts from the lifter.
models: .venv/.core
	$(BIN)/pdnet train experiment=lift_simulated_v2
	$(BIN)/python -m scripts.ship_model runs/lift_simulated_v2 simulated_lifter_v2
	for name in remap_sts_v2 remap_turns_v2; do \
	  $(BIN)/pdnet train experiment=$${name%_v2} data.root=$(DATA)/remap output_dir=runs/$$name && \
	  $(BIN)/python -m scripts.ship_model runs/$$name $$name || exit 1; \
	done
	$(BIN)/pdnet train experiment=park_tapping data.root=$(DATA)/park output_dir=runs/park_tapping
	$(BIN)/python -m scripts.ship_model runs/park_tapping park_tapping
	$(BIN)/pdnet pretrain recipe=body_encoder output_dir=runs/body_encoder
	$(BIN)/python -m scripts.ship_encoder runs/body_encoder
	$(BIN)/python -m scripts.ship_graphs

# pip would refuse too, but only once .venv is tied to the wrong Python.
$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' || { \
	  echo "error: pdnet needs Python 3.11 to 3.14, and $(PYTHON) is not one; add PYTHON=python3.14, for example" >&2; \
	  exit 1; }
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ .venv/.core
