# `make demo` and `make test` set up all that they need. PYTHON=... chooses the interpreter, and
# SOURCE=installed, conda-forge or wheel where DOLFINx comes from.
VENV := .venv
RUN := $(VENV)/bin/python

.PHONY: demo test test-rest test-all lint docs figures clean

demo: $(VENV)/.has-base
	$(RUN) demos/convergence.py

# glibc would hand every large array back to the system, and fault it in again for the next solve.
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=1000000000

# Runs the tests whose marks satisfy the argument. Hundreds of child processes import the package,
# and Python may be set to keep no bytecode. Waiting ranks keep a core busy, so their tests run
# after the others, one at a time.
define run_tests
	$(RUN) -m compileall -q sgemorley
	$(KEEP_MEMORY) $(RUN) -m pytest --numprocesses 2 --dist worksteal -m "$(1) and not mpi"
	$(RUN) -m pytest -m "$(1) and mpi"
endef

test: $(VENV)/.has-test
	$(call run_tests,quick)

test-rest: $(VENV)/.has-test
	$(call run_tests,not quick and not slow)

test-all: $(VENV)/.has-test
	$(RUN) -m pytest -m ""

lint: $(VENV)/.has-lint
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	$(VENV)/bin/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(RUN) -m mkdocs build --site-dir build/site
	@echo "Open build/site/index.html. For search, serve it: $(RUN) -m mkdocs serve"

figures: $(VENV)/.has-base
	$(RUN) demos/convergence.py --paper

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.has-base: pyproject.toml environment.yml
	PYTHON="$(PYTHON)" "$(or $(PYTHON),python3)" scripts/make_environment.py $(VENV) $(SOURCE:%=--source %)
	$(RUN) -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-test: $(VENV)/.has-base
	$(RUN) -m pip install --quiet --editable ".[test]"
	sh scripts/ensure-gmsh.sh $(RUN)
	touch $@

$(VENV)/.has-lint $(VENV)/.has-docs: $(VENV)/.has-%: $(VENV)/.has-base
	$(RUN) -m pip install --quiet --editable ".[$*]"
	touch $@
