PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
COMPILE := $(BIN)/python -m compileall -q files core proto agent coordinator federation deploy cli

.PHONY: demo test test-slow test-containers test-debian-python benchmarks lint stubs docs reference

demo: $(VENV)/installed
	$(BIN)/barymesh run examples/digits/job.yaml --out out/digits

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -rs -n 2 --dist worksteal

test-slow: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -rs -n 2 --dist worksteal -m slow

test-containers: $(VENV)/installed-container-tests
	tests/deploy/prepare.sh $(BIN)/python
	tests/deploy/with-engine.sh $(BIN)/pytest -q -m containers --durations 8 tests/deploy

test-debian-python:
	.ci/debian-python $(VENV)/debian

docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

reference: $(VENV)/installed-docs
	$(BIN)/python -m manual

benchmarks: $(VENV)/installed-benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stubs: $(VENV)/installed-dev
	$(BIN)/python -m barymesh_proto.generate

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("barymesh needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	$(COMPILE)
	touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e '.[$*]'
	$(COMPILE)
	touch $@ $(VENV)/installed
