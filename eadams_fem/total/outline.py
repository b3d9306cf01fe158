"""The kinks in the surfaces of the body and of its materials.

A solution can be singular at a sharp kink, and where a boundary condition changes. Many small
kinks are a curved surface that was meshed with straight cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..accuracy.facets import Facets
from ..fem.equation import Equation
from ..fem.space import Space
from ..mesh.numbering import rank_columns

#: Facets that turn by less than the first angle lie in one flat; by more than the second, they
#: make a corner. A regular polygon is taken for a circle from eleven sides on.
_FLAT, _SHARP = 1e-3, np.radians(35)
#: The fewest flats, joined by small kinks, that are taken for a curve.
_FEWEST_FLATS = 6


@dataclass(frozen=True)
class Curved:
    """A surface that is probably curved.

    Attributes:
        gap: the mean distance of the facets from it.
        share: the volume between them over the body's, or else the gap over the radius of the
            curve, whichever is more.
        cells: this rank's cells along it.
    """

    kinks: int
    place: np.ndarray
    gap: float
    share: float
    cells: np.ndarray


class Outline:
    """Making one is collective. The surfaces are gathered on every rank.

    Attributes:
        cornered: a mask of this rank's cells that touch a sharp kink or a change of condition.
    """

    def __init__(self, space: Space, equations: Sequence[Equation], volumes: np.ndarray) -> None:
        self._space = space
        self.cornered = np.zeros(len(space.cells), dtype=bool)
        self.curved: Curved | None = None
        if space.dim == 1:
            return
        parts = list(space.comm.each(*_surfaces(space, equations)))
        keys, x, centres, materials, conditions = (
            np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)
        )
        if not len(materials):
            return
        normals, self._areas = _normals(x, centres)
        self._pairs, ends = _ridges(keys, materials)
        first, second = self._pairs
        self._angles = np.arccos(np.clip((normals[:, first] * normals[:, second]).sum(0), -1, 1))
        self._keys, self._x = keys[ends, first], x[:, ends, first]
        self.cornered = self._touching(
            (self._angles >= _SHARP) | (conditions[first] != conditions[second])
        )
        if space.cells.curved is None:
            radii = np.abs(self._x[0].mean(axis=0))
            self.curved = self._curve(space.radial(radii), space.comm.sum(float(volumes.sum())))

    def _touching(self, ridges: np.ndarray) -> np.ndarray:
        cells = self._space.cells
        return np.isin(cells.vertex_keys, self._keys[:, ridges])[cells.corners].any(axis=0)

    def _curve(self, weights: np.ndarray | float, volume: float) -> Curved | None:
        angles, count = self._angles, len(self._areas)
        small, level = (angles > _FLAT) & (angles < _SHARP), self._pairs[:, angles <= _FLAT]
        graph = coo_matrix((np.ones(level.shape[1]), tuple(level)), shape=(count, count))
        flats = connected_components(graph, directed=False)[1]
        sides = flats[self._pairs[:, small]]
        if len(np.unique(sides)) < _FEWEST_FLATS:
            return None
        x, turns = self._x[..., small], angles[small]
        lengths = np.linalg.norm(x[:, -1] - x[:, 0], axis=0) + (len(x) == 2)
        rims = np.bincount(sides.ravel(), np.tile(lengths, 2), count)
        widths = (2 * np.bincount(flats, self._areas)[sides] / rims[sides]).min(axis=0)
        # Between an arc and its chord lies an area of angle · width² / 12.
        areas, gaps = (
            widths * lengths * np.broadcast_to(weights, small.shape)[small],
            turns * widths / 12,
        )
        lost, area = float(areas @ gaps), float(areas.sum())
        share = max(lost / volume, float(areas @ turns**2) / 12 / area)
        first = np.lexsort((*x.mean(axis=1), -np.round(gaps / gaps.max(), 6)))[0]
        kinks = len(rank_columns(np.sort(sides, axis=0))[1])
        cells = np.flatnonzero(self._touching(small))
        return Curved(kinks, x[..., first].mean(axis=1), lost / area, share, cells)


def _surfaces(space: Space, equations: Sequence[Equation]) -> Iterator[np.ndarray]:
    """For this rank's facets that bound a material: vertices, their places, the cell's centre, and
    numbers that tell materials apart, and boundary conditions."""
    cells, sides = space.cells, len(space.cells.shape.sides)
    materials, conditions = np.zeros(len(cells)), np.zeros(len(cells) * sides)
    # Whole numbers, so that sums are exact; the same on every rank.
    codes = np.random.default_rng(0)
    for equation in equations:
        for given in (*equation.coefficients(), equation.source):
            if len(names := tuple(given.data)) and None not in names:
                materials += codes.integers(2**40, size=len(names) + 1)[space.region_choices(names)]
        kinds = equation.dirichlet, equation.neumann, equation.robin, equation.varying_robin
        for name in (name for kind in (*kinds, equation.contact) for name in kind):
            conditions[cells.boundaries[name]] += codes.integers(2**40)
    chosen = [cells.outer, *(pairs.ravel() for pairs in cells.contacts.values())]
    if space.comm.any(materials.any()):
        own = np.repeat(materials[:, None] + 1, sides, axis=1)
        others = Facets(space, centres_only=True).add_neighbours(own) - own
        chosen.append(np.flatnonzero((others != own) & (others != 0)))
    facets = np.unique(np.concatenate(chosen))
    vertices = cells.side_corners(facets)
    yield cells.vertex_keys[vertices]
    yield cells.points[:, vertices]
    yield cells.points[:, cells.corners[:, facets // sides]].mean(axis=1)
    yield materials[facets // sides]
    yield conditions[facets]


def _normals(x: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outward, and the areas, of facets with corners x (dim, corners, facets)."""
    if len(x) == 2:
        normals = np.array([x[1, 1] - x[1, 0], x[0, 0] - x[0, 1]])
    else:
        normals = np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1], axis=0) / 2
    areas = np.linalg.norm(normals, axis=0)
    return normals * np.sign((normals * (x.mean(axis=1) - centres)).sum(axis=0)) / areas, areas


def _ridges(keys: np.ndarray, materials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of facets of one material that meet, and the first one's corners at which they do."""
    corners, count = keys.shape
    table = np.array([[k, (k + (corners > 2)) % corners] for k in range(corners)])
    ends = np.sort(keys[table], axis=1).transpose(1, 0, 2).reshape(2, -1)
    kinds = np.tile(np.unique(materials, return_inverse=True)[1], corners)
    numbers = rank_columns(np.vstack([kinds, ends]))[0]
    order = np.argsort(numbers, kind="stable")
    meet = np.flatnonzero(np.diff(numbers[order]) == 0)
    sides, facets = np.divmod(order[np.array([meet, meet + 1])], count)
    return facets, table[sides[0]].T
