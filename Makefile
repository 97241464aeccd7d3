PYTHON ?= python3
FIREFOX ?= firefox
BIN := .venv/bin
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
UV := build/uv/bin/uv
UV_INSTALL := $(UV) pip install --quiet --python $(BIN)/python --constraints constraints.txt
LOWEST_INSTALL := $(UV) pip install --quiet --python .venv-lowest/bin/python

.PHONY: demo test test-slow test-generic test-lowest test-libraries test-firefox lint docs docs-output lessons bench bench-scale

demo: .venv/.base
	$(BIN)/cloudroute compare base1-dbs

test: .venv/.dev
	$(BIN)/pytest $(PARALLEL) -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest $(PARALLEL) -m slow

# Stored results must not depend on the processor, so the kernels are compiled for the plainest one.
test-generic: .venv/.dev
	NUMBA_CPU_NAME=generic $(BIN)/pytest $(PARALLEL) -m stored

# The lowest version of every dependency that pyproject.toml allows, in an environment of its own.
test-lowest: .venv-lowest/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/pytest --quiet \
		--disable-warnings tests/release tests/env/envs tests/env/logs \
		tests/project/test_docstrings.py tests/baselines/study tests/training/runs \
		-k "not (mean_reward or published or beats or resumed_run or test_random_logs \
		or test_contexts or seed_decides or run_track or recorded_network or killed_study \
		or hundred_thousand or newer_exporter or stopped_run or suite_of_scenarios)"

# d3rlpy and Tianshou ask for older versions of Gymnasium and pandas, so they are installed without
# their dependencies and kept apart.
test-libraries: .venv/libraries/.installed
	PYTHONPATH=.venv/libraries $(BIN)/pytest --quiet --disable-warnings \
		tests/project/test_libraries.py -k "d3rlpy or tianshou"

# Playwright 1.65 and later send a command that Firefox 157 lacks, so an older one is kept apart.
test-firefox: .venv/firefox/.installed
	LAB_FIREFOX="$(FIREFOX)" PYTHONPATH=.venv/firefox $(BIN)/pytest $(PARALLEL) tests/teaching/lab

lint: .venv/.dev teaching/node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	cd teaching && node_modules/.bin/biome check --error-on-warnings && node_modules/.bin/tsc

docs: .venv/.dev teaching/node_modules/.installed
	rm -rf site build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/docs \
		. build/docs/html
	mv build/docs/html site

docs-output: .venv/.dev
	$(BIN)/python docs/site/run_lessons.py teaching/lessons/*.ipynb
	$(BIN)/python docs/site/lab_picture.py

lessons: .venv/.lessons
	$(BIN)/jupyter notebook teaching/lessons

bench: .venv/.dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/lab.py
	$(BIN)/python benchmarks/diagnose.py

bench-scale: .venv/.base
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/replicas.py scale
	$(BIN)/python benchmarks/release.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

teaching/node_modules/.installed: teaching/package.json teaching/package-lock.json
	npm ci --prefix teaching --silent --no-audit --no-fund
	@touch $@

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable .
	@touch $@

# uv is far quicker than pip, but does not know where pip is set to find PyTorch.
.venv/.dev .venv/.lessons: .venv/.%: pyproject.toml constraints.txt | $(UV)
	$(PIP_INSTALL) --no-deps torch
	$(UV_INSTALL) --editable ".[$*]"
	@touch $@ .venv/.base

.venv/libraries/.installed: .venv/.dev
	$(UV_INSTALL) --no-deps --target $(@D) d3rlpy colorama dataclasses-json gym gym-notices \
		marshmallow narwhals scikit-learn structlog threadpoolctl tqdm typing-inspect \
		tianshou cachebox deepdiff orderly-set overrides pettingzoo sensai-utils
	PYTHONPATH=$(@D) $(BIN)/python -c "import d3rlpy, tianshou"
	@touch $@

.venv/firefox/.installed: .venv/.dev
	$(UV) pip install --quiet --python $(BIN)/python --target $(@D) playwright==1.64.1
	@touch $@

# uv has a folder of its own, so that the two environments can be installed side by side.
$(UV): constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --upgrade --target build/uv uv

.venv-lowest/.installed: pyproject.toml $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(LOWEST_INSTALL) --resolution lowest-direct --requirements pyproject.toml \
		--extra dask --extra minari --extra tensorboard --extra video
	$(LOWEST_INSTALL) --constraints constraints.txt pytest pytest-xdist hypothesis xlsxwriter
	$(LOWEST_INSTALL) --no-deps --editable .
	@touch $@
