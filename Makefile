PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-floors lint benchmark-tools

demo: .venv/.ready
	$(BIN)/python examples/demo.py

test: .venv/.ready
	$(BIN)/python -m pytest -q

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check bamlearn tests examples benchmarks
	$(BIN)/mypy bamlearn
	$(BIN)/lint-imports

# The tests again, with each dependency at the oldest version that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv build/floors
	$(PYTHON) .ci/floors.py > build/floors/constraints.txt
	build/floors/bin/python -m pip install -q -c build/floors/constraints.txt -e ".[dev]"
	build/floors/bin/python -m pytest -q

benchmark-tools: .venv/.ready
	$(BIN)/python -m pip install -q -e ".[benchmarks]"

.venv/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
