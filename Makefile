PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: run test test-slow docs test-lowest install

# Pass Hydra overrides as ARGS, as in: make run ARGS="pde=hyperbolic experiment=smoke"
run: $(INSTALLED)
	$(BIN)/neural-mhe run $(ARGS)

test: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# Kills, clusters, sweeps and long statistical runs. CI runs these too.
test-slow: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The manual, as a site in build/site. A broken link fails it.
docs: $(INSTALLED)
	$(BIN)/python manual/pages.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The tests again, with every dependency at the lower bound that pyproject.toml declares.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -vE "setuptools|torch>" | sed 's/"//; s/>=/==/' > .venv-lowest/lowest.txt
	grep -v numba constraints.txt >> .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install -c .venv-lowest/lowest.txt -e ".[dev]"
	.venv-lowest/bin/pytest -q -n 2 --dist worksteal

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -c constraints.txt -e ".[dev]"
	touch $@
