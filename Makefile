PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv/oldest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile
# The tests start many processes, whose time would otherwise go on growing and trimming their heaps.
HEAP := MALLOC_TOP_PAD_=67108864 MALLOC_TRIM_THRESHOLD_=268435456
# They also fill the cores without threads. The services that they start keep theirs.
PYTEST := $(HEAP) OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 DENSIFLOW_THREADS=1 $(BIN)/pytest -q --dist loadfile --no-loadscope-reorder
QUICK := tests/engine tests/worker/test_store.py engine client
WARM := import gc; gc.disable(); from densiflow._fitting.warm_up import *;
# Installing compiles nothing, so Python has to cache bytecode: imports are five times slower without.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run kernels check test test-all test-oldest lint openapi requirements

run: .venv/installed  ## Start the API, a worker and the queue. ARGS="--port 9000" passes flags.
	@exec $(BIN)/densiflow serve $(ARGS)

kernels: .venv/installed  ## Compile once, rather than in every test process at the same time.
	$(BIN)/python -c "$(WARM) warm_typed(); warm_gradients()" & typed=$$!; \
	$(BIN)/python -c "$(WARM) warm_untyped(); warm_queries()"; untyped=$$?; \
	wait $$typed && exit $$untyped

check: .venv/installed-dev  ## Lint, and the quick tests that start no service.
	$(MAKE) --no-print-directory lint & lint=$$!; \
	$(MAKE) --no-print-directory kernels && $(PYTEST) -n 2 -m "not slow" $(QUICK) $(ARGS); tests=$$?; \
	wait $$lint && exit $$tests

test: .venv/installed-dev kernels
	$(PYTEST) -n 3 -m "not slow" $(ARGS)

test-all: .venv/installed-dev .venv/generators/installed kernels  ## With the slow tests.
	REQUIRE_BROWSER=1 REQUIRE_GENERATORS=1 $(PYTEST) -n 3 $(ARGS)

test-oldest:  ## The tests, with the lowest versions that pyproject.toml allows. Needs uv.
	uv venv -q --clear --seed --python 3.11 $(OLDEST)
	uv pip compile -q --python $(OLDEST) --resolution lowest-direct --all-extras pyproject.toml -o $(OLDEST)/pins.txt
	uv pip install -q --python $(OLDEST) -r $(OLDEST)/pins.txt --group dev --editable .
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/kernels OPENBLAS_NUM_THREADS=1 $(OLDEST)/bin/pytest -q \
		-W ignore::DeprecationWarning $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/docker-compose config -q

openapi: .venv/installed  ## Rewrite what is generated from the code.
	$(BIN)/python openapi/generate.py
	$(BIN)/python docs/generate.py

requirements:  ## Pin the dependencies again. Needs uv.
	uv pip compile -q --universal --generate-hashes --no-header --no-annotate --python-version 3.11 \
		pyproject.toml -o requirements.txt
	uv pip compile -q --universal --generate-hashes --no-header --no-annotate --python-version 3.11 \
		pyproject.toml --group dev -c requirements.txt -o requirements-dev.txt
	uv pip compile -q --universal --generate-hashes --no-header --no-annotate --python-version 3.11 \
		openapi/generators/requirements.in -o openapi/generators/requirements.txt

.venv/installed: pyproject.toml requirements.txt
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Densiflow needs Python 3.11 or later: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv
	$(INSTALL) --require-hashes -r requirements.txt
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(INSTALL) --require-hashes -r requirements-dev.txt
	@touch $@

# The generators of clients, which the tests run. They need older libraries than Densiflow pins.
.venv/generators/installed: $(wildcard openapi/generators/*) | .venv/installed
	$(PYTHON) -m venv --without-pip $(@D)
	$(BIN)/python -m pip --python $(@D)/bin/python install --quiet --disable-pip-version-check \
		--no-deps --no-compile --require-hashes -r openapi/generators/requirements.txt
	cp openapi/generators/package.json $(@D)
	@# If npm's registry is out of reach, the test of TypeScript is skipped, or in test-all fails.
	-PATH="$(CURDIR)/$(@D)/bin:$$PATH" npm install --no-package-lock --loglevel=error --no-audit --no-fund --ignore-scripts --prefix $(@D) && touch $@
