"""Share a mesh among the ranks, then refine each share."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..core.errors import InputError
from .box import BoxMesh
from .box_names import box_cells
from .cells import Cells, cells_of
from .contacts import groups, with_contacts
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
        owners = np.arange(len(cells)) * parts // len(cells)
    else:
        owners = _metis(cells, parts)
    if not cells.contacts:
        return owners
    # Cells that face each other go to one rank, which then has both values at every point.
    labels = groups(len(cells), *np.hstack(list(cells.contacts.values())) // len(cells.shape.sides))
    return owners[np.unique(labels, return_index=True)[1][labels]]


def distribute(mesh: Any, refine: int, comm: Comm, contacts: Sequence[str] = ()) -> Cells:
    """This rank's cells of the refined mesh. Every rank passes the same mesh. Collective."""
    box = mesh if isinstance(mesh, BoxMesh) else None
    if box and not contacts:
        return box_cells(box, comm, refine)
    with comm.agree("reading the mesh"):
        cells = with_contacts(box_cells(box, Comm()) if box else cells_of(mesh), contacts, box)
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
