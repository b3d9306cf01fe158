"""Sampling a distributed field on pixels, so that a picture needs no rank to hold all of it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from ..mesh.cells import chunks
from ..mesh.shapes import Shape
from .piece import Piece, piece_of
from .pixels import SLACK, Image, View, edges, locate, pixel_counts
from .surface import outer_triangles, surface_view

if TYPE_CHECKING:
    from ..fem.space import Space

#: A slice within this share of the body's end would show only its face, or a sliver.
_AT_END = 0.01
#: Towards the eye, before it is turned to a corner. No two edges of a cube then line up.
_EYE = np.array([0.62, 1.0, 0.68])
#: Gaps between cells are closed if they are up to twice so many pixels wide.
_SEAM = 2
#: Simplices that are tried at once.
_BATCH = 2**16


class Raster:
    """The whole mesh in 1D and 2D, and three slices in 3D. All is collective.

    Args:
        through: a point for the slices. They pass through the middle where it is at an end.
        surfaces: in 3D, add the views from above, on that point's side, and from below.
    """

    def __init__(
        self, space: Space, through: np.ndarray | None = None, surfaces: bool = False
    ) -> None:
        self.space, comm = space, space.comm
        lower = comm.min(space.dof_points.min(axis=1, initial=np.inf))
        upper = comm.max(space.dof_points.max(axis=1, initial=-np.inf))
        middle = (lower + upper) / 2
        offset = np.zeros(space.dim) if through is None else (through - middle) / (upper - lower)
        inside = np.abs(offset) < 0.5 - _AT_END
        shares = np.where(inside, offset, 0)
        if not inside.any():
            # A peak in a corner, as where planes of symmetry meet, would be in no slice at all.
            shares[:2] = np.sign(offset[:2]) * (0.5 - _AT_END)
        centre = middle + shares * (upper - lower)
        with comm.agree("Sampling the solution"):
            piece = piece_of(space)
            triangles = list(outer_triangles(space, piece)) if surfaces and space.dim == 3 else []
        planes = [(0, 1), (0, 2), (1, 2)] if space.dim == 3 else [tuple(range(space.dim))]
        self._views = [_plane(space, piece, axes, lower, upper, centre) for axes in planes]
        if surfaces and space.dim == 3:
            signs = np.where(np.abs(offset[:2]) > _AT_END, np.sign(offset[:2]), [1, -1])
            eye = _EYE * [*signs, 1]
            self._views += [surface_view(space, piece, triangles, way) for way in (eye, -eye)]

    def adopts(self, space: Space) -> bool:
        """Go on with another space if it has the same dofs, as one read from files may."""
        same = space is self.space or np.array_equal(space.dof_points, self.space.dof_points)
        if not space.comm.any(not same):
            self.space = space
        return self.space is space

    def images(self, field: np.ndarray) -> list[Image]:
        values, images = np.atleast_2d(self.space.dof_values(field)), []
        for view in self._views:
            counts = [len(ticks) for ticks in view.blank.ticks]
            pixels = np.full((len(values), np.prod(counts)), -np.inf)
            for row, species in zip(pixels, values, strict=True):
                found = np.einsum("pc,pc->p", species[view.dofs], view.weights)
                row[view.pixels] = found
                # A slice along a contact has two values, and shows the higher.
                while (higher := found > row[view.pixels]).any():
                    row[view.pixels[higher]] = found[higher]
            pixels = self.space.comm.max(pixels)
            if view.seams is not None:
                pixels[:, view.seams[0]] = pixels[:, view.seams[1]]
            pixels[np.isinf(pixels)] = np.nan
            images.append(replace(view.blank, values=pixels.reshape(len(values), *counts)))
        return images


def _plane(
    space: Space,
    piece: Piece,
    axes: tuple[int, ...],
    lower: np.ndarray,
    upper: np.ndarray,
    centre: np.ndarray,
) -> View:
    counts, along = np.ones(space.dim, dtype=int), list(axes)
    counts[along] = pixel_counts((upper - lower)[along], space.dim)
    width, first = (upper - lower) / counts, centre.copy()
    first[along] = (lower + width / 2)[along]
    parts, shown = _simplices(space.cells.shape, piece.reference), np.full(counts.prod(), -2.0)
    with space.comm.agree("Sampling the solution"):
        cells = chunks(len(piece.cells), _BATCH // len(parts))
        batches = (piece.cells[some][:, parts].reshape(-1, space.dim + 1) for some in cells)
        pixels, dofs, weights, which = locate((piece.points.T - first) / width, batches, counts)
        regions = space.region_choices(tuple(space.cells.regions))[which // len(parts)]
        shown[pixels] = regions
        while (higher := regions > shown[pixels]).any():
            shown[pixels[higher]] = regions[higher]
    shown = space.comm.max(shown).reshape(-1, counts[along[-1]])
    seams = _seams(shown > -2) if space.cells.shape.name == "hexahedron" else None
    if seams is not None:
        shown.flat[seams[0]] = shown.flat[seams[1]]
    lines = edges(shown, np.not_equal) & (shown > -2)
    ticks = [first[axis] + width[axis] * np.arange(counts[axis]) for axis in axes]
    cut = next(((axis, float(x)) for axis, x in enumerate(centre) if axis not in axes), None)
    return View(Image(axes, ticks, cut, np.zeros(0), lines), pixels, dofs, weights, seams)


def _seams(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two hexahedra may cut a warped face along different diagonals, which leaves a thin gap."""
    closed = ndimage.binary_closing(np.pad(inside, _SEAM), np.ones((3, 3)), _SEAM)
    gaps = closed[_SEAM:-_SEAM, _SEAM:-_SEAM] & ~inside
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    return np.flatnonzero(gaps), np.asarray(np.ravel_multi_index(nearest[:, gaps], inside.shape))


def _simplices(shape: Shape, reference: np.ndarray) -> np.ndarray:
    """A cell cut into straight simplices between its nodes."""
    if shape.simplex:  # VTK orders their quadratic nodes as scikit-fem does.
        return shape.children if len(reference) > shape.dim + 1 else np.arange(len(reference))[None]
    parts = Delaunay(reference).simplices
    volumes = np.linalg.det(reference[parts[:, 1:]] - reference[parts[:, :1]])
    return parts[np.abs(volumes) > SLACK]
