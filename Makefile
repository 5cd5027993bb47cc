# Each target does its own set-up, into .venv beside this file.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed
# Tests find the command and its tools as a user with the environment active would.
export PATH := $(abspath $(BIN)):$(PATH)
# Without kept bytecode, every process that a test starts would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE
# uv takes a tenth of pip's time. pip knows the user's mirrors, and steps in if uv fails.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e '.[server,$(1)]' \
	|| $(BIN)/pip install --quiet -c constraints.txt -e '.[server,$(1)]'

.PHONY: demo test test-packages lint docs pictures bench constraints

demo: $(INSTALLED)
	$(BIN)/rillwatch demo $(ARGS)

# The checks run while the system's packages download.
test: $(INSTALLED)
	$(MAKE) --jobs 3 --no-print-directory test-packages lint docs
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

test-packages:
	bash .ci/debian-packages $$(grep -v '^#' .ci/test-packages.txt)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, into build/manual. A dead link or anchor, or a page that mkdocs.yml lacks, fails it.
docs: $(INSTALLED)
	$(BIN)/mkdocs build

pictures: $(INSTALLED)
	PYTHONPATH=. $(BIN)/python docs/_build/pictures.py $(ARGS)

bench: $(INSTALLED)
	$(call install,bench)
	$(BIN)/python -m benchmarks $(ARGS)

# Pins the versions that CI tests, from a new environment.
constraints:
	rm -rf $(VENV) && $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e '.[server,dev,bench]'
	$(BIN)/pip list --format freeze --exclude rillwatch --exclude pip --exclude setuptools > constraints.txt

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Rillwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || bash .ci/debian-packages --needed python3-venv
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt uv
	$(call install,dev)
	touch $@
