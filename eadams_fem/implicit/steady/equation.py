"""The equation ``inflow(t, w) = 0``, and the sizes by which its states are judged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...linalg.pencil import EPS
from ...linalg.work import Work
from ...stepping.measure import Measure
from ...stepping.steps import Adaptive
from ...system.balance import Tangent
from ...system.system import System

#: A steady state is the end of so long a span that the balance guards against all rounding.
_FOREVER = 1e100
#: Iterations go on to this share of the tolerance, unless rounding stops them first.
_AIM = 1e-4
#: A species that vanishes counts as being this share of the largest size that it has had: in
#: tolerances and difference quotients, and in steering the iteration.
_FADED, _VANISHED = 1e-3, 1e-6


@dataclass(frozen=True)
class Nature:
    """What is known of the inflow beforehand."""

    #: It is linear in the state, though the storage need not be.
    linear: bool
    #: It has at most one isolated steady state, which is stable.
    passive: bool = False


class Equation:
    """Sizes have one entry for each species. Every method is collective.

    Attributes:
        start: the initial state.
        seen: the largest sizes of the states that were ``noted``.
        scalar: whether it is one field on a mesh, and so has a maximum principle.
        noise: from ½ to 1½ in each row, the same on any number of ranks.
    """

    def __init__(
        self,
        system: System,
        t: float,
        nature: Nature,
        accuracy: Adaptive,
        report: Callable[[str], None],
    ) -> None:
        self.system, self.comm, self.t, self.report = system, system.comm, t, report
        self.work, self._measure = Work(), Measure(system, accuracy)
        self.nature = nature
        self.start = system.initial(t)
        self.balance = system.balance((t, t + _FOREVER))
        self.count, rows = len(system.volumes), system.row_species
        self.species = np.zeros(len(self.start), dtype=int) if rows is None else rows
        self.scalar = self.count == 1 and system.coordinates() is not None
        self.noise = 0.5 + (np.sin(system.row_keys() % np.uint64(1_000_003) + 1.0) * 1e4) % 1
        masses = system.mass.diagonal()
        totals = self.totals(masses)
        self._roots = np.sqrt(masses / totals[self.species])
        self.seen = self._reached = self.sizes(self.start)

    def inflow(self, state: np.ndarray) -> np.ndarray:
        self.work.load_evaluations += 1
        return self.balance.inflow(self.t, state)

    def storage(self, state: np.ndarray) -> np.ndarray:
        return self.balance.at(self.t, state).storage

    def tangent(self, state: np.ndarray) -> Tangent:
        return self.balance.tangent(self.t, state, self.floors(state))

    def totals(self, vector: np.ndarray) -> np.ndarray:
        return self.comm.sum(np.bincount(self.species, vector, self.count).astype(float))

    def sizes(self, state: np.ndarray) -> np.ndarray:
        """The RMS norms of the field, with its Dirichlet values."""
        return self.system.rms_by_species(self.t, state)

    def errors(self, change: np.ndarray) -> np.ndarray:
        """The RMS norms of a difference of states."""
        return self._measure.by_species(change)

    def note(self, state: np.ndarray, reached: bool = False) -> None:
        """``reached`` says that the transient passes this state, which is then no mere trial."""
        sizes = self.sizes(state)
        self.seen = np.maximum(self.seen, sizes)
        if reached:
            self._reached = np.maximum(self._reached, sizes)

    def floors(self, state: np.ndarray) -> np.ndarray:
        """Positive sizes. A species that has been zero so far is taken to be of order 1."""
        sizes = np.maximum(self.sizes(state), _FADED * self.seen)
        return np.where(sizes > 0, sizes, 1.0)

    def scales(self, state: np.ndarray) -> np.ndarray:
        return np.maximum(self.sizes(state), _VANISHED * self.seen)

    def tolerances(self, state: np.ndarray) -> np.ndarray:
        sizes = np.maximum.reduce([self.sizes(state), self._reached, _FADED * self.seen])
        return self._measure.tolerances(sizes)

    def aims(self, state: np.ndarray) -> np.ndarray:
        scales = self.scales(state)
        return np.maximum(_AIM * self._measure.tolerances(scales), 4 * EPS * scales)

    def weights(self, scales: np.ndarray) -> np.ndarray:
        """Those of a Euclidean norm like the RMS over the scales. A scale of 0 gives no weight."""
        inverse = np.divide(1.0, scales, out=np.zeros(self.count), where=scales > 0)
        return self._roots * inverse[self.species]

    def norm(self, vector: np.ndarray, weights: np.ndarray) -> float:
        """Infinite where it would be NaN."""
        square = self.dot(vector, vector, weights)
        return float(np.sqrt(square)) if square < np.inf else np.inf

    def dot(self, left: np.ndarray, right: np.ndarray, weights: np.ndarray) -> float:
        return self.comm.dot(weights * left, weights * right)

    def largest(self, values: np.ndarray) -> float:
        return self.comm.max(float(values.max(initial=0.0)))

    def peak(self, vector: np.ndarray, state: np.ndarray) -> tuple[int, float, str, float]:
        """Where a vector is largest: the species, its sign, the place in words, and the state."""
        found, scales = [], np.maximum(self.seen, self.errors(vector))
        if len(vector):
            row = int(np.argmax(np.abs(vector) / np.where(scales > 0, scales, 1)[self.species]))
            size = abs(vector[row]) / (scales[self.species[row]] or 1.0)
            entry = int(self.species[row]), float(np.sign(vector[row]))
            found = [(size, *entry, self.balance.place(row), float(state[row]))]
        return max(item for part in self.comm.allgather(found) for item in part)[1:]
