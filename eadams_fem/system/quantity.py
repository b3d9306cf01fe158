"""One number that is read off a field: its value at a point, its mean, or an extreme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.checks import check_name, finite_vector
from ..core.errors import InputError
from .system import System

_SUMMARIES = ("mean", "max", "min")


@dataclass(frozen=True)
class Quantity:
    """``where`` is "mean", "max", "min" or a point; with no mesh, an unknown's index."""

    where: str | tuple[float, ...]
    region: str | None = None
    species: str | None = None

    @classmethod
    def checked(cls, label: str, where: Any, region: Any, species: Any) -> Quantity:
        for name, value in (("region", region), ("species", species)):
            if not isinstance(value, str | None):
                raise InputError(f"The {name} of {label} must be a name, not {value!r}.")
        if isinstance(where, str):
            check_name(label, where, "quantity", _SUMMARIES)
            return cls(where, region, species)
        if region is not None:
            raise InputError(f"{label} at a point takes no region. Use 'mean', 'max' or 'min'.")
        point = finite_vector(f"The point of {label}", [where] if np.isscalar(where) else where)
        if not 1 <= len(point) <= 3:
            raise InputError(f"{label} needs one point, or 'mean', 'max' or 'min', not {where!r}.")
        return cls(tuple(point.tolist()), None, species)

    def species_number(self, system: System) -> int:
        """The row of ``np.atleast_2d(field)`` that it is read from."""
        names = list(system.species)
        if self.species is None:
            if len(names) > 1:
                raise InputError(f"it needs species=, one of {', '.join(names)}.")
            return 0
        check_name("it", self.species, "species", names)
        return names.index(self.species)

    def reader(self, system: System) -> Callable[[np.ndarray], float]:
        """The map from a field to the number, which is the same on every rank. Collective."""
        number, read = self.species_number(system), self._of_one_species(system)
        return lambda field: float(np.ravel(read(np.atleast_2d(field)[number]))[0])

    def _of_one_species(self, system: System) -> Callable[[np.ndarray], Any]:
        comm, where = system.comm, self.where
        if where == "mean":
            return system.mean(self.region)
        if isinstance(where, str):
            nodes, sign = system.nodes_in(self.region), 1.0 if where == "max" else -1.0
            return lambda u: sign * comm.max(float((sign * u[nodes]).max(initial=-np.inf)))
        if (points := system.coordinates()) is not None:
            if len(where) != len(points):
                raise InputError(f"its point must have {len(points)} coordinates, not {where}.")
            return system.probe(np.reshape(where, (-1, 1)))
        rows = np.flatnonzero(system.row_keys() == where[0])
        if len(where) > 1 or not comm.any(len(rows) > 0):
            raise InputError(
                f"a MatrixProblem has no mesh, so its point must be the index of an unknown, "
                f"not {', '.join(f'{x:g}' for x in where)}."
            )
        return lambda u: comm.sum(float(u[rows].sum()))
