PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test lint stubs benchmark models clean

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/phosdia demo --out demo

test: install
	$(BIN)/pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/protos.py check

stubs: install
	$(BIN)/python scripts/protos.py generate

benchmark: install
	$(BIN)/python benchmarks/search.py

models: install
	$(BIN)/python scripts/train_models.py spectrum
	$(BIN)/python scripts/train_models.py irt

clean:
	rm -rf build demo
