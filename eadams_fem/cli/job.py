"""The processes of one command, and how they end without hanging or repeating a message."""

from __future__ import annotations

import io
import os
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, redirect_stdout, suppress
from typing import Any

from ..core.errors import InputError
from ..linalg.backends import select_backend
from ..linalg.launcher import launcher_rank, launcher_size

#: Seconds for the other ranks to arrive with the same error.
_PATIENCE = 20.0
#: Seconds for rank 0 to print, where the ranks cannot wait for each other.
_HEAD_START = 2.0


class Job:
    def __init__(self) -> None:
        self.rank = launcher_rank()
        self._world: Any = None
        #: Puts a message of the library into the terms of the command.
        self.reword: Callable[[str], str] = str

    def quiet_off_root(self) -> AbstractContextManager[Any]:
        return redirect_stdout(io.StringIO()) if self.rank else nullcontext()

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Once for all ranks, and without a line of our source."""
        if self.rank == 0:
            print(f"eadams: warning: {self.reword(str(message))}", file=sys.stderr, flush=True)

    def join(self) -> None:
        """Start MPI if several ranks were launched. The command itself reports a failure to."""
        with suppress(InputError):
            comm = select_backend().comm if _launched() else None
            if comm is not None and comm.size > 1:
                # Our own copy, so that waiting here cannot be mistaken for the solver's traffic.
                self.rank, self._world = comm.rank, comm.mpi.Dup()

    def fail_together(self, message: str, code: int) -> int:
        """End on an error that every rank should have."""
        if self.rank == 0:
            print(message, file=sys.stderr, flush=True)
        if self._world is None:
            if self.rank:
                # A launcher kills the job as soon as any rank fails.
                time.sleep(_HEAD_START)
            return code
        arrival, deadline = self._world.Ibarrier(), time.monotonic() + _PATIENCE
        while not arrival.Test():
            if time.monotonic() > deadline:
                return self.fail_alone(message if self.rank else "eadams: stopping all ranks", code)
            time.sleep(0.01)
        return code

    def fail_alone(self, message: str, code: int) -> int:
        """End on an error that the other ranks know nothing of."""
        if self.rank:
            # If rank 0 has the same error, it ends the job first and the message appears once.
            time.sleep(_HEAD_START)
        where = "" if self._world is None else f" (rank {self.rank})"
        print(message + where, file=sys.stderr, flush=True)
        if self._world is not None:
            self._world.Abort(code)
        return code


def _launched() -> bool:
    return launcher_size() > 1 or "PMIX_RANK" in os.environ
