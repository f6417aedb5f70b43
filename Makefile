PYTHON ?= python3
BIN = .venv/bin

.PHONY: install demo test lint validate bench test-slow test-dmda test-oldest manual

install: .venv/installed

demo: .venv/installed
	$(BIN)/vmdg run whistler --overwrite
	$(BIN)/vmdg plot runs/whistler

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "slow and not dmda"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any link that leads nowhere is an error.
manual: .venv/installed-dev
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/manual

validate: .venv/installed
	for study in time_reversal whistler tearing tearing_rate orszag_tang simplex open_systems gem hybrid_turbulence; do \
		$(BIN)/python validation/$$study.py quick || exit; \
	done
	$(BIN)/python validation/linear_sweep.py
	$(BIN)/python validation/nonlinear_sweep.py
	$(BIN)/python validation/converge_sweep.py

bench: .venv/installed-dev
	$(BIN)/vmdg bench
	$(BIN)/python benchmarks/targets.py
	$(BIN)/python benchmarks/release.py
	$(BIN)/python benchmarks/small_runs.py
	$(BIN)/python benchmarks/additive.py
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/companion.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/gpu_kernels.py

# Needs Debian's PETSc: see docs/parallel.md. The conservation tests come along because this
# environment has the system's NumPy, which on Debian 12 is the oldest that vmdg supports.
test-dmda: .venv-petsc/installed
	PATH=/usr/bin:/bin PETSC_DIR=$$(echo /usr/lib/petscdir/petsc*/*-real) \
		.venv-petsc/bin/python -m pytest -q -m "dmda or not dmda" -k "dmda or conserv" \
		tests/framework/decomposition tests/physics/test_conservation.py

test-oldest: .venv/installed-dev
	$(PYTHON) -m venv --clear .venv-oldest
	$(BIN)/python tests/oldest.py .venv-oldest

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

# petsc4py is built against the system's NumPy, so its major version must stay.
.venv-petsc/installed: pyproject.toml
	/usr/bin/python3 -m venv --system-site-packages .venv-petsc
	.venv-petsc/bin/pip install -q -e '.[test]' \
		"numpy==$$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__[0])').*"
	touch $@
