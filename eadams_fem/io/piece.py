"""A rank's cells as VTK numbers them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import skfem

from ..fem.geometry import cofactors
from ..mesh.shapes import SHAPES, Shape

if TYPE_CHECKING:
    from ..fem.space import Space

# The nodes of VTK's quadratic cells, as twice their reference coordinates. Then, richest first,
# the cell types that use the first so many of them.
_CELL_TYPES = {
    "line": ("0 2 1", {3: 21, 2: 3}),
    "triangle": ("00 20 02 10 11 01", {6: 22, 3: 5}),
    "quadrilateral": ("00 20 22 02 10 21 12 01 11", {9: 28, 8: 23, 4: 9}),
    "tetrahedron": ("000 200 020 002 100 110 010 001 101 011", {10: 24, 4: 10}),
    "hexahedron": (
        "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
        "011 211 101 121 110 112 111",
        {27: 29, 20: 25, 8: 12},
    ),
}


#: VTK's serendipity cells, which no ``Shape`` lists among its elements.
_SERENDIPITY = {23: skfem.ElementQuadS2, 25: skfem.ElementHexS2}


@dataclass(frozen=True)
class Piece:
    """Positively oriented cells of one type. A periodic box is cut open.

    Attributes:
        points: where the dofs lie, (dim, dofs).
        cells: each cell's dofs, (cells, nodes).
        reference: the nodes' coordinates in the reference cell, (nodes, dim).
    """

    points: np.ndarray
    cells: np.ndarray
    cell_type: int
    reference: np.ndarray


def piece_of(space: Space) -> Piece:
    nodes, types = _CELL_TYPES[space.cells.shape.name]
    reference = _reference(nodes)

    def matches(places: np.ndarray) -> np.ndarray:
        return np.isclose(places[:, None], space.element.doflocs).all(axis=-1)

    # Elements that VTK lacks are shown by the nodes that it has.
    count = next(count for count in types if matches(reference[:count]).any(axis=1).all())
    reference = reference[:count]
    mirrored = reference[:, ::-1] if space.dim > 1 else 1 - reference
    points, dofs = space.dof_points, space.cell_dofs
    origin, *ends = dofs[matches(np.eye(space.dim + 1, space.dim, -1)).argmax(axis=1)]
    inverted = cofactors(np.array([points[:, end] - points[:, origin] for end in ends]))[1] < 0
    cells = np.where(
        inverted, dofs[matches(mirrored).argmax(axis=1)], dofs[matches(reference).argmax(axis=1)]
    )
    return Piece(points, np.ascontiguousarray(cells.T), types[count], reference)


def element_of(cell_type: int) -> tuple[Shape, Any, np.ndarray]:
    """The shape and the element of a VTK cell, and VTK's number for each of the element's nodes."""
    for shape in SHAPES:
        nodes, types = _CELL_TYPES[shape.name]
        for count in (count for count, known in types.items() if known == cell_type):
            element = _SERENDIPITY.get(cell_type, shape.elements[count > shape.refdom.nnodes])()
            same = np.isclose(element.doflocs[:, None], _reference(nodes)[:count]).all(axis=-1)
            return shape, element, same.argmax(axis=1)
    raise ValueError(f"it has cells of VTK's type {cell_type}")


def _reference(nodes: str) -> np.ndarray:
    return np.array([list(map(int, node)) for node in nodes.split()]) / 2
