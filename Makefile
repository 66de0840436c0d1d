PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo page tools test test-oldest lint docs validation benchmarks

demo: $(VENV)/.installed
	$(BIN)/mcunc run scenarios/pyranometer.toml

page: $(VENV)/.page
	$(BIN)/mcunc serve

tools: $(VENV)/.tools

# The kernels are compiled first, or each worker would compile them for itself.
test: tools
	$(BIN)/python -c "import mcunc; [*map(mcunc.propagate, ['pyranometer', 'station-series'])]"
	$(BIN)/python -m pytest -n 2 --dist loadgroup -q

# The tests again, with every dependency at the lower bound that pyproject.toml declares.
test-oldest:
	$(PYTHON) -m venv $(VENV)/oldest
	sed -n '/^dependencies/,/^peers/p' pyproject.toml | grep -o '"[^"]*>=[0-9.]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > $(VENV)/oldest/bounds.txt
	$(VENV)/oldest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(VENV)/oldest/bounds.txt -e ".[test]"
	NUMBA_CACHE_DIR=$(VENV)/oldest/numba $(VENV)/oldest/bin/python -m pytest -n 2 --dist loadgroup -q

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. Any warning fails the build.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build

validation: $(VENV)/.installed
	$(BIN)/python -m validation.run

benchmarks: $(VENV)/.peers
	$(BIN)/python -m benchmarks.run

$(VENV)/.tools: EXTRAS = [test,lint,docs]
$(VENV)/.docs: EXTRAS = [docs]
$(VENV)/.page: EXTRAS = [web]
$(VENV)/.peers: EXTRAS = [peers,test]
$(VENV)/.installed $(VENV)/.page $(VENV)/.docs $(VENV)/.tools $(VENV)/.peers: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) -e ".$(EXTRAS)"
	touch $@ $(VENV)/.installed $(if $(findstring docs,$(EXTRAS)),$(VENV)/.docs)
