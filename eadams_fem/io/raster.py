"""Sampling a distributed field on pixels, so that a picture needs no rank to hold all of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import Delaunay

from ..fem.geometry import cofactors
from ..mesh.cells import chunks
from .piece import Piece, piece_of

if TYPE_CHECKING:
    from ..fem.space import Space

#: Pixels along the longer side, by the mesh's dimension.
_PIXELS = {1: 4000, 2: 800, 3: 400}
_SLACK = 1e-9


@dataclass(frozen=True)
class Image:
    """A field on a line, a plane or a slice. NaN marks what lies outside the mesh.

    Attributes:
        axes: the coordinates that vary.
        ticks: the pixel centres along each of them.
        cut: the third coordinate and its value, for a slice.
        values: shaped (species, *pixels).
    """

    axes: tuple[int, ...]
    ticks: list[np.ndarray]
    cut: tuple[int, float] | None
    values: np.ndarray


class Raster:
    """The whole mesh in 1D and 2D, three slices through the middle in 3D. All is collective."""

    def __init__(self, space: Space) -> None:
        self._space = space
        lower = space.comm.min(space.dof_points.min(axis=1, initial=np.inf))
        upper = space.comm.max(space.dof_points.max(axis=1, initial=-np.inf))
        planes = [(0, 1), (0, 2), (1, 2)] if space.dim == 3 else [tuple(range(space.dim))]
        self._views = []
        with space.comm.agree("Sampling the solution"):
            piece = piece_of(space)
            for axes in planes:
                sides = (upper - lower)[list(axes)]
                counts = np.ones(space.dim, dtype=int)
                counts[list(axes)] = _PIXELS[space.dim] * np.maximum(sides / sides.max(), 0.25)
                self._views.append(_View(piece, axes, lower, upper, counts))

    def images(self, field: np.ndarray) -> list[Image]:
        values, images = np.atleast_2d(self._space.dof_values(field)), []
        for view in self._views:
            pixels = np.full((len(values), view.counts.prod()), -np.inf)
            for row, species in zip(pixels, values, strict=True):
                found = np.einsum("pc,pc->p", species[view.dofs], view.weights)
                if self._space.contacts:  # A slice along a contact shows the higher side.
                    np.maximum.at(row, view.pixels, found)
                else:
                    row[view.pixels] = found
            pixels = self._space.comm.max(pixels)
            pixels[np.isinf(pixels)] = np.nan
            ticks = [view.ticks[axis] for axis in view.axes]
            cuts = [(i, float(x[0])) for i, x in enumerate(view.ticks) if i not in view.axes]
            shaped = pixels.reshape(len(values), *map(len, ticks))
            images.append(Image(view.axes, ticks, cuts[0] if cuts else None, shaped))
        return images


class _View:
    """For each pixel that lies in this rank's cells: the dofs around it and their weights."""

    def __init__(
        self,
        piece: Piece,
        axes: tuple[int, ...],
        lower: np.ndarray,
        upper: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        self.axes, self.counts = axes, counts
        width = (upper - lower) / counts
        self.ticks = [lower[i] + width[i] * (np.arange(n) + 0.5) for i, n in enumerate(counts)]
        # In these coordinates the pixel centres are whole numbers.
        points = (piece.points.T - lower) / width - 0.5
        corners = len(counts) + 1
        found = [(np.zeros(0, int), np.zeros((0, corners), int), np.zeros((0, corners)))]
        found += [_locate(points, simplices, counts) for simplices in _simplices(piece)]
        self.pixels, self.dofs, self.weights = map(np.concatenate, zip(*found, strict=True))


def _simplices(piece: Piece) -> Iterator[np.ndarray]:
    """The cells cut into straight simplices between their nodes, a batch at a time."""
    reference = piece.reference
    if reference.shape[1] == 1:
        order = np.argsort(reference[:, 0])
        parts = np.column_stack([order[:-1], order[1:]])
    else:
        parts = Delaunay(reference).simplices
        parts = parts[
            np.abs(np.linalg.det(reference[parts[:, 1:]] - reference[parts[:, :1]])) > _SLACK
        ]
    for batch in chunks(len(piece.cells), 2**16):
        yield from (piece.cells[batch][:, part] for part in parts)


def _locate(
    points: np.ndarray, simplices: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Try the pixels in each simplex's bounding box; keep those that lie inside."""
    corners = points[simplices]
    first = np.maximum(np.ceil(corners.min(axis=1) - _SLACK), 0).astype(int)
    last = np.minimum(np.floor(corners.max(axis=1) + _SLACK), counts - 1).astype(int)
    keep = np.flatnonzero((last >= first).all(axis=1))
    edges = (corners[keep, 1:] - corners[keep, :1]).transpose(1, 2, 0)
    minors, determinants = cofactors(edges)
    proper = determinants != 0
    keep, inverse = keep[proper], minors.T[proper] / determinants[proper, None, None]
    corners, first, box = corners[keep], first[keep], last[keep] - first[keep] + 1
    sizes = box.prod(axis=1)
    owner = np.repeat(np.arange(len(keep)), sizes)
    rest = np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    pixel = first[owner]
    for axis in range(len(counts)):
        rest, offset = np.divmod(rest, box[owner, axis])
        pixel[:, axis] += offset
    weights = np.einsum("pd,pdc->pc", pixel - corners[owner, 0], inverse[owner])
    weights = np.column_stack([1 - weights.sum(axis=1), weights])
    inside = weights.min(axis=1) >= -_SLACK
    numbers = np.ravel_multi_index(tuple(pixel[inside].T), tuple(counts))
    return np.asarray(numbers), simplices[keep[owner[inside]]], weights[inside]
