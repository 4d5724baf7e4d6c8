PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Each worker keeps to one thread, or they would fight over the cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test quick lint site notebooks

DEMO := runs/first-demo
TRAIN := $(BIN)/emgnet train data=synthetic 'data.subjects=[1,2]' logger=none export=false
demo: $(VENV)/.emgnet
	$(TRAIN) out=$(DEMO)/network
	$(TRAIN) report=false model=lda out=$(DEMO)/baseline
	$(BIN)/emgnet compare $(DEMO)/baseline $(DEMO)/network
	$(BIN)/emgnet export $(DEMO)/network/folds/subject-1 -o $(DEMO)/hand.onnx --overwrite
	@echo
	@echo "The EMG, its kernel and its firings are in $(DEMO)/network/report.html. To see the decoder live:"
	@echo "  $(BIN)/emgnet live $(DEMO)/hand.onnx --source simulator"

test: lint
	$(PYTEST)

quick: lint
	$(PYTEST) -m 'not slow'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

site: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open site/index.html. Its search needs a server: $(BIN)/mkdocs serve"

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/refresh.py

# PyTorch goes in first and pinned, so that nothing else picks a version of it.
$(VENV)/.emgnet: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) torch
	$(PIP) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.emgnet
	$(PIP) -e '.[dev]'
	if command -v npm >/dev/null; then npm ci --prefix examples --silent; fi
	touch $@
