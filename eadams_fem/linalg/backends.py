"""Choosing a back end, and checking that it sees the ranks that were launched."""

from __future__ import annotations

import importlib.util
import os
from functools import cache
from typing import Any

from ..core.errors import InputError
from .protocol import Backend
from .scipy_backend import ScipyBackend

_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)

_petsc_backends: list[Backend] = []


def launcher_size() -> int:
    """How many ranks mpiexec or srun started, by the environment that they set."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 1


def select_backend(name: str | None = None, comm: Any = None) -> Backend:
    """The back end of that name on a user's communicator, or on all ranks. Collective."""
    if name not in (None, "petsc", "scipy"):
        raise InputError(f"Unknown backend {name!r}. The choices are 'petsc' and 'scipy'.")
    if comm is not None and not hasattr(comm, "Get_size"):
        if not hasattr(comm, "tompi4py"):
            raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}.")
        comm = comm.tompi4py()
    installed = importlib.util.find_spec("petsc4py") is not None
    if name == "petsc" and not installed:
        raise InputError(
            "backend='petsc' needs petsc4py, which is not installed. Install the 'petsc' extra "
            "(see docs/clusters.md), or use backend='scipy'."
        )
    if name == "scipy" or not installed:
        ranks = launcher_size() if comm is None else comm.Get_size()
        if ranks > 1:
            remedy = "Use backend='petsc'" if installed else "Install the 'petsc' extra"
            raise InputError(
                f"{ranks} ranks were started, but without PETSc each would run its own copy of "
                f"the problem. {remedy}, start one rank, or pass comm=MPI.COMM_SELF if separate "
                "runs are what you want."
            )
        return _scipy_backend()
    return _petsc_backend(comm)


@cache
def _scipy_backend() -> Backend:
    return ScipyBackend()


def _petsc_backend(comm: Any) -> Backend:
    try:
        from . import petsc
    except ImportError as error:
        raise InputError(
            f"petsc4py is installed, but it or mpi4py cannot be loaded ({error}). "
            "Run 'eadams doctor', or use backend='scipy'."
        ) from error

    world = petsc.world()
    if launcher_size() > 1 and world.Get_size() == 1:
        raise InputError(
            f"The launcher started {launcher_size()} ranks, but MPI sees only one: it belongs to "
            "another MPI than mpi4py and PETSc. Use their own mpiexec; 'eadams doctor' names it."
        )
    comm = world if comm is None else comm
    for backend in _petsc_backends:
        if backend.comm.mpi is comm:
            return backend
    _petsc_backends.append(petsc.PetscBackend(comm))
    return _petsc_backends[-1]
