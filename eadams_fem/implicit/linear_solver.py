"""Solves with the derivative of ``rate · storage − inflow``, on a preconditioner that may lag."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..core.errors import NotFiniteError, SolveError
from ..linalg.gmres import gmres
from ..linalg.protocol import Solver
from ..linalg.scipy_backend import ScipyMatrix
from ..linalg.work import Work
from ..system.balance import Tangent
from ..system.system import System
from .stage import same_rate
from .strategy import Strategy

#: The most GMRES iterations in one solve; each holds a vector.
_MOST_ITERATIONS = 30
#: A preconditioner is kept only while the rate is within this factor of its own. Beyond that,
#: the preconditioned residual says too little about the error.
_RATE_DRIFT = 4.0
#: A higher rate only overstates the error, so for a moment it may be this much higher.
_PASSING_RISE = 30.0
#: Where the diagonal has since fallen by this factor, Jacobi's correction is added for the same
#: reason.
_DIAGONAL_FALL = 2.0
#: More iterations than this for each digit show a preconditioner that does not suit the matrix.
_POOR_PACE = 7.0
#: A matrix whose diagonal has changed by less than this share of its storage is as good as new.
_SAME = 1e-3
#: λmax is about this multiple of the largest ratio of the diagonals of K and a consistent M.
_SPECTRUM_OVER_DIAGONAL = 4.0
#: Factors spare about a cycle of AMG in each solve, so they pay over so many. Once made, they are
#: kept until they have wasted so many iterations.
_SOLVES_FOR_FACTORS, _FACTORS_COST = 300, 60.0
#: SciPy makes factors at once wherever they would do.
_MULTIGRID = "hypre", "gamg"


class LinearSolver:
    """Every method is collective."""

    def __init__(self, system: System, strategy: Strategy, work: Work) -> None:
        self._backend, self._comm = system.backend, system.comm
        self._strategy, self._work = strategy, work
        self._solver: Solver | None = None
        #: The rate for which it was set up.
        self._made_for: float | None = None
        #: Whether that was done for all but the present matrix.
        self.is_fresh = False
        #: Iterations for each digit gained when it was new, and those spent since beyond that.
        self._pace: float | None = None
        self._waste, self._rough = 0.0, strategy.rough
        #: Factors are asked for only once: the back end may decline, or the rate may soon change.
        self._may_factorise = strategy.rough
        #: The factor on ``precondition`` that makes up for the rate's drift since the set-up.
        self.relaxation = 1.0

    def aim(self, tangent: Tangent, rate: float, passing: bool = False) -> None:
        """Solve with this matrix from now on. The preconditioner is renewed if that pays.

        It does not for a ``passing`` rate, after which the usual one will return.
        """
        if self._made_for is not None and tangent is self._tangent and same_rate(rate, self._rate):
            return
        self._tangent: Tangent = tangent
        self._rate: float = rate
        self._patch: tuple[np.ndarray, np.ndarray] | None = None
        self._passing = passing = passing and self._strategy.set_up_cost > 0
        most = _PASSING_RISE if passing else _RATE_DRIFT
        if self._made_for is None or not 1 / _RATE_DRIFT <= rate / self._made_for <= most:
            self.renew()
            return
        made, diagonal = self._made_diagonal, self._diagonal(rate)
        self.is_fresh = same_rate(rate, self._made_for) and not self._comm.any(
            (np.abs(diagonal - made) > _SAME * rate * np.abs(tangent.diagonals[0])).any()
        )
        worn = self._waste >= self._set_up_cost and not (self.is_fresh or passing)
        if worn or self._waste == np.inf:
            self.renew()
        elif self.is_fresh:
            self.relaxation = 1.0
        else:
            fallen = np.maximum(self._diagonal(self._made_for), diagonal) * _DIAGONAL_FALL < made
            rows = np.flatnonzero(fallen & (diagonal > 0))
            self._patch = rows, 1 / diagonal[rows] - 1 / made[rows]
            then, now = self._comm.sum(np.array([made.sum(), diagonal.sum()]))
            self.relaxation = float(np.sqrt(then / now * self._made_for / rate))

    def expect(self, solves: float) -> None:
        """The rate has long been the same, and may stay so for this many solves."""
        cycles = self._solver is not None and self._solver.name.endswith(_MULTIGRID)
        if cycles and self._may_factorise and solves > _SOLVES_FOR_FACTORS:
            self._may_factorise = False
            self.renew(lasting=True)

    def renew(self, lasting: bool = False) -> None:
        self.close()
        storing, losing = self._tangent.diagonals
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = float(np.nan_to_num(np.abs(losing / storing)).max(initial=0.0))
        ratio = _SPECTRUM_OVER_DIAGONAL * self._comm.max(min(ratio, 1e300))
        matrix = ScipyMatrix(csr_matrix(self._tangent.rows(self._rate)))
        if self._comm.any(not np.isfinite(matrix.rows().data).all()):
            raise NotFiniteError("The derivative of the equation is NaN or infinite")
        try:
            solver = self._backend.solver(
                matrix,
                symmetric=self._strategy.symmetric,
                stiffness=ratio / self._rate,
                rough=self._rough and not lasting,
                lasting=lasting,
            )
        except SolveError as error:
            # A shorter step moves the matrix towards the mass matrix.
            raise NotFiniteError(str(error)) from error
        self._solver, self._made_for = self._work.set_up(solver), self._rate
        self._made_diagonal, self._patch = self._diagonal(self._rate), None
        self._set_up_cost = (
            _FACTORS_COST if lasting and solver.direct else self._strategy.set_up_cost
        )
        self._pace, self._waste, self.is_fresh, self.relaxation = None, 0.0, True, 1.0

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        """Roughly the change that would remove this residual."""
        assert self._solver is not None
        change = self._solver.precondition(residual)
        if self._patch is not None:
            rows, factors = self._patch
            change[rows] += factors * residual[rows]
        return change

    def refine(self, rough: np.ndarray, rtol: float, weights: np.ndarray) -> np.ndarray | None:
        """From a preconditioned residual to the change itself; None if GMRES makes no headway."""
        assert self._solver is not None
        self._work.linear_solves += 1
        whole = not getattr(self._tangent.gain, "approximate", False)
        if self.is_fresh and self._solver.direct and whole:
            self._pace = 0.0
            return rough

        def operator(vector: np.ndarray) -> np.ndarray:
            return weights * self.precondition(self._tangent.apply(self._rate, vector / weights))

        peak = self._comm.max(float(np.abs(rough).max(initial=0.0))) or 1.0
        rhs = weights * (rough / peak)
        change, fall, count = gmres(operator, rhs, rtol, _MOST_ITERATIONS, self._comm)
        if not fall < max(rtol, 0.5):
            self._distrust()
            return None
        self.account(count, max(fall, rtol / 10))
        return change * (peak / weights)

    def account(self, count: int, fall: float) -> None:
        """So many iterations have left this share of the error."""
        if self._passing and not self.is_fresh:
            return  # A new preconditioner would not have helped at that rate.
        digits = -np.log10(min(max(fall, 1e-6), 0.5))
        if self._pace is None:
            self._pace = count / digits
            if self._pace > _POOR_PACE and count > _POOR_PACE:
                self._distrust()
        self._waste += max(count - max(self._pace * digits, 1.0), 0.0)

    def _distrust(self) -> None:
        """If a cheap preconditioner does badly even when it is new, the next is a thorough one."""
        if self._rough and self.is_fresh:
            self._rough, self.is_fresh, self._waste = False, False, np.inf

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
        self._solver = self._made_for = None

    def _diagonal(self, rate: float) -> np.ndarray:
        storing, losing = self._tangent.diagonals
        return np.abs(rate * storing + losing)
