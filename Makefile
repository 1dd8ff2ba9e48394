PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PACKAGES := $(foreach folder,stream operators sources sinks app,-p cardiostream.$(folder))

.PHONY: demo test lint bench accuracy models docs system-packages

demo: $(VENV)/.product
	$(BIN)/cardiostream demo $(ARGS)

test: $(VENV)/.dev system-packages
	$(BIN)/python -c "import cardiostream.app as app; app.Monitor().prepare()"
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/typed && ln -sfn ../.. $(VENV)/typed/cardiostream
	MYPYPATH=$(VENV)/typed $(BIN)/mypy $(PACKAGES)

bench: $(VENV)/.bench system-packages
	$(BIN)/python -m bench.speed $(ARGS)

accuracy: $(VENV)/.product
	$(BIN)/python -m bench.accuracy $(ARGS)

# The review and the AF model are trained on what the pulse model finds.
models: $(VENV)/.models
	for model in rhythm outcome pulse pulse_review af t_end; do $(BIN)/python -m bench.models.$$model || exit 1; done

docs: $(VENV)/.dev
	$(BIN)/python -m docs.generate

system-packages:
	@sh .ci/system-packages

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV), which takes a minute or two."
	$(BIN)/python -m pip install -q -e . && touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev,ray]' && touch $@ $(VENV)/.product

$(VENV)/.models: $(VENV)/.product
	$(BIN)/python -m pip install -q 'torch>=2.13' && touch $@

$(VENV)/.bench: $(VENV)/.dev bench/install-peers
	sh bench/install-peers $(VENV) && touch $@
