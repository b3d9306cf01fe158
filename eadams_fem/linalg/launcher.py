"""What the environment says about the launcher, which holds even if MPI is broken."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
#: Set by an mpiexec, and never by srun.
_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")


def launcher_size() -> int:
    """How many ranks mpiexec or srun started."""
    return 1 if _typed_at_a_prompt() else _first(_SIZES, 1)


def launcher_rank() -> int:
    return _first(_RANKS, 0) if launcher_size() > 1 else 0


@contextmanager
def starting_mpi() -> Iterator[None]:
    """Hide an interactive shell's step from MPI, which would wait for its other tasks for ever."""
    names = [name for name in os.environ if name.startswith(("SLURM_", "PMI_", "PMIX_"))]
    hidden = {name: os.environ.pop(name) for name in names} if _typed_at_a_prompt() else {}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _first(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)


def _typed_at_a_prompt() -> bool:
    """Whether we come from the shell of ``srun -n 4 --pty bash``, and so run only once.

    An srun inside that shell inherits its variables, so the step's own task is looked at too.
    """
    environment = os.environ
    if "SLURM_PTY_PORT" not in environment or environment.get("SLURM_PROCID", "0") != "0":
        return False
    if any(name in environment for name in _MPIEXEC):
        return False
    try:
        task = int(environment["SLURM_TASK_PID"])
        terminal = os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
        arguments = Path(f"/proc/{task}/cmdline").read_bytes().split(b"\0")[1:-1]
        # A task with a script to run is run by every rank, unless it controls jobs as a shell does.
        idle = all(argument.startswith(b"-") for argument in arguments)
        return terminal and (idle or os.getpgid(task) != os.getpgrp())
    except (KeyError, ValueError, OSError):
        return True
