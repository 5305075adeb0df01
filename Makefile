# Every target builds the environment that it needs in .venv. docs/install.md has the details.

PYTHON ?=
CONSTRAINTS ?= constraints.txt
ARGS ?=

PY := .venv/bin/python
PINS := $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS))
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'

# A stamp is written only after a whole install, and its name changes with anything that the install
# depends on. That includes the checkout's path, which an editable install remembers.
READY := .venv/.ready-$(firstword $(shell { pwd; cat pyproject.toml $(CONSTRAINTS); } | cksum))

# $(call new_environment,FOLDER), from the first Python that is recent enough.
define new_environment
for python in $(if $(PYTHON),"$(PYTHON)",python3 python3.13 python3.12 python3.11 python); do \
	if "$$python" $(IS_RECENT) 2>/dev/null; then "$$python" -m venv --clear $(1); exit; fi; \
done; \
echo "plflab needs Python 3.11 or newer, but $(or $(PYTHON),python3) gives:" \
	"$$("$(or $(PYTHON),python3)" --version 2>&1 | head -n 1)." \
	"Install one, or name it: make PYTHON=/path/to/python3.11 $(MAKECMDGOALS)" >&2; \
exit 1
endef

.PHONY: help lab test browser notebooks lint bench constraints interpreter chromium
.NOTPARALLEL:

help:
	@echo "make lab          open the notebooks in JupyterLab"
	@echo "make test         run the tests and check the notebooks"
	@echo "make browser      move the notebooks' controls in JupyterLab and Chromium"
	@echo "make notebooks    refresh the notebooks' outputs, figures/ and docs/reproduction.md"
	@echo "make lint         run ruff and mypy"
	@echo "make bench        time the solver against its peers"
	@echo "make constraints  pin new dependencies (with CONSTRAINTS= : move every pin to the newest)"

lab: $(READY)-base
	$(PY) -m plflab lab $(ARGS)

# Tests and notebooks already run side by side, where BLAS threads would only fight over the cores.
test browser notebooks: export OPENBLAS_NUM_THREADS = 1

test: $(READY)-test
	$(PY) -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)
	$(PY) -m plflab notebooks --check

browser: chromium $(READY)-test $(READY)-browser
	$(PY) -m pytest tests/browser $(ARGS)

notebooks: $(READY)-base
	$(PY) -m plflab notebooks $(ARGS)

lint: $(READY)-test
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

# Of the benchmarks, only "widgets" needs a browser.
bench: $(if $(ARGS),$(if $(filter widgets,$(ARGS)),chromium),chromium) $(READY)-bench
	$(PY) -m benchmarks $(ARGS)

# A new environment, so that nothing installed by hand gets pinned.
constraints:
	@$(call new_environment,build/pins)
	build/pins/bin/python -m pip install --quiet --no-compile $(PINS) --editable ".[test,bench,browser]"
	echo "# The versions that plflab is tested with. Written by 'make constraints'." > build/pins/list
	build/pins/bin/python -m pip list --format=freeze --exclude plflab --exclude pip --exclude setuptools \
		>> build/pins/list
	mv build/pins/list constraints.txt
	rm -rf build/pins

# The system's Chromium: Playwright downloads no browser.
chromium:
	@if command -v chromium >/dev/null || command -v chromium-browser >/dev/null; then exit; fi; \
	if [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium; exit; \
	fi; \
	echo "There is no chromium on PATH; install it (on Debian: sudo apt-get install chromium)." >&2; \
	exit 1

# An environment whose Python has gone, or whose creation was cut short, is made anew.
interpreter:
	@if $(PY) $(IS_RECENT) 2>/dev/null && $(PY) -m pip --version >/dev/null 2>&1; then exit; fi; \
	$(call new_environment,.venv)

$(READY)-%: | interpreter
	@find .venv -maxdepth 1 -name '.ready-*' ! -name '$(notdir $(READY))-*' -delete
	$(PY) -m pip install $(PINS) --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@ $(READY)-base
