PYTHON ?= python3
BIN := .venv/bin

# Runs and tests start many interpreters, which would each compile the packages again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint docs bench baselines tuning

run: .venv/.base
	$(BIN)/bandit-market run --rounds 2000

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist worksteal $(PYTEST_ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build

bench: .venv/.base
	$(BIN)/python -m benchmarks.speed $(BENCH_ARGS)

baselines: .venv/.base
	$(BIN)/python -m benchmarks.baselines $(BASELINES_ARGS)

tuning: .venv/.base
	$(BIN)/python -m benchmarks.tuning $(TUNING_ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[docs]'
	touch $@ .venv/.base

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/.base
