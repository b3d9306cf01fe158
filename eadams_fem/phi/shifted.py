"""Solves with M + γK whose error is measured, so that it can join the error bound."""

from __future__ import annotations

import numpy as np

from ..core.errors import SolveError
from ..linalg.compensated import CompensatedStiffness
from ..linalg.pencil import EPS, Pencil
from ..linalg.protocol import Solver
from ..linalg.work import Work

#: A solver that needs more rounds of iterative refinement than this is broken.
_REFINEMENTS = 6
#: A relative error that refinement cannot much improve on.
_POLISHED = 64 * EPS
#: The accuracy of each of its corrections, and the margin on what they are taken to leave.
_POLISH_RTOL, _POLISH_SAFETY = 1e-3, 10


class ShiftedSolver:
    """Solves (M + γK) z = b; γ may be 0. Every method is collective."""

    def __init__(self, pencil: Pencil, shift: float, work: Work, lasting: bool = False) -> None:
        """``lasting`` asks for the fastest solves, even at the price of a slower set-up."""
        self._pencil, self.shift, self._work = pencil, shift, work
        self._solver: Solver | None = None
        self._trusted = False
        self._lasting = lasting
        self._caution = 0.5
        #: That of the last solve, in the norm of M⁻¹, for a solution of unit size; 0 for rounding.
        self.residual = 0.0
        #: The relative error of a solve whose residual is only rounding.
        self.rounding = 0.0
        #: If that is found to be above this, solves are refined with more exact residuals.
        self.bearable = np.inf
        self._compensated: CompensatedStiffness | None = None
        self._polishing = False

    def solve(self, rhs: np.ndarray, precision: float, size: float = 0.0) -> np.ndarray:
        """Reach a residual of ``precision`` times ``size``, or times the solution's norm."""
        pencil, self.residual = self._pencil, 0.0
        if self.shift == 0 and pencil.lumped:
            return rhs / pencil.diagonal
        solution = self.approximate(rhs, self._caution * precision)
        if self._trusted and self._polishing:
            return self._polish(rhs, solution)
        if self._trusted:
            return solution
        for _ in range(_REFINEMENTS):
            weighted = pencil.mass @ solution
            residual = rhs - weighted
            if self.shift:
                residual -= self.shift * (pencil.stiffness @ solution)
            norm = float(np.sqrt(pencil.comm.dot(solution, weighted)))
            left, goal = pencil.load_norm(residual), precision * max(size, norm)
            rounding = 16 * EPS * (1 + self.shift * pencil.largest) * norm / pencil.mass_floor
            if left <= rounding:
                self._calibrate(residual, norm)
                return self._polish(rhs, solution) if self._polishing else solution
            if left <= goal:
                self.residual = left / max(size, norm)
                return solution
            if not np.isfinite(left):
                break
            shortfall = max(goal, rounding / 4) / left
            if size:
                self._caution *= max(0.5 * shortfall, 0.01)
            solution += self.approximate(residual, 0.1 * shortfall)
        raise SolveError(
            f"The linear solver {self._work.solvers[-1]} does not converge: refinement leaves a "
            f"residual of {left:.1e} where {goal:.1e} is needed. Check the -eadams_ options."
        )

    def approximate(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """One unchecked solve."""
        pencil = self._pencil
        if self.shift == 0 and pencil.lumped:
            return rhs / pencil.diagonal
        if self._solver is None:
            self._solver = self._work.set_up(
                pencil.backend.solver(
                    pencil.mass,
                    symmetric=pencil.symmetric or self.shift == 0,
                    stiffness=self.shift * pencil.largest,
                    plus=(self.shift, pencil.stiffness) if self.shift else None,
                    lasting=self._lasting,
                )
            )
        self._work.linear_solves += 1
        return self._solver.solve(rhs, max(rtol, 4 * EPS))

    @property
    def iterates(self) -> bool:
        """Whether a looser solve is known to be cheaper."""
        return self._solver is not None and not self._solver.direct

    def expect(self, solves: float) -> None:
        """Change to factors that take longer to make but solve faster, once that would pay."""
        if self._solver is not None and solves > self._solver.worth_replacing:
            self.close()
            self._lasting = True

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
        if self._compensated is not None:
            self._compensated.close()
            self._compensated = None

    def _calibrate(self, residual: np.ndarray, norm: float) -> None:
        """A residual at rounding level far overstates the error, so measure that once."""
        assert self._solver is not None
        if self.rounding == 0 and norm > 0:
            correction = self.approximate(residual, 0.01)
            self.rounding = 2 * self._pencil.norm(correction) / norm + EPS
            self._trusted = self._solver.direct
            self._polishing = self.shift > 0 and self.rounding > max(self.bearable, _POLISHED)
            if self._polishing:
                self.rounding = EPS

    def _polish(self, rhs: np.ndarray, solution: np.ndarray) -> np.ndarray:
        """Refine until the error is bearable, and set ``rounding`` to what is left."""
        pencil, norm = self._pencil, self._pencil.norm(solution)
        if not norm:
            return solution
        if self._compensated is None:
            self._compensated = CompensatedStiffness(
                pencil.backend, pencil.stiffness, pencil.row_sizes
            )
            doubt = self.approximate(self.shift * self._compensated.doubt * np.abs(solution), 0.01)
            self.rounding = max(self.rounding, pencil.norm(doubt) / norm)
        before = 1.0
        for _ in range(_REFINEMENTS):
            residual = rhs - pencil.mass @ solution - self.shift * (self._compensated @ solution)
            correction = self.approximate(residual, _POLISH_RTOL)
            solution += correction
            change = pencil.norm(correction) / norm
            rate = max(change / before, 0.0 if self._trusted else _POLISH_RTOL)
            left, before = change * min(_POLISH_SAFETY * rate, 1.0), change
            if left <= max(self.rounding, self.bearable / _POLISH_SAFETY, _POLISHED):
                break
        self.rounding = max(self.rounding, left)
        return solution
