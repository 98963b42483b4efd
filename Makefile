PYTHON ?= python3
BIN := .venv/bin
PYTEST_FLAGS := -q -ra --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-floors lint docs benchmark-tools

demo: .venv/.ready
	$(BIN)/python examples/demo.py

test: .venv/.ready
	.ci/install-browser $(BIN)/python
	$(BIN)/python -m pytest $(PYTEST_FLAGS)

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check bamlearn tests examples benchmarks .ci
	$(BIN)/mypy bamlearn
	$(BIN)/lint-imports

# The tests again, with each dependency at the oldest version that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv build/floors
	$(PYTHON) .ci/floors.py > build/floors/constraints.txt
	build/floors/bin/python -m pip install -q -c build/floors/constraints.txt -e ".[dev]"
	build/floors/bin/python -m pytest $(PYTEST_FLAGS)

docs: .venv/.ready
	$(BIN)/zensical build --clean --strict

benchmark-tools: .venv/.ready
	$(BIN)/python -m pip install -q -e ".[benchmarks]"

.venv/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
