"""The norm in which sizes and errors are measured, and what the tolerance asks in it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.checks import check_name
from ..core.errors import InputError
from ..system.system import System
from .steps import Adaptive, Steps


class Measure:
    """Figures come as arrays with one entry for each *group* that has a tolerance of its own.

    All species form one group, unless ``atol`` names them. Methods on vectors are collective.

    Attributes:
        maximum: whether the norm is the largest nodal value, rather than the RMS.
        separate: whether each species is a group.
        volumes: 1ᵀM1 of each group.
        species_rows: an index into a state for each species.
    """

    def __init__(self, system: System, steps: Steps) -> None:
        self._system, self._comm = system, system.comm
        adaptive = steps if isinstance(steps, Adaptive) else Adaptive()
        self.maximum, self.rtol = adaptive.norm == "max", adaptive.rtol
        self.separate = isinstance(adaptive.atol, Mapping)
        self.volumes = system.volumes if self.separate else np.array([system.volume])
        if isinstance(adaptive.atol, Mapping):
            if not system.species:
                raise InputError("atol names species, but the problem has none. Give one number.")
            for name in adaptive.atol:
                check_name("atol", name, "species", system.species)
            self.atol = np.array([adaptive.atol.get(name, 0.0) for name in system.species], float)
        else:
            self.atol = np.array([adaptive.atol], float)
        self.species_rows = [slice(None)] if system.row_species is None else self._species_rows()

    @property
    def plain(self) -> bool:
        """Whether it is the RMS norm of all species together."""
        return not (self.maximum or self.separate)

    def tolerances(self, sizes: np.ndarray) -> np.ndarray:
        """For a solution whose largest sizes are these."""
        return self.atol + self.rtol * sizes

    def sizes(self, t: float, state: np.ndarray) -> np.ndarray:
        """Those of the field, with its Dirichlet values."""
        if not self.maximum:
            return self.grouped(self._system.rms_by_species(t, state))
        field = np.atleast_2d(self._system.expand(t, state))
        return self.grouped(self._comm.max(np.abs(field).max(axis=1, initial=0.0)))

    def errors(self, change: np.ndarray) -> np.ndarray:
        """Those of a difference of states."""
        if self.plain:
            square = self._comm.dot(change, self._system.mass @ change)
            return np.sqrt([max(square, 0.0) / self._system.volume])
        return self.grouped(self.by_species(change))

    def by_species(self, change: np.ndarray) -> np.ndarray:
        """The same for each species, whatever the groups are."""
        if self.maximum:
            return self._comm.max(
                np.array([np.abs(change[r]).max(initial=0) for r in self.species_rows])
            )
        weighted = self._system.mass @ change
        squares = self._comm.sum(np.array([change[r] @ weighted[r] for r in self.species_rows]))
        return np.sqrt(np.maximum(squares, 0.0) / self._system.volumes)

    def whole(self, figures: np.ndarray) -> float:
        """One figure for all groups together."""
        return float(figures[0]) if len(figures) == 1 else self._joined(figures)

    def grouped(self, by_species: np.ndarray) -> np.ndarray:
        if self.separate or len(by_species) == 1:
            return by_species
        return np.array([self._joined(by_species)])

    def _joined(self, by_species: np.ndarray) -> float:
        if self.maximum:
            return float(by_species.max())
        shares = np.sqrt(self._system.volumes / self._system.volume)
        return float(np.hypot.reduce(shares * by_species))

    def _species_rows(self) -> list[np.ndarray | slice]:
        rows = self._system.row_species
        return [np.flatnonzero(rows == number) for number in range(len(self._system.species))]


def excess(errors: np.ndarray, tolerances: np.ndarray) -> float:
    """The largest ratio. No error meets any tolerance, and any error misses one of zero."""
    pairs = zip(errors.tolist(), tolerances.tolist(), strict=True)
    return max(0.0 if error == 0 else error / most if most else np.inf for error, most in pairs)
