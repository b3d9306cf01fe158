"""The kinks in the surfaces of the body and of its materials.

A solution can be singular at a sharp kink, and where a boundary condition changes. Many small
kinks are a curved surface that was meshed with straight cells.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..accuracy.facets import Facets
from ..fem.equation import Equation, Regional
from ..fem.space import Space
from ..mesh.numbering import rank_columns
from .jumps import beside_jumps

#: Facets that turn by less than the first angle lie in one flat; by more than the second, they
#: make a corner. A regular polygon is taken for a circle from eleven sides on.
_FLAT, _SHARP = 1e-3, np.radians(35)
#: A held boundary may end harmlessly at a convex corner that turns by about a right angle.
_SQUARE = np.radians(75)
#: The sheets of the outer boundary and of contacts; those of materials are not negative.
_OUTER, _CONTACT = -1.0, -2.0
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


class Surfaces(NamedTuple):
    """Facets, on the last axis of each array. An interface is listed from both sides.

    Attributes:
        keys, x: the numbers and the places of their vertices.
        centres: those of their cells.
        sheets: the same for the facets of the outer boundary, or that bound one material.
        conditions: the same where the same boundary conditions hold.
        held: the number of species that have a value there.
        hard: whether they lie between different conductivities.
        chosen: the outer ones, and one side of each interface.
    """

    keys: np.ndarray
    x: np.ndarray
    centres: np.ndarray
    sheets: np.ndarray
    conditions: np.ndarray
    held: np.ndarray
    hard: np.ndarray
    chosen: np.ndarray


class Outline:
    """Making one is collective. The surfaces are gathered on every rank.

    Attributes:
        strong: a mask of this rank's cells that touch a place where the gradient may grow as a
            power of the distance. The error made there spreads over the whole body.
        weak: likewise where it may grow as the logarithm, which matters only to flows.
    """

    def __init__(self, space: Space, equations: Sequence[Equation], volumes: np.ndarray) -> None:
        self._space = space
        self.strong = beside_jumps(space, equations)
        self.weak = np.zeros(len(space.cells), dtype=bool)
        self.curved: Curved | None = None
        if space.dim == 1:
            return
        parts = list(space.comm.each(*_surfaces(space, equations)))
        facets = Surfaces(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
        normals, self._areas = _normals(facets.x, facets.centres)
        self._pairs, ends = _ridges(facets.keys, facets.sheets)
        first, second = self._pairs
        angles = np.arccos(np.clip((normals[:, first] * normals[:, second]).sum(axis=0), -1, 1))
        self._keys, self._x = facets.keys[ends, first], facets.x[:, ends, first]
        middles, outer = facets.x.mean(axis=1), facets.sheets[first] == _OUTER
        convex = ((middles[:, second] - middles[:, first]) * normals[:, first]).sum(axis=0) < 0
        corners = np.where(outer, ~convex, facets.hard[first] & facets.hard[second])
        freed = outer & (facets.held[first] != facets.held[second])
        strong = (corners & (angles >= _SHARP)) | (freed & ~(convex & (angles > _SQUARE)))
        self.strong |= self._touching(strong)
        self.weak = self._touching(facets.conditions[first] != facets.conditions[second])
        if space.cells.curved is None:
            weights = space.radial(np.abs(self._x[0].mean(axis=0)))
            angles[~(facets.chosen[first] & facets.chosen[second])] = np.pi
            self.curved = self._curve(angles, weights, space.comm.sum(float(volumes.sum())))

    def _touching(self, ridges: np.ndarray) -> np.ndarray:
        cells = self._space.cells
        return np.isin(cells.vertex_keys, self._keys[:, ridges])[cells.corners].any(axis=0)

    def _curve(
        self, angles: np.ndarray, weights: np.ndarray | float, volume: float
    ) -> Curved | None:
        count = len(self._areas)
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


def _surfaces(space: Space, equations: Sequence[Equation]) -> Surfaces:
    """This rank's part."""
    cells, sides = space.cells, len(space.cells.shape.sides)
    # Random whole numbers, whose sums are exact and distinct; the same on every rank.
    codes = np.random.default_rng(0)

    def labels(data: Iterable[Regional]) -> np.ndarray:
        found = np.ones(len(cells))
        for names in (tuple(given.data) for given in data if given.data and None not in given.data):
            found += codes.integers(2**40, size=len(names) + 1)[space.region_choices(names)]
        return np.repeat(found, sides)

    sheets = labels(given for e in equations for given in (*e.coefficients(), e.source))
    steps, hard = np.zeros((2, len(sheets)))
    if space.comm.any((sheets != 1).any()):
        facets = Facets(space, centres_only=True)
        for own, step in ((sheets, steps), (labels(e.diffusion for e in equations), hard)):
            others = facets.add_neighbours(own.reshape(-1, sides)).ravel() - own
            step[:] = (own - others) * (others != 0)
    conditions, held = np.zeros((2, len(sheets)))
    for equation in equations:
        for name in (
            *equation.dirichlet,
            *equation.neumann,
            *equation.robin,
            *equation.varying_robin,
        ):
            conditions[cells.boundaries[name]] += codes.integers(2**40)
        held += np.isin(
            np.arange(len(held)),
            np.concatenate([[], *(cells.boundaries[n] for n in equation.dirichlet)]),
        )
    for near, far in cells.contacts.values():
        sheets[near], steps[near], hard[near], steps[far] = _CONTACT, 1, 1, 0
    sheets[cells.outer], steps[cells.outer] = _OUTER, 1
    listed = np.flatnonzero(steps)
    vertices = cells.side_corners(listed)
    return Surfaces(
        cells.vertex_keys[vertices],
        cells.points[:, vertices],
        cells.points[:, cells.corners[:, listed // sides]].mean(axis=1),
        *(values[listed] for values in (sheets, conditions, held, hard != 0, steps > 0)),
    )


def _normals(x: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outward, and the areas, of facets with corners x (dim, corners, facets)."""
    if len(x) == 2:
        normals = np.array([x[1, 1] - x[1, 0], x[0, 0] - x[0, 1]])
    else:
        normals = np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1], axis=0) / 2
    areas = np.linalg.norm(normals, axis=0)
    return normals * np.sign((normals * (x.mean(axis=1) - centres)).sum(axis=0)) / areas, areas


def _ridges(keys: np.ndarray, sheets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of facets of one sheet that meet, and the first one's corners at which they do."""
    corners, count = keys.shape
    table = np.array([[k, (k + (corners > 2)) % corners] for k in range(corners)])
    ends = np.sort(keys[table], axis=1).transpose(1, 0, 2).reshape(2, -1)
    kinds = np.tile(np.unique(sheets, return_inverse=True)[1], corners)
    numbers = rank_columns(np.vstack([kinds, ends]))[0]
    order = np.argsort(numbers, kind="stable")
    meet = np.flatnonzero(np.diff(numbers[order]) == 0)
    sides, facets = np.divmod(order[np.array([meet, meet + 1])], count)
    return facets, table[sides[0]].T
