# Each target sets up what it needs in a virtual environment, and then does its job.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet --constraint $(CONSTRAINTS) --editable
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run serve test test-slow lint docs benchmark

run: $(VENV)/installed-core
	$(BIN)/leverage-abm run $(ARGS)

serve: $(VENV)/installed-viz
	$(BIN)/leverage-abm serve $(ARGS)

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	$(BIN)/leverage-abm parameters --markdown > docs/parameters.md
	$(BIN)/leverage-abm reproduce --page docs/reproduction.md --out results/docs --overwrite
	$(BIN)/python docs/write_findings.py results/docs
	$(BIN)/python examples/us_market.py docs/us-market.md
	$(BIN)/python docs/write_reference.py

benchmark: $(VENV)/installed-dev
	$(BIN)/python benchmarks/agent_model.py
	$(BIN)/python benchmarks/compiled_engine.py
	$(BIN)/python benchmarks/compiled_agents.py
	$(BIN)/python benchmarks/bank_arrays.py
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/holdings.py
	$(BIN)/python benchmarks/fire_sales.py
	$(BIN)/python benchmarks/backtest.py
	$(BIN)/python benchmarks/compare.py
	$(BIN)/python benchmarks/findings.py
	$(BIN)/python benchmarks/studies.py
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/dashboard.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "This needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-core: EXTRAS :=
$(VENV)/installed-viz: EXTRAS := [viz]
$(VENV)/installed-dev: EXTRAS := [dev,cluster,viz,market]
$(VENV)/installed-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(INSTALL) ".$(EXTRAS)"
	@$(BIN)/python -m compileall -q leverage_abm # as pip does, except in an editable install
	@touch $@
