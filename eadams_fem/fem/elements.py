"""Which finite elements can be used, and for what."""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem

from ..core.errors import InputError
from ..mesh.shapes import Shape, tabulate


def check_basis(basis: Any, refine: int) -> None:
    """Refuse a user's basis unless it has a continuous scalar nodal element on the whole mesh."""
    element, mesh = basis.elem, basis.mesh
    name = type(element).__name__
    if not isinstance(basis, skfem.CellBasis) or basis.nelems != mesh.t.shape[1]:
        raise InputError("the basis must be a skfem.Basis on all cells of its mesh")
    if type(basis.mapping) not in (skfem.MappingAffine, skfem.MappingIsoparametric):
        raise InputError("a basis with its own mapping is not supported; move the mesh's points")
    if not isinstance(element, skfem.ElementH1) or element.nodal_dofs != 1:
        raise InputError(
            f"{name} is not a continuous scalar Lagrange element, such as ElementTriP2; "
            "for several fields use species="
        )
    places = np.asarray(element.doflocs).T
    if not np.isfinite(places).all() or not np.allclose(
        tabulate(element, places)[0], np.eye(places.shape[1])
    ):
        raise InputError(f"the unknowns of {name} are not values at nodes; use a Lagrange element")
    if max(element.edge_dofs, element.facet_dofs) > 1:
        # Neighbours then agree on the order of an edge's nodes only if their corners are sorted.
        if refine:
            raise InputError(f"refine= does not support {name}; refine the mesh before the basis")
        if (np.diff(mesh.t, axis=0) < 0).any():
            raise InputError(f"{name} needs each cell's corners in ascending order (sort_t=True)")


def can_lump(shape: Shape, element: Any) -> bool:
    """Whether the rows of the mass matrix have positive sums."""
    points, weights = shape.quadrature(element.maxdeg)
    return bool((tabulate(element, points)[0] @ weights).min() >= 1e-10)


def check_lumping(shape: Shape, element: Any) -> None:
    if not can_lump(shape, element):
        raise InputError(
            f"lumping {type(element).__name__} gives masses that are not positive; use "
            "lumped=False, degree 1, or degree 2 on lines, quadrilaterals or hexahedra"
        )
