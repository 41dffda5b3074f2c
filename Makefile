PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests of the real viewer need a display.
ON_SCREEN := $(if $(DISPLAY)$(WAYLAND_DISPLAY),,$(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1366x768x24"))

.PHONY: demo test lint install

demo: install
	$(BIN)/python scripts/demo.py before_after.png

test: install
	$(ON_SCREEN) $(BIN)/python -m pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/installed

# An editable install copies the manifest and the samples, so it depends on them.
$(VENV)/installed: pyproject.toml napari.yaml $(wildcard sample_data/*.* sample_data/*/*)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@
