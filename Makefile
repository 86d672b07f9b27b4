PYTHON ?= python3
TARGET ?= host

BIN := .venv/bin
PINS := tools/constraints.txt
TOOLS := .venv/.tools
DEV := .venv/.dev
STUBS := .venv/micropython-stubs
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(PINS)
DEMO := $(BIN)/cellguard simulate docs/examples/power-tool.toml

.DEFAULT_GOAL := demo
.PHONY: demo schematics test test-fast test-slow test-long flash lint types bench clean

demo: $(TOOLS)
	$(DEMO) --target $(TARGET) --plot demo.png
	@echo "The plot is in demo.png."

docs/demo.png: $(TOOLS) docs/examples/power-tool.toml tools/cellguard_tools/plot.py
	$(DEMO) --plot $@

schematics: $(TOOLS)
	for board in pico-adc pico-ltc6811 pico-bq769x2; do \
		$(BIN)/cellguard schematic --board $$board --out boards/$$board || exit; done

test: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

test-fast: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 -m "not emulator"

test-slow: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal -m slow

test-long: $(DEV)
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal --long

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(DEV) $(STUBS)
	$(BIN)/mypy
	$(BIN)/mypy --config-file firmware/mypy.ini

flash: $(TOOLS)
	$(BIN)/cellguard flash $(if $(BOARD),--board $(BOARD)) $(if $(PART),--part $(PART)) \
		$(if $(PORT),--port $(PORT)) $(if $(VIA),--via $(VIA))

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
