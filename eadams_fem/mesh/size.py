"""The kind and the number of a mesh's cells, known before any is made."""

from __future__ import annotations

from typing import Any

from ..core.errors import InputError
from .box import BoxMesh, box_shape, box_size
from .shapes import Shape, shape_of

#: The most cells that one rank takes; beyond it, local 32-bit indices would overflow.
_INDEXABLE_CELLS = 100_000_000
#: The most that a case or a study takes unless it is told otherwise: about 6 GB.
MAX_CELLS_A_RANK = 10_000_000


def cell_shape(mesh: Any) -> Shape:
    """The kind of cell of a ``BoxMesh`` or a scikit-fem mesh."""
    return box_shape(mesh) if isinstance(mesh, BoxMesh) else shape_of(mesh)


def check_size(mesh: Any, refine: int = 0, ranks: int = 1, limit: int = _INDEXABLE_CELLS) -> int:
    """The number of cells after refinement, if at most ``limit`` a rank. Allocates nothing."""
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
