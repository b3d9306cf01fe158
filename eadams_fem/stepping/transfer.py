"""Taking a solution and its error from one system to another on the same nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..linalg.pencil import EPS, absolute_row_sums
from ..system.system import System
from .engine import Output

#: A vector is scaled up to this size before it is mapped, which swamps the Dirichlet values.
_LARGE = 2.0**100
#: Masses that differ by less than this share are the same.
_SAME = 1e-12


@dataclass(frozen=True)
class Transfer:
    """An ``Output`` as fields. Free nodes keep their values; newly held ones take the given."""

    output: Output
    field: np.ndarray
    deviation: np.ndarray | None
    #: M's diagonal, with zeros at the held nodes.
    masses: np.ndarray
    lumped: bool
    volume: float

    @classmethod
    def out_of(cls, system: System, t: float, output: Output) -> Transfer:
        """Collective."""
        expand, known = partial(system.expand, t), output.deviation
        deviation = None if known is None else _linear_part(expand, known)
        masses = _linear_part(expand, system.mass.diagonal())
        return cls(output, expand(output.state), deviation, masses, _lumped(system), system.volume)

    def into(self, system: System, t: float) -> Output:
        """Collective."""
        restrict, output = partial(system.restrict, t), self.output
        return replace(
            output,
            state=restrict(self.field).copy(),
            deviation=None if self.deviation is None else _linear_part(restrict, self.deviation),
            unplaced=output.unplaced * float(np.sqrt(system.volume / self.volume)),
            remainder=output.remainder if self._keeps_norm(system, t) else None,
        )

    def _keeps_norm(self, system: System, t: float) -> bool:
        """Whether no error can grow by the transfer.

        With a consistent mass, one can if its entries at newly held nodes are dropped.
        """
        masses = _linear_part(partial(system.expand, t), system.mass.diagonal())
        differs = np.abs(masses - self.masses) > _SAME * self.masses
        spoilt = differs & (self.masses > 0) & ((masses > 0) | (not self.lumped))
        return not system.comm.any(spoilt.any()) and _lumped(system) == self.lumped


def _linear_part(affine: Callable[[np.ndarray], np.ndarray], vector: np.ndarray) -> np.ndarray:
    size = max(float(np.abs(vector).max(initial=0.0)), 1e-200)
    return (affine(vector * (_LARGE / size)) - affine(0 * vector)) * (size / _LARGE)


def _lumped(system: System) -> bool:
    sums, diagonal = absolute_row_sums(system.mass), system.mass.diagonal()
    return not system.comm.any((sums > diagonal * (1 + 4 * EPS)).any())
