"""Solves with ``rate · C + A``: C is the derivative of the storage, and A that of the outflow."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ...core.errors import NotFiniteError, SolveError
from ...linalg.choice import can_factorise
from ...linalg.gmres import gmres
from ...linalg.pencil import is_symmetric
from ...linalg.protocol import Solver
from ...linalg.scipy_backend import ScipyMatrix
from ...system.balance import Tangent
from .equation import Equation

#: With no rate, K's diagonal is raised by this share, so that a singular A can be factorised.
#: It is a few dozen roundings: a mode that decays more slowly cannot be told from a neutral one.
SHIFT = 1e-14
#: The same for the whole diagonal. It is less, since a fast reaction must not hide diffusion.
_SHIFT_OF_REST = 1e-15
#: GMRES starts afresh after so many vectors, which bounds its memory, and at most so often.
_RESTART_AFTER, _RESTARTS = 30, 20
#: A preconditioner that finds a solution to within this factor needs no allowance.
_STRONG = 2.0
#: The relative accuracy of a solve that only steers.
LOOSE = 1e-3
#: A mode is neutral if a Newton step leaves this share of a push along it.
_NEUTRAL = 0.1
#: The push, as a share of the state: well above rounding, and yet nearly linear.
_PUSH = 1e-5
_MULTIGRID = ("pyamg", "hypre", "gamg")


class Unsolved(NotFiniteError):
    """The linear solver has failed. It may do better with a higher rate."""


class Linearisation:
    """Holds the one solver that is alive. Every method is collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._comm, system = equation, equation.comm, equation.system
        self._solver: Solver | None = None
        self._rescued = False
        #: Whether no mode of A can grow.
        self.dissipative = system.linear and system.semidefinite
        self._symmetric = self.dissipative and is_symmetric(system.stiffness, self._comm)

    @property
    def direct(self) -> bool:
        assert self._solver is not None
        return self._solver.direct and not getattr(self.tangent.gain, "approximate", False)

    def aim(self, state: np.ndarray, rate: float, tangent: Tangent | None = None) -> None:
        """Linearise at a state. Raises NotFiniteError if that gives no usable matrix."""
        equation = self._equation
        same = self._solver is not None and equation.system.linear and rate == self.rate
        self._state, self._floors = state, equation.floors(state)
        if not same:
            self.close()
            self.tangent: Tangent = tangent or equation.tangent(state)
            self.rate: float = rate
            self._set_up()

    def rough(self, residual: np.ndarray) -> np.ndarray:
        """One application of the factors, or of the preconditioner."""
        assert self._solver is not None
        return self._solver.precondition(residual)

    def solve(self, residual: np.ndarray, rtol: float, rescue: bool = True) -> np.ndarray:
        """Where iteration fails, ``rescue`` lets factors take over. Raises Unsolved."""
        equation, change = self._equation, self.rough(residual)
        if not self.direct:
            change = self._iterate(residual, change, rtol)
        if np.isfinite(equation.errors(change)).all():
            return change
        if rescue and self.rescue():
            return self.solve(residual, rtol)
        assert self._solver is not None
        raise Unsolved(
            f"The linear solver {self._solver.name} does not converge. If advection is strong, "
            "refine the mesh or set stabilize=True"
        )

    def inspect(self, residual: np.ndarray, rtol: float, rescue: bool = True) -> np.ndarray:
        """A solve that is not for the state. With factors it is too cheap to be counted."""
        self._equation.work.linear_solves += not self.direct
        return self.solve(residual, rtol, rescue)

    def slow_part(self, load: np.ndarray) -> np.ndarray:
        """A solve in which only the slowest modes need be right."""
        assert self._solver is not None
        # Multigrid carries a constant down to its coarsest factors, where a singular A shows.
        if self._symmetric and self._equation.scalar and self._solver.name.endswith(_MULTIGRID):
            return self.rough(load)
        return self.inspect(load, LOOSE)

    def relaxed(self, change: np.ndarray) -> np.ndarray:
        """What one step of backward Euler, of length 1/rate, leaves of a small disturbance."""
        return self.inspect(self.rate * (self.tangent.storage @ change), LOOSE)

    def rescue(self) -> bool:
        """Change from iteration to factors for good, if they fit."""
        assert self._solver is not None
        if self._rescued or self._solver.direct:
            return False
        self._rescued = can_factorise(csr_matrix(self.tangent.rows(self.rate)), self._comm)
        if self._rescued:
            self.close()
            self._set_up()
        return self._rescued

    def calibrate(self) -> None:
        """Have an iteration learn how much of the slowest modes its preconditioner misses."""
        if not self.direct:
            self._response()

    def is_singular(self) -> bool:
        """Whether A, with no rate, has a mode that only the shift holds back."""
        try:
            response = self._response()
            left = self.slow_part(self._shift * response)
        except Unsolved:
            return True
        errors = self._equation.errors
        return not (errors(left) <= _NEUTRAL * errors(response)).all()

    def is_neutral(self, state: np.ndarray) -> bool:
        """The same by the equation itself, at a state that is nearer to the root than A's.

        Difference quotients may hide a singular A, and so may the last trace of a species.
        """
        equation, response = self._equation, self._response()
        push = response * _PUSH / equation.largest(abs(response) / self._floors[equation.species])
        weights = equation.weights(self._floors)
        inflow = equation.inflow(state)
        for sign in (1, -1):
            try:
                back = self.inspect(equation.inflow(state + sign * push) - inflow, LOOSE, False)
            except NotFiniteError:
                continue
            if equation.norm(push + sign * back, weights) <= 0.5 * equation.norm(push, weights):
                return False
        return True

    def is_surely_stable(self) -> bool:
        """Whether no mode grows faster than the rate. False if that is not easily seen.

        With a maximum principle, that is so exactly when heating everywhere warms everywhere.
        """
        if self.dissipative:
            return True
        return self.ordered and not self._comm.any(not (self._response() > 0).all())

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
        self._solver = None

    def _set_up(self) -> None:
        equation, comm = self._equation, self._comm
        rows = csr_matrix(self.tangent.rows(self.rate))
        if comm.any(not np.isfinite(rows.data).all()):
            raise NotFiniteError("The derivative of the equation is NaN or infinite")
        storing, losing = self.tangent.diagonals
        count = len(storing)
        own = comm.offsets(count)[comm.rank] + np.arange(count)
        couplings = rows.data[rows.indices != np.repeat(own, np.diff(rows.indptr))]
        #: Whether it has a maximum principle.
        self.ordered: bool = equation.scalar or not comm.any((couplings > 0).any())
        fastest = equation.largest(np.abs(losing / storing))
        self._diagonal = self.rate * np.abs(storing) + np.abs(losing)
        self._diagonal = np.where(self._diagonal > 0, self._diagonal, (fastest or 1.0) * storing)
        conducting = np.abs(self.tangent.stiffness.diagonal())
        shift = SHIFT * conducting + _SHIFT_OF_REST * self._diagonal
        self._shift = shift * (self.rate == 0)
        if self.rate == 0:
            rows = rows + csr_matrix((self._shift, own, np.arange(count + 1)), rows.shape)
        try:
            solver = equation.system.backend.solver(
                ScipyMatrix(rows),
                symmetric=self._symmetric,
                stiffness=4 * fastest / self.rate if self.rate and fastest else np.inf,
                direct=self._rescued,
            )
        except SolveError as error:
            raise Unsolved(str(error).rstrip(".")) from error
        self._solver = equation.work.set_up(solver)
        self._heated: np.ndarray | None = None
        #: By how much the preconditioned residual has been seen to understate the error.
        self._weakness = 1.0

    def _response(self) -> np.ndarray:
        """That to uneven heating everywhere. The slowest mode dominates it."""
        if self._heated is None:
            equation = self._equation
            uneven = self._floors * (1 + np.sin(np.arange(equation.count)) / 2)
            load = self.tangent.diagonals[0] * equation.noise * uneven[equation.species]
            self._heated = self.slow_part(load)
        return self._heated

    def _iterate(self, residual: np.ndarray, rough: np.ndarray, rtol: float) -> np.ndarray:
        """GMRES on the preconditioned residual, which is near the error. NaN if it fails."""
        equation, failed = self._equation, np.full_like(rough, np.nan)
        scales = np.maximum(equation.scales(self._state), equation.errors(rough))
        if not np.isfinite(scales).all():
            return failed
        weights = equation.weights(np.where(scales > 0, scales, scales.max() or 1.0))

        def product(vector: np.ndarray) -> np.ndarray:
            return self.tangent.apply(self.rate, vector) + self._shift * vector

        def operator(vector: np.ndarray) -> np.ndarray:
            return weights * self.rough(product(vector / weights))

        change, fall, first = np.zeros_like(rough), 1.0, equation.norm(rough, weights)
        if first == 0:
            return change
        for _ in range(_RESTARTS):
            goal = rtol / (self._weakness * fall)
            step, gain, _ = gmres(operator, weights * rough, goal, _RESTART_AFTER, self._comm)
            change, fall = change + step / weights, fall * gain
            left = residual - product(change)
            self._weakness = max(self._weakness, equation.norm(change, weights) / (_STRONG * first))
            if fall * self._weakness <= rtol or not gain < 0.9:
                break
            rough = self.rough(left)
        # A preconditioner that diverges makes its own residual meaningless.
        before, after = (equation.norm(r / self._diagonal, weights) for r in (residual, left))
        sound = after <= max(before / 2, 10 * rtol * equation.norm(change, weights))
        return change if sound and fall * self._weakness <= max(rtol, LOOSE) else failed
