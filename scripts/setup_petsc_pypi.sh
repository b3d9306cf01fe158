#!/usr/bin/env bash
# Make a virtual environment with the newest PETSc, compiled from PyPI, on MPICH.
# It takes about a quarter of an hour. Then: . FOLDER/bin/activate && pytest
# Usage: scripts/setup_petsc_pypi.sh [FOLDER]     (default .venv-petsc-pypi)
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${1:-$root/.venv-petsc-pypi}

bash "$root/scripts/apt_install.sh" build-essential libopenblas-dev
python3 -m venv "$venv"
# PETSc's configure takes the first mpicc on the path, which must be MPICH's.
source "$venv/bin/activate"
pip install --quiet --upgrade pip numpy mpich mpi4py setuptools wheel cython patchelf
PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:-"--with-fc=0 --with-debugging=0"} \
    pip install --no-build-isolation petsc
pip install --no-build-isolation petsc4py
pip install --quiet --editable "$root[petsc,test]"
