"""Name cells and facets by where they lie, and tell when the mesh does not follow a part's edge."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..core.checks import check_name
from ..core.comm import Comm
from ..core.errors import InputError
from .box import BoxMesh
from .cells import Cells, chunks
from .selections import REST, Between, Box, Selection, Shaped, holds, refuse_taken
from .shapes import tabulate
from .sides import area_normals, facing, place_of, side_keys

#: A point lies on a box's face within this share of its cell; mesh files hold few digits.
_SLACK = 1e-4
#: Corners move this share inwards, to be clear of an edge that runs through them.
_INSET = 2e-3
#: A part whose edge is followed but for this share of its size needs no warning.
_MISPLACED = 5e-3
#: Points at once, which keeps them to a few megabytes.
_CHUNK_POINTS = 2**17
#: The points for measuring a part: in all cut cells, and the least and the most in each.
_MEASURING_POINTS, _LEAST_POINTS, _MOST_POINTS = 2**19, 16, 4096
#: Facets of two bodies touch if they are this share of their size apart.
_TOUCHING = 1e-2


@dataclass(frozen=True)
class _Sites:
    """Some cells, or one and the same side of each."""

    cells: Cells
    which: np.ndarray
    side: int | None = None

    @property
    def corners(self) -> np.ndarray:
        """In the reference cell."""
        shape = self.cells.shape
        return shape.refdom.p if self.side is None else shape.refdom.p[:, shape.sides[self.side]]

    def scattered(self, count: int) -> np.ndarray:
        shape = self.cells.shape
        if self.side is None:
            return shape.scattered(count)
        tangents = shape.side_quadrature(self.side, 1)[2]
        return self.corners[:, :1] + tangents @ shape.facet.scattered(count)

    def sizes(self) -> np.ndarray:
        cells, shape = self.cells, self.cells.shape
        if self.side is not None:
            facets = self.which * len(shape.sides) + self.side
            return np.linalg.norm(area_normals(cells, facets), axis=0)
        slopes = tabulate(cells.geometry, self.corners.mean(axis=1, keepdims=True))[1][..., 0]
        sizes = np.empty(len(self.which))
        for part in chunks(len(sizes), _CHUNK_POINTS // len(slopes)):
            sizes[part] = np.linalg.det(cells.nodes(self.which[part]).transpose(2, 0, 1) @ slopes)
        return np.abs(sizes) * shape.quadrature(1)[1].sum()

    def labels(self, parts: Mapping[str, Shaped], reference: np.ndarray) -> np.ndarray:
        """At reference points, the number of the last part that holds each, or one more."""
        cells = self.cells
        used = slice(None) if self.side is None else cells.shape.on_sides(cells.geometry)[self.side]
        values = tabulate(cells.geometry, reference)[0][used]
        shape = len(self.which), values.shape[1]
        labels = np.full(shape, len(parts), dtype=np.min_scalar_type(len(parts)))
        for chunk in chunks(len(labels), _CHUNK_POINTS // shape[1] + 1):
            nodes = cells.nodes(self.which[chunk]).transpose(0, 2, 1)
            slack = 0.0 if self.side is None else _SLACK * np.ptp(nodes, axis=2, keepdims=True)
            nodes = nodes[..., used]
            # From differences, so that a coordinate which all nodes share comes out exactly.
            x = nodes[..., :1] + (nodes - nodes[..., :1]) @ values
            for index, (label, part) in enumerate(parts.items()):
                labels[chunk][holds(label, part, x, slack)] = index
        return labels


class Naming:
    """Adds names to a rank's cells. Every method is collective.

    Args:
        box: the box that the cells are of, if any.
        counted: a mask that picks each cell on one rank only, where ranks overlap.
    """

    def __init__(
        self, comm: Comm, cells: Cells, box: BoxMesh | None, counted: np.ndarray | None = None
    ) -> None:
        self._comm, self._cells, self._box = comm, cells, box
        self._counted = np.ones(len(cells), dtype=bool) if counted is None else counted
        self._warnings: list[str] = []

    def named(self, regions: Mapping[str, Shaped], boundaries: Mapping[str, Selection]) -> Cells:
        refuse_taken("region", regions, self._cells.regions)
        refuse_taken("boundary", boundaries, self._cells.boundaries)
        if regions:
            self._cells = replace(self._cells, regions=self._regions(regions))
        cells, found = self._cells, {}
        for name, part in boundaries.items():
            label = f"the boundary {name!r}"
            if isinstance(part, Between):
                found[name] = self._between(label, part)
                cause = f"the regions {part.near!r} and {part.far!r} share no facet"
            else:
                found[name] = self._patch(label, part)
                cause = "it holds the centre of no outer facet, and is no flat box along inner ones"
            if not self._comm.any(len(found[name]) > 0):
                raise InputError(f"{label} is empty: {cause}")
        sided = {name for name, part in boundaries.items() if isinstance(part, Between)}
        return replace(
            cells,
            boundaries=cells.boundaries | found,
            sided=cells.sided | sided,
            warnings=(*cells.warnings, *self._warnings),
        )

    def _regions(self, parts: Mapping[str, Shaped]) -> dict[str, np.ndarray]:
        cells = self._cells
        labelled = {f"the region {name!r}": part for name, part in parts.items()}
        (labels,) = self._classify([_Sites(cells, np.arange(len(cells)))], labelled, "cells")
        regions = {name: members for name, members in cells.regions.items() if name != REST}
        left = labels == len(parts)
        for members in regions.values():
            left[members] = False
        for index, name in enumerate(parts):
            regions[name] = np.flatnonzero(labels == index)
            if not self._comm.any(len(regions[name]) > 0):
                raise InputError(
                    f"the region {name!r} is empty: it holds the centre of no cell, or later "
                    "entries cover it. Check its place, or use smaller cells"
                )
        return regions | ({REST: np.flatnonzero(left)} if self._comm.any(left.any()) else {})

    def _patch(self, label: str, part: Shaped) -> np.ndarray:
        cells, count = self._cells, len(self._cells.shape.sides)
        candidates = cells.outer
        if isinstance(part, Box) and part.flat_axes:
            with self._comm.agree(label):
                candidates = _in_plane(label, cells, part)
        cell, side = np.divmod(candidates, count)
        sites = [_Sites(cells, cell[side == k], k) for k in range(count)]
        labels = self._classify(sites, {label: part}, "facets")
        chosen = [sites[k].which[labels[k] == 0] * count + k for k in range(count)]
        return np.sort(np.concatenate(chosen))

    def _classify(
        self, groups: list[_Sites], parts: Mapping[str, Shaped], what: str
    ) -> list[np.ndarray]:
        """The part that holds each site's centre. Parts that cut through sites are measured."""
        comm, labels, cuts = self._comm, [], []
        with comm.agree("naming the parts of the mesh"):
            for sites in groups:
                centre = sites.corners.mean(axis=1, keepdims=True)
                inset = sites.corners + _INSET * (centre - sites.corners)
                found = sites.labels(parts, np.hstack([centre, inset]))
                labels.append(found[:, 0])
                cuts.append((found != found[:, :1]).any(axis=1) & self._counted[sites.which])
        total = int(comm.sum(float(sum(cut.sum() for cut in cuts))))
        if not total:
            return labels
        count = int(np.clip(_MEASURING_POINTS // total, _LEAST_POINTS, _MOST_POINTS))
        sums = np.zeros((3, len(parts)))
        with comm.agree("naming the parts of the mesh"):
            for sites, given, cut in zip(groups, labels, cuts, strict=True):
                sizes = sites.sizes() * self._counted[sites.which]
                found = replace(sites, which=sites.which[cut]).labels(parts, sites.scattered(count))
                for index in range(len(parts)):
                    lacking = (found == index).mean(axis=1) - (given[cut] == index)
                    lacking *= sizes[cut]
                    sums[:, index] += sizes @ (given == index), lacking.sum(), abs(lacking).sum()
        for label, size, lacking, misplaced in zip(parts, *comm.sum(sums), strict=True):
            if misplaced > _MISPLACED * (size + lacking):
                self._warnings.append(
                    f"The edge of {label} cuts through {what}, and only whole ones can be named. "
                    f"Its size in the mesh is {size:.4g}, against about {size + lacking:.3g} as "
                    f"given, and {misplaced / (size + lacking):.1%} of that is misplaced. Use a "
                    "mesh with nodes along the edge; refine= keeps the steps as they are."
                )
        return labels

    def _between(self, label: str, pair: Between) -> np.ndarray:
        """The facets of the first region that lie against the second."""
        cells, comm = self._cells, self._comm
        for name in pair:
            check_name(label, name, "region", cells.regions)
        far = cells.regions[pair.far]
        near = np.setdiff1d(cells.regions[pair.near], far)
        keys = side_keys(comm, cells, self._box)
        numbers, uses = np.unique(keys[far], return_counts=True)
        skin = np.concatenate(comm.allgather(numbers[uses == 1]))
        cell, side = np.nonzero(np.isin(keys[near], skin))
        shared = near[cell] * keys.shape[1] + side
        if self._box is not None:
            return shared
        own, others = (cells.outer[np.isin(cells.outer // keys.shape[1], c)] for c in (near, far))
        partners = facing(cells, own, others)
        for facet in _touching(cells, own[partners < 0], np.setdiff1d(others, partners)):
            raise InputError(
                f"{label}: the regions {pair.near!r} and {pair.far!r} touch at "
                f"{place_of(cells, facet)}, but their meshes do not match there; mesh both sides "
                "with the same nodes and facets"
            )
        return np.union1d(shared, own[partners >= 0])


def _in_plane(label: str, cells: Cells, box: Box) -> np.ndarray:
    """The facets in the plane of a flat box; an inner one with the cell below it."""
    (axis,) = box.flat_axes
    heights = (cells.points[axis] - box.lower[axis])[cells.corners]
    signs = np.sign(heights) * (np.abs(heights) > _SLACK * np.ptp(heights, axis=0))
    crossed = np.flatnonzero((signs.min(axis=0) < 0) & (signs.max(axis=0) > 0))
    x, h = cells.points[:, cells.corners[:, crossed]], heights[:, crossed]
    # A point of the plane inside each such cell, between a mean above it and one below.
    shares = sum(w / (w * np.abs(h)).sum(axis=0) for w in (h > 0, h < 0))
    x = (x * shares).sum(axis=1) / np.sum(shares, axis=0)
    x[axis] = box.lower[axis]
    if (inside := holds(label, box, x)).any():
        raise InputError(
            f"{label} passes through cells, as at "
            f"({', '.join(f'{value:.6g}' for value in x[:, inside.argmax()])}), and not along "
            "their facets; move it, or use a mesh with nodes in that plane"
        )
    cell, side = np.nonzero((signs[cells.shape.sides, :] == 0).all(axis=1).T)
    facets = cell * len(cells.shape.sides) + side
    return facets[(signs[:, cell].min(axis=0) < 0) | np.isin(facets, cells.outer)]


def _touching(cells: Cells, facets: np.ndarray, others: np.ndarray) -> Iterator[int]:
    """Those facets whose centre lies on one of the others, face to face."""
    if not len(facets) or not len(others) or cells.shape.dim == 1:
        return
    centres = cells.points[:, cells.side_corners(facets)].mean(axis=1)
    corners = cells.points[:, cells.side_corners(others)]
    nearest = cKDTree(corners.mean(axis=1).T).query(centres.T)[1]
    corners = corners[..., nearest]
    own, other = (area_normals(cells, f) for f in (facets, others[nearest]))
    own, other = (normals / np.linalg.norm(normals, axis=0) for normals in (own, other))
    offsets = centres - corners.mean(axis=1)
    radii = np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=0).max(axis=0)
    touches = np.linalg.norm(offsets, axis=0) <= radii
    touches &= np.abs((offsets * other).sum(axis=0)) <= _TOUCHING * radii
    yield from facets[touches & ((own * other).sum(axis=0) < _TOUCHING - 1)]
