"""Reference cells: their elements, their quadrature rules and how they split."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature

from ..core.errors import InputError

# Children by their quadratic nodes. The tetrahedra follow Bey, so that they never degenerate.
_SIMPLEX_CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [4, 5, 3]],
    3: [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([4, 6, 7, 8], [4, 6, 5, 8], [6, 7, 8, 9], [6, 5, 8, 9]),
    ],
}
#: Irrational strides, by dimension: powers of the inverse golden ratio and plastic number. Unlike
#: on a grid, no two points then share a coordinate, which suits edges along the axes.
_STRIDES = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}


def tabulate(element: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Basis values (functions, points) and reference gradients (functions, dim, points)."""
    pairs = [element.lbasis(points, i) for i in range(len(element.doflocs))]
    values = np.array([np.broadcast_to(value, points.shape[1:]) for value, _ in pairs])
    return values, np.array([np.broadcast_to(slope, points.shape) for _, slope in pairs])


def _conical_rule(dim: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Stroud's product of Gauss–Jacobi rules on a simplex."""
    points, weights = np.zeros((0, 1)), np.ones(1)
    for power in range(dim):
        nodes, factors = roots_jacobi(order // 2 + 1, power, 0)
        height = np.repeat((nodes + 1) / 2, len(weights))
        points = np.vstack([np.tile(points, len(nodes)) * (1 - height), height])
        weights = np.outer(factors / 2 ** (power + 1), weights).ravel()
    return points, weights


@dataclass(frozen=True)
class Shape:
    """A kind of cell. ``elements`` and ``meshes`` are scikit-fem's, of degree 1 and 2."""

    name: str
    simplex: bool
    elements: tuple[Any, Any]
    meshes: tuple[Any, Any]

    @property
    def refdom(self) -> Any:
        return self.elements[0].refdom

    @property
    def dim(self) -> int:
        return self.refdom.dim()

    @property
    def sides(self) -> list[list[int]]:
        """The corners of each facet."""
        return self.refdom.facets

    @property
    def facet(self) -> Shape:
        """The kind of its facets; a line has none."""
        return next(shape for shape in SHAPES if shape.refdom is self.refdom.brefdom)

    @cached_property
    def children(self) -> np.ndarray:
        """The corners of each child of a uniform split, as nodes of the quadratic element."""
        if self.simplex:
            return np.array(_SIMPLEX_CHILDREN[self.dim])
        corners = self.refdom.p.T
        wanted = (corners[:, None] + corners[None]) / 2
        return (wanted[:, :, None] == self.elements[1].doflocs).all(axis=-1).argmax(axis=-1)

    @cached_property
    def child_sides(self) -> np.ndarray:
        """For each side, the (child, side of the child) pairs that make it up."""
        pairs = []
        for on_side in self.on_sides(self.elements[1]):
            pairs.append(np.argwhere(on_side[self.children[:, self.sides]].all(axis=-1)))
        return np.array(pairs)

    def on_sides(self, element: Any) -> np.ndarray:
        """Which of the element's nodes lie on each side, shaped (sides, nodes)."""
        return np.abs(self.heights(element.doflocs.T)) < 1e-12

    def outside(self, points: np.ndarray) -> np.ndarray:
        """How far reference points lie outside the cell; negative inside."""
        return self.heights(points).max(axis=0)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """How far they lie beyond each side, (sides, points)."""
        normals = self.refdom.normals
        anchors = self.refdom.p[:, [side[0] for side in self.sides]]
        return normals @ points - np.einsum("sd,ds->s", normals, anchors)[:, None]

    def scattered(self, count: int) -> np.ndarray:
        """Reference points that fill the cell evenly."""
        index = np.arange(count) + 0.5
        points = np.array([index / count, *(index * stride % 1 for stride in _STRIDES[self.dim])])
        return np.diff(np.sort(points, axis=0), axis=0, prepend=0) if self.simplex else points

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """A rule of at least this order with positive weights, which keep masses definite."""
        # scikit-fem's higher rules for tetrahedra fall short of their order, or touch the faces.
        if not self.simplex or order <= (2 if self.dim == 3 else 12):
            points, weights = get_quadrature(self.refdom, order)
            if weights.min() > 0:
                return points, weights
        return _conical_rule(self.dim, order)

    def side_quadrature(self, side: int, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points on a side in the cell's coordinates, their weights, and the side's tangents."""
        corners = self.refdom.p[:, self.sides[side]]
        if self.dim == 1:
            return corners, np.ones(1), np.zeros((1, 0))
        points, weights = self.facet.quadrature(order)
        tangents = (corners[:, [1, -1]] - corners[:, :1])[:, : self.dim - 1]
        return corners[:, :1] + tangents @ points, weights, tangents


def _shape(name: str, stem: str, simplex: bool) -> Shape:
    family = f"Element{stem}P" if simplex else f"Element{stem}"
    elements = getattr(skfem, f"{family}1"), getattr(skfem, f"{family}2")
    meshes = getattr(skfem, f"Mesh{stem}1"), getattr(skfem, f"Mesh{stem}2", None)
    return Shape(name, simplex, elements, meshes)


SHAPES = (
    _shape("line", "Line", simplex=True),
    _shape("triangle", "Tri", simplex=True),
    _shape("tetrahedron", "Tet", simplex=True),
    _shape("quadrilateral", "Quad", simplex=False),
    _shape("hexahedron", "Hex", simplex=False),
)


def shape_of(mesh: Any) -> Shape:
    """The kind of cell of a scikit-fem mesh."""
    for shape in SHAPES:
        if mesh.elem in shape.elements:
            if mesh.p.shape[0] != shape.dim:
                raise InputError(
                    f"the mesh has {shape.name} cells but {mesh.p.shape[0]} coordinates a point; "
                    f"give it {shape.dim} (shells and embedded curves are not supported)"
                )
            return shape
    raise InputError(
        f"a {type(mesh).__name__} cannot be used: cells must be lines, triangles, quadrilaterals, "
        "tetrahedra or hexahedra, of first or second order; for a periodic mesh use BoxMesh"
    )
