PYTHON ?= python3
BIN := .venv/bin

.PHONY: install quick test lint clean

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

quick: install
	$(BIN)/valvebench run quick

test: install
	$(BIN)/pytest -n 2

# mypy cannot follow the folders' mapping into one package, so it checks an installed copy.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --target build/installed .
	$(BIN)/mypy build/installed/valvebench

clean:
	rm -rf .venv build dist *.egg-info
