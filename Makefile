PYTHON ?= python3
BIN := .venv/bin
# The tests keep their compiled programs from run to run. It is safe to delete.
export QFMCT_TEST_CACHE ?= $(CURDIR)/build/test-cache

.PHONY: demo test test-slow test-all test-lowest test-newest lint wheel-check gpu-check bench paper audit validity validity-options docs examples

demo: .venv/installed
	@$(BIN)/qfmct demo

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "slow and not exhaustive"

test-all: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m ""

# The tests on the oldest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	e = p['optional-dependencies']; \
	print('\n'.join(p['dependencies'] + e['parquet'] + e['stats']).replace('>=', '=='))" > build/lowest.txt
	build/lowest/bin/pip install -q -c build/lowest.txt -e ".[dev]"
	build/lowest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not exhaustive"

# The tests on the newest releases, which need a newer Python than the oldest that we support.
NEWEST_PYTHON ?= python3.13
test-newest:
	$(NEWEST_PYTHON) -m venv --clear build/newest
	build/newest/bin/pip install -q -e ".[dev]"
	build/newest/bin/pip list | grep -E "^(jax|numpy|scipy|pandas) "
	build/newest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not exhaustive"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tests/private_members.py

# The wheel must work in a fresh environment, away from this folder.
wheel-check:
	rm -rf build/wheel
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(PYTHON) -m venv "$$away/venv"; \
	"$$away/venv/bin/pip" wheel -q --no-deps --wheel-dir build/wheel .; \
	"$$away/venv/bin/pip" install -q --no-compile build/wheel/*.whl; \
	cd "$$away"; XDG_CACHE_HOME="$$away" venv/bin/qfmct demo --report demo.html; \
	test -s demo.html; test -f venv/lib/*/site-packages/qfmct_jax/py.typed

# XLA's GPU compiler needs no card or driver. CASES="study WTS" takes only cases with those words.
gpu-check: build/gpu/installed
	TF_CPP_MIN_LOG_LEVEL=2 build/gpu/bin/python -m benchmarks.gpu 1 $(CASES)
	TF_CPP_MIN_LOG_LEVEL=2 build/gpu/bin/python -m benchmarks.gpu 4 $(CASES)

build/gpu/installed: pyproject.toml
	$(PYTHON) -m venv build/gpu
	build/gpu/bin/pip install -q -e . "jax[cuda13-local]==0.10.2" "nvidia-cuda-nvcc==13.*"
	@touch $@

bench: .venv/installed-dev
	$(BIN)/pip install -q -e ".[bench]"
	$(BIN)/python -m benchmarks.run $(SUITES)

paper: .venv/installed
	$(BIN)/qfmct simulate configs/paper/paper.toml --out out/paper
	$(BIN)/python -m benchmarks.paper out/paper docs/figures/paper.png

# Random designs. Take a seed that tuned nothing: make audit SEED=7
audit: .venv/installed
	$(BIN)/python -m benchmarks.audit $(or $(SEED),$(error Name a seed, as in make audit SEED=7)) $(AUDIT)

validity: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "simulation and not exhaustive"
	$(BIN)/python -m benchmarks.skewed
	$(BIN)/python -m benchmarks.moderation
	$(BIN)/python -m benchmarks.validity parameters out
	$(BIN)/python -m benchmarks.validity centred out
	$(BIN)/python -m benchmarks.gaps
	$(BIN)/python -m benchmarks.models

validity-options: .venv/installed
	$(BIN)/python -m benchmarks.validity options out

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Runs the manual's examples, and writes their output and figures into it.
examples: .venv/installed-dev
	QFMCT_REWRITE_DOCS=1 $(BIN)/pytest -q tests/test_docs.py -k examples -m ""

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or newer is needed: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q $(PIP_OPTIONS) -e ".[dev]"
	@touch $@ .venv/installed
