"""What a mesh file holds besides cells, regions and boundaries."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...core.errors import InputError
from ..cells import chunks
from ..shapes import Shape, tabulate

#: Pairs of a point and a cell that are worked on at once, which keeps them to a few megabytes.
_PAIRS = 2**14
#: How many cells with the nearest centres are searched in turn; thin cells need the later counts.
_SEARCHES = (1, 8, 64, 512, 4096)
#: Newton's method needs a handful of steps inside a cell; more mean that the point is outside.
_NEWTON_STEPS = 12
#: The share of a cell by which a point may lie outside it: by rounding, and on a curved boundary.
_ROUNDING, _NEAR_MISS = 1e-9, 1e-2


@dataclass(frozen=True, eq=False)
class FileNodes:
    """All nodes of a file in its own order, followed by those that reading added.

    Attributes:
        x: the coordinates on the mesh's axes, (dim, nodes).
        count: how many of them the file lists.
        cells: the nodes of each of the mesh's cells, (nodes of a cell, cells).
        curved: whether more than the corners shape the cells.
    """

    shape: Shape
    x: np.ndarray
    count: int
    cells: np.ndarray
    curved: bool

    @property
    def element(self) -> Any:
        return self.shape.elements[len(self.cells) > self.shape.refdom.nnodes]()

    @cached_property
    def _centres(self) -> cKDTree:
        return cKDTree(self.x[:, self.cells].mean(axis=1).T)

    def reference(self, cells: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's reference coordinates in its cell, and how far outside the cell it is."""
        geometry = self.shape.elements[self.curved]()
        nodes = self.x[:, self.cells[: len(geometry.doflocs), cells]] - x[:, None]
        distances = np.abs(nodes).max(axis=0)
        local = geometry.doflocs.T[:, distances.argmin(axis=0)].astype(float)
        close = _ROUNDING * np.ptp(nodes, axis=1).max(axis=0)
        moving = np.flatnonzero(distances.min(axis=0) > 0)
        for _ in range(_NEWTON_STEPS):
            if not len(moving):
                break
            values, slopes = tabulate(geometry, local[:, moving])
            near = nodes[..., moving]
            misses = np.einsum("inp,np->ip", near, values)
            jacobians = np.einsum("inp,njp->pij", near, slopes)
            jacobians[np.linalg.det(jacobians) == 0] = np.eye(len(x))
            steps = np.linalg.solve(jacobians, misses.T[..., None])[..., 0].T
            local[:, moving] = np.clip(local[:, moving] - steps, -1, 2)
            is_affine = self.shape.simplex and not self.curved
            moving = moving[(np.abs(misses).max(axis=0) > close[moving]) & (not is_affine)]
        outside = self.shape.outside(local)
        outside[moving] = np.inf
        return local, outside

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A cell that holds each point, and the reference coordinates there."""
        local = np.zeros(x.shape)
        found, least = np.zeros(x.shape[1], dtype=np.int64), np.full(x.shape[1], np.inf)
        for count in np.unique(np.minimum(_SEARCHES, self.cells.shape[1])):
            sought = np.flatnonzero(least > _ROUNDING)
            for part in chunks(len(sought), _PAIRS // count):
                which = sought[part]
                cells = self._centres.query(x[:, which].T, count)[1].reshape(-1, count)
                tried, outside = self.reference(cells.ravel(), np.repeat(x[:, which], count, 1))
                best = count * np.arange(len(which)) + outside.reshape(-1, count).argmin(axis=1)
                found[which], least[which] = cells.ravel()[best], outside[best]
                local[:, which] = tried[:, best]
        if (least > _NEAR_MISS).any():
            point = tuple(x[:, least.argmax()].tolist())
            raise InputError(f"the point {point} lies outside the mesh that the values came with")
        return found, local


@dataclass(frozen=True, eq=False)
class FileField:
    """Nodal values from a mesh file, as a function ``f(x)`` that interpolates them."""

    nodes: FileNodes = field(repr=False)
    values: np.ndarray = field(repr=False)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        cells, local = self.nodes.locate(x.reshape(len(x), -1))
        parts = [self._at(cells[part], local[:, part]) for part in chunks(len(cells), _PAIRS)]
        return np.concatenate([np.empty(0), *parts]).reshape(x.shape[1:])

    def in_cells(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The values at points (dim, n) whose cells are known."""
        result = np.empty(len(cells))
        for part in chunks(len(cells), _PAIRS):
            result[part] = self._at(cells[part], self.nodes.reference(cells[part], x[:, part])[0])
        return result

    def _at(self, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
        weights = tabulate(self.nodes.element, local)[0]
        return (weights * self.values[self.nodes.cells[:, cells]]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class FileData:
    """``read_mesh`` leaves this on its mesh as ``.file_data``.

    A mesh that scikit-fem derives from it (``refined``, ``scaled``, ``with_boundaries``) has none,
    so inside the package ask ``file_data(mesh)``, which serves any mesh.

    Attributes:
        points: Gmsh's physical points and sets of one node: name → coordinates (dim, points).
        axisymmetric: whether the elements are axisymmetric ones, with x the radius.
        point_data: the scalar nodal arrays, as functions of position.
        nodes: the file's own numbering.
    """

    points: dict[str, np.ndarray] = field(default_factory=dict)
    axisymmetric: bool = False
    point_data: dict[str, FileField] = field(default_factory=dict)
    nodes: FileNodes | None = field(default=None, repr=False)


def file_data(mesh: Any) -> FileData:
    """The mesh's ``FileData``, or an empty one if it did not come straight from a file."""
    return getattr(mesh, "file_data", None) or FileData()
