PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet -c constraints.txt

.PHONY: install quick test end-to-end solvers solver-check bench-check example-check lint clean

install: .venv/installed

# Wheels alone, so that no compiler is needed. Without cyipopt, a study skips that backend.
.venv/core: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP) --only-binary :all: -e .
	$(BIN)/python -m compileall -q valvebench formulations backends
	@# Once here, or each of the tests' processes would compile the hydraulic solver for itself.
	$(BIN)/valvebench solve net25 --valves 2 --control fixed >/dev/null
	touch $@

.venv/installed: .venv/core
	$(PIP) -e '.[dev]'
	touch $@

quick: .venv/core
	$(BIN)/valvebench run quick

test: install
	$(BIN)/pytest -n 2 --dist loadgroup -m 'not end_to_end and not real_solvers'

end-to-end: install
	$(BIN)/pytest -n 2 --dist loadgroup -m end_to_end

# The real `ipopt`, `bonmin` and `scip` programs, from conda-forge. They go in .solvers/bin.
solvers: .solvers/bin/scip

.solvers/bin/scip:
	@command -v micromamba >/dev/null || { echo 'This needs micromamba on the PATH.' >&2; exit 1; }
	micromamba create -qy -p $(CURDIR)/.solvers --override-channels -c conda-forge \
		ipopt=3.14.19 coin-or-bonmin=1.8.9 scip=10.1.0

solver-check: install solvers
	$(BIN)/pytest -n 2 --dist loadgroup -m real_solvers
	@# The five commands of docs/tracking.md.
	rm -rf results/solvers-quick
	sed -n '/^<!-- five commands -->/,/^```$$/p' docs/tracking.md | sed '1,/^```sh/d;$$d' | sh -ex

# Each kind of benchmark, once and untimed, so that none can rot.
bench-check: install
	$(BIN)/pytest -q -n 2 benchmarks --benchmark-disable
	@# The commands of docs/tracking.md, which must save a timing and then compare with it.
	rm -rf build/timings
	grep '^pytest benchmarks' docs/tracking.md | PYTEST_ADDOPTS=--benchmark-storage=build/timings PATH=$(CURDIR)/$(BIN):$$PATH sh -e
	grep -q '"mean": ' build/timings/*/0001_*.json
	mkdir -p build/home
	HOME=$(CURDIR)/build/home $(BIN)/asv machine --yes
	HOME=$(CURDIR)/build/home $(BIN)/asv run --python=same --quick --dry-run --show-stderr --bench Subproblems.track_gap
	$(BIN)/python -m benchmarks.targets harness --seeds 2 --rows 100
	$(BIN)/python -m benchmarks.targets reading generated-100
	$(BIN)/python -m benchmarks.targets networks generated-100
	$(BIN)/python -m benchmarks.targets effort nytun --valves 2
	$(BIN)/python -m benchmarks.targets regret --only nytun
	$(BIN)/python -m benchmarks.targets stepwise-speed --choices nytun_v2_t1 --methods penalty
	$(BIN)/python -m benchmarks.targets stepwise-growth --pipes 30 --steps 8
	$(BIN)/python -m benchmarks.targets proofs --networks 4
	$(BIN)/python -m benchmarks.targets passes --first 3 --towns 20 --jobs 2
	$(BIN)/python -m benchmarks.targets unchanged tests/cases/tank.inp
	$(BIN)/python -m benchmarks.targets holds tests/cases/plain.inp --valves 1 --fire-flow 8
	$(BIN)/python -m benchmarks.targets looser tests/cases/plain.inp --valves 1
	$(BIN)/python -m benchmarks.targets interrupts --times 2
	$(BIN)/python -m benchmarks.targets alarms --draws 1
	$(BIN)/python -m benchmarks.targets claims --choice nytun_v2_t1
	$(BIN)/python -m benchmarks.targets wait --repeats 1

example-check: install
	rm -rf build/plugin
	$(BIN)/pip install --quiet --target build/plugin ./examples/plugin
	PYTHONPATH=$(CURDIR)/build/plugin $(BIN)/pytest -q examples/plugin

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy valvebench formulations backends

clean:
	rm -rf .venv .solvers build dist *.egg-info
