"""``eadams doctor``: what is installed, and whether its parts fit together."""

from __future__ import annotations

import argparse
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

from threadpoolctl import threadpool_info

from ..core.errors import InputError, SolveError
from ..core.version import __version__
from ..linalg.backends import select_backend
from ..linalg.launcher import launcher_rank, launcher_size

_PACKAGES = (
    "numpy",
    "scipy",
    "pyamg",
    "scikit-fem",
    "meshio",
    "matplotlib",
    "sympy",
    "mpi4py",
    "pymetis",
)
#: How the launcher of each MPI introduces itself.
_LAUNCHERS = {"Open MPI": r"Open ?MPI|OpenRTE|PRRTE", "Intel MPI": r"Intel", "MPICH": r"HYDRA"}

Show = Callable[[str, str], None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "To test a launcher, run this under it: mpiexec -n 2 eadams doctor"


def run(arguments: argparse.Namespace) -> None:
    def show(label: str, text: str) -> None:
        # Line by line: a broken MPI may abort the process at any point.
        if launcher_rank() == 0:
            print(f"{label:<14}{text}", flush=True)

    show("eadams", __version__)
    show("Python", f"{platform.python_version()} ({sys.executable})")
    for package in _PACKAGES:
        show(package, _version(package))
    show("SciPy solver", "SuperLU and PyAMG, on one rank")
    problems = list(_check_petsc(show))
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    for pool in pools:
        name = f"{pool['internal_api']} {pool['version'] or ''}".strip()
        show("BLAS", f"{name}, {pool['num_threads']} thread(s), {os.cpu_count()} core(s)")
    if not pools:
        show("BLAS", "no threaded library is loaded")
    if problems:
        raise SolveError("\n".join(problems))
    show("Result", "no problem found")


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _check_petsc(show: Show) -> Iterator[str]:
    """Show the facts and yield the problems."""
    if importlib.util.find_spec("petsc4py") is None:
        show("PETSc", "not installed: runs use SciPy, on one rank")
    try:
        backend = select_backend()
    except InputError as error:
        yield str(error)
        if "eadams_fem.linalg.petsc" not in sys.modules:
            return
    else:
        show("Back end", f"{backend.name}, {backend.comm.size} rank(s)")
        if backend.name != "petsc":
            return

    from mpi4py import MPI

    from ..linalg import petsc

    facts = petsc.describe()
    show("PETSc", f"{facts['version']}, {facts['index_bits']}-bit indices")
    show("PETSc solvers", ", ".join(["cholesky", "lu", "gamg", *facts["packages"]]))
    vendor, version = MPI.get_vendor()
    show("MPI", f"{vendor} {'.'.join(map(str, version))}")
    libraries = _mpi_libraries()
    if libraries:
        show("MPI library", ", ".join(libraries))
    size = MPI.COMM_WORLD.Get_size()
    show("Ranks", f"launcher {launcher_size()}, mpi4py {size}, PETSc {facts['ranks']}")
    if len(libraries) > 1 or facts["ranks"] != size:
        yield "mpi4py and PETSc use different MPI libraries. Build both against the same one."
    if size > 1:
        show("Launcher", "matches: the ranks see each other")
    else:
        yield from _check_launcher(vendor, show)


def _mpi_libraries() -> list[str]:
    """The MPI libraries in this process, where the system tells."""
    maps = Path("/proc/self/maps")
    text = maps.read_text() if maps.exists() else ""
    return sorted(set(re.findall(r"/\S*/libmpi(?:ch)?\.so\S*", text)))


def _check_launcher(vendor: str, show: Show) -> Iterator[str]:
    launcher = shutil.which("mpiexec")
    if launcher is None:
        show("Launcher", "no mpiexec on the PATH; try 'srun -n 2 eadams doctor'")
        return
    try:
        answer = subprocess.run(
            [launcher, "--version"], capture_output=True, text=True, errors="replace", timeout=20
        )
        banner = answer.stdout + answer.stderr
    except (OSError, subprocess.TimeoutExpired):
        banner = ""
    family = next((name for name, mark in _LAUNCHERS.items() if re.search(mark, banner)), None)
    if family is None:
        show("Launcher", f"{launcher}, of an unknown MPI; try 'mpiexec -n 2 eadams doctor'")
    # The descendants of MPICH can start each other's programs; Open MPI stands apart.
    elif (family == "Open MPI") == (vendor == "Open MPI"):
        show("Launcher", f"{launcher} ({family}) matches")
    else:
        show("Launcher", f"{launcher} ({family}) does not match")
        yield (
            f"{launcher} belongs to {family}, but mpi4py uses {vendor}. "
            f"Put the mpiexec of {vendor} first on the PATH."
        )
