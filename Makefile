PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles a module when it is first imported, and most never are.
PIP_INSTALL := $(BIN)/python -m pip install --quiet --no-compile -c constraints.txt
# mypy must see the folders under the names that they install as.
TYPED := build/typed
BENCHMARKS := regions scale commands many_dsos firm multistart controls three_phase dispatch streaming coordination
# The tests start many processes, which would each compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-all kernels lint types paper bench study site

install: $(VENV)/installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The package alone, and the package with all that its tests need.
$(VENV)/runnable: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) -e .
	touch $@

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) -e ".[test]"
	touch $@ $(VENV)/runnable

demo: $(VENV)/runnable
	$(BIN)/quickflex run demo --out results/demo --overwrite --plot results/demo/regions.png

study: $(VENV)/runnable
	$(BIN)/quickflex study ieee --out results/study

bench: install
	for each in $(wildcard $(BENCHMARKS:%=benchmarks/%.py)); do \
		$(BIN)/python $$each || exit 1; \
	done

paper: $(VENV)/runnable
	$(BIN)/python -m quickflex_scenarios.paper results/paper

# Strictly: a broken link, or a page that mkdocs.yml does not list, fails it.
site: install
	$(BIN)/python -m mkdocs build

test: lint site kernels
	$(BIN)/pytest -q -n 2 --dist worksteal --durations 10 -m "not slow"

test-all: lint site kernels
	$(BIN)/pytest -q -n 2 --dist worksteal --durations 10

# Numba compiles on first use. Once, here, spares each of the tests' processes the work.
kernels: install
	$(BIN)/quickflex region five_bus --firm >/dev/null

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

types: install
	mkdir -p $(TYPED)
	ln -sfn ../../agents $(TYPED)/quickflex_agents
	ln -sfn ../../scenarios $(TYPED)/quickflex_scenarios
	MYPYPATH=$(TYPED) $(BIN)/mypy -p quickflex_core -p quickflex_agents -p quickflex_scenarios
