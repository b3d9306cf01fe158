"""A set of cells with its names: taken from a mesh, cut down to a rank's share, refined."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from skfem.generic_utils import OrientedBoundary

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
        contacts: name → the facets on its near side and those that face them, (2, pairs).
        sided: the boundaries whose inner facets are listed with the cell that the user chose.
        named_points: name → coordinates, (dim, points).
        warnings: about parts that were named by position.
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
    contacts: dict[str, np.ndarray] = field(default_factory=dict)
    sided: frozenset[str] = frozenset()
    named_points: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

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

    def side_corners(self, facets: np.ndarray) -> np.ndarray:
        """The vertices of some facets, (corners, facets)."""
        cell, side = np.divmod(facets, len(self.shape.sides))
        return self.corners[np.array(self.shape.sides)[side].T, cell]

    def facing_corners(self, pairs: np.ndarray) -> np.ndarray:
        """For each corner of a pair's first facet, which of the second's faces it."""
        return _matched(*(self.points[:, self.side_corners(facets)] for facets in pairs))

    def without_outer(self, facets: np.ndarray) -> Cells:
        """With some facets taken out of the outer boundary, and out of the name for all of it."""
        outer, named = self.outer[~np.isin(self.outer, facets)], dict(self.boundaries)
        if WHOLE_BOUNDARY in named and WHOLE_BOUNDARY not in self.contacts:
            whole = named[WHOLE_BOUNDARY]
            named[WHOLE_BOUNDARY] = whole[~np.isin(whole, np.intersect1d(self.outer, facets))]
        return replace(self, boundaries=named, outer=outer)

    def facets_in(self, mesh: Any) -> dict[str, np.ndarray]:
        """The boundaries as a scikit-fem mesh of the same cells lists them."""
        numbers, found = mesh.t2f.T.ravel(), {}
        for name, facets in self.boundaries.items():
            found[name], first = np.unique(numbers[facets], return_index=True)
            if name in self.sided:
                second = mesh.f2t[0, found[name]] != facets[first] // len(self.shape.sides)
                found[name] = OrientedBoundary(found[name], second)
        return found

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

        return replace(
            self,
            points=np.ascontiguousarray(self.points[:, used]),
            corners=(np.cumsum(used, dtype=np.int32) - 1)[corners],
            curved=None if self.curved is None else self.curved[:, :, keep],
            vertex_keys=self.vertex_keys[used],
            keys=self.keys[keep],
            regions={name: place[cells[keep[cells]]] for name, cells in self.regions.items()},
            boundaries={name: kept(facets) for name, facets in self.boundaries.items()},
            outer=kept(self.outer),
            contacts={name: np.array([*map(kept, pairs)]) for name, pairs in self.contacts.items()},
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

        fine = replace(
            self,
            points=self.locate(element, dofs, len(vertex_keys)),
            corners=np.ascontiguousarray(corners),
            curved=curved,
            vertex_keys=vertex_keys,
            keys=split_cells(self.keys),
            regions={name: split_cells(cells) for name, cells in self.regions.items()},
            boundaries={name: split_facets(facets) for name, facets in self.boundaries.items()},
            outer=split_facets(self.outer),
        )

        def split_pairs(pairs: np.ndarray) -> np.ndarray:
            parts = pairs.shape[1], shape.child_sides.shape[1]
            near, far = (split_facets(facets).reshape(parts).T for facets in pairs)
            centres = (
                fine.points[:, fine.side_corners(f.ravel())]
                .mean(axis=1)
                .reshape(shape.dim, *f.shape)
                for f in (near, far)
            )
            far = np.take_along_axis(far, _matched(*centres), axis=0)
            return np.array([near.T.ravel(), far.T.ravel()])

        return replace(fine, contacts={n: split_pairs(pairs) for n, pairs in self.contacts.items()})


def _matched(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In sets of points (dim, points, sets), which of the second is each of the first.

    The second may be shifted, as across a periodic end.
    """
    first, second = (x - x.mean(axis=1, keepdims=True) for x in (first, second))
    return ((first[:, :, None] - second[:, None]) ** 2).sum(axis=0).argmin(axis=1)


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
    vertices = cells.side_corners(cells.outer)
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
    listed = {str(name): facets[_indices(name, f, len(uses))] for name, f in boundaries.items()}
    sided = {str(name): f for name, f in boundaries.items() if getattr(f, "ori", None) is not None}
    for name, given in sided.items():
        chosen, first = np.unique(np.asarray(given), return_index=True)
        cell = mesh.f2t[np.where(uses[chosen] == 1, 0, np.asarray(given.ori)[first]), chosen]
        listed[name] = cell * np.int64(len(shape.sides)) + (mesh.t2f[:, cell] == chosen).argmax(0)
    cells = Cells(
        shape,
        mesh.p,
        mesh.t,
        mesh.p[:, mesh.dofs.element_dofs] if mesh.elem is shape.elements[1] else None,
        np.arange(mesh.p.shape[1]),
        np.arange(count),
        {str(name): _indices(name, given, count) for name, given in regions.items()},
        listed,
        facets[uses == 1],
        sided=frozenset(sided),
    ).subset(np.ones(count, dtype=bool))
    if not np.isfinite(cells.points if cells.curved is None else cells.curved).all():
        raise InputError("the mesh has a point with a NaN or infinite coordinate")
    named = dict(cells.boundaries or _flat_sides(cells))
    named.setdefault(WHOLE_BOUNDARY, cells.outer)
    return replace(cells, boundaries=named, vertex_keys=np.arange(cells.points.shape[1]))
