"""Dirichlet values, and the lift that spares users their time derivative."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from ..linalg.protocol import Backend, Matrix, Solver
from .data import Datum
from .equation import Equation
from .parts import nodes_of
from .rows import Rows
from .space import Space

#: The relative accuracy of a lift.
_RTOL = 1e-14
#: The most boundary shapes, for each species, whose lifts are kept.
_KEPT = 12


def read_only(array: np.ndarray) -> np.ndarray:
    """A view for users' functions, which cannot be made writeable again."""
    array = array if array.base is None and array.flags.c_contiguous else array.copy()
    array.flags.writeable = False
    return array.view()


class Dirichlet:
    """The values at this rank's fixed entries, ghosts included. Every method is collective.

    Attributes:
        mask: the fixed entries, (species, local nodes).
        entries: their flat indices, in the order of the values.
        steady: the values that were given as numbers, and zeros for the others.
        varying: the species that have values given by a function.
    """

    def __init__(self, space: Space, equations: Sequence[Equation]) -> None:
        self._comm = space.comm
        data: list[Datum] = []
        choice = np.full((len(equations), space.size), -1, dtype=np.int32)
        for row, equation in zip(choice, equations, strict=True):
            for name, datum in equation.dirichlet.items():
                row[nodes_of(space, name)] = len(data)
                data.append(datum)
        self.mask = choice >= 0
        self.species, nodes = np.nonzero(self.mask)
        self.entries = self.species * space.size + nodes
        self.owned = nodes < space.own
        #: Where the owned ones are in a flattened field.
        self.places = (self.species * space.own + nodes)[self.owned]
        self.zero = all(datum.zero for datum in data)
        self.varying = [
            index
            for index, equation in enumerate(equations)
            if any(datum.constant is None for datum in equation.dirichlet.values())
        ]
        self.steady = np.zeros(len(nodes))
        self._functions = []
        for index, datum in enumerate(data):
            here = np.flatnonzero(choice[self.species, nodes] == index)
            if datum.constant is not None:
                self.steady[here] = datum.constant
            else:
                self._functions.append((here, read_only(space.points[:, nodes[here]]), datum))

    def values(self, t: float) -> np.ndarray:
        values = self.steady.copy()
        if self.varying:
            with self._comm.agree("dirichlet"):
                for here, x, datum in self._functions:
                    values[here] = datum(x, t)
        return values


class Lift:
    """``M_II⁻¹ M_ID g`` for the part g of the Dirichlet values that may vary. Collective.

    The lifts of an orthonormal basis of the data seen so far are kept, so data that are a short
    sum of products f(t)·h(x) soon cost no solve. Species have a basis each: their units differ.
    """

    def __init__(
        self, backend: Backend, mass: Matrix, border: csr_matrix, rows: Rows, fixed: Dirichlet
    ) -> None:
        self._backend, self._mass, self._border = backend, mass, border
        self._rows, self._fixed = rows, fixed
        self._solver: Solver | None = None
        self.reset()

    def reset(self) -> None:
        """Forget earlier runs, so that each one rounds alike."""
        empty = np.zeros((0, len(self._fixed.entries))), np.zeros((0, self._rows.own))
        self._kept = dict.fromkeys(self._fixed.varying, empty)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        varying = values - self._fixed.steady
        lift, *others = (self._lift(s, varying * (self._fixed.species == s)) for s in self._kept)
        return sum(others, lift)

    def _lift(self, species: int, data: np.ndarray) -> np.ndarray:
        comm, owned = self._backend.comm, self._fixed.owned
        shapes, lifts = self._kept[species]
        shares, rest = np.zeros(len(shapes)), data
        for _ in range(2 if len(shapes) else 0):
            correction = comm.sum(shapes @ (rest * owned))
            shares, rest = shares + correction, rest - correction @ shapes
        lift = shares @ lifts
        size, left = np.sqrt(comm.sum(np.array([data**2 @ owned, rest**2 @ owned])))
        if left <= _RTOL * size:
            return lift
        if self._solver is None:
            self._solver = self._backend.solver(self._mass, symmetric=True, stiffness=0)
        keep = len(shapes) < _KEPT
        rhs = self._rows.halo.collect(self._border @ (rest / left))
        new = self._solver.solve(rhs, _RTOL if keep else min(0.1, _RTOL * size / left))
        if keep:
            self._kept[species] = np.vstack([shapes, rest / left]), np.vstack([lifts, new])
        return lift + left * new
