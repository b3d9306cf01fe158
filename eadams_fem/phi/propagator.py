"""φ-products to a tolerance: which method to use, when to enlarge, and what to do on a stall."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..core.errors import NotFiniteError, SolveError
from ..core.thresholds import thresholds
from ..linalg.pencil import Pencil
from ..linalg.spectrum import SymmetricPart
from ..linalg.work import Work
from .flow import Error, Flow, Trial, slow_error
from .forcing import Forcing, Load, State, length
from .krylov import KrylovSpace
from .plan import POLYNOMIAL_REACH, ROOMY, KrylovPlan
from .relaxation import bearable_residual, is_too_loose
from .shifted import ShiftedSolver
from .slope import storing

#: Enlargements in one flow after which a poor γ is replaced, and after which it has stalled.
_STRAINED, _STALLED = 14, 70
#: The same as the first, for the mean over about so many recent flows.
_STRAINED_MEAN, _RECENT_FLOWS = 3, 16
#: γ serves steps from and to these multiples of it. A new one is this share of the step.
_SHORTEST_STEP, _LONGEST_STEP, _NEW_SHIFT = 0.3, 100, 1 / 8
#: A step that needs more pieces than this would never end.
_MAX_SUBSTEPS = 20_000
#: So few loads soon have all the vectors they need, and cutting back would lose them.
_FEW_LOADS = 5
#: The shares of the tolerance that go to the solves, to the loads' coordinates, and to each
#: cut of the basis. Together they stay below the share of the Krylov iteration.
_SOLVE_SHARE, _LOAD_SHARE, _CUT_SHARE = 0.2, 0.5, 0.01
#: A looser solve than this saves little, and its errors are no longer of first order.
_LOOSEST_SOLVE = 1e-4
#: The most that k times a rate of growth may be for ``Trial``'s contour to enclose that rate.
CONTOUR_REACH = 2.0
#: The same for γ: M + γK is singular at 1.
_SHIFT_REACH = 0.5
#: How often γ is cut to a tenth if M + γK cannot be solved with, as it may be indefinite.
_SEARCHES = 4
#: Values of kλ, and from each to the next a bound of (1 + γλ)(1 − exp(−kλ))/λ, as k + γ·rise.
_OCTAVES = np.append(0.0, 2.0 ** np.arange(-10, 5))
_RISES = np.append(-np.expm1(-_OCTAVES[1:]), 1.0)


class _Stalled(Exception):
    pass


class _OverRation(Exception):
    pass


class Propagator:
    """Solves u' + Au = p(t) over one step after another. Every method is collective.

    Args:
        horizon: the time over which errors add up.
        covered: the fastest growth that a flow's error bound covers; by default it is looked for.
    """

    def __init__(
        self,
        pencil: Pencil,
        plan: KrylovPlan,
        horizon: float,
        work: Work,
        covered: float | None = None,
    ) -> None:
        self.pencil, self.plan, self.horizon, self.work = pencil, plan, horizon, work
        #: What the errors of all flows may add up to, in the M-norm.
        self.tolerance = 0.0
        #: The first γ, which also sets what counts as stiff in ``effects`` and ``filtered``.
        self.filter_time = plan.shift
        self._filter: ShiftedSolver | None = None
        #: See ``KrylovPlan``.
        self.coherence = plan.coherence
        self._strain, self._last_solve = 0.0, np.inf
        self._lowest: tuple[float, np.ndarray] | None = None
        self._covered = covered
        self._anchors: list[State] = []
        self._relaxing, self._flows = plan.relaxing, 0
        shift = plan.shift if plan.method == "shift-invert" else 0.0
        self.space = KrylovSpace(pencil, shift, work, ROOMY + _STALLED, plan.lasting)
        if plan.method == "pade":
            self.space.fill()
        self._note_method()

    def set_tolerance(self, tolerance: float, relative: float, rounding: float = np.inf) -> None:
        """``relative`` is the same tolerance as a share of the solution's size.

        Solves are refined if their rounding would add up to more than the share ``rounding``.
        """
        self.tolerance = tolerance
        rate = 1 / self.space.shift if self.space.shift else self.pencil.largest
        solves = 1 + self.horizon * rate
        self.space.precision = min(_LOOSEST_SOLVE, _SOLVE_SHARE * relative / solves)
        self.space.solver.bearable = rounding / solves

    def anchor(self, vectors: Iterable[np.ndarray]) -> None:
        """Keep these in the space, which makes the error M-orthogonal to conserved ones."""
        self._anchors = [self.space.add_state(vector) for vector in vectors]

    def add_load(self, vector: np.ndarray) -> Load:
        return self.space.add_load(vector, self._load_tolerance())

    def glance(self, state: State, forcing: Forcing, k: float, share: float) -> np.ndarray:
        """The vector after a share of a step k, as accurate as at its end. No state is kept."""
        horizon = self.horizon
        # Its error is made once a step, however short the way.
        self.horizon *= share
        try:
            reached = self.flow(state, forcing.part(0.0, share), share * k).state
        finally:
            self.horizon = horizon
        vector = self.space.vector(reached)
        self.space.live.remove(reached)
        return vector

    def storing(self, state: State, forcing: Forcing, k: float) -> np.ndarray | None:
        """M times the slope of a flow that has been made; None if the space has since lost it."""
        if self.work.phi_substeps:
            trial = Trial(self.space, state, forcing, k, -self.covered)
            if trial.wanted(self.tolerance, k, self.coherence) is not None:
                return None
        return storing(self.space, state, self.space.image(forcing), k)

    def flow(self, state: State, forcing: Forcing, k: float, slack: float = 1.0) -> Flow:
        """The state a time k later. ``slack`` loosens the tolerance for a mere stage."""
        done, share, rate = 0.0, 1.0, self.covered
        while share * k * rate > CONTOUR_REACH * (1 + 1e-6):
            share /= 2
        if share * _MAX_SUBSTEPS < 1:
            raise NotFiniteError("The solution grows beyond the range of floating point")
        error: Error | None = None
        for _ in range(_MAX_SUBSTEPS):
            piece = forcing if share == 1 else forcing.part(done, done + share)
            try:
                flow = self._converge(state, piece, share * k, slack)
            except _Stalled:
                if self.plan.may_go_dense:
                    self.space.fill()
                    self._note_method()
                    continue
                self._compress()
                share /= 2
                if share * _MAX_SUBSTEPS < 1:
                    break
                continue
            if share == 1:
                return flow
            self.work.phi_substeps += 1
            if done:
                self.space.live.remove(state)
            state, done = flow.state, done + share
            growth = float(np.exp(share * k * max(-self.slowest, rate)))
            made = flow.truncation + flow.rest
            error = made if error is None else error * growth + made
            if done == 1:
                return Flow(state, slow_error(0.0), error, np.zeros(0))
            if self.space.basis.size > ROOMY:
                self._compress()
        raise SolveError(
            f"The Krylov iteration ({self.work.methods[-1]}) stalls on a step of {k:.3g}, even "
            "with substeps. Let the φ method be chosen automatically, or take shorter steps."
        )

    @contextmanager
    def rationed(self, solves: int) -> Iterator[None]:
        """For optional work: the block is left where its flows need more solves than this."""
        self._last_solve = self.work.linear_solves + solves
        try:
            with suppress(_OverRation):
                yield
        finally:
            self._last_solve = np.inf

    def glimpse(self, state: State, forcing: Forcing, k: float) -> State:
        """Roughly the same, without a solve. It holds only until the space changes."""
        modal = self.space.modal
        start, loads = modal.of(state.coordinates, self.space.image(forcing))
        with np.errstate(over="ignore", invalid="ignore"):
            coordinates = (modal.modes @ modal.projected.evolve(start, loads, k)).real
        if not length(coordinates) < 1e140:
            raise NotFiniteError("The solution grows beyond the range of floating point")
        return State(coordinates)

    def trapezoidal(self, state: State, mean: Forcing, k: float) -> State:
        """One step of the trapezoidal rule, in the same space: it needs no set-up of its own."""
        try:
            return self._converge(state, mean, k, 1.0, trapezoidal=True).state
        except _Stalled:
            # With this shift the step is a single solve.
            self._restart(k / 2)
            return self._converge(state, mean, k, 1.0, trapezoidal=True, patience=10**9).state

    def effects(self, forcing: Forcing) -> np.ndarray:
        """For each coefficient of the polynomial, how fast it would move the solution.

        That is the norm of (I + γA)⁻¹M⁻¹b: stiff parts of a load count for little.
        """
        return np.hypot.reduce(np.abs(self.responses(forcing)), axis=1, initial=0.0)

    def responses(self, forcing: Forcing) -> np.ndarray:
        """The coordinates of those vectors, as rows."""
        images = self.space.image(forcing)
        if not self.space.complete:
            return images
        projected = self.space.projected
        points = np.full(len(images), -1 / self.filter_time)
        images = projected.divide(images @ projected.modes.conj(), points) / self.filter_time
        return (images @ projected.modes.T).real

    def filtered(self, load: np.ndarray) -> np.ndarray:
        """Roughly (M + γK)⁻¹ load, for γ = ``filter_time``."""
        solver = self.space.solver
        if solver.shift != self.filter_time:
            solver = self._filter = self._filter or ShiftedSolver(
                self.pencil, self.filter_time, self.work
            )
        return solver.approximate(load, 1e-2)

    def defect_error(self, constant: Forcing, k: float) -> Error:
        """A bound of what a defect of this size and direction does over a time k."""
        size, shift = length(self.space.image(constant)[0]), self.space.shift
        return Error.of(_OCTAVES / k, size * (k + shift * _RISES))

    def tidy(self, keep: Iterable[State | Load]) -> None:
        """Between steps: forget all else, and cut the basis back if it has grown large."""
        space = self.space
        space.live = list(dict.fromkeys([*self._anchors, *keep]))
        limit = ROOMY if space.loads.size <= _FEW_LOADS else self.plan.busy_size
        crowded = limit < space.basis.size < self.pencil.size
        if crowded or space.loads.size > self.plan.busy_size // 2:
            self._compress()
        if self.plan.may_saturate and space.known < self.pencil.size < self._flows:
            # A solve for each direction now costs less than the contours so far have.
            space.saturate()
            self._flows = 0

    @property
    def slowest(self) -> float:
        """The least real part of an eigenvalue of A that the space has seen."""
        return self.space.projected.slowest

    @property
    def covered(self) -> float:
        """The fastest growth that a flow's error bound covers."""
        if self._covered is None:
            rate = max(-self.lowest(), 0.0) if self.pencil.symmetric else 0.0
            self.allow_for(rate, rate)
        return self._covered or 0.0

    def covers(self, lowest: float, k: float) -> bool:
        """Whether the error bound of a flow over k holds for a mode with this rate."""
        return -lowest <= max(self.covered, CONTOUR_REACH / k)

    def allow_for(self, likely: float, covered: float) -> None:
        """Suit γ to the likely rate of growth, and have the error bounds cover the other."""
        self._covered = max(covered, 0.0)
        if self.filter_time * likely > _SHIFT_REACH:
            self.filter_time = _SHIFT_REACH / likely
        if self.space.shift * likely > _SHIFT_REACH:
            self._restart(self.filter_time)

    def lowest(self, sharp: bool = False) -> float:
        """A lower bound of the spectrum of A's symmetric part; 0 will do unless ``sharp``."""
        if self._lowest is None:
            if self.pencil.semidefinite and not sharp:
                return 0.0
            self._lowest = self.lowest_mode()
        return max(self._lowest[0], 0.0) if self.pencil.semidefinite else self._lowest[0]

    def fastest_mode(self) -> np.ndarray:
        """The vector that belongs to ``lowest``."""
        self._lowest = self._lowest or self.lowest_mode()
        return self._lowest[1]

    def lowest_mode(self, weights: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """Both, for the rows of M and K multiplied by these weights."""
        part, resolution = SymmetricPart(self.pencil, weights), 1 / self.horizon
        small = self.pencil.size <= thresholds().dense_on_stall
        if self.space.complete or (small and part.suits_dense(resolution)):
            return part.lowest_dense()
        for left in reversed(range(_SEARCHES)):
            try:
                found = part.lowest(lambda b: self.space.solver.approximate(b, 1e-3), resolution)
            except SolveError:
                if not (left and self.space.shift):
                    raise
                shift = self.space.shift / 10
            else:
                # The search was blind to modes that grow much faster than 1/γ.
                if not (left and self.pencil.symmetric and -found[0] * self.space.shift > 1):
                    break
                shift = _SHIFT_REACH / -found[0]
            self.filter_time = min(self.filter_time, shift)
            self._restart(shift)
        return found

    def expect(self, solves: float) -> None:
        """How many more solves the run is likely to need."""
        self.space.solver.expect(solves)

    def close(self) -> None:
        self.space.solver.close()
        # These refer back to the space, which would keep its basis until a garbage collection.
        self.space.before_change.clear()
        self.space.forms.clear()
        if self._filter is not None:
            self._filter.close()

    def _converge(
        self,
        state: State,
        forcing: Forcing,
        k: float,
        slack: float,
        trapezoidal: bool = False,
        patience: int = _STALLED,
    ) -> Flow:
        space, lowest = self.space, -self.covered
        added, self._flows = 0, self._flows + 1
        while True:
            if not space.projected.usable and space.loose_residuals.any():
                self._stop_relaxing()
            if not space.projected.usable:
                if space.shift < 1e-4 * k:
                    raise NotFiniteError("The solution grows beyond the range of floating point")
                self._restart(space.shift / 10)
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                trial = Trial(space, state, forcing, k, lowest, trapezoidal)
            if not trial.norm < 1e140:
                raise NotFiniteError("The solution grows beyond the range of floating point")
            direction = trial.wanted(slack * self.tolerance, self.horizon, self.coherence)
            if direction is None:
                flow = trial.flow()
                if is_too_loose(trial, self.tolerance):
                    space.live.remove(flow.state)
                    self._stop_relaxing()
                    continue
                self._strain += (added - self._strain) / _RECENT_FLOWS
                space.recent.append(flow.state)
                return flow
            if self.work.linear_solves > self._last_solve:
                raise _OverRation
            if (added >= _STRAINED or self._strain > _STRAINED_MEAN) and self._poor_shift(k):
                self._restart(_NEW_SHIFT * k)
                added = 0
            elif added >= patience:
                raise _Stalled
            else:
                relaxed = self._relaxing and not self.covered
                task = space, trial, state, forcing, self.horizon, self.tolerance
                space.promote(direction, bearable_residual(*task) if relaxed else 0.0)
                added += 1

    def _stop_relaxing(self) -> None:
        self._relaxing = False
        self._restart(self.space.shift)

    def _poor_shift(self, k: float) -> bool:
        shift = self.space.shift
        if shift == 0:
            return self.plan.may_shift and k * self.pencil.largest > 4 * POLYNOMIAL_REACH
        too_long = k < _SHORTEST_STEP * shift and shift * self.pencil.largest > 10
        fastest = max(-self.slowest, self.covered)
        return too_long or (k > _LONGEST_STEP * shift and fastest * k < 4)

    def _restart(self, shift: float) -> None:
        if self.space.shift:
            self.space.precision *= min(1.0, shift / self.space.shift)
        self.space.restart(shift)
        self._strain = 0.0
        self._note_method()

    def _compress(self) -> None:
        self.space.compress(
            _CUT_SHARE * self.tolerance, 0.1 * self._load_tolerance(), self.plan.busy_size // 4
        )

    def _load_tolerance(self) -> float:
        return _LOAD_SHARE * self.tolerance / self.horizon

    def _note_method(self) -> None:
        name = "lanczos" if self.pencil.symmetric else "arnoldi"
        name = f"shift-invert {name}" if self.space.shift else f"polynomial {name}"
        name = "pade" if self.space.complete else name
        if name not in self.work.methods:
            self.work.methods.append(name)
