"""Box meshes, of which each rank makes only its own block."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import finite_vector
from ..core.comm import Comm
from ..core.errors import InputError
from .cells import SIDE_NAMES, WHOLE_BOUNDARY, Cells
from .selections import GivenPart, read_boundaries, read_regions, refuse_taken
from .shapes import SHAPES, Shape

# The cells in one grid cube, by their corners' offsets along x, y, z: scikit-fem's init_tensor.
_PATTERNS = {
    "line": ["0 1"],
    "triangle": ["00 01 11", "00 10 11"],
    "quadrilateral": ["00 01 11 10"],
    "tetrahedron": [
        *("000 010 011 111", "000 010 110 111", "000 100 110 111"),
        *("000 001 011 111", "000 100 101 111", "000 001 101 111"),
    ],
    "hexahedron": ["000 010 100 001 110 011 101 111"],
}
# The axes from the slowest to the fastest in init_tensor's numbering.
_AXIS_ORDER = {1: [0], 2: [0, 1], 3: [2, 0, 1]}
#: Two figures for the end of an axis agree within this share of its length: mere rounding.
_SAME_END = 1e-12


def _strides(counts: np.ndarray) -> np.ndarray:
    order = _AXIS_ORDER[len(counts)]
    later = [order[order.index(axis) + 1 :] for axis in range(len(counts))]
    return np.array([np.prod(counts[axes], dtype=np.int64) for axes in later])


def _lattice(counts: np.ndarray) -> np.ndarray:
    """All index tuples below ``counts``, (dim, tuples), in the order of their numbers."""
    order = _AXIS_ORDER[len(counts)]
    grid = np.indices(counts[order].tolist(), dtype=np.int32)
    return grid.reshape(len(counts), -1)[np.argsort(order)]


def block_of(box: BoxMesh, comm: Comm) -> tuple[np.ndarray, np.ndarray]:
    """Where this rank's block starts and ends, by repeated bisection of the longest axis."""
    end = box_counts(box)
    start = np.zeros_like(end)
    rank, size = comm.rank, comm.size
    while size > 1:
        axis, half = np.argmax(end - start), size // 2
        cut = start[axis] + round((end[axis] - start[axis]) * half / size)
        if rank < half:
            end[axis], size = cut, half
        else:
            start[axis], rank, size = cut, rank - half, size - half
    return start, end


@dataclass(frozen=True, repr=False)
class BoxMesh:
    """A mesh of an interval, a rectangle or a box, numbered as by ``init_tensor``.

    It is made after distribution, so no rank holds all of it. Its boundaries are ``left`` and
    ``right`` (x), ``bottom`` and ``top`` (y), ``front`` and ``back`` (z), and ``boundary``.

    Args:
        cells: for each axis, the number of equal intervals, or the ascending coordinates of
            the nodes.
        lower: the corner with the least coordinates; by default 0, or an axis's first coordinate.
        upper: the opposite corner; by default 1, or an axis's last coordinate.
        cell: ``"simplex"`` (triangles, tetrahedra) or ``"cube"`` (quadrilaterals, hexahedra).
        periodic: the axes (0 for x) whose two ends are joined. They have no boundaries.
        regions: name → a box ``(lower, upper)`` or a condition ``f(x)``. Later entries win, and
            the other cells are ``"rest"``.
        boundaries: name → a box, a condition or the names of two regions; see ``name_parts``.

    Examples:
        >>> square = ea.BoxMesh((40, 40))
        >>> wall = ea.BoxMesh(([0, 0.1, 0.12, 0.3], 10), regions={"foam": ((0.1, 0), (0.12, 1))})
    """

    cells: Sequence[int | Sequence[float] | np.ndarray]
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    cell: Literal["simplex", "cube"] = "simplex"
    periodic: Sequence[int] = ()
    _: KW_ONLY
    regions: Mapping[str, GivenPart] | None = field(default=None, hash=False)
    boundaries: Mapping[str, GivenPart | tuple[str, str]] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        cells, periodic = _axes(self.cells), _integers("periodic", self.periodic)
        dim = len(cells)
        if not set(periodic) <= set(range(dim)):
            raise InputError(f"periodic must list axes from 0 to {dim - 1}, not {periodic}")
        if self.cell not in ("simplex", "cube"):
            raise InputError(f"cell must be 'simplex' or 'cube', not {self.cell!r}")
        lower, upper = _end("lower", self.lower, cells, 0), _end("upper", self.upper, cells, 1)
        if any(a >= b for a, b in zip(lower, upper, strict=True)):
            raise InputError(f"lower {lower} must be below upper {upper} on every axis")
        boundaries = read_boundaries(self.boundaries, dim)
        sides = [name for axis in range(dim) if axis not in periodic for name in SIDE_NAMES[axis]]
        refuse_taken("boundary", boundaries, [*sides, WHOLE_BOUNDARY])
        checked = {"cells": cells, "lower": lower, "upper": upper, "periodic": periodic}
        names = {
            "regions": read_regions(self.regions, dim) or None,
            "boundaries": boundaries or None,
        }
        for name, value in {**checked, **names}.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        given = [(item.name, getattr(self, item.name)) for item in fields(self)]
        return f"BoxMesh({', '.join(f'{n}={value!r}' for n, value in given if value is not None)})"


def _axes(given: Any) -> tuple[Any, ...]:
    """For each axis, a count or a tuple of coordinates."""
    try:
        items = list(given)
    except TypeError:
        items = [given]
    axes: list[Any] = []
    for item in items:
        if isinstance(item, list | tuple | range) or np.ndim(item):
            x = finite_vector("an axis of cells", list(item))
            if len(x) < 2 or (np.diff(x) <= 0).any():
                raise InputError(
                    f"an axis of cells needs two or more ascending coordinates, not {x}"
                )
            axes.append(tuple(x.tolist()))
        elif isinstance(item, bool) or not hasattr(item, "__index__"):
            raise InputError(
                "cells must be a sequence of whole numbers, or of a list of coordinates in place "
                f"of a number, as in ([0, 0.1, 0.5], 4); not {given!r:.60}"
            )
        else:
            axes += _integers("cells", item)
    if not 1 <= len(axes) <= 3 or any(isinstance(axis, int) and axis < 1 for axis in axes):
        raise InputError(f"cells must be one to three positive counts, not {given!r:.60}")
    return tuple(axes)


def _end(name: str, given: Any, axes: tuple[Any, ...], far: int) -> tuple[float, ...]:
    """The lower or the upper corner, which must agree with the axes that list coordinates."""
    corner = list(_corner(name, float(far) if given is None else given, len(axes)))
    for axis, x in enumerate(axes):
        if isinstance(x, tuple):
            if given is not None and abs(corner[axis] - x[-far]) > _SAME_END * (x[-1] - x[0]):
                raise InputError(
                    f"{name} is {corner[axis]} on axis {axis}, but the coordinates in cells end at "
                    f"{x[-far]}; make them agree"
                )
            corner[axis] = x[-far]
    return tuple(corner)


def _integers(name: str, given: Any) -> tuple[int, ...]:
    try:
        items = list(given) if np.ndim(given) else [given]
        if not any(isinstance(item, bool) for item in items):
            return tuple(map(operator.index, items))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a sequence of whole numbers, not {given!r}")


def _corner(name: str, given: Any, dim: int) -> tuple[float, ...]:
    try:
        corner = np.broadcast_to(given, dim).astype(float, casting="same_kind")
        if np.isfinite(corner).all():
            return tuple(corner.tolist())
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be {dim} finite coordinates, not {given!r}")


def box_shape(box: BoxMesh) -> Shape:
    simplex = box.cell == "simplex" or len(box.cells) == 1
    return next(s for s in SHAPES if (s.dim, s.simplex) == (len(box.cells), simplex))


def _counts(box: BoxMesh) -> list[int]:
    return [axis if isinstance(axis, int) else len(axis) - 1 for axis in box.cells]


def box_counts(box: BoxMesh) -> np.ndarray:
    """The number of intervals along each axis."""
    return np.array(_counts(box))


def box_axes(box: BoxMesh) -> list[np.ndarray]:
    """The coordinates of the nodes along each axis."""
    ends = np.array([box.lower, box.upper]).T
    return [
        np.linspace(lower, upper, axis + 1) if isinstance(axis, int) else np.array(axis)
        for axis, (lower, upper) in zip(box.cells, ends, strict=True)
    ]


def box_size(box: BoxMesh) -> int:
    return math.prod(_counts(box)) * len(_PATTERNS[box_shape(box).name])


def refined_box(box: BoxMesh, times: int) -> BoxMesh:
    """Without regions and patches, which belong to the box as it was given."""

    def split(axis: Any) -> Any:
        if not isinstance(axis, tuple):
            return axis * 2**times
        places = np.arange((len(axis) - 1) * 2**times + 1) / 2**times
        return np.interp(places, np.arange(len(axis)), axis)

    return replace(box, cells=list(map(split, box.cells)), regions=None, boundaries=None)


def cell_cubes(box: BoxMesh, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each cell of a block, the index of its cube along each axis."""
    cubes = _lattice(end - start) + start[:, None].astype(np.int32)
    return np.tile(cubes, len(_PATTERNS[box_shape(box).name]))


def block_cells(box: BoxMesh, start: np.ndarray, end: np.ndarray) -> Cells:
    """The cells of a block of cubes, with the names of the box's sides."""
    shape, counts = box_shape(box), box_counts(box)
    pattern = np.array([[list(map(int, c)) for c in row.split()] for row in _PATTERNS[shape.name]])
    cubes = _lattice(end - start)
    size = cubes.shape[1]
    vertices = _lattice((end - start + 1) * (size > 0)) + start[:, None]
    strides = _strides(end - start + 1).astype(np.int32)
    corners = (pattern @ strides).T.astype(np.int32)[:, :, None] + strides @ cubes
    cubes = cubes + start[:, None]
    axes = box_axes(box)

    boundaries = {}
    for axis in sorted(set(range(shape.dim)) - set(box.periodic)):
        for far, name in enumerate(SIDE_NAMES[axis]):
            layer = np.flatnonzero(cubes[axis] == far * (counts[axis] - 1))
            pairs = np.argwhere((pattern[:, shape.sides, axis] == far).all(axis=-1))
            boundaries[name] = np.concatenate(
                [(piece * size + layer) * len(shape.sides) + side for piece, side in pairs]
            )
    outer = np.concatenate([np.zeros(0, dtype=np.int64), *boundaries.values()])
    return Cells(
        shape,
        np.array([x[index] for x, index in zip(axes, vertices, strict=True)]),
        corners.reshape(len(corners), len(pattern) * size),
        None,
        _strides(counts + 1) @ vertices,
        (np.arange(len(pattern))[:, None] * counts.prod() + _strides(counts) @ cubes).ravel(),
        {},
        {**boundaries, WHOLE_BOUNDARY: outer} if boundaries else {},
        outer,
    )


def wrap(box: BoxMesh, degree: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the places of nodes once the periodic ends are joined."""
    lower, counts = np.array(box.lower)[:, None], degree * box_counts(box)
    pairs = zip(points, box_axes(box), strict=True)
    index = np.rint([np.interp(x, axis, degree * np.arange(len(axis))) for x, axis in pairs])
    index = index.astype(np.int64)
    counts += [axis not in box.periodic for axis in range(len(counts))]
    beyond = index == counts[:, None]
    index[beyond] = 0
    return _strides(counts) @ index, np.where(beyond, lower, points)


def periodic_shift(box: BoxMesh | None, points: np.ndarray) -> np.ndarray:
    """The whole periods that bring points (dim, n) from beyond a periodic end into the box."""
    shift = np.zeros(points.shape)
    if box is not None:
        lower, upper = np.array([box.lower, box.upper])
        for axis in box.periodic:
            period = upper[axis] - lower[axis]
            shift[axis] = -period * ((points[axis] - lower[axis]) // period)
    return shift
