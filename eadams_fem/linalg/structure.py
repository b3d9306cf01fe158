"""What a sparsity pattern says about the cost of a factorisation."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from ..core.comm import Comm


def is_flat(rows: csr_matrix, comm: Comm) -> bool:
    """Whether the graph is like a 1D or 2D mesh, whose factors stay sparse. Collective.

    A breadth-first sweep from a far corner of each rank's block reaches four times the nodes
    in twice the depth in 2D, and eight times in 3D.
    """
    count = rows.shape[0]
    first = comm.offsets(count)[comm.rank]
    solid = False
    if count > 1000:
        block = rows if comm.size == 1 else rows[:, first : first + count]
        corner = breadth_first_order(block, count // 2, return_predecessors=False)[-1]
        order, parents = breadth_first_order(block, corner)
        path = [order[-1]]
        while path[-1] != corner:
            path.append(parents[path[-1]])
        depth = len(path)
        near, far = (1 + np.argmax(order == path[-1 - depth // part]) for part in (6, 3))
        width = len(order) / depth / np.sqrt(len(order))
        solid = bool(width > 4 or (width > 1 and far > 5 * near))
    return not comm.any(solid)
