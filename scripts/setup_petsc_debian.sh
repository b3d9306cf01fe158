#!/usr/bin/env bash
# Make a virtual environment on Debian's PETSc and Open MPI, with this package in it.
# Usage: scripts/setup_petsc_debian.sh [FOLDER]     (default .venv-petsc)
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${1:-$root/.venv-petsc}

bash "$root/scripts/apt_install.sh" python3-petsc4py-real python3-mpi4py python3-scipy \
    python3-venv openmpi-bin libopenblas0-pthread git
/usr/bin/python3 -m venv --system-site-packages "$venv"

# Debian keeps petsc4py off the path, under a PETSC_DIR that it expects the user to set.
petsc_dir=$(printf '%s\n' /usr/lib/petscdir/petsc*/*-real | sort -V | tail -n 1)
site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
printf '%s\n' "import os; os.environ.setdefault('PETSC_DIR', '$petsc_dir')" \
    "$petsc_dir/lib/python3/dist-packages" >"$site/debian_petsc.pth"

# petsc4py is compiled against Debian's NumPy, so pip must not replace it.
/usr/bin/python3 -c 'import numpy, scipy
print(f"numpy=={numpy.__version__}\nscipy=={scipy.__version__}")' >"$venv/constraints.txt"
"$venv/bin/pip" install --quiet --constraint "$venv/constraints.txt" --editable "$root[test]"
"$venv/bin/python" -c 'import petsc4py; print("petsc4py", petsc4py.__version__)'
