PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
RELEASE := 37c29b7

.PHONY: run test types pytest released peers docs

run: .venv/.cases
	$(BIN)/dopf solve pglib:case1354_pegase --areas 5

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) --no-print-directory --jobs 2 types pytest

types: .venv/.dev
	$(BIN)/mypy

# Two test processes with one thread each: threaded BLAS would have them fight for the cores.
# Many tests start Python afresh, so bytecode is kept whatever the environment says.
pytest: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/pytest -q -n 2 --dist worksteal

# The release's examples and scripts, run by its own tests against the package in this tree.
# They come from the history, where no later change can edit them to fit.
released: .venv/.dev
	@git cat-file -e '$(RELEASE)^{commit}' 2>/dev/null || { \
		echo "make released needs commit $(RELEASE): use a full clone, or git fetch --unshallow" >&2; \
		exit 1; }
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	git archive $(RELEASE) README.md docs models algorithms Makefile pyproject.toml \
		tests/mpi.py tests/test_docs.py tests/scripts/test_scripts.py | tar -x -C "$$folder" && \
	cd "$$folder" && \
	PYTHONPATH="$(CURDIR)" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$(CURDIR)/$(BIN)/pytest" -q \
		tests/test_docs.py::test_the_examples_run \
		tests/scripts/test_scripts.py::test_a_composition_script_runs_and_is_in_the_manual

# The readers against pandapower and PyPSA themselves. The two need different releases of pandas,
# so each gets an environment of its own.
peers: .venv/.dev
	for peer in pandapower pypsa; do \
		$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv/$$peer && \
		$(BIN)/uv pip install --quiet --python .venv/$$peer --editable ".[$$peer]" pytest && \
		.venv/$$peer/bin/python -m pytest -q tests/peers/test_$$peer.py || exit 1; \
	done

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.cases: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[cases]'
	touch $@

# uv installs in a third of pip's time, but does not read pip's settings; then pip takes over.
# Neither compiles: the tests compile the few modules that they use.
.venv/.dev: pyproject.toml | $(BIN)/python
	$(PIP) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[dev]' \
		|| $(PIP) --no-compile --editable '.[dev]'
	touch $@
