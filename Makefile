# Every target sets up what it needs in .venv. Choose the interpreter with BASE_PYTHON.
BASE_PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTHON := $(BIN)/python
PYTEST := $(PYTHON) -m pytest -n auto --maxprocesses 4 --dist worksteal
ON_LIBRARIES := formula tables storage posterior/test_arviz.py estimators/test_sklearn.py \
	inputs/test_inputs.py inputs/test_misreadings.py
METADATA := settings.ini setup.py pyproject.toml

# With no Quarto on the PATH, the site uses one from conda-forge, in build/quarto.
ifeq ($(shell command -v quarto),)
CONDA := $(shell command -v micromamba || command -v mamba || command -v conda)
QUARTO := build/quarto/bin/quarto
WITH_QUARTO := "$(CONDA)" run --prefix "$(CURDIR)/build/quarto"
endif

.PHONY: help demo test test-slow test-libraries lint docs preview lab sync studies bench

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-15s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.installed ## fit the diabetes data and save a plot
	$(PYTHON) -m nbplasso.demo

test: lint ## lint, then run the notebooks and tests, but for the slowest
	$(PYTEST)

test-slow: $(VENV)/.installed-dev ## the slowest notebooks and simulations, which make test leaves out
	$(PYTEST) -m slow

test-libraries: $(VENV)/.installed-dev ## only what leans on other libraries, for trying another Python
	$(PYTHON) -m pytest $(addprefix tests/,$(ON_LIBRARIES))

lint: $(VENV)/.installed-dev ## ruff, mypy and the layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# With more workers, Quarto compiles its style sheet anew for every page.
docs: $(VENV)/.installed-dev $(QUARTO) ## build the site in _docs, and check its links
	rm -rf _proc
	$(WITH_QUARTO) $(BIN)/nbdev-docs --n-workers 1
	$(PYTHON) -m nbplasso.book.links _docs

preview: $(VENV)/.installed-dev $(QUARTO) ## serve the site, and follow edits to nbs/
	$(WITH_QUARTO) $(BIN)/nbdev-preview --n-workers 1

lab: $(VENV)/.installed-lab ## open the tutorials in JupyterLab
	$(BIN)/jupyter lab --notebook-dir nbs --LabApp.default_url /lab/tree/tutorials $(LAB_FLAGS)

sync: $(VENV)/.installed-dev ## bring the package and README.md into step with nbs/
	$(BIN)/ruff format --quiet
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export
	$(PYTHON) docs/readme.py

studies: $(VENV)/.installed-dev ## rerun the studies; resumes if interrupted
	$(PYTHON) -m nbplasso.studies.run

bench: $(VENV)/.installed-bench ## rerun the benchmark on an idle machine; resumes too
	$(PYTHON) -m nbplasso.benchmarks.run $(CASES)

build/quarto/bin/quarto:
	@test -n "$(CONDA)" || { echo "The site needs Quarto. Put it on the PATH" \
		"(https://quarto.org/docs/get-started), or install micromamba, mamba or conda."; exit 1; }
	"$(CONDA)" create --yes --quiet --prefix "$(CURDIR)/build/quarto" \
		--override-channels --channel conda-forge "quarto>=1.9,<2"

$(PYTHON):
	@$(BASE_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "nbplasso needs Python 3.11 or later: make BASE_PYTHON=python3.11 $(MAKECMDGOALS)"; exit 1; }
	$(BASE_PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(METADATA) | $(PYTHON)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: $(METADATA) | $(PYTHON)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(VENV)/.installed
