"""Choosing a back end, and checking that it sees the ranks that were launched."""

from __future__ import annotations

import importlib.util
import sys
from functools import cache
from typing import Any

from ..core import signals
from ..core.errors import InputError
from .launcher import launcher_size, starting_mpi
from .protocol import Backend
from .scipy_backend import ScipyBackend

_petsc_backends: list[Backend] = []


def select_backend(name: str | None = None, comm: Any = None) -> Backend:
    """The back end of that name on a user's communicator, or on all ranks. Collective."""
    if name not in (None, "petsc", "scipy"):
        raise InputError(f"Unknown backend {name!r}. The choices are 'petsc' and 'scipy'.")
    if comm is not None and not hasattr(comm, "Get_size"):
        if not hasattr(comm, "tompi4py"):
            raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}.")
        comm = comm.tompi4py()
    if comm is not None and not comm:
        raise InputError("comm is COMM_NULL on this rank. A rank that takes no part makes no call.")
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
        with signals.handlers_kept(), starting_mpi():
            from mpi4py import MPI

            comm = MPI.COMM_WORLD if comm is None else comm
            for backend in _petsc_backends:
                if backend.comm.mpi is comm:
                    return backend
            _start_petsc(comm)
            from . import petsc
    except ImportError as error:
        raise InputError(
            f"petsc4py is installed, but it or mpi4py cannot be loaded ({error}). "
            "Run 'eadams doctor', or use backend='scipy'."
        ) from error

    if launcher_size() > 1 and MPI.COMM_WORLD.Get_size() == 1 and comm != MPI.COMM_SELF:
        raise InputError(
            f"The launcher started {launcher_size()} ranks, but MPI sees only one: it belongs to "
            "another MPI than mpi4py and PETSc. Use their own mpiexec, which 'eadams doctor' "
            "names, or srun with --mpi=pmix or --mpi=pmi2."
        )
    _petsc_backends.append(petsc.PetscBackend(comm))
    return _petsc_backends[-1]


def _start_petsc(comm: Any) -> None:
    """Importing PETSc starts it on all ranks together. Where some may not come, each starts alone.

    Every object is made on the problem's communicator, so PETSc's own does not matter to us.
    """
    from mpi4py import MPI

    started = "petsc4py.PETSc" in sys.modules
    everyone = comm.Get_size() == MPI.COMM_WORLD.Get_size()
    alone = not everyone or comm.allreduce(started, op=MPI.LOR)
    if alone and not started:
        import petsc4py

        petsc4py.init(comm=MPI.COMM_SELF)
