"""The sizes at which strategies change, and the one way to move them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Thresholds:
    """Numbers of unknowns. Only the functions that choose a strategy read them."""

    #: Above this the cost lies in the long vectors, not in the small matrices, so solves and
    #: passes over the Krylov basis are saved where they can be.
    large: int = 20_000
    #: Up to this, dense matrices cost less than finding a Krylov space.
    dense_at_once: int = 12
    #: Up to this, the whole space costs less than substeps after a stall, or than many contours.
    dense_on_stall: int = 400
    #: Up to this, new factors for each Newton iteration cost less than GMRES on old ones.
    exact_newton: int = 1000
    #: Up to this, SuperLU beats iteration on any mesh.
    direct_scipy: int = 20_000
    #: The same for PETSc, which has better preconditioners and may copy the factors to each rank.
    direct_petsc: int = 10_000
    #: Up to this, the factors of a 1D or 2D mesh fit one rank and solve faster than AMG.
    direct_flat: int = 600_000
    #: From this on, the total error first tries degree 2 on merged cells, which has no more.
    merged_cells: int = 40_000


_DEFAULT = Thresholds()
_current = ContextVar("thresholds", default=_DEFAULT)


def thresholds() -> Thresholds:
    return _current.get()


@contextmanager
def moved_thresholds(**sizes: int) -> Iterator[None]:
    """Lets a test send a small problem down the path of a large one."""
    token = _current.set(replace(thresholds(), **sizes))
    try:
        yield
    finally:
        _current.reset(token)
