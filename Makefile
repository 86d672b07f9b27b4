PYTHON ?= python3
TARGET ?= host

BIN := .venv/bin
PINS := tools/constraints.txt
TOOLS := .venv/.tools
DEV := .venv/.dev
STUBS := .venv/micropython-stubs
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(PINS)

.DEFAULT_GOAL := demo
.PHONY: demo test test-fast test-long lint types bench clean

demo: $(TOOLS)
	$(BIN)/cellguard run docs/examples/demo.csv --part FH8254-A --target $(TARGET)

test: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

test-fast: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 -m "not emulator"

test-long: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal --long

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(DEV) $(STUBS)
	$(BIN)/mypy
	$(BIN)/mypy --config-file firmware/mypy.ini

bench: $(TOOLS)
	$(BIN)/cellguard bench

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache dist

$(TOOLS): pyproject.toml $(PINS)
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

$(DEV): $(TOOLS)
	$(PIP) --editable ".[dev]"
	touch $@

# Kept out of site-packages, where they would shadow CPython's own modules.
$(STUBS): $(TOOLS)
	rm -rf $@
	$(PIP) --target $@ micropython-rp2-rpi_pico-stubs
