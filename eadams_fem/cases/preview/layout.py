"""The parts of a mesh and their sizes. One rank finds them, on the mesh before refinement."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.comm import Comm
from ...fem.geometry import CellPoints, quadrature_points
from ...fem.sampling import Sites
from ...fem.space import Space
from ...mesh.box import BoxMesh, box_axes, box_counts, box_size
from ...mesh.cells import WHOLE_BOUNDARY
from ...mesh.size import cell_shape, check_size, least_memory

#: A box with no added names and more cells than this is measured on a coarser copy.
_MOST_BOX_CELLS = 50_000


class Layout:
    """Sizes include 2πr or 4πr² where that applies, and counts are those after refinement.

    Attributes:
        space: on the mesh as it was given, or on a coarser box with the same sides.
        coarsened: whether it is the latter, so that its cells are not the user's.
        cells: their number in a run.
        volumes: of the cells of ``space``.
    """

    def __init__(
        self,
        mesh: Any,
        refine: int = 0,
        coordinates: str = "cartesian",
        contacts: Sequence[str] = (),
    ) -> None:
        self.mesh, self.refine, self.shape = mesh, refine, cell_shape(mesh)
        self.cells = check_size(mesh, refine, limit=2**63)
        shown = mesh if contacts else _coarser(mesh)
        self.coarsened = shown is not mesh
        curved = getattr(mesh, "elem", None) is self.shape.elements[1]
        element = self.shape.elements[curved]()
        self.space = space = Space(
            Comm(), shown, element, coordinates=coordinates, contacts=contacts
        )
        parts = [chunk.dx.sum(axis=1) for chunk in quadrature_points(space, None)]
        self.volumes = np.concatenate(parts)
        self.regions, self.boundaries = space.cells.regions, space.cells.boundaries
        self._facets = self.joined(self.boundaries, space.cells.outer)
        self._areas, sites = np.zeros(len(self._facets)), self.sites(self._facets)
        for index, rule in sites.rules(None):
            self._areas[index] = CellPoints(space, sites.cells[index], rule).dx.sum(axis=1)

    def sites(self, facets: np.ndarray) -> Sites:
        return Sites(self.space, *np.divmod(facets, len(self.shape.sides)))

    def area(self, facets: np.ndarray) -> float:
        return float(self._areas[np.searchsorted(self._facets, facets)].sum())

    def joined(self, names: Iterable[str], *more: np.ndarray) -> np.ndarray:
        """The facets of some boundaries, each once."""
        parts = [np.zeros(0, dtype=np.int64), *(self.boundaries[name] for name in names), *more]
        return np.unique(np.concatenate(parts))

    @property
    def names(self) -> list[str]:
        """Of the boundaries, but for the one that any mesh has for all of its surface."""
        outer = np.sort(self.space.cells.outer)
        return [
            name
            for name, facets in self.boundaries.items()
            if name != WHOLE_BOUNDARY or not np.array_equal(np.sort(facets), outer)
        ]

    @property
    def unnamed(self) -> np.ndarray:
        return np.setdiff1d(self.space.cells.outer, self.joined(self.names))

    @property
    def regionless(self) -> np.ndarray:
        return np.flatnonzero(self.space.region_choices(tuple(self.regions)) < 0)

    def cell_count(self, cells: np.ndarray) -> int:
        return len(cells) * self.cells // len(self.volumes)

    def facet_count(self, facets: np.ndarray) -> int | None:
        return None if self.coarsened else len(facets) << (self.shape.dim - 1) * self.refine

    def node_count(self, degree: int) -> int:
        """Exact for a box with no contact and for a mesh that stays as it is; else rough."""
        if isinstance(box := self.mesh, BoxMesh):
            counts = enumerate(box_counts(box).tolist())
            return math.prod(
                (n * degree << self.refine) + (k not in box.periodic) for k, n in counts
            )
        if degree == self.space.degree and not self.refine:
            return self.space.total
        return round(least_memory(self.shape, self.cells, degree)[0])


def _coarser(mesh: Any) -> Any:
    if not isinstance(mesh, BoxMesh) or mesh.regions or mesh.boundaries:
        return mesh
    while box_size(mesh) > _MOST_BOX_CELLS:
        counts, axes = box_counts(mesh), box_axes(mesh)
        halved = [np.append(x[:-1:2], x[-1]) if 2 * len(x) > counts.max() else x for x in axes]
        mesh = replace(mesh, cells=halved)
    return mesh
