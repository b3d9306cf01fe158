"""What the error in a time of switching does to the solution.

If the true switch comes a time δ late, the true solution has followed the old equation for that
long. So its deviation gains δ times the old velocity less the new one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..linalg.protocol import Solver
from ..linalg.scipy_backend import ScipyMatrix
from ..linalg.work import Work
from ..system.balance import Balance, Tangent
from ..system.semilinear import Fixed
from ..system.system import System

#: Stiff modes settle within δ, and gain less. One solve with M + γK allows for that, where γ is
#: this share of |δ|. A solver is kept while its γ is within this factor of that.
_SHIFT_SHARE, _SHIFT_RANGE = 0.5, 3.0
#: A γ below this multiple of the fastest mode's time changes nothing.
_SHORTEST = 1e-5
#: The longest γ, as a share of the span. M + γK must stay definite where modes grow.
_LONGEST = 1e-3
#: Errors in the gain compound over hundreds of switchings.
_RTOL = 1e-7
#: λmax is about this multiple of the largest ratio of the diagonals of K and M.
_SPECTRUM_OVER_DIAGONAL = 4.0
#: Values below this share of the largest count as zero in difference quotients.
_ZERO = 1e-5


class Saltation:
    """For one system. Every method is collective."""

    def __init__(self, system: System, span: tuple[float, float], work: Work) -> None:
        self.system, self._span, self._work = system, span, work
        self._solver: Solver | None = None
        self._shift = 0.0

    def gain(
        self, t: float, state: np.ndarray, shift: float, flip: Callable[[], None]
    ) -> np.ndarray:
        """``flip`` changes the data at t, which the true solution sees ``shift`` later."""
        shift = float(np.clip(shift, self._span[0] - self._span[1], self._span[1] - self._span[0]))
        inflow, tangent = self._at(t, state)
        flip()
        new_inflow, new_tangent = self._at(t, state)
        change = inflow - new_inflow
        if self.system.varying:
            self.close()
            if self.system.comm.any((tangent.diagonals[0] != new_tangent.diagonals[0]).any()):
                # The capacity has switched too, so the same inflow gives another velocity.
                velocity = self._velocity(tangent, inflow, shift)
                change += new_tangent.storage @ velocity - tangent.storage @ velocity
                self.close()
        return shift * self._velocity(new_tangent, change, shift)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
        self._solver = None

    @cached_property
    def _balance(self) -> Balance:
        return self.system.balance(self._span)

    @cached_property
    def _fixed(self) -> Tangent:
        return Tangent(Fixed(self.system.mass), Fixed(self.system.stiffness))

    def _at(self, t: float, state: np.ndarray) -> tuple[np.ndarray, Tangent]:
        """With fixed coefficients the load stands for the inflow, as K has not switched."""
        system = self.system
        self._work.load_evaluations += 1
        if not system.varying:
            return system.load(t, None if system.linear else state), self._fixed
        peaks = np.abs(np.atleast_2d(system.expand(t, state))).max(axis=1, initial=0.0)
        peaks = system.comm.max(peaks)
        floors = _ZERO * np.where(peaks > 0, peaks, peaks.max() or 1.0)
        return self._balance.inflow(t, state), self._balance.tangent(t, state, floors)

    def _velocity(self, tangent: Tangent, inflow: np.ndarray, time: float) -> np.ndarray:
        """The mean one that this inflow brings about over so long a time."""
        system, (storing, losing) = self.system, tangent.diagonals
        if not system.comm.any(inflow.any()):
            return np.zeros_like(inflow)
        ratio = float((np.abs(losing) / np.maximum(storing, 1e-200)).max(initial=0.0))
        fastest = _SPECTRUM_OVER_DIAGONAL * system.comm.max(ratio)
        shift = max(_SHIFT_SHARE * abs(time), _SHORTEST / max(fastest, 1e-200))
        shift = min(shift, _LONGEST * (self._span[1] - self._span[0]))
        if self._solver is None or not 1 / _SHIFT_RANGE <= shift / self._shift <= _SHIFT_RANGE:
            self.close()
            matrix = ScipyMatrix(csr_matrix(shift * tangent.rows(1 / shift)))
            solver = system.backend.solver(matrix, symmetric=False, stiffness=shift * fastest)
            self._solver, self._shift = self._work.set_up(solver), shift
        self._work.linear_solves += 1
        return self._solver.solve(inflow, _RTOL)
