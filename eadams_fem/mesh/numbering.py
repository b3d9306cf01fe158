"""Global numbers of edges, faces and nodes: scikit-fem's serial ones, found in parallel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.comm import Comm


def _rank_values(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's place among the distinct ones, and where one of each of those is."""
    order = np.argsort(values, kind="stable")
    values = values[order]
    new = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=new[1:])
    places = np.empty(len(values), dtype=np.int32)
    places[order] = np.cumsum(new, dtype=np.int32) - 1
    return places, order[new]


def rank_columns(tuples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.unique(tuples, axis=1)``'s inverse and index, many times faster."""
    base = int(tuples.max(initial=0)) + 1
    packed = tuples[0].astype(np.int64)
    for row in tuples[1:]:
        if (int(packed.max(initial=0)) + 1) * base >= 2**63:
            packed = _rank_values(packed)[0].astype(np.int64)
        packed *= base
        packed += row
    return _rank_values(packed)


def entities(corners: np.ndarray, table: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """Number the edges or facets that ``table`` picks from each cell's corners.

    Returns their numbers (len(table), cells) and their sorted vertices (vertices, entities).
    """
    tuples = np.hstack([corners[picked] for picked in table])
    if len(tuples) == 2:
        tuples = np.array([np.minimum(*tuples), np.maximum(*tuples)])
    else:
        tuples.sort(axis=0)
    numbers, first = rank_columns(tuples)
    return numbers.reshape(len(table), corners.shape[1]), tuples[:, first]


def split_by_rank(comm: Comm, keys: np.ndarray) -> np.ndarray:
    """Where to cut sorted keys so that equal keys meet on one rank, and all get about as many."""
    samples = np.sort(np.concatenate(comm.allgather(keys[:: len(keys) // 64 + 1])))
    return np.searchsorted(keys, samples[np.arange(1, comm.size) * len(samples) // comm.size])


def _number_globally(comm: Comm, tuples: np.ndarray) -> tuple[np.ndarray, int]:
    """The places of this rank's sorted, distinct columns among those of all ranks."""
    if comm.size == 1:
        return np.arange(tuples.shape[1]), tuples.shape[1]
    received = comm.alltoall(np.split(tuples, split_by_rank(comm, tuples[0]), axis=1))
    places, first = rank_columns(np.hstack(received))
    offsets = comm.offsets(len(first))
    cuts = np.cumsum([part.shape[1] for part in received])[:-1]
    numbers = comm.alltoall(np.split(places.astype(np.int64) + offsets[comm.rank], cuts))
    return np.concatenate(numbers), int(offsets[-1])


def number_dofs(
    comm: Comm, element: Any, corners: np.ndarray, vertex_keys: np.ndarray, cell_keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's local dofs (functions, cells), and each local dof's global number.

    The keys must ascend. Both numberings are then those of a ``skfem.Basis``: the first on
    this rank's cells, the second on the whole mesh. Collective.
    """
    refdom = element.refdom
    if len(element.doflocs) == len(corners):
        return corners, vertex_keys
    dofs, keys = [corners], [vertex_keys]
    total = int(comm.max(float(vertex_keys.max(initial=-1)))) + 1

    def add(each: int, numbers: np.ndarray, global_numbers: np.ndarray) -> None:
        start = sum(map(len, keys))
        dofs.extend(start + each * row[None] + k for row in numbers for k in range(each))
        keys.append((total + each * global_numbers[:, None] + np.arange(each)).ravel())

    for each, table in ((element.edge_dofs, refdom.edges), (element.facet_dofs, refdom.facets)):
        if each and table:
            numbers, vertices = entities(corners, table)
            global_numbers, count = _number_globally(comm, vertex_keys[vertices])
            add(each, numbers, global_numbers)
            total += each * count
    if element.interior_dofs:
        add(element.interior_dofs, np.arange(len(cell_keys), dtype=np.int32)[None], cell_keys)
    table = np.vstack(dofs, dtype=np.int32)
    # An element with several nodes on an edge may order them itself.
    return element.oriented(table) if hasattr(element, "oriented") else table, np.concatenate(keys)
