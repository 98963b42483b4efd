PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark-tools

demo: .venv/.ready
	$(BIN)/python examples/demo.py

test: .venv/.ready
	$(BIN)/python -m pytest -q

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check bamlearn tests examples benchmarks
	$(BIN)/mypy bamlearn
	$(BIN)/lint-imports

benchmark-tools: .venv/.ready
	$(BIN)/python -m pip install -q -e ".[benchmarks]"

.venv/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
