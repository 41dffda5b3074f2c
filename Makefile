PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test
# Each worker needs a virtual screen of its own. Tests of the viewer often wait, so three fill two cores.
WORKERS ?= $(if $(shell command -v Xvfb),3,0)
BIN := $(VENV)/bin
LOWEST := .venv-lowest
# Tests of the real viewer need a display.
ON_SCREEN := $(if $(DISPLAY)$(WAYLAND_DISPLAY),,$(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1366x768x24"))
# The workers fill the cores. More threads in the numerical libraries would only spin.
PYTEST = OMP_NUM_THREADS=1 $(ON_SCREEN) $(1)/bin/python -m pytest -n $(WORKERS) --dist worksteal $(TESTS)
# An editable install copies the manifest and the samples, so it depends on them.
INSTALLED_FROM := pyproject.toml napari.yaml $(wildcard sample_data/*.* sample_data/*/* sample_data/*/*/*)

.PHONY: demo test test-lowest lint manual install

demo: install
	$(BIN)/python scripts/demo.py before_after.png

test: install
	$(call PYTEST,$(VENV))

# The same tests, with every dependency at its lower bound. Those old wheels need Python 3.11 or 3.12.
test-lowest: $(LOWEST)/installed
	$(call PYTEST,$(LOWEST))

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

manual: install
	$(BIN)/mkdocs serve

install: $(VENV)/installed

$(VENV)/installed: $(INSTALLED_FROM)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]" $(ALSO)
	touch $@

$(LOWEST)/installed: $(INSTALLED_FROM) .ci/lowest.py
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py >$(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --editable ".[test]"
	touch $@
