PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS))

# The tests start hundreds of interpreters, which should not each compile the source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-cluster test-dashboard test-lowest test-petab lint docs benchmark

run: $(VENV)/.base
	$(BIN)/lazytaylor $(ARGS)

# Two test processes run side by side, so each gets one BLAS thread.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

test-dashboard: $(VENV)/.dev
	$(BIN)/python -m pytest tests/dashboard/test_dashboard.py $(ARGS)

# This needs root, and Debian's iproute2 and slurm-wlm.
test-cluster: $(VENV)/.dev
	$(BIN)/python -m pytest tests/cluster/test_cluster.py $(ARGS)

# The lower end of each range of versions, with the tests that lean most on the libraries.
LOWEST_TESTS := tests/api tests/tracking tests/dashboard/test_dashboard.py \
	tests/builtins/test_cutest.py tests/builtins/test_oracles.py tests/builtins/test_solvers.py \
	tests/command/test_files.py tests/command/test_run.py tests/report/test_paper.py \
	tests/engine/test_baselines.py tests/engine/test_constraints.py tests/derivatives
test-lowest: $(VENV)-lowest/.installed
	OPENBLAS_NUM_THREADS=1 $(VENV)-lowest/bin/python -m pytest --numprocesses 2 --dist worksteal \
		$(LOWEST_TESTS) $(ARGS)

# The petab extra brings Hydra 1.4, so it has an environment of its own, in which the command's
# tests and the manual's examples run again. Only the joblib launcher is installed there.
test-petab: $(VENV)-petab/.installed
	OPENBLAS_NUM_THREADS=1 $(VENV)-petab/bin/python -m pytest --numprocesses 2 --dist loadfile \
		tests/petab/test_petab.py tests/command tests/test_docs.py -k 'not submitit and not test_ray' $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A warning, such as a link that leads nowhere, is an error.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

# NIST and PETAB name the folders of the two parts whose data are not shipped.
benchmark: $(VENV)/.dev $(if $(PETAB),$(VENV)-petab/.installed)
	$(BIN)/python -m lazytaylor_experiments.benchmark $(ARGS) $(if $(NIST),--nist '$(NIST)') \
		$(if $(PETAB),--petab '$(PETAB)' --petab-python $(VENV)-petab/bin/python)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ $(VENV)/.base

$(VENV)-lowest/.installed: pyproject.toml .ci/constraints-lowest.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint .ci/constraints-lowest.txt \
		--editable '.[cutest,dfols,fides,jax,joblib,nlopt]' playwright pytest pytest-xdist
	touch $@

$(VENV)-petab/.installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS)) \
		--editable '.[petab,joblib,fides]' pytest pytest-xdist
	touch $@
