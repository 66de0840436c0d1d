PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-oldest lint validation benchmarks

demo: $(VENV)/.installed
	$(BIN)/mcunc run scenarios/pyranometer.toml

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadgroup -q

# The tests again, with every dependency at the lower bound that pyproject.toml declares.
test-oldest:
	$(PYTHON) -m venv $(VENV)/oldest
	sed -n '/^dependencies/,/^peers/p' pyproject.toml | grep -o '"[^"]*>=[0-9.]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > $(VENV)/oldest/bounds.txt
	$(VENV)/oldest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(VENV)/oldest/bounds.txt -e ".[test]"
	NUMBA_CACHE_DIR=$(VENV)/oldest/numba $(VENV)/oldest/bin/python -m pytest -n 2 --dist loadgroup -q

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validation: $(VENV)/.installed
	$(BIN)/python -m validation.run

benchmarks: $(VENV)/.peers
	$(BIN)/python -m benchmarks.run

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.peers: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
