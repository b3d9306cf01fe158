"""What an assembled system keeps for its accounts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..dirichlet import Dirichlet
from ..loads import Loads
from ..materials.flows import Flow
from ..materials.stores import Store
from ..point_sources import PointLoads
from ..rows import Rows


@dataclass(frozen=True)
class Assembled:
    """This rank's cells' share of it. *Held* entries are those with a Dirichlet value.

    Attributes:
        flows, stores: the terms with varying coefficients. If there are stores, they replace M.
        held_mass, held_stiffness: the held rows of M and K, with a column for every local entry.
        masses: the sums of the rows of M, (species, local nodes).
        given: the initial data at the held entries, before the Dirichlet values replaced them.
        conditions: the boundaries that have a condition at any time.
    """

    rows: Rows
    fixed: Dirichlet
    loads: Loads
    points: PointLoads
    flows: Sequence[Flow]
    stores: Sequence[Store]
    held_mass: csr_matrix
    held_stiffness: csr_matrix
    masses: np.ndarray
    given: np.ndarray
    conditions: Sequence[str]
    lumped: bool
    stiffness_form: Any
