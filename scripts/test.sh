#!/usr/bin/env bash
# Install all that the tests need (Debian), then lint, check types, build the manual and test on
# two stacks. With --quick: wheels only, lint and a sample of the tests.
set -euo pipefail
cd "$(dirname "$0")/.."

case "${1:-}" in
    "") extras=test,lint,docs ;;
    --quick) extras=test,lint ;;
    *) echo "usage: bash scripts/test.sh [--quick]" >&2; exit 2 ;;
esac

python3 -m venv .venv-wheels
.venv-wheels/bin/pip install --quiet --upgrade numpy scipy --editable ".[$extras]"
.venv-wheels/bin/ruff check .
.venv-wheels/bin/ruff format --check .

# Two workers fill two cores, and threads of BLAS would only get in their way.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
pytest=(pytest -q -n 2 --dist worksteal)
if [ "${1:-}" = --quick ]; then
    exec .venv-wheels/bin/"${pytest[@]}" -m 'not (petsc or browser or slow)' \
        tests/{cases,fem,mesh,quantities,release,steady,total}
fi

bash scripts/setup_petsc_debian.sh .venv-petsc
bash scripts/apt_install.sh chromium
.venv-wheels/bin/mypy
.venv-wheels/bin/lint-imports
.venv-wheels/bin/mkdocs build --strict

# With CI set, a missing PETSc fails the tests instead of skipping them.
export CI=true
echo "== Newest NumPy and SciPy wheels, in series"
.venv-wheels/bin/"${pytest[@]}" -m 'not petsc'
echo "== Debian's PETSc and Open MPI, on 1 to 4 ranks"
.venv-petsc/bin/"${pytest[@]}" -m petsc
echo "== The quick tests again, as PETSc is the default here and NumPy is the oldest that we take"
# The tests of the engines name their back end, and have just run on PETSc.
.venv-petsc/bin/"${pytest[@]}" -m 'not (petsc or slow or browser)' \
    --ignore=tests/{exponential,implicit,phi,stepping}
