"""One pass whose steps cross many corners: fit the load, enlarge the space, keep the accounts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import NotFiniteError
from ...linalg.pencil import Pencil
from ...phi.flow import slow_error
from ...phi.forcing import State, length
from ...phi.piecewise import Pieces, PiecewiseTrial
from ...phi.plan import PhiMethod, plan_krylov
from ...phi.propagator import CONTOUR_REACH, Propagator
from ...phi.slope import storing
from ...stepping.engine import Brief, Engine, Errors, Output, Stride
from ...stepping.steps import Adaptive
from ..growth import Envelope, find_growth, loose_bound_cause
from ..ledger import UNBOUNDED, Ledger
from .account import Account
from .course import CornerCourse
from .fit import MOST_PIECES, Fit
from .knots import Knots
from .samples import Samples, TooRich
from .sizes import Sizes

#: The shares of the tolerance for the Krylov iteration, and for the load's defects. Both fall
#: fast with more work, so there is little to gain from using more of it.
_KRYLOV_SHARE, _DEFECT_SHARE = 0.03, 0.2
#: The share for the Krylov iteration in a course, whose errors are not handed on.
_GLANCE_SHARE = 0.5
#: The same few solves serve the whole run, so they are made this much more accurate than its
#: start asks for.
_SOLVE_MARGIN = 1e-3
#: The relative accuracy while the solution has no size yet.
_FIRST_PRECISION = 1e-9
#: One space must serve all times from a piece to the span. γ lies this far from the first to the
#: second on a logarithmic scale: the slowest modes are few, and are found anyway.
_SHIFT_PLACE = 0.15
#: Enlargements after which a step has stalled, and after which dense output makes do.
_PATIENCE, _DENSE_PATIENCE = 200, 30
#: The sizes of the basis and of the loads at which they are cut back. That loses what the whole
#: run needs, so it is left to loads that keep changing their shape.
_MOST_VECTORS, _MOST_LOADS = 240, 48
#: How fast the steps grow again after they had to be shortened.
_RECOVERY = 1.3
#: A time within this many resolutions of a knot differs from it only by rounding.
_AT_KNOT = 1 / 16


@dataclass(frozen=True)
class _Crossing:
    """A flow across pieces, with its error as it is likely to be, and at worst."""

    trial: PiecewiseTrial
    likely: Account
    worst: Account


class CornerEngine(Engine):
    """For a linear problem under ``Adaptive``. Inside, norms are M-norms."""

    top_order = 2
    stops_at_breakpoints = False

    def __init__(self, brief: Brief, steps: Adaptive, pencil: Pencil, phi: PhiMethod) -> None:
        self._brief, self._timeline = brief, brief.timeline
        self._t, horizon = brief.start, brief.timeline.length
        self._caution = steps.caution * brief.caution.steps * brief.caution.solves
        self.bounded = brief.settings.estimate_error
        self._knots = Knots(brief, steps)
        self._longest, self._longest_shift = steps.first_step or np.inf, np.inf
        shift = self._knots.spacing ** (1 - _SHIFT_PLACE) * horizon**_SHIFT_PLACE
        plan = plan_krylov(pencil, phi, step=np.inf, horizon=horizon, shift=shift)
        self.propagator = Propagator(pencil, plan, horizon, brief.work)
        self._sizes = Sizes(brief, self.propagator)
        self._likely = self._worst = Ledger(horizon)

    def begin(self) -> None:
        self._begin_at(self._brief.initial)

    def resume(self, t: float, solution: np.ndarray, saved: dict[str, Any]) -> None:
        self._t, horizon = t, self._timeline.length
        if "corners" in saved:
            own = saved["corners"]
            self._sizes.reached, self._longest = np.array(own["sizes"]), own["longest"]
            self._likely, self._worst = (Ledger(horizon, np.array(a)) for a in own["errors"])
        elif "companion" in saved:
            # The engine that stops at each corner wrote this. Its errors are taken over.
            other = saved["companion"]
            distance = self.propagator.pencil.norm(other["solution"]["state"] - solution)
            likely, worst = (Ledger(horizon, np.array(other[n])) for n in ("unplaced", "worst"))
            distance += float(np.max(other.get("doubt", 0.0))) * self._sizes.gauge.unit
            self._likely = likely.plus(slow_error(distance + other["krylov"]))
            self._worst = worst.plus(slow_error(distance))
        self._begin_at(solution)

    def take_over(self, t: float, output: Output, reached: np.ndarray) -> None:
        """Only in place of ``begin``, as it serves no problem with switches."""
        self._t, self._sizes.reached = t, np.maximum(self._sizes.reached, reached)
        known = 0.0 if output.deviation is None else self.propagator.pencil.norm(output.deviation)
        likely = UNBOUNDED if output.lost else known + output.unplaced
        self._likely = self._likely.plus(slow_error(likely))
        self._worst = self._worst.plus(slow_error(max(likely, known + (output.remainder or 0.0))))
        self._begin_at(output.state)

    def state(self) -> dict[str, Any]:
        errors = [ledger.amounts.tolist() for ledger in (self._likely, self._worst)]
        sizes = self._sizes.reached.tolist()
        return {"corners": {"sizes": sizes, "longest": self._longest, "errors": errors}}

    def propose(self, stop: float) -> float:
        space = self.propagator.space
        if space.basis.size > _MOST_VECTORS or space.loads.size > _MOST_LOADS:
            self.propagator.tidy([self._solution])
        space.live = [*self._anchors, self._solution]
        growth = -self._likely_envelope().lowest
        longest = min(self._longest, CONTOUR_REACH / growth if growth > 0 else np.inf)
        return min(self._knots.step_end(self._t, longest), stop)

    def attempt(self, end: float) -> Stride | None:
        space, k = self.propagator.space, end - self._t
        self._set_tolerance()
        try:
            pieces = self._fit(end)
        except TooRich:
            self.retreat(k / 2)
            return None
        trial, converged = self._converge(self._solution, pieces, _PATIENCE)
        if trial is not None and converged:
            return self._accept(trial)
        if not space.projected.usable:
            # A mode grows faster than 1/γ.
            if space.shift < 1e-4 * k:
                raise NotFiniteError("The solution grows beyond the range of floating point")
            self._longest_shift = space.shift / 10
        # Otherwise the iteration has stalled, and γ is put amid the times of this step.
        space.restart(min(np.sqrt(pieces.lengths.min() * k) / 4, self._longest_shift))
        self.retreat(k / 2)
        return None

    def retreat(self, k: float) -> None:
        self._longest = k

    def restart(self) -> None:
        """No step depends on the samples of another."""

    def dense(self, t: float) -> np.ndarray:
        space = self.propagator.space
        if t == self._t:
            return space.vector(self._solution)
        crossing, index = self._at(t)
        return space.basis.combine(crossing.trial.coordinates[index])

    def output(self, t: float) -> Output:
        crossing, index = self._at(t)
        trial, basis = crossing.trial, self.propagator.space.basis
        state = basis.combine(trial.coordinates[index])
        if not self.bounded:
            return Output(state, Errors(), None)
        likely, worst = crossing.likely.at(index), crossing.worst.at(index)
        deviation, known = None, 0.0
        if self._brief.system.species and (size := length(trial.direction)):
            known = trial.truncation(index).total
            deviation = basis.combine(trial.direction * (known / size))
        unplaced = min(likely.total, worst.total)
        return Output(state, self._errors(likely, worst), deviation, unplaced, worst.total + known)

    def storing(self, t: float) -> np.ndarray | None:
        trial, space = self._crossing.trial, self.propagator.space
        near = _AT_KNOT * self._timeline.resolution
        index = max(int(np.searchsorted(trial.pieces.knots, t - near)) - 1, 0)
        piece = trial.pieces.part(index, t)
        images = piece.coefficients[0] @ space.load_images.T[: piece.coefficients.shape[2]]
        return storing(space, State(trial.coordinates[index]), images, float(piece.lengths[0]))

    def course(self) -> CornerCourse:
        follow = partial(self._follow, glance=True)
        return CornerCourse(self._crossing.trial, self.propagator.space.basis, follow)

    def inner_times(self) -> list[float]:
        return self._crossing.trial.pieces.knots[1:-1].tolist()

    @property
    def assumed_sizes(self) -> np.ndarray:
        return self._sizes.assumed

    def loose_bound_cause(self) -> str:
        system, gauge = self._brief.system, self._sizes.gauge
        return loose_bound_cause(system, self.propagator, self._growth, gauge)

    def close(self) -> None:
        self.propagator.close()

    def _begin_at(self, solution: np.ndarray) -> None:
        propagator, space = self.propagator, self.propagator.space
        self._set_tolerance()
        self._growth = find_growth(self._brief.system, propagator)
        self._caution *= self._growth.likely.factor
        if (growth := -self._growth.likely.lowest) > 0:
            self._longest_shift = 1 / (2 * growth)
        # With these in the space, the error holds no heat.
        conserved = propagator.pencil.conserved(self._brief.system.row_species)
        self._anchors = [space.add_state(vector) for vector in conserved]
        self._solution = space.add_state(solution)
        self._sizes.guess(min(self._knots.spacing, propagator.filter_time))

    def _set_tolerance(self) -> None:
        self._tolerance, size = self._sizes.tolerance / self._caution, self._sizes.norm
        self._relative = self._tolerance / size if size else _FIRST_PRECISION
        self.propagator.set_tolerance(
            _KRYLOV_SHARE * self._tolerance,
            _SOLVE_MARGIN * self._relative,
            rounding=_KRYLOV_SHARE * self._relative,
        )

    def _fit(self, end: float) -> Pieces:
        timeline, tolerance = self._timeline, _DEFECT_SHARE * self._tolerance
        samples = Samples(self._brief.system, self.propagator, Fit.missable(tolerance, timeline))
        fit = Fit(samples, timeline, tolerance, self.propagator.space.shift)
        return fit.pieces(self._knots.between(self._t, end))

    def _converge(
        self, state: State, pieces: Pieces, patience: int, glance: bool = False
    ) -> tuple[PiecewiseTrial | None, bool]:
        """The last trial, if γ allowed one, and whether it is good enough."""
        propagator, space, trial = self.propagator, self.propagator.space, None
        covered = self._covered(pieces)
        precision = _KRYLOV_SHARE * self._relative * self._knots.spacing / propagator.horizon
        limits = propagator.tolerance, propagator.horizon
        if glance:
            limits = _GLANCE_SHARE * self._tolerance, 0.0
        for _ in range(patience):
            if not space.projected.usable:
                break
            with np.errstate(over="ignore", invalid="ignore"):
                trial = PiecewiseTrial(space, state, pieces, covered, precision)
            if not trial.sizes.max() < 1e140:
                raise NotFiniteError("The solution grows beyond the range of floating point")
            direction = trial.wanted(*limits)
            if direction is None:
                return trial, True
            space.promote(direction)
        return trial, False

    def _accept(self, trial: PiecewiseTrial) -> Stride:
        space, pieces = self.propagator.space, trial.pieces
        self._crossing = crossing = self._accounted(trial, self._likely, self._worst)
        self._t, self._solution = float(pieces.knots[-1]), space.track(trial.coordinates[-1])
        space.recent.append(self._solution)
        self._likely, self._worst = crossing.likely.at(-1), crossing.worst.at(-1)
        if _RECOVERY**2 * len(pieces.lengths) < MOST_PIECES:
            self._longest *= _RECOVERY
        errors = self._errors(self._likely, self._worst) if self.bounded else Errors()
        # A repeat pass tightens everything alike, so the estimate is not divided into parts.
        units, largest = self._sizes.gauge.reach, crossing.likely.largest()
        order = max(pieces.coefficients.shape[1] - 1, 2)
        return Stride(order, self._sizes.reach(trial), errors, 0 * units, largest * units)

    def _accounted(self, trial: PiecewiseTrial, likely: Ledger, worst: Ledger) -> _Crossing:
        covered = self._covered(trial.pieces)
        return _Crossing(
            trial,
            Account(trial, likely, self._likely_envelope(), covered),
            Account(trial, worst, self._growth.worst, covered),
        )

    def _likely_envelope(self) -> Envelope:
        """Unless K amplifies errors, they fade with the slowest mode that the space has seen."""
        likely = self._growth.likely
        if self._growth.strong or likely.lowest < 0:
            return likely
        return replace(likely, lowest=self.propagator.slowest)

    def _covered(self, pieces: Pieces) -> float:
        """The least rate that the error functions are to allow for."""
        k = float(pieces.knots[-1] - pieces.knots[0])
        return min(max(self._growth.worst.lowest, -CONTOUR_REACH / k), 0.0)

    def _at(self, t: float) -> tuple[_Crossing, int]:
        """A crossing that has a knot at t, in the last step, and that knot's index."""
        crossing = self._crossing
        pieces, near = crossing.trial.pieces, _AT_KNOT * self._timeline.resolution
        index = int(np.searchsorted(pieces.knots, t + near, side="right")) - 1
        if t - pieces.knots[index] <= near:
            return crossing, index
        trial = self._follow(State(crossing.trial.coordinates[index]), pieces.part(index, t))
        return self._accounted(trial, crossing.likely.at(index), crossing.worst.at(index)), 1

    def _follow(self, state: State, pieces: Pieces, glance: bool = False) -> PiecewiseTrial:
        """A part of the last step once more."""
        trial = self._converge(state, pieces, _DENSE_PATIENCE, glance)[0]
        if trial is None:
            raise NotFiniteError("The solution grows beyond the range of floating point")
        return trial

    def _errors(self, likely: Ledger, worst: Ledger) -> Errors:
        estimates = min(likely.total, worst.total) * self._sizes.gauge.reach
        return Errors(estimates, worst.total * self._sizes.gauge.whole_reach)
