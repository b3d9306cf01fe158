"""Pixels, and the simplices that they lie in."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..fem.geometry import cofactors

#: By the mesh's dimension: the most pixels along the longer side of a view, and in all of it.
_LONGEST, _AREA = {1: 4000, 2: 900, 3: 520}, {1: 4000, 2: 300_000, 3: 130_000}
SLACK = 1e-9


@dataclass(frozen=True)
class Image:
    """A field on a line, a plane, a slice or a body's surface. NaN marks what is outside the mesh.

    Attributes:
        axes: the coordinates that vary; empty for a surface.
        ticks: the pixel centres along each side.
        cut: the third coordinate and its value, for a slice.
        values: shaped (species, *pixels).
        lines: a mask of the pixels on the outline of the body or of a region.
        light: the brightness of each pixel of a surface.
        turn: for a surface, the directions to the right, upwards and to the eye, as rows.
    """

    axes: tuple[int, ...]
    ticks: list[np.ndarray]
    cut: tuple[int, float] | None
    values: np.ndarray
    lines: np.ndarray
    light: np.ndarray | float = 1.0
    turn: np.ndarray | None = None


@dataclass(frozen=True)
class View:
    """An image with no values, and for each pixel in this rank's cells its dofs and weights.

    ``seams`` are pixels that fell between two cells, and for each the pixel that it copies.
    """

    blank: Image
    pixels: np.ndarray
    dofs: np.ndarray
    weights: np.ndarray
    seams: tuple[np.ndarray, np.ndarray] | None = None


def pixel_counts(sides: np.ndarray, dimension: int) -> np.ndarray:
    shares = np.maximum(sides / sides.max(), 0.25)
    longest = min(_LONGEST[dimension], (_AREA[dimension] / shares.prod()) ** (1 / len(sides)))
    return (int(longest) // 4 * 4 * shares).astype(int)


def edges(values: np.ndarray, differ: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """A mask of the pixels that differ from a neighbour. The last two axes are the pixels'."""
    found = np.zeros(values.shape[-2:], dtype=bool)
    along, across = (
        differ(values[..., 1:, :], values[..., :-1, :]),
        differ(values[..., 1:], values[..., :-1]),
    )
    found[1:] |= along
    found[:-1] |= along
    found[:, 1:] |= across
    found[:, :-1] |= across
    return found


def locate(
    points: np.ndarray, batches: Iterable[np.ndarray], counts: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each pixel in a simplex: its number, the corners, their weights and the simplex's number.

    In the coordinates of ``points`` the pixel centres are whole numbers.
    """
    corners, start = len(counts) + 1, 0
    none = np.zeros(0, int)
    found = [(none, np.zeros((0, corners), int), np.zeros((0, corners)), none)]
    for simplices in batches:
        pixels, which, weights = _inside(points, simplices, counts)
        found.append((pixels, simplices[which], weights, start + which))
        start += len(simplices)
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _inside(
    points: np.ndarray, simplices: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Try the pixels in each simplex's bounding box; keep those that lie inside."""
    corners = points[simplices]
    first = np.maximum(np.ceil(corners.min(axis=1) - SLACK), 0).astype(int)
    last = np.minimum(np.floor(corners.max(axis=1) + SLACK), counts - 1).astype(int)
    keep = np.flatnonzero((last >= first).all(axis=1))
    minors, determinants = cofactors((corners[keep, 1:] - corners[keep, :1]).transpose(1, 2, 0))
    proper = determinants != 0
    keep, inverse = keep[proper], minors[..., proper] / determinants[proper]
    first, box = first[keep].T, (last[keep] - first[keep] + 1).T
    origins, sizes = first - corners[keep, 0].T, box.prod(axis=0)
    rest = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    numbers, weights = np.zeros_like(rest), np.zeros((len(counts) + 1, len(rest)))
    for axis, count in enumerate(counts):
        rest, offset = np.divmod(rest, np.repeat(box[axis], sizes))
        numbers = numbers * count + np.repeat(first[axis], sizes) + offset
        way = np.repeat(origins[axis], sizes) + offset
        weights[1:] += np.repeat(inverse[:, axis], sizes, axis=1) * way
    weights[0] = 1 - weights[1:].sum(axis=0)
    inside = np.flatnonzero(weights.min(axis=0) >= -SLACK)
    return numbers[inside], np.repeat(keep, sizes)[inside], weights[:, inside].T
