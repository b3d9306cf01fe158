"""The kind and the number of a mesh's cells, and the memory for them, before any is made."""

from __future__ import annotations

import math
import warnings
from typing import Any

from ..core.comm import Comm
from ..core.errors import InputError
from ..core.memory import OVERRIDE, available_memory
from .box import BoxMesh, box_shape, box_size
from .shapes import Shape, shape_of

#: The most cells that one rank takes; beyond it, local 32-bit indices would overflow.
_INDEXABLE_CELLS = 100_000_000
#: Entries in a matrix row, by dimension and whether cells are simplices, at degree 1 and 2.
_ENTRIES = {
    (1, True): (3, 4),
    (2, True): (7, 11.5),
    (2, False): (9, 16),
    (3, True): (15, 28),
    (3, False): (27, 64),
}
#: Bytes for an unknown, and for an entry. These lie below the peak of the leanest runs that were
#: measured, so that nothing is refused which would have fitted.
_UNKNOWN_BYTES, _ENTRY_BYTES = 200, 25
#: A run with consistent mass and error estimates takes about this many times as much.
USUAL_FACTOR = 2.5


def cell_shape(mesh: Any) -> Shape:
    """The kind of cell of a ``BoxMesh`` or a scikit-fem mesh."""
    return box_shape(mesh) if isinstance(mesh, BoxMesh) else shape_of(mesh)


def check_size(mesh: Any, refine: int = 0, ranks: int = 1, limit: int | None = None) -> int:
    """The number of cells after refinement, if at most ``limit`` a rank. Allocates nothing."""
    limit = _INDEXABLE_CELLS if limit is None else limit
    coarse = box_size(mesh) if isinstance(mesh, BoxMesh) else mesh.t.shape[1]
    factor = 2 ** cell_shape(mesh).dim
    count = coarse * factor ** min(refine, 64)
    if count > limit * ranks:
        growth = f", times {factor} for each of {refine} refinements" if refine else ""
        raise InputError(
            f"the mesh is too large: {coarse:,} cells{growth}, against a limit of {limit:,} "
            f"a rank on {ranks}; use fewer cells, a lower refine or more ranks"
        )
    return count


def least_memory(shape: Shape, cells: int, degree: int, species: int = 1) -> tuple[float, float]:
    """Roughly how many unknowns a run has, and the bytes that it needs at least."""
    vertices = cells / (math.factorial(shape.dim) if shape.simplex else 1)
    unknowns = species * vertices * degree**shape.dim
    entries = _ENTRIES[shape.dim, shape.simplex or shape.dim == 1][degree > 1]
    return unknowns, unknowns * (_UNKNOWN_BYTES + _ENTRY_BYTES * entries)


def check_memory(mesh: Any, cells: int, degree: int, species: int, comm: Comm) -> None:
    """Refuse a run on this many of the mesh's kind of cell if it cannot fit. Collective."""
    unknowns, needed = least_memory(cell_shape(mesh), cells, degree, species)
    available = available_memory(comm)
    facts = (
        f"{cells:,} cells of degree {degree} have about {unknowns:,.0f} unknowns, which need at "
        f"least {needed / 1e9:.3g} and usually {USUAL_FACTOR * needed / 1e9:.3g} GB of memory, "
        f"and {comm.size} rank(s) have {available / 1e9:.3g} GB. Use fewer cells, a lower refine "
        f"or degree, or more machines; or set {OVERRIDE} to what each rank may use"
    )
    if needed > available:
        raise InputError(f"the mesh is too large: {facts}")
    if USUAL_FACTOR * needed > available:
        warnings.warn(f"The run may be killed for lack of memory: {facts}.", stacklevel=1)
