PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-all lint docs references

setup: .venv/installed
	@scripts/system-packages $(BIN)/python libraries browser peers

demo: .venv/installed
	@scripts/system-packages $(BIN)/python libraries
	$(BIN)/hil demo

# Tests start many processes, so the code is compiled first and NumPy starts no threads. Six workers suit
# even two cores, because many tests wait on a real-time session.
test: ONLY = -m "not long"
test test-all: setup
	@$(BIN)/python -m compileall -q obd_client sumo_net hil_server
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 6 --dist loadfile \
		--no-loadscope-reorder $(ONLY)

lint: .venv/installed node_modules
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	npm run check

docs: .venv/installed
	$(BIN)/mkdocs build

references: .venv/installed
	$(BIN)/hil replay tests/replays/logs --scenario tests/replays/scenario.toml \
		--expect tests/replays/references --update

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[cluster,dev]"
	@touch $@

node_modules: package.json
	npm install --no-audit --no-fund
	@touch $@
