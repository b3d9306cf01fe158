"""The error that comes from data which the mesh does not resolve.

Heat that is missing spreads and adds up, so no weight on a cell's residual can measure it. It
obeys the problem's own equation, ``M e' + K e = missing load``, which is solved roughly.
Coefficients that vary are taken as they are at the start.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ..fem.system import FemSystem
from ..linalg.protocol import Solver
from ..linalg.scipy_backend import ScipyMatrix
from ..system.balance import Linear
from .residual import Residual

#: Backward Euler steps over the span, and the accuracy of their solves: one digit is enough.
_STEPS, _RTOL = 16, 1e-6
#: In the difference quotients of a coefficient, a u below this counts as zero.
_FLOOR = 1.0


class ShortfallError:
    """Making it is collective.

    Attributes:
        squares: the error's energy in each of this rank's cells, integrated over the span.
    """

    def __init__(
        self, system: FemSystem, span: tuple[float, float], residuals: Sequence[Residual]
    ) -> None:
        self._system, self._times = system, np.linspace(*span, _STEPS + 1)
        self._rms, self.squares = np.zeros(_STEPS), np.zeros(len(system.space.cells))
        if not system.shortfalls:
            return
        step, heat = (span[1] - span[0]) / _STEPS, self._missing(span[0], initial=True)
        storage, solver = self._implicit_step(span, step)
        with closing(solver):
            for k, t in enumerate(self._times[1:]):
                error = solver.solve(heat + step * self._missing(t - step / 2, False), _RTOL)
                heat, square = storage @ error, system.comm.dot(error, system.mass @ error)
                self._rms[k] = np.sqrt(max(square, 0.0) / system.volume)
                for residual, values in zip(residuals, system.local_change(error), strict=True):
                    self.squares += step * residual.energies(values)

    def rms(self, t: float) -> float:
        return float(np.interp(t, self._times[1:], self._rms))

    def _implicit_step(self, span: tuple[float, float], step: float) -> tuple[Linear, Solver]:
        """M, and a solver for M + step·K."""
        system = self._system
        if not system.varying:
            plus = step, system.stiffness
            return system.mass, system.backend.solver(system.mass, symmetric=False, plus=plus)
        floors = np.full(len(system.equations), _FLOOR)
        tangent = system.balance(span).tangent(span[0], system.initial(span[0]), floors)
        matrix = ScipyMatrix((step * tangent.rows(1 / step)).tocsr())
        return tangent.storage, system.backend.solver(matrix, symmetric=False)

    def _missing(self, t: float, initial: bool) -> np.ndarray:
        system = self._system
        local = np.zeros((len(system.equations), system.space.size))
        for shortfall in system.shortfalls:
            if shortfall.initial == initial:
                local[shortfall.species] += shortfall.comparison.missing_load(float(t))
        load = system.free_load(local)
        # Data that fail at this time are for the run to report.
        return np.zeros_like(load) if system.comm.any(not np.isfinite(load).all()) else load
