"""One pass over the span: attempt a step, judge it, and keep the accounts."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import NotFiniteError, SolveError
from ..estimators.companion import Companion
from ..estimators.interval import Interval, Sample, Sampler
from ..estimators.linear import LinearCompanion
from ..estimators.paper import PaperAccount
from ..estimators.semilinear import SemilinearCompanion
from ..linalg.pencil import Pencil
from ..linalg.system import System
from ..phi.forcing import Load, State
from ..phi.propagator import LARGE, Propagator
from ..phi.shifted import Work
from .controllers import Caution, ToleranceController, make_controller
from .diagnosis import Trace
from .methods import MAX_ORDER
from .settings import Settings
from .shapes import SHAPE_SAMPLES, has_few_shapes
from .size import Size
from .step import Step

#: Attempts that may meet NaN, with ever shorter steps, before the run gets past that time.
_MAX_FAILURES = 10
#: How far the local error that the companion sees may exceed what the method was allowed.
_LEEWAY = 1.5


class Breakdown(SolveError):
    """The steps cannot go on."""


class Integrator:
    """Every method is collective. Inside, norms are M-norms; ``unit`` converts them to RMS.

    Args:
        caution, size: what an earlier pass has learnt.
    """

    def __init__(
        self,
        system: System,
        pencil: Pencil,
        settings: Settings,
        work: Work,
        caution: Caution,
        size: float | None,
    ) -> None:
        self.system, self._settings = system, settings
        self.t, self.end = settings.span
        self.unit = float(np.sqrt(system.volume))
        self._stops = settings.stops(system)
        self._breakpoints = set(self._stops)
        self.controller = make_controller(settings, system, caution)
        step, horizon = self.controller.max_step, self.end - self.t
        self._to_tolerance = isinstance(self.controller, ToleranceController)
        large = self._to_tolerance and pencil.size > LARGE and not system.constant
        shift = min(self.controller.shift(system), horizon / 10)
        if large and system.linear and has_few_shapes(system, pencil, settings.span):
            # The same vectors then serve all steps, so γ should suit the span, not the step.
            shift = max(shift, min(6 * shift, horizon / 90))
        self.propagator = Propagator(pencil, settings.phi, step, horizon, shift, work)
        self.sampler = Sampler(system, self.propagator)
        #: The share of the local tolerance below which a defect of W needs no closer look.
        self._negligible = 0.05
        if large:
            self.sampler.evaluations = len(SHAPE_SAMPLES) * system.linear
            self._economize()
        elif not system.linear:
            # Solves are cheap here, and the source may amplify their errors.
            self.controller.phi_share = 0.03

        self.initial = system.initial(self.t)
        self.trace = Trace([self.t], [system.rms(self.t, self.initial)])
        reached = self.unit * (self.trace.sizes[0] if size is None else size)
        self.size = Size(self.sampler, reached, min(step, horizon / 40) / 2, size is None)
        self._history: list[Sample] = []
        self._step: Step | None = None
        self._early: tuple[float, int] | None = None
        self._failures, self._failed_at = 0, -np.inf
        self.companion: Companion | None = None
        self.paper: PaperAccount | None = None
        #: W has left U altogether, so the error is not known.
        self.lost = False

    def begin(self, state: dict[str, Any] | None = None) -> None:
        """Start from the initial data, or from what ``state`` returned."""
        system, propagator, settings = self.system, self.propagator, self._settings
        self._set_tolerance()
        conserved = propagator.pencil.conserved(system.row_species)
        propagator.anchor(conserved)
        self.solution = propagator.space.add_state(self.initial) if state is None else state["u"]
        if settings.estimate_error:
            kind = LinearCompanion if system.linear else SemilinearCompanion
            self.companion = kind(self.sampler, self.solution)
        if settings.paper is not None:
            self.paper = PaperAccount(settings.paper, self.sampler, settings.span, bool(conserved))
        if state is not None:
            self.t, self._history, self.lost = state["t"], state["history"], state["lost"]
            self.trace = Trace(**state["trace"])
            for name, part in self._parts().items():
                part.restore(state[name])

    def state(self) -> dict[str, Any]:
        return {
            "t": self.t,
            "u": self.solution,
            "history": self._history,
            "lost": self.lost,
            "trace": asdict(self.trace),
        } | {name: part.state() for name, part in self._parts().items()}

    def advance(self) -> Step:
        """Take one accepted step."""
        self._expire_step()
        controller = self.controller
        later = bisect_right(self._stops, self.t)
        stop = self._stops[later] if later < len(self._stops) else self.end
        while True:
            self.propagator.tidy(self._live())
            self._set_tolerance()
            if not self._history:
                self._history = [self.sampler(self._beside(self.t, +1), self.solution)]
                self.size.notice(self._history[0])
                self._set_tolerance()
            interval = self._propose(stop)
            try:
                if self._try(interval):
                    break
                controller.reject(interval)
            except NotFiniteError as error:
                self._survive(error, interval)
            self.trace.rejected += 1
        self._interval, self.t, self.solution = interval, interval.end, interval.last
        self._history = interval.samples[-MAX_ORDER:]
        errors = self.errors(self.t, self.solution)
        size = self._rms()
        self.trace.add(self.t, size, interval.order, interval.stiffness)
        self.size.reach(size * self.unit)
        self._set_tolerance()
        controller.accept(interval, self._note_errors())
        self._foresee_solves()
        if self.t in self._breakpoints:
            self._history = []
            controller.restart()
        self._step = Step(self, interval, len(self.trace.orders), errors)
        return self._step

    def dense(self, t: float) -> State:
        """U at a time in the last step."""
        interval = self._interval
        if t in (interval.start, interval.end):
            return interval.last if t == interval.end else interval.first
        forcing = interval.forcing.part(0.0, (t - interval.start) / interval.k)
        return self.propagator.flow(interval.first, forcing, t - interval.start).state

    def field(self, t: float, state: State) -> np.ndarray:
        return self.system.expand(t, self.propagator.space.vector(state))

    def errors(self, t: float, state: State) -> tuple[float | None, float | None]:
        """The estimate and the bound, as RMS norms, for U at a time in the last step."""
        if self.companion is None:
            return None, None
        if self.lost:
            return np.inf, np.inf if self.companion.bounded else None
        estimate, bound = self.companion.errors(t, state)
        return estimate / self.unit, None if bound is None else bound / self.unit

    def close(self) -> None:
        self._expire_step()
        self.propagator.close()
        if self.paper is not None:
            self.paper.close()

    def _economize(self) -> None:
        """Budget for the Krylov errors that are likely, rather than for the worst.

        The estimate measures them either way. A moving source then takes a third of the solves,
        and the bound is less sharp.
        """
        self._negligible = 0.25
        if self.system.linear:
            self.propagator.coherence, self.controller.phi_floor = 0.25, 0.12
        else:
            # The source can amplify them, which the estimate follows only roughly.
            self.propagator.coherence = 0.6
            # Such a load finds new directions all the time.
            self.propagator.space.solver.lasting = True

    def _parts(self) -> dict[str, Any]:
        parts: dict[str, Any] = {"controller": self.controller, "size": self.size}
        parts |= {"companion": self.companion, "paper": self.paper}
        return {name: part for name, part in parts.items() if part is not None}

    def _expire_step(self) -> None:
        if self._step is not None:
            self._step._integrator, self._step = None, None

    def _live(self) -> list[State | Load]:
        live: list[State | Load] = [self.solution, *(sample.load for sample in self._history)]
        if self.sampler.constant is not None:
            live.append(self.sampler.constant)
        if self.companion is not None:
            live += self.companion.live()
        return live

    def _beside(self, t: float, side: int) -> float:
        """At a breakpoint, a time just on that side of it."""
        return t + side * self._settings.resolution / 8 if t in self._breakpoints else t

    def _set_tolerance(self) -> None:
        size = self.controller.size = self.size.value
        tolerance = self.controller.phi_tolerance()
        self.propagator.set_tolerance(tolerance, tolerance / size if size else 1e-9)

    def _propose(self, stop: float) -> Interval:
        controller, trace = self.controller, self.trace
        end = controller.next_time(self.t, stop)
        shortest = 64 * np.spacing(max(abs(self.t), 1e-6 * self.propagator.horizon))
        if controller.adaptive and end - self.t < shortest:
            advice = (
                "If the source jumps there, add that time to breakpoints; or loosen the tolerance."
            )
            raise self._failure(f"The step size underflowed ({end - self.t:.1e})", advice)
        if len(trace.orders) + trace.rejected >= controller.max_steps:
            advice = "Raise max_steps, or loosen the tolerance."
            raise self._failure(
                f"The limit of max_steps = {controller.max_steps} was reached", advice
            )
        history = list(self._history)
        return Interval(
            self.t,
            end,
            self.solution,
            history,
            self._beside(end, -1),
            controller.order,
            len(history) == 1,
        )

    def _try(self, interval: Interval) -> bool:
        """Attempt the step, and enter it in the accounts if it is good."""
        controller = self.controller
        limit = controller.limit()
        self._settings.method._attempt(interval, self.sampler, limit)
        self.size.notice_attempt(interval, self.end, scan=self._to_tolerance)
        self._set_tolerance()
        if not interval.errors[interval.order] <= limit:
            return False
        squares = {} if self.paper is None else self.paper.squares(interval)
        if not controller.allows(interval, squares.get("upper", 0.0)):
            return False
        if (
            self.companion
            and not self.lost
            and not self._accompany(self.companion, interval, limit)
        ):
            return False
        if self.paper is not None:
            self.paper.accept(interval, squares)
        return True

    def _accompany(self, companion: Companion, interval: Interval, limit: float) -> bool:
        """Take W across the step, unless it finds something inside that the ends have missed."""
        distance = companion.point.state.distance(interval.first)
        astray = not self.system.linear and distance > max(
            self.controller.size, self.propagator.tolerance
        )
        if astray and self._to_tolerance:
            self.lost = True
            return True
        share = interval.k / self.propagator.horizon
        negligible = share * max(0.05 * distance, 3 * self.propagator.tolerance)
        if np.isfinite(limit):
            negligible = max(negligible, self._negligible * limit)
        try:
            plan = companion.plan(interval, negligible, _LEEWAY * limit)
            if plan.local_error > _LEEWAY * limit:
                interval.errors = {q: max(e, plan.local_error) for q, e in interval.errors.items()}
                return False
            companion.accept(interval, plan)
        except NotFiniteError:
            if not astray:
                raise
            self.lost = True
        return True

    def _survive(self, error: NotFiniteError, interval: Interval) -> None:
        """Try a shorter step: u may stay where the source is defined, or more is saved."""
        self._failures = 1 if self.t >= self._failed_at else self._failures + 1
        self._failed_at = interval.end
        if not self.controller.adaptive or self._failures > _MAX_FAILURES:
            raise self._failure(str(error).rstrip("."), "", when="The run stopped") from error
        self.controller.k = interval.k / 4

    def _failure(self, what: str, advice: str, when: str = "") -> SolveError:
        why = self.trace.explanation(advice, self.controller.adaptive)
        lead = f"{what}. {when}" if when else what
        return Breakdown(f"{lead} at t = {self.t:.10g}. {why}".rstrip())

    def _note_errors(self) -> float | None:
        """Record the two parts of the estimate, and return the time error."""
        if self.companion is None:
            return None
        point, trace = self.companion.point, self.trace
        distance = np.inf if self.lost else point.state.distance(self.solution)
        trace.time_error = max(trace.time_error, distance / self.unit)
        trace.phi_error = max(trace.phi_error, point.likely / self.unit)
        return distance

    def _foresee_solves(self) -> None:
        """From the solves since a twentieth of the span: the start is not typical."""
        solves = self.propagator.work.linear_solves
        done = 1 - (self.end - self.t) / self.propagator.horizon
        if done < 0.05 or self._early is None:
            self._early = done, solves
        elif done > 2.5 * self._early[0]:
            self.propagator.expect((solves - self._early[1]) * (1 - done) / (done - self._early[0]))

    def _rms(self) -> float:
        if self.system.homogeneous:
            return self.solution.norm() / self.unit
        return self.system.rms(self.t, self.propagator.space.vector(self.solution))
