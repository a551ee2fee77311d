PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs wheel validate benchmark

demo: $(VENV)/.base
	$(BIN)/python -m anisotropy_toolbox demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --builder html docs build/html

wheel: $(VENV)/.dev
	PYTHON=$(abspath $(BIN))/python bash .ci/wheel

validate: $(VENV)/.dev
	$(BIN)/python -m validation

benchmark: $(VENV)/.base
	$(BIN)/python -m pip install -q -e ".[benchmark]"
	$(BIN)/python -m validation.benchmark

$(VENV)/.base: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

$(VENV)/.docs: $(VENV)/.base
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@
