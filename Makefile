PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
TEST_OPTIONS ?= --numprocesses auto --dist worksteal
MARKS ?= not slow

.PHONY: install demo compare test test-slow test-install test-lowest lint docs bench papers

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_OPTIONS) --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

demo: install
	$(BIN)/python train.py experiment=battery_day_ahead market=sdac policy=best

compare: install
	sweep=runs/compare/$$(date +%Y-%m-%d_%H-%M-%S) && \
	$(BIN)/python train.py -m experiment=battery_real_time loss=mse,expected_profit seed=0,1 output_dir=$$sweep && \
	$(BIN)/dfl compare $$sweep

# The tests make and drop many small arrays. On Linux, this keeps the freed memory at hand.
test test-slow: export GLIBC_TUNABLES ?= glibc.malloc.hugetlb=1:glibc.malloc.top_pad=67108864

test: install
	$(BIN)/pytest $(TEST_OPTIONS) -m "$(MARKS)"

test-slow: install
	$(BIN)/pytest $(TEST_OPTIONS) -m slow

test-install:
	PYTHON=$(PYTHON) scripts/check_install.sh

# Every direct dependency, extras included, at exactly the floor that pyproject.toml states.
$(LOWEST)/installed: pyproject.toml scripts/lowest_requirements.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet packaging
	$(LOWEST)/bin/python scripts/lowest_requirements.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(TEST_OPTIONS)

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build --strict

bench: install
	$(BIN)/pip install --quiet --constraint requirements.txt gurobipy pyepo ortools
	$(BIN)/python -m benchmarks.results
	$(BIN)/python -m benchmarks.settings
	$(BIN)/python -m benchmarks.experiments
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.battery_speed
	$(BIN)/python -m benchmarks.battery_regret
	$(BIN)/python -m benchmarks.day_ahead
	$(BIN)/python -m benchmarks.real_time
	$(BIN)/python -m benchmarks.farm
	$(BIN)/python -m benchmarks.reserves
	$(BIN)/python -m benchmarks.sequence
	$(BIN)/python -m benchmarks.battery_life
	$(BIN)/python -m benchmarks.site
	$(BIN)/python -m benchmarks.choosing
	$(BIN)/python -m benchmarks.daily_use
	$(BIN)/python -m benchmarks.ledger
	$(BIN)/python -m benchmarks.losses
	$(BIN)/python -m benchmarks.knapsack
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.wind
	$(BIN)/python -m benchmarks.hydrogen
	$(BIN)/python -m benchmarks.forest
	$(BIN)/python -m benchmarks.storage_offers

papers: install
	$(BIN)/python -m benchmarks.papers
