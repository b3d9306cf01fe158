"""Looking at the load at times that the run has not reached."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..core.errors import SolveError
from .system import System

#: Where in its part of the span a time is taken. Irrational, to miss a regular source's zeros.
_OFFSET = 0.618


def spread_times(start: float, end: float, count: int) -> list[float]:
    return (start + (end - start) * (np.arange(count) + _OFFSET) / count).tolist()


def loads_ahead(
    system: System, times: Iterable[float], state: np.ndarray | None
) -> Iterator[np.ndarray]:
    """The load at those of the times at which it has one, with u held at ``state``. Collective."""
    for t in times:
        try:
            with np.errstate(over="ignore"):
                load = system.load(t, None if system.linear else state)
        except SolveError:
            continue  # The run reports the fault, if it gets there.
        yield load
