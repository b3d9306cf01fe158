"""The outside of a 3D body as a distant eye sees it, sampled on pixels where the cells are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import Delaunay

from ..mesh.cells import chunks
from ..mesh.numbering import entities
from .piece import Piece
from .pixels import Image, View, edges, locate, pixel_counts

if TYPE_CHECKING:
    from ..fem.space import Space

#: Towards the light, in terms of right, up and towards the eye; and the light that all faces get.
_LIGHT, _AMBIENT = np.array([-0.35, 0.72, 0.6]), 0.74
#: An edge is drawn where the normal turns by more than 30°, or the surface jumps by some pixels.
_CREASE, _JUMP = np.cos(np.pi / 6), 8.0
#: The blank share of the picture on each side.
_MARGIN = 0.02


def surface_view(space: Space, piece: Piece, triangles: list[np.ndarray], eye: np.ndarray) -> View:
    """From the direction ``eye``, with z upwards. Collective."""
    comm, eye = space.comm, eye / np.linalg.norm(eye)
    right = np.cross([0.0, 0.0, 1.0], eye) / np.hypot(*eye[:2])
    turn = np.array([right, np.cross(eye, right), eye])
    seen = turn @ piece.points
    lower = comm.min(seen[:2].min(axis=1, initial=np.inf))
    sides = comm.max(seen[:2].max(axis=1, initial=-np.inf)) - lower
    lower, sides = lower - _MARGIN * sides.max(), sides + 2 * _MARGIN * sides.max()
    counts = pixel_counts(sides, 3)
    width, depths = sides / counts, np.full(counts.prod(), -np.inf)
    with comm.agree("Sampling the surface"):
        pixels, dofs, weights, _ = locate((seen[:2].T - lower) / width - 0.5, triangles, counts)
        depth = (seen[2][dofs] * weights).sum(axis=1)
        order = np.argsort(-depth, kind="stable")
        front = order[np.unique(pixels[order], return_index=True)[1]]
        depths[pixels[front]] = depth[front]
    depths = comm.max(depths)
    front = front[depth[front] == depths[pixels[front]]]
    pixels, dofs, weights = pixels[front], dofs[front], weights[front]
    first, second, third = seen.T[dofs.T]
    own = np.cross(second - first, third - first).T
    normals = np.full((3, len(depths)), -1.0)
    normals[:, pixels] = own / np.copysign(np.linalg.norm(own, axis=0), own[2])
    normals, depths = comm.max(normals).reshape(3, *counts), depths.reshape(counts)
    inside = np.isfinite(depths)
    light = _AMBIENT + (1 - _AMBIENT) * np.clip(np.tensordot(_LIGHT, normals, 1), 0, 1)
    lines = edges(inside, np.not_equal) | edges(normals, lambda a, b: (a * b).sum(0) < _CREASE)
    slack = _JUMP * width.max()
    lines |= edges(np.where(inside, depths, 0.0), lambda a, b: np.abs(a - b) > slack)
    ticks = [lower[i] + width[i] * (np.arange(n) + 0.5) for i, n in enumerate(counts)]
    blank = Image((), ticks, None, np.zeros(0), lines & inside, np.where(inside, light, 1.0), turn)
    return View(blank, pixels, dofs, weights)


def outer_triangles(space: Space, piece: Piece) -> Iterator[np.ndarray]:
    """The faces that only one of this rank's cells has. Those between ranks are hidden anyway."""
    shape, reference = space.cells.shape, piece.reference
    on_sides, corners = np.abs(shape.heights(reference.T)) < 1e-12, shape.refdom.nnodes
    table = [np.flatnonzero(on_side[:corners]).tolist() for on_side in on_sides]
    faces = entities(piece.cells.T[:corners], table)[0]
    single = np.bincount(faces.ravel())[faces] == 1
    for on_side, outer, normal in zip(on_sides, single, shape.refdom.normals, strict=True):
        nodes, cells = np.flatnonzero(on_side), piece.cells[outer]
        parts = Delaunay(np.delete(reference[nodes], np.abs(normal).argmax(), axis=1)).simplices
        for batch in chunks(len(cells), 2**14):
            yield cells[batch][:, nodes[parts]].reshape(-1, 3)
