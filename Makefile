PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
comma := ,
# uv installs in seconds what takes pip minutes. Where it cannot reach the index, pip does the work.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python -e "$(1)" || $(BIN)/pip install --quiet -e "$(1)"

.PHONY: demo test check docs clean

demo: $(VENV)/.app
	rm -rf demo/study demo/out
	$(BIN)/bids-physync-simulate demo/study
	$(BIN)/bids-physync demo/study demo/out participant --config-file demo/study/code/study.toml
	$(BIN)/bids-physync demo/study demo/out group --config-file demo/study/code/study.toml

test: $(VENV)/.tools
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

check: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.app
	$(BIN)/python -m bids_physync.settings.manual > docs/study-file.md
	$(BIN)/python -m bids_physync.descriptor > boutiques.json

clean:
	rm -rf .venv demo

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check uv

$(VENV)/.app: pyproject.toml | $(BIN)/uv
	$(call install,.)
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/uv
	$(call install,.[test$(comma)lint])
	touch $@ $(VENV)/.app
