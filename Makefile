# make train [SCANS=dir] [RUN=dir] [ARGS="more flags"]    without SCANS, on synthetic scans
# make check    lint, types and the unit tests
# make test     those, and the whole runs in tests/slow/, but for the costly ones in tests/thorough.txt
# make test-all    those too
# make test-plain    every command, on the built wheel in a new venv with no extra
# make test-minimum [PYTHON=python3.11] [ARGS="pytest's arguments"]
# make bench [DATA=dir] [WORK=dir] [MOTION=dir] [SCANS=dir] [ONLY="names"] [PUBLISH=1]
#     without DATA, on synthetic scans; PUBLISH writes the tables into docs/results/
# make gpu-check    tests both modes on a GPU, and times them against the CPU
# make assets GRIPS=dir SURVEYS=dir    rebuilds the starter from the sources in CREDITS.md
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
ESLINT := $(VENV)/node_modules/.bin/eslint
MINIMUM ?= build/venv-minimum
PLAIN := build/plain
SYNTHETIC := runs/synthetic-corpus
BENCH_CORPUS := runs/bench-corpus
# Each of the two test processes has one core, and the many processes that they start share bytecode.
# glibc keeps freed memory for the next array, which saves a tenth of the time in page faults.
TESTING := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 LOKY_MAX_CPU_COUNT=1 PYTHONDONTWRITEBYTECODE= \
	MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=1000000000
# A process that runs out of tests takes some of the other's. Each run deletes its temporary files,
# so that a quick one is not left to delete those of a slow one.
IN_PARALLEL := --numprocesses 2 --dist worksteal -o tmp_path_retention_policy=none

.PHONY: install peers train check test test-all lint pytest test-plain test-minimum bench gpu-check assets

install: $(VENV)/.installed
	@$(BIN)/coreg info

# scikit-sparse has no wheels. Its 0.5 needs SuiteSparse 7, its 0.4 also builds on SuiteSparse 5,
# and without either coreg uses QDLDL. It only wraps CHOLMOD, so optimising it would waste a minute.
OLD_SUITESPARSE = $(shell grep -sE 'define SUITESPARSE_MAIN_VERSION +[1-6]\b' /usr/include/suitesparse/SuiteSparse_config.h)
$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable ".[dev]"
	@for version in $(if $(OLD_SUITESPARSE),,">=0.5,<0.6") "==0.4.16"; do \
		CFLAGS="$$CFLAGS -O0 -g0" $(PIP) "scikit-sparse$$version" && $(BIN)/python -c "import sksparse.cholmod" && break; \
	done > $(VENV)/cholmod.log 2>&1 || true
	@touch $@

# The optional readers, and what the tests check our files with. Blender and Chromium are taken
# from the PATH.
peers: install
	$(PIP) torch==2.13.0 pymeshlab --editable ".[formats]"
	$(PIP) --no-deps smplx==0.1.28 smplfitter==0.6.0
	npm install --silent --prefix $(VENV) gltf-validator eslint@10 @eslint/js@10 globals@17

ifdef SCANS
RUN ?= runs/train
train: install
	$(BIN)/coreg train "$(SCANS)" -o "$(RUN)" $(ARGS)
else
RUN ?= runs/synthetic
train: install $(SYNTHETIC)
	$(BIN)/coreg train $(SYNTHETIC)/scans -o "$(RUN)" $(or $(ARGS),--resume)
	$(BIN)/python -m coreg.eval synthetic $(SYNTHETIC) --registrations "$(RUN)"
endif

WORK ?= runs/bench
bench: install $(if $(DATA),,$(BENCH_CORPUS))
	NODE_PATH=$(VENV)/node_modules $(BIN)/python -m eval "$(or $(DATA),$(BENCH_CORPUS))" "$(WORK)" \
		$(if $(MOTION),--motion "$(MOTION)") $(if $(SCANS),--scans "$(SCANS)") $(if $(ONLY),--only $(ONLY)) \
		$(if $(filter 1,$(PUBLISH)),--publish)

gpu-check: install
	@$(BIN)/python -m eval.speed.gpu_check

$(BENCH_CORPUS): POSES := --poses 10
$(SYNTHETIC) $(BENCH_CORPUS): | install
	rm -rf $@.partial
	$(BIN)/coreg synth -o $@.partial $(POSES) > /dev/null
	mv $@.partial $@

check: install
	@$(MAKE) --no-print-directory --jobs 2 lint pytest ARGS="--quick --ignore tests/slow"

test: install
	@$(MAKE) --no-print-directory --jobs 2 lint pytest ARGS="--quick $(ARGS)"

test-all: install
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(if $(wildcard $(ESLINT)),NODE_PATH=$(VENV)/node_modules $(ESLINT) coreg/report/scripts,@echo "ESLint is skipped without make peers")

pytest: $(VENV)/.installed
	$(TESTING) NODE_PATH=$(VENV)/node_modules $(BIN)/pytest $(IN_PARALLEL) $(ARGS)

# The wheel is built from a copy, as setuptools would pack whatever an earlier build left behind.
test-plain:
	rm -rf $(PLAIN)
	mkdir -p $(PLAIN)/source
	cp -R coreg pyproject.toml README.md LICENSE CREDITS.md $(PLAIN)/source
	$(PYTHON) -m venv $(PLAIN)/venv
	$(PLAIN)/venv/bin/pip wheel --quiet --no-deps --wheel-dir $(PLAIN) $(PLAIN)/source
	$(PLAIN)/venv/bin/pip install --quiet --no-compile $(PLAIN)/*.whl
	$(TESTING) $(PLAIN)/venv/bin/python tests/plain_install.py

test-minimum: $(MINIMUM)/.installed
	$(TESTING) $(MINIMUM)/bin/python -m pytest $(or $(ARGS),$(IN_PARALLEL))

# Every lower bound becomes a pin, so one that cannot be installed is an error.
$(MINIMUM)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(MINIMUM)
	grep -oE '"[a-z][][a-z0-9-]*>=[0-9a-z.]+' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(MINIMUM)/pins.txt
	$(MINIMUM)/bin/python -m pip install --quiet --disable-pip-version-check \
		--only-binary :all: --constraint $(MINIMUM)/pins.txt --editable ".[dev,formats]"
	@touch $@

assets: install
	$(if $(and $(GRIPS),$(SURVEYS)),,$(error give GRIPS=dir and SURVEYS=dir: see CREDITS.md))
	$(BIN)/python scripts/build_starter.py
	$(BIN)/python scripts/build_fingers.py "$(GRIPS)"
	$(BIN)/python scripts/build_population.py "$(SURVEYS)" build/population
	$(BIN)/python scripts/build_skin.py
	$(BIN)/python scripts/build_expressions.py
	$(BIN)/python scripts/build_cage.py
	$(BIN)/python scripts/build_hand.py
	$(if $(WARDROBE),$(BIN)/python scripts/build_wardrobe.py "$(WARDROBE)")
