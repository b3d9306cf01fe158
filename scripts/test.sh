#!/usr/bin/env bash
# Install all that the tests need (Debian), then lint, check types and test on two stacks.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/setup_petsc_debian.sh .venv-petsc
bash scripts/apt_install.sh chromium
python3 -m venv .venv-wheels
.venv-wheels/bin/pip install --quiet --upgrade numpy scipy --editable '.[test,lint]'

.venv-wheels/bin/ruff check .
.venv-wheels/bin/ruff format --check .
.venv-wheels/bin/mypy
.venv-wheels/bin/lint-imports

# With CI set, a missing PETSc fails the tests instead of skipping them.
export CI=true
echo "== Newest NumPy and SciPy wheels, in series"
.venv-wheels/bin/pytest -q -n 2 --dist worksteal -m 'not petsc'
echo "== Debian's PETSc and Open MPI, on 1 to 4 ranks"
# What is left out has just run, and has nothing to do with PETSc.
.venv-petsc/bin/pytest -q -n 2 --dist worksteal -m 'not browser' -k 'not (not_by_far and scipy)' \
    --ignore tests/cli/test_installed.py --ignore tests/cli/test_study.py
