"""Share a mesh among the ranks, then refine each share."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..core.errors import InputError
from .cells import Cells, cells_of
from .numbering import entities

#: With fewer cells a rank than this, a partition cannot be balanced to a few percent.
BALANCED_CELLS = 200
#: METIS fails with fewer cells a rank than this.
_METIS_CELLS = 8


def _metis(cells: Cells, parts: int) -> np.ndarray:
    try:
        import pymetis
    except ImportError:
        raise InputError("partitioning a mesh needs pymetis: pip install pymetis") from None
    facets = entities(cells.corners, cells.shape.sides)[0].T
    starts = np.arange(0, facets.size + 1, facets.shape[1])
    incidence = csr_matrix((np.ones(facets.size, dtype=np.int8), facets.ravel(), starts))
    graph = incidence @ incidence.T
    graph.setdiag(0)
    graph.eliminate_zeros()
    adjacency: dict[str, Any]
    if hasattr(pymetis, "CSRAdjacency"):
        adjacency = {"adjacency": pymetis.CSRAdjacency(graph.indptr, graph.indices)}
    else:
        adjacency = {"xadj": graph.indptr, "adjncy": graph.indices}
    return np.array(pymetis.part_graph(parts, **adjacency)[1], dtype=np.int32)


def _owners(cells: Cells, parts: int) -> np.ndarray:
    if len(cells) < _METIS_CELLS * parts:
        return np.arange(len(cells)) * parts // len(cells)
    return _metis(cells, parts)


def distribute(mesh: Any, refine: int, comm: Comm) -> Cells:
    """This rank's cells of the refined mesh. Every rank passes the same mesh. Collective."""
    with comm.agree("reading the mesh"):
        cells = cells_of(mesh)
    if comm.size > 1:
        outline = (zlib.crc32(cells.corners.data), *cells.regions, None, *cells.boundaries)
        if len(set(comm.allgather(outline))) > 1:
            raise InputError("the ranks were given different meshes; give each the whole mesh")
        while refine and len(cells) < BALANCED_CELLS * comm.size:
            cells, refine = cells.refined(Comm()), refine - 1
        with comm.agree("partitioning the mesh"):
            owners = _owners(cells, comm.size) if comm.rank == 0 else None
        cells = cells.subset(np.asarray(comm.broadcast(owners)) == comm.rank)
    for _ in range(refine):
        cells = cells.refined(comm)
    return cells
