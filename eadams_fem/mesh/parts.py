"""The names of a mesh's parts, for any kind of mesh."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import skfem

from ..core.comm import Comm
from ..core.errors import InputError
from .box import BoxMesh
from .cells import WHOLE_BOUNDARY, cells_of
from .naming import Naming
from .reading.file_data import file_data
from .selections import GivenPart, read_boundaries, read_regions, refuse_taken
from .size import cell_shape


def name_parts(
    mesh: skfem.Mesh | BoxMesh,
    *,
    regions: Mapping[str, GivenPart] | None = None,
    boundaries: Mapping[str, GivenPart | tuple[str, str]] | None = None,
) -> skfem.Mesh | BoxMesh:
    """A copy of a mesh with further regions and boundaries, which are picked by position.

    The mesh keeps its other names. A cell or a facet belongs to a part that holds its centre. If
    the part's edge cuts through them, a warning gives its size in the mesh and as it was given.

    Args:
        mesh: a ``BoxMesh``, a scikit-fem mesh, or one from ``read_mesh``.
        regions: name → a box ``(lower, upper)``, or a condition ``f(x)``. Of entries that
            overlap, the later gets the cells. Cells in no region at all are named ``"rest"``.
        boundaries: name → a box or a condition, for that part of the outer boundary; a flat box,
            for the inner or outer facets in it; or two regions' names, for the facets between.

    Returns:
        A mesh of the same kind.

    Raises:
        InputError: a part is empty or its name is taken. A ``BoxMesh`` has no cells until it
            is solved on, so its empty parts and its warnings come only then.

    Examples:
        >>> import skfem
        >>> mesh = ea.name_parts(
        ...     skfem.MeshTri().refined(2),
        ...     regions={"chip": ((0.25, 0.25), (0.75, 0.75))},
        ...     boundaries={"glue": ("chip", "rest"), "fan": lambda x: x[1] > 0.5},
        ... )
        >>> list(mesh.subdomains)
        ['chip', 'rest']
    """
    if not isinstance(mesh, skfem.Mesh | BoxMesh):
        raise InputError(
            f"name_parts needs a BoxMesh or a scikit-fem Mesh, not a {type(mesh).__name__}"
        )
    dim = cell_shape(mesh).dim
    volumes, faces = read_regions(regions, dim), read_boundaries(boundaries, dim)
    if isinstance(mesh, BoxMesh):
        old_volumes, old_faces = mesh.regions or {}, mesh.boundaries or {}
        refuse_taken("region", volumes, old_volumes)
        refuse_taken("boundary", faces, old_faces)
        return replace(mesh, regions={**old_volumes, **volumes}, boundaries={**old_faces, **faces})
    cells = Naming(Comm(), cells_of(mesh), None).named(volumes, faces)
    for text in cells.warnings:
        warnings.warn(text, stacklevel=2)
    facets = cells.facets_in(mesh)
    if WHOLE_BOUNDARY not in (mesh.boundaries or {}):
        del facets[WHOLE_BOUNDARY]
    named = replace(mesh, _subdomains=dict(cells.regions) or None, _boundaries=facets or None)
    if hasattr(mesh, "file_data"):
        named.file_data = mesh.file_data
    return named


def named_points(mesh: Any) -> dict[str, np.ndarray]:
    """A mesh file's named points, each (dim, points). Adaptive refinement keeps them."""
    return dict(file_data(mesh).points)
