PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STORE := results/first-study.zarr
# One worker more than the cores, since many tests wait for a process or a queue.
PYTEST = $(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --maxprocesses 8 --dist loadgroup

.PHONY: study test validate lint install

study: install
	$(BIN)/dmc run model.theta=0.5,2 walkers=500,5000 resampler=multinomial,systematic \
		realisations=200 --store $(STORE)
	$(BIN)/dmc report $(STORE)

test: $(VENV)/.dev
	$(PYTEST)

validate: $(VENV)/.dev
	$(PYTEST) -m validate -rP

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

install: $(VENV)/.installed

# Compiling every installed module would take longer than the study, so Python keeps those it uses.
unexport PYTHONDONTWRITEBYTECODE
# Wheels only, or pip would set out to compile LLVM. Hydra's parser has none, but is plain Python.
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
	--only-binary=:all: --no-binary=antlr4-python3-runtime

# The pinned versions are preferred. Where some have no wheel, any that pyproject.toml allows will do.
define pip_install
@echo "Installing $(1) into $(VENV)"
@$(PIP) -c constraints.txt -e '$(1)' 2>$(VENV)/pinned.log \
	|| { echo "The pinned versions do not install here (see $(VENV)/pinned.log): trying others."; \
	     $(PIP) -e '$(1)'; } \
	|| { $(BIN)/python -c "$$NO_WHEELS"; exit 1; }
endef

define NO_WHEELS
import platform, sys
here = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
sys.exit(f"""
dmc cannot be installed for {here}, and nothing was compiled.
Unless pip reports a network fault above, a package that it names has no wheel for this system.
numba's come some months after a new Python. With an older one: make PYTHON=python3.13 VENV=.venv313""")
endef
export NO_WHEELS

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dmc needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(call pip_install,.)
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(call pip_install,.[dev])
	touch $@
