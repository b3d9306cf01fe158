"""Uniform box meshes, of which each rank makes only its own block."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import InputError
from .cells import SIDE_NAMES, WHOLE_BOUNDARY, Cells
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


def _strides(counts: np.ndarray) -> np.ndarray:
    order = _AXIS_ORDER[len(counts)]
    later = [order[order.index(axis) + 1 :] for axis in range(len(counts))]
    return np.array([np.prod(counts[axes], dtype=np.int64) for axes in later])


def _lattice(counts: np.ndarray) -> np.ndarray:
    """All index tuples below ``counts``, (dim, tuples), in the order of their numbers."""
    order = _AXIS_ORDER[len(counts)]
    grid = np.indices(counts[order].tolist(), dtype=np.int32)
    return grid.reshape(len(counts), -1)[np.argsort(order)]


def _block(counts: np.ndarray, comm: Comm) -> tuple[np.ndarray, np.ndarray]:
    """Where this rank's block starts and ends, by repeated bisection of the longest axis."""
    start, end = np.zeros_like(counts), counts.copy()
    rank, size = comm.rank, comm.size
    while size > 1:
        axis, half = np.argmax(end - start), size // 2
        cut = start[axis] + round((end[axis] - start[axis]) * half / size)
        if rank < half:
            end[axis], size = cut, half
        else:
            start[axis], rank, size = cut, rank - half, size - half
    return start, end


@dataclass(frozen=True)
class BoxMesh:
    """A uniform mesh of an interval, a rectangle or a box, numbered as by ``init_tensor``.

    It is made after distribution, so no rank holds all of it. Its boundaries are ``left`` and
    ``right`` (x), ``bottom`` and ``top`` (y), ``front`` and ``back`` (z), and ``boundary``.

    Args:
        cells: the number of intervals along each axis.
        lower, upper: opposite corners; by default 0 and 1 on each axis.
        cell: ``"simplex"`` (triangles, tetrahedra) or ``"cube"`` (quadrilaterals, hexahedra).
        periodic: the axes (0 for x) whose two ends are joined. They have no boundaries.
    """

    cells: Sequence[int]
    lower: Any = None
    upper: Any = None
    cell: str = "simplex"
    periodic: Sequence[int] = ()

    def __post_init__(self) -> None:
        cells, periodic = _integers("cells", self.cells), _integers("periodic", self.periodic)
        if not 1 <= len(cells) <= 3 or min(cells) < 1:
            raise InputError(f"cells must be one to three positive counts, not {self.cells!r}")
        if not set(periodic) <= set(range(len(cells))):
            raise InputError(f"periodic must list axes from 0 to {len(cells) - 1}, not {periodic}")
        if self.cell not in ("simplex", "cube"):
            raise InputError(f"cell must be 'simplex' or 'cube', not {self.cell!r}")
        lower = _corner("lower", 0.0 if self.lower is None else self.lower, len(cells))
        upper = _corner("upper", 1.0 if self.upper is None else self.upper, len(cells))
        if any(a >= b for a, b in zip(lower, upper, strict=True)):
            raise InputError(f"lower {lower} must be below upper {upper} on every axis")
        checked = {"cells": cells, "lower": lower, "upper": upper, "periodic": periodic}
        for name, value in checked.items():
            object.__setattr__(self, name, value)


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


def box_size(box: BoxMesh) -> int:
    return math.prod(box.cells) * len(_PATTERNS[box_shape(box).name])


def refined_box(box: BoxMesh, times: int) -> BoxMesh:
    return replace(box, cells=[count * 2**times for count in box.cells])


def box_cells(box: BoxMesh, comm: Comm) -> Cells:
    """This rank's block."""
    shape, counts = box_shape(box), np.array(box.cells)
    pattern = np.array([[list(map(int, c)) for c in row.split()] for row in _PATTERNS[shape.name]])
    start, end = _block(counts, comm)
    cubes = _lattice(end - start)
    size = cubes.shape[1]
    vertices = _lattice((end - start + 1) * (size > 0)) + start[:, None]
    strides = _strides(end - start + 1).astype(np.int32)
    corners = (pattern @ strides).T.astype(np.int32)[:, :, None] + strides @ cubes
    cubes = cubes + start[:, None]
    axes = [np.linspace(*ends) for ends in zip(box.lower, box.upper, counts + 1, strict=True)]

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
    lower, upper = np.array(box.lower)[:, None], np.array(box.upper)[:, None]
    counts = degree * np.array(box.cells)
    index = np.rint((points - lower) / (upper - lower) * counts[:, None]).astype(np.int64)
    counts += [axis not in box.periodic for axis in range(len(counts))]
    beyond = index == counts[:, None]
    index[beyond] = 0
    return _strides(counts) @ index, np.where(beyond, lower, points)
