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
from ..materials.stores import FunctionStore, Store
from ..materials.streamlines import Streamlines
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

    @property
    def drags(self) -> list[FunctionStore | Streamlines]:
        """The terms that have a capacity with no enthalpy."""
        upwinding = [flow for flow in self.flows if isinstance(flow, Streamlines) and flow.drags]
        return [*upwinding, *(store for store in self.stores if isinstance(store, FunctionStore))]
