"""The error that comes from data which the mesh does not resolve.

Heat that is missing spreads and adds up, so no weight on a cell's residual can measure it. It
obeys the problem's own equation, ``M e' + K e = missing load``, which is solved roughly.
Coefficients that vary are taken as they are at the start. For a steady state they are taken in
that state, and one step of all but infinite length is made.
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
#: That step, in units of the quickest node's time scale. It keeps a singular K solvable.
_FOREVER = 1e13


class ShortfallError:
    """Making it is collective.

    Attributes:
        squares: the error's energy in each of this rank's cells, integrated over the span if any.
    """

    def __init__(
        self,
        system: FemSystem,
        span: tuple[float, float],
        residuals: Sequence[Residual],
        steady: np.ndarray | None = None,
    ) -> None:
        self._system, self._residuals = system, residuals
        self._times = np.linspace(*span, _STEPS + 1)
        self._rms, self.squares = np.zeros(_STEPS), np.zeros(len(system.space.cells))
        if not system.shortfalls:
            return
        if steady is not None:
            self._rms[:] = self._take(self._settled(span, steady), 1.0)
            return
        step, heat = (span[1] - span[0]) / _STEPS, self._missing(span[0], initial=True)
        storage, solver = self._implicit_step(span, step)
        with closing(solver):
            for k, t in enumerate(self._times[1:]):
                error = solver.solve(heat + step * self._missing(t - step / 2, False), _RTOL)
                heat, self._rms[k] = storage @ error, self._take(error, step)

    def _take(self, error: np.ndarray, duration: float) -> float:
        """Add an error's energy to the squares, and return its RMS."""
        system = self._system
        for residual, values in zip(self._residuals, system.local_change(error), strict=True):
            self.squares += duration * residual.energies(values)
        return np.sqrt(max(system.comm.dot(error, system.mass @ error), 0.0) / system.volume)

    def _settled(self, span: tuple[float, float], state: np.ndarray) -> np.ndarray:
        system = self._system
        floors = np.full(len(system.equations), _FLOOR)
        tangent = system.balance(span).tangent(span[0], state, floors)
        storage, loss = tangent.diagonals
        rate = system.comm.max(float(np.abs(loss / storage).max(initial=0.0))) / _FOREVER
        matrix = ScipyMatrix(tangent.rows(rate).tocsr())
        with closing(system.backend.solver(matrix, symmetric=False)) as solver:
            return solver.solve(self._missing(span[0], initial=False), _RTOL)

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
