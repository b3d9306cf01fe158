"""A set of cells with its names: taken from a mesh, cut down to a rank's share, refined."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import InputError
from .numbering import entities, number_dofs
from .shapes import Shape, shape_of, tabulate

SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))
WHOLE_BOUNDARY = "boundary"
#: Cells whose dofs are located at once, which keeps their nodes to a few megabytes.
_CHUNK_CELLS = 2**15


def chunks(count: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


@dataclass(frozen=True)
class Cells:
    """Some cells of a mesh. Keys are numbers in the whole mesh, and ascend.

    Attributes:
        points: the vertices, (dim, vertices).
        corners: each cell's vertices, (corners, cells).
        curved: the quadratic nodes of each cell, (dim, nodes, cells); None if straight.
        regions: name → cells.
        boundaries: name → facets, each as ``cell * sides + side``. An inner facet is listed
            with only one of its cells. Every rank knows every name.
        outer: the facets of the outer boundary, likewise.
    """

    shape: Shape
    points: np.ndarray
    corners: np.ndarray
    curved: np.ndarray | None
    vertex_keys: np.ndarray
    keys: np.ndarray
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
    outer: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def geometry(self) -> Any:
        """The element that maps the reference cell."""
        return self.shape.elements[self.curved is not None]()

    def nodes(self, which: np.ndarray | slice) -> np.ndarray:
        """The nodes of ``geometry`` in some cells, (dim, nodes, cells)."""
        if self.curved is not None:
            return self.curved[:, :, which]
        return np.take(self.points, self.corners[:, which], axis=1)

    def locate(self, element: Any, dofs: np.ndarray, count: int) -> np.ndarray:
        """Where the ``count`` dofs of an element lie, given each cell's."""
        if dofs is self.corners:
            return self.points
        first = len(self.corners)
        weights = tabulate(self.geometry, element.doflocs.T[:, first:])[0].T
        points = np.empty((self.shape.dim, count))
        points[:, : self.points.shape[1]] = self.points
        for part in chunks(len(self), _CHUNK_CELLS):
            points[:, dofs[first:, part]] = weights @ self.nodes(part)
        return points

    def subset(self, keep: np.ndarray) -> Cells:
        """The cells that a mask picks, and only the vertices that they use."""
        corners = np.ascontiguousarray(self.corners[:, keep])
        used = np.zeros(self.points.shape[1], dtype=bool)
        used[corners] = True
        place = np.cumsum(keep) - 1
        sides = len(self.shape.sides)

        def kept(facets: np.ndarray) -> np.ndarray:
            cells, side = np.divmod(facets[keep[facets // sides]], sides)
            return place[cells] * sides + side

        return Cells(
            self.shape,
            np.ascontiguousarray(self.points[:, used]),
            (np.cumsum(used, dtype=np.int32) - 1)[corners],
            None if self.curved is None else self.curved[:, :, keep],
            self.vertex_keys[used],
            self.keys[keep],
            {name: place[cells[keep[cells]]] for name, cells in self.regions.items()},
            {name: kept(facets) for name, facets in self.boundaries.items()},
            kept(self.outer),
        )

    def refined(self, comm: Comm) -> Cells:
        """Split every cell; child j of cell i is ``i * children + j``. Collective."""
        shape, element = self.shape, self.shape.elements[1]()
        count, sides = len(shape.children), len(shape.sides)
        dofs, vertex_keys = number_dofs(comm, element, self.corners, self.vertex_keys, self.keys)
        corners = dofs[shape.children.T].transpose(0, 2, 1).reshape(len(self.corners), -1)
        curved = None
        if self.curved is not None:
            linear = tabulate(shape.elements[0](), element.doflocs.T)[0]
            inside = [element.doflocs[child].T @ linear for child in shape.children]
            nodes = [tabulate(element, points)[0].T @ self.curved for points in inside]
            curved = np.stack(nodes, axis=-1).reshape(*self.curved.shape[:2], count * len(self))

        def split_cells(cells: np.ndarray) -> np.ndarray:
            return (cells[:, None] * count + np.arange(count)).ravel()

        def split_facets(facets: np.ndarray) -> np.ndarray:
            cells, side = np.divmod(facets, sides)
            pairs = shape.child_sides[side]
            return ((cells[:, None] * count + pairs[..., 0]) * sides + pairs[..., 1]).ravel()

        return Cells(
            shape,
            self.locate(element, dofs, len(vertex_keys)),
            np.ascontiguousarray(corners),
            curved,
            vertex_keys,
            split_cells(self.keys),
            {name: split_cells(cells) for name, cells in self.regions.items()},
            {name: split_facets(facets) for name, facets in self.boundaries.items()},
            split_facets(self.outer),
        )


def _indices(name: str, given: Any, count: int) -> np.ndarray:
    members = np.asarray(given)
    if members.dtype == bool and members.shape == (count,):
        return np.flatnonzero(members)
    if members.size and (
        members.dtype.kind not in "iu" or members.min() < 0 or members.max() >= count
    ):
        raise InputError(f"the mesh's group {name!r} must list indices from 0 to {count - 1}")
    return np.unique(members).astype(np.int64)


def _flat_sides(cells: Cells) -> dict[str, np.ndarray]:
    """The outer facets that lie in a face of the bounding box."""
    cell, side = np.divmod(cells.outer, len(cells.shape.sides))
    vertices = cells.corners[np.array(cells.shape.sides)[side].T, cell]
    found = {}
    for x, names in zip(cells.points, SIDE_NAMES, strict=False):
        slack = 1e-9 * np.ptp(x) + 4 * np.spacing(np.abs(x).max())
        for name, end in zip(names, (x.min(), x.max()), strict=True):
            found[name] = cells.outer[(np.abs(x[vertices] - end) <= slack).all(axis=0)]
    return {name: facets for name, facets in found.items() if len(facets)}


def cells_of(mesh: Any) -> Cells:
    """All cells of a scikit-fem mesh. Points that no cell uses are dropped."""
    shape, count = shape_of(mesh), mesh.t.shape[1]
    if count == 0:
        raise InputError("the mesh has no cells")
    if mesh.t.min() < 0 or mesh.t.max() >= mesh.p.shape[1]:
        raise InputError(f"the mesh's cells must list points from 0 to {mesh.p.shape[1] - 1}")
    numbers = entities(mesh.t, shape.sides)[0].T.ravel()
    uses = np.bincount(numbers)
    if uses.max() > 2:
        cell = np.flatnonzero(uses[numbers] > 2)[0] // len(shape.sides)
        raise InputError(
            f"a facet of cell {cell} belongs to more than two cells; remove the repeated cells"
        )
    facets = np.empty(len(uses), dtype=np.int64)
    facets[numbers] = np.arange(len(numbers))
    regions, boundaries = mesh.subdomains or {}, mesh.boundaries or {}
    cells = Cells(
        shape,
        mesh.p,
        mesh.t,
        mesh.p[:, mesh.dofs.element_dofs] if mesh.elem is shape.elements[1] else None,
        np.arange(mesh.p.shape[1]),
        np.arange(count),
        {str(name): _indices(name, given, count) for name, given in regions.items()},
        {str(name): facets[_indices(name, given, len(uses))] for name, given in boundaries.items()},
        facets[uses == 1],
    ).subset(np.ones(count, dtype=bool))
    if not np.isfinite(cells.points if cells.curved is None else cells.curved).all():
        raise InputError("the mesh has a point with a NaN or infinite coordinate")
    named = dict(cells.boundaries or _flat_sides(cells))
    named.setdefault(WHOLE_BOUNDARY, cells.outer)
    return replace(cells, boundaries=named, vertex_keys=np.arange(cells.points.shape[1]))
