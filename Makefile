# Each target sets up .venv by itself. Pass options to the server with ARGS, as in: make run ARGS="--port 9000"
PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: run kernels test test-slow test-all test-lowest fuzz lint bench

run: .venv/.run
	exec $(BIN)/rankfill serve --example $(ARGS)

# The kernels and the byte code are compiled once here, instead of by every process that the tests start.
kernels: .venv/.dev
	$(BIN)/python -m compileall -q rankfill service solver
	$(BIN)/python -c "from service.compiling import compile_kernels; compile_kernels()"

test: kernels
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: kernels .venv/.generators
	$(PYTEST) -m slow $(ARGS)

test-all: kernels .venv/.generators
	$(PYTEST) $(ARGS)

# The short suite on the lowest versions that pyproject.toml accepts, in an environment of its own.
test-lowest: BIN := $(LOWEST)/bin
test-lowest: export NUMBA_CACHE_DIR := $(abspath $(LOWEST))/numba
test-lowest: $(LOWEST)/.dev
	$(BIN)/python -c "from service.compiling import compile_kernels; compile_kernels()"
	$(PYTEST) -m "not slow" $(ARGS)

# Ten minutes for each parser. ARGS="json dates --seconds 60" picks some, and a time.
fuzz: .venv/.fuzz
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.fuzz.run $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rankfill needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a minute or two, once."
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,ray]"
	touch $@ .venv/.run

# The tests of our OpenAPI document run these. They pin libraries of their own, so they are kept apart.
.venv/.generators: | $(BIN)/python
	$(PYTHON) -m venv .venv/generators
	.venv/generators/bin/python -m pip install --quiet openapi-python-client==0.29.1
	! command -v npm >/dev/null || npm install --silent --no-save --prefix .venv/generators openapi-typescript@7 typescript@5
	touch $@

.venv/.fuzz: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,fuzz]"
	touch $@ .venv/.run

.venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,bench]"
	touch $@ .venv/.run

$(LOWEST)/.dev: pyproject.toml tests/deployment/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/deployment/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[dev,ray]"
	touch $@
