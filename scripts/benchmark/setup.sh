#!/usr/bin/env bash
# Add the benchmark's other peers, SLEPc, SUNDIALS, DOLFINx and CalculiX, to the Debian PETSc environment.
# Usage: scripts/benchmark/setup.sh [FOLDER]     (default .venv-petsc, made if it is missing)
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
venv=${1:-$root/.venv-petsc}

[[ -f $venv/constraints.txt ]] || bash "$root/scripts/setup_petsc_debian.sh" "$venv"
bash "$root/scripts/apt_install.sh" python3-slepc4py-real python3-dolfinx-real calculix-ccx

# Like petsc4py, Debian's slepc4py is off the path.
slepc_dir=$(printf '%s\n' /usr/lib/slepcdir/slepc*/*-real | sort -V | tail -n 1)
site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
printf '%s\n' "import os; os.environ.setdefault('SLEPC_DIR', '$slepc_dir')" \
    "$slepc_dir/lib/python3/dist-packages" >"$site/debian_slepc.pth"

"$venv/bin/pip" install --quiet --constraint "$venv/constraints.txt" scikit-sundae
"$venv/bin/python" -c 'import sksundae, slepc4py
print("slepc4py", slepc4py.__version__, "scikit-sundae", sksundae.__version__)'
