"""A rank's block of a box with its names, which are fixed on the box before it is refined."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.comm import Comm
from .box import BoxMesh, block_cells, block_of, cell_cubes, refined_box
from .cells import Cells, chunks
from .naming import Naming

#: Cells whose parents are found at once, which keeps their corners to a few megabytes.
_CHUNK_CELLS = 2**15
#: Within this of a side, in reference coordinates, lies only what is on it: far above rounding.
_ON_SIDE = 1e-7


def box_cells(box: BoxMesh, comm: Comm, refine: int = 0) -> Cells:
    """This rank's block of the refined box. Collective."""
    fine, factor = refined_box(box, refine), 2**refine
    start, end = block_of(fine, comm)
    cells = block_cells(fine, start, end)
    if not (box.regions or box.boundaries):
        return cells
    first = start // factor
    last = np.where((end > start).all(), -(-end // factor), first)
    coarse = block_cells(box, first, last) if refine else cells
    cubes = cell_cubes(box, first, last)
    # Blocks may share a coarse cube. It counts for the one that has its first corner.
    counted = (cubes * factor >= start[:, None]).all(axis=0)
    parts: tuple[Any, Any] = box.regions or {}, box.boundaries or {}  # The box has read them.
    named = Naming(comm, coarse, box, counted).named(*parts)
    if not refine:
        return named
    # The cells of the parent's cube: the first, and then one in each further slice of the list.
    size = int((last - first).prod())
    number = np.zeros(last - first, dtype=np.int64)
    number[tuple(cubes[:, :size] - first[:, None])] = np.arange(size)
    parents = number[tuple(cell_cubes(fine, start, end) // factor - first[:, None])]
    if len(coarse) > size:
        candidates = np.arange(0, len(coarse), size)[:, None]
        for part in chunks(len(cells), _CHUNK_CELLS):
            centres = cells.nodes(part).mean(axis=1)
            depths = [_heights(coarse, c, centres).max(axis=0) for c in candidates + parents[part]]
            parents[part] += size * np.argmin(depths, axis=0)
    added = {n: _inherit(coarse, named.boundaries[n], cells, parents) for n in box.boundaries or ()}
    return replace(
        cells,
        regions={n: np.flatnonzero(np.isin(parents, c)) for n, c in named.regions.items()},
        boundaries=cells.boundaries | added,
        sided=named.sided,
        warnings=named.warnings,
    )


def _heights(cells: Cells, which: np.ndarray, x: np.ndarray) -> np.ndarray:
    """How far a point lies beyond each side of its cell, which is an affine one."""
    shape = cells.shape
    unit = np.eye(shape.dim + 1, shape.dim, -1)
    corners = (unit[:, None] == shape.refdom.p.T).all(axis=2).argmax(axis=1)
    nodes = cells.nodes(which)[:, corners].transpose(2, 0, 1)
    reference = np.linalg.solve(nodes[..., 1:] - nodes[..., :1], x.T[..., None] - nodes[..., :1])
    return shape.heights(reference[..., 0].T)


def _inherit(coarse: Cells, facets: np.ndarray, fine: Cells, parents: np.ndarray) -> np.ndarray:
    """The facets of the fine cells that make up some of the coarse ones."""
    count = len(coarse.shape.sides)
    children = np.flatnonzero(np.isin(parents, facets // count))
    candidates = (children[:, None] * count + np.arange(count)).ravel()
    above = parents[candidates // count]
    heights = _heights(coarse, above, fine.points[:, fine.side_corners(candidates)].mean(axis=1))
    on_side = heights.max(axis=0) > -_ON_SIDE
    return candidates[on_side & np.isin(above * count + heights.argmax(axis=0), facets)]
