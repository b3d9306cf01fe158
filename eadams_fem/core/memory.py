"""How much memory the ranks of a run may use."""

from __future__ import annotations

import math
import os
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .comm import Comm
from .errors import InputError

OVERRIDE = "EADAMS_MEMORY_GB"
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_memory(comm: Comm) -> float:
    """In bytes, on all ranks together; infinite where the system does not tell. Collective."""
    with comm.agree("Asking for the size of the memory"):
        size, pool = min(_limits(), default=(math.inf, ""))
        if given := os.environ.get(OVERRIDE):
            size, pool = _gigabytes(given) * 1e9, f"rank {comm.rank}"
    # Ranks under the same limit share it.
    return sum(dict(comm.allgather(((socket.gethostname(), pool), size))).values())


def _gigabytes(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"{OVERRIDE} must be a positive number, not {text!r}")


def _limits() -> Iterator[tuple[float, str]]:
    """Each limit on this process, and what it applies to."""
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE"), "machine"
    with suppress(ImportError):
        import resource

        if (size := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield size, f"process {os.getpid()}"
    for file in _group_files():
        with suppress(OSError, ValueError):
            yield int(file.read_text()), str(file)


def _group_files() -> Iterator[Path]:
    """Containers and batch queues set their limits on Linux's control groups, version 1 or 2."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:
                    yield _GROUPS / level / "memory.max"
                elif "memory" in controllers.split(","):
                    yield _GROUPS / "memory" / level / "memory.limit_in_bytes"
