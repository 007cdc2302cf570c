# Each target makes its own environment. Another Python: make test PYTHON=python3.13 VENV=.venv-313
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Files go in the order of their names. By their number of tests, the slowest would come last and leave a core idle.
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow test-all test-lowest lint docs gpu-check benchmark

demo: $(VENV)/.data
	$(BIN)/hydrojax demo --force

test: $(VENV)/.dev
	$(PYTEST) -m "not slow and not exhaustive" $(TESTS)

test-slow: $(VENV)/.dev
	$(PYTEST) -m "slow and not exhaustive"

test-all: $(VENV)/.dev
	$(PYTEST)

# The oldest versions that pyproject.toml allows, on the tests that lean most on other libraries.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(PYTHON) .ci/lowest.py > $(VENV)-lowest/lowest.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --no-compile --constraint $(VENV)-lowest/lowest.txt --editable . pytest hypothesis
	$(VENV)-lowest/bin/python -m pytest tests/test_installation.py tests/test_clocks.py tests/test_agencies.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy hydrojax

# The manual as a site, in site/. Any warning, such as a broken link, is an error.
docs: $(VENV)/.docs
	$(BIN)/typer hydrojax.cli.app utils docs --name hydrojax --title Commands --output docs/reference/commands.md
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

# NVIDIA's compiler is 5 GB, so it has an environment of its own. No GPU is needed.
# PROGRAMS takes only the checks whose names hold one of its words.
gpu-check:
	$(MAKE) $(VENV)-gpu/.cuda VENV=$(VENV)-gpu
	$(VENV)-gpu/bin/python -m benchmarks.gpu $(PROGRAMS)

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
