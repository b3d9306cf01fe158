"""One pass of an exponential Adams method: attempt a step, judge it, and keep the accounts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.errors import NotFiniteError
from ..linalg.pencil import Pencil
from ..phi.forcing import Load, State
from ..phi.plan import PhiMethod
from ..phi.propagator import CONTOUR_REACH, Propagator
from ..stepping.engine import Brief, Engine, Errors, Output, Stride
from ..stepping.solution import PaperReport
from ..stepping.steps import Adaptive
from .companion import Companion, Point
from .controllers import make_controller
from .gauge import Gauge
from .growth import find_growth, loose_bound_cause
from .interval import Interval, Sample, Sampler
from .linear import FEWEST_PIECES, LinearCompanion
from .methods import MAX_ORDER, Method
from .packing import pack, unpack
from .paper import PaperAccount, PaperEstimators
from .semilinear import SemilinearCompanion
from .size import Size
from .strategy import choose_strategy
from .swings import inner_times
from .watch import Watch

#: How far the local error that the companion sees may exceed what the method was allowed.
_LEEWAY = 1.5
#: Over the whole span, W's unresolved defects may add this share of |W − U|, or this multiple
#: of what the φ-products may: neither shows in the estimate.
_DEFECT_SHARE, _DEFECT_MULTIPLE = 0.05, 3
#: An error up to this share of the solution obeys the linearised equation.
_LINEAR_RANGE = 0.05
#: The relative accuracy of the solves while the solution has no size yet.
_FIRST_PRECISION = 1e-9
#: The rate of solves is measured from this share of the span on, as the start is not typical,
#: and is believed once the run has come this many times as far.
_SETTLED, _MEASURED = 0.05, 2.5
#: Where errors grow, the estimate takes the φ-products at their worst, so they get this much less.
_GROWTH_MARGIN = 8
#: The share of the tolerance above which the rounding of the solves is worth removing.
_ROUNDING_SHARE = 0.02


class ExponentialEngine(Engine):
    """Steps are judged in the gauge's norm, and φ-products in the M-norm."""

    def __init__(
        self,
        brief: Brief,
        pencil: Pencil,
        method: Method,
        phi: PhiMethod,
        paper: PaperEstimators | None,
    ) -> None:
        self._brief, self._method, self._paper_options = brief, method, paper
        self._system, self._timeline = system, timeline = brief.system, brief.timeline
        self._t = brief.start
        self._to_tolerance = isinstance(brief.settings.steps, Adaptive)
        self.top_order = method.orders[-1]
        self._controller = make_controller(brief, method.orders)
        step = self._controller.max_step
        self.strategy = choose_strategy(brief, pencil, phi, step)
        self.propagator = Propagator(pencil, self.strategy.krylov, timeline.length, brief.work)
        self._gauge = Gauge(brief.measure, self.propagator)
        self._sampler = Sampler(system, self.propagator, self._gauge)
        self._watch = None if system.linear else Watch(self._sampler)

        sizes = brief.measure.sizes(self._t, brief.initial)
        acting = min(step, timeline.length / FEWEST_PIECES) / 2
        self._size = Size(self._sampler, sizes, acting, brief.sizes is None, timeline.peaks)
        self._history: list[Sample] = []
        self._early: tuple[float, int] | None = None
        self._companion: Companion | None = None
        self._paper: PaperAccount | None = None
        self._begun = False

    def begin(self) -> None:
        self._begin_at(self._brief.initial)

    def resume(self, t: float, solution: np.ndarray, saved: dict[str, Any]) -> None:
        self._t = t
        self._size.restore(saved["size"])
        self._begin_at(solution)
        saved = unpack(saved, self.propagator.space)
        self._history, self.lost = saved["history"], saved["lost"]
        for name, part in self._parts().items():
            # A checkpoint in format 1 has no watch.
            if name != "watch" or name in saved:
                part.restore(saved[name])

    def take_over(self, t: float, output: Output, reached: np.ndarray) -> None:
        space, fresh = self.propagator.space, not self._begun
        self._t, self.lost = t, self.lost or output.lost
        self._size.recall(reached)
        if fresh:
            self._begin_at(output.state)
        else:
            self._recall_sizes()
            self._solution = space.add_state(output.state)
        if self._companion is not None and not self.lost:
            better = self._solution
            if output.deviation is not None:
                better = space.add_state(output.state + output.deviation)
            if fresh:
                self._companion.inherit(better, output.unplaced, output.remainder or 0.0)
            else:
                self._companion.cut(t, better)
        self.restart()

    def state(self) -> dict[str, Any]:
        parts = {name: part.state() for name, part in self._parts().items()}
        return pack({"history": self._history, "lost": self.lost, **parts}, self.propagator.space)

    def propose(self, stop: float) -> float:
        self.propagator.tidy(self._live())
        self._set_tolerance()
        if not self._history:
            self._history = [self._sampler(self._timeline.beside(self._t, +1), self._solution)]
            self._size.notice(self._history[0])
            self._set_tolerance()
        return self._controller.next_time(self._t, stop)

    def attempt(self, end: float) -> Stride | None:
        interval = Interval(
            self._t,
            end,
            self._solution,
            list(self._history),
            self._timeline.beside(end, -1),
            self._controller.order,
            starting=len(self._history) == 1,
        )
        if self._try(interval):
            return self._accept(interval)
        self._controller.reject(interval, self._size.value)
        return None

    def retreat(self, k: float) -> None:
        self._controller.retreat(k)

    def restart(self) -> None:
        self._history = []
        self._controller.restart()

    def dense(self, t: float) -> np.ndarray:
        if t == self._t or t == (interval := self._interval).start:
            return self.propagator.space.vector(self._at(t))
        share = (t - interval.start) / interval.k
        return self.propagator.glance(interval.first, interval.forcing, interval.k, share)

    def storing(self, t: float) -> np.ndarray | None:
        interval = self._interval
        forcing = interval.forcing.part(0.0, (t - interval.start) / interval.k)
        return self.propagator.storing(interval.first, forcing, t - interval.start)

    def output(self, t: float) -> Output:
        state, space = self._at(t), self.propagator.space
        errors, better = self._errors(t, state)
        vector = space.vector(state)
        if better is None:
            return Output(vector, errors, None)
        doubt = float(np.hypot.reduce(better.doubt * np.sqrt(self._gauge.measure.volumes)))
        remainder = better.worst.total if self.bounded else None
        deviation = space.vector(better.state) - vector
        return Output(vector, errors, deviation, better.likely + doubt, remainder)

    def inner_times(self) -> list[float]:
        return inner_times(self._interval, self.propagator.space.projected, self._restarted)

    @property
    def assumed_sizes(self) -> np.ndarray:
        return self._size.by_group

    def loose_bound_cause(self) -> str:
        return loose_bound_cause(self._system, self.propagator, self._growth, self._gauge)

    def paper_report(self) -> PaperReport | None:
        return None if self._paper is None else self._paper.report()

    def close(self) -> None:
        self.propagator.close()
        if self._paper is not None:
            self._paper.close()

    def _begin_at(self, solution: np.ndarray) -> None:
        system, propagator, settings = self._system, self.propagator, self._brief.settings
        self._begun, self._restarted = True, self._t
        self._growth = growth = find_growth(system, propagator)
        if (system.linear and growth.strong) or not self._brief.measure.plain:
            # The estimate takes these errors at their worst, so they must be budgeted that way.
            propagator.coherence = 1.0
        if system.linear and self._to_tolerance and propagator.covered:
            self._controller.shorten(CONTOUR_REACH / propagator.covered)
        self._recall_sizes()
        self._set_tolerance()
        conserved = propagator.pencil.conserved(system.row_species)
        propagator.anchor(conserved)
        self._solution = propagator.space.add_state(solution)
        if settings.estimate_error:
            if self._watch is None:
                self._companion = LinearCompanion(self._sampler, self._solution, growth)
            else:
                self._companion = SemilinearCompanion(
                    self._sampler, self._solution, growth, self._watch
                )
            self.bounded = self._companion.bounded
        if (options := self._paper_options) is not None:
            self._paper = PaperAccount(options, self._sampler, settings.span, bool(conserved))

    def _parts(self) -> dict[str, Any]:
        parts: dict[str, Any] = {"controller": self._controller, "size": self._size}
        parts |= {"companion": self._companion, "paper": self._paper, "watch": self._watch}
        return {name: part for name, part in parts.items() if part is not None}

    def _live(self) -> list[State | Load]:
        """All that must outlive a step, and so be rewritten when the basis is cut back."""
        live: list[State | Load] = [self._solution, *(sample.load for sample in self._history)]
        if self._sampler.constant is not None:
            live.append(self._sampler.constant)
        if self._companion is not None:
            live += self._companion.live()
        return live

    def _amplification(self) -> float:
        """Of an error made now, by the end. A source that depends on u may well undo K's."""
        if not (self._system.linear and self._growth.strong):
            return 1.0
        return self._growth.likely.over(self._timeline.end - self._t)

    def _recall_sizes(self) -> None:
        """Those that an earlier pass found allow less to an error that has time to grow."""
        if self._brief.sizes is not None:
            self._size.reach(self._brief.sizes / self._amplification())

    def _set_tolerance(self) -> None:
        size, controller, gauge = self._size.value, self._controller, self._gauge
        gauge.aim(self._size.by_group)
        tightening = gauge.worst * self._amplification()
        if self._system.linear and self._growth.strong:
            tightening *= _GROWTH_MARGIN
        tolerance = controller.phi_tolerance(size, self.strategy.budget) / tightening
        tolerance /= self.strategy.margin
        rounding = _ROUNDING_SHARE * controller.relative_tolerance(size) / tightening
        relative = tolerance / size if size else _FIRST_PRECISION
        self.propagator.set_tolerance(tolerance, relative, rounding)

    def _try(self, interval: Interval) -> bool:
        """Attempt the step, and enter it in the accounts if it is good."""
        controller, companion = self._controller, self._companion
        limit = controller.limit(self._size.value)
        self._method.attempt(interval, self._sampler, limit)
        self._size.notice_attempt(interval, self._timeline.end, scan=self._to_tolerance)
        self._set_tolerance()
        if not interval.errors[interval.order] <= limit:
            return False
        squares = {} if self._paper is None else self._paper.squares(interval)
        if not controller.allows(interval, squares.get("upper", 0.0)):
            return False
        if companion and not self.lost and not self._accompany(companion, interval, limit):
            return False
        if companion is None and self._has_missed(interval, limit):
            return False
        if self._paper is not None:
            self._paper.accept(interval, squares)
        return True

    def _has_missed(self, interval: Interval, limit: float) -> bool:
        """With no companion, look along U for what the ends have missed."""
        if self._watch is None or not np.isfinite(limit):
            return False
        seen = interval.thetas(interval.samples[1:-1]).tolist() if interval.starting else []
        first, forcing = interval.first, interval.forcing
        if (missed := self._watch.missed(interval, first, forcing, seen, _LEEWAY * limit)) is None:
            return False
        interval.raise_errors(interval.k * float(self._gauge.effects(missed)[0]))
        return True

    def _accompany(self, companion: Companion, interval: Interval, limit: float) -> bool:
        """Take W across the step, unless it finds something inside that the ends have missed."""
        distance = companion.distance(interval.first)
        allowed = self.propagator.tolerance * self._gauge.worst
        apart = companion.point.state.distance(interval.first)
        astray = not self._system.linear and apart > max(self._size.value, allowed)
        if astray and self._to_tolerance:
            self.lost = True
            return True
        share = interval.k / self._timeline.length
        negligible = share * max(_DEFECT_SHARE * distance, _DEFECT_MULTIPLE * allowed)
        if np.isfinite(limit):
            negligible = max(negligible, self.strategy.budget.negligible * limit)
        try:
            plan = companion.plan(interval, negligible, _LEEWAY * limit)
            if plan.local_error > _LEEWAY * limit:
                interval.raise_errors(plan.local_error)
                return False
            companion.accept(interval, plan)
        except NotFiniteError:
            if not astray:
                raise
            self.lost = True
        return True

    def _accept(self, interval: Interval) -> Stride:
        self._interval, self._t, self._solution = interval, interval.end, interval.last
        self._restarted = interval.start if interval.starting else self._restarted
        self._history = interval.samples[-MAX_ORDER:]
        errors, sizes = self._errors(self._t, self._solution)[0], self._sizes()
        self._size.reach(sizes)
        self._recall_sizes()
        self._set_tolerance()
        distance, of_steps, of_solves = None, np.zeros(len(sizes)), np.zeros(len(sizes))
        if (companion := self._companion) is not None:
            of_solves = companion.point.likely * self._gauge.reach
            if not self._system.linear and self._beyond_linear(of_solves):
                self.lost, errors = (
                    True,
                    Errors(np.inf * np.ones_like(sizes), errors.bound and np.inf),
                )
            of_steps = of_steps + (np.inf if self.lost else companion.step_errors(self._solution))
            distance = self._gauge.weigh(of_steps)
        self._controller.accept(interval, self._size.value, distance)
        self._foresee_solves()
        return Stride(interval.order, sizes, errors, of_steps, of_solves, interval.stiffness)

    def _beyond_linear(self, errors: np.ndarray) -> bool:
        """Whether the Krylov errors are too large for the linearised equation that follows them.

        Ahead of a front they can grow into a front of their own, round which all errors fade.
        """
        sizes, measure = self.assumed_sizes, self._brief.measure
        allowed = np.maximum(_LINEAR_RANGE * sizes, measure.tolerances(sizes))
        return measure.whole(errors) > measure.whole(allowed)

    def _at(self, t: float) -> State:
        if t == self._t:
            return self._solution
        interval = self._interval
        if t == interval.start:
            return interval.first
        forcing = interval.forcing.part(0.0, (t - interval.start) / interval.k)
        return self.propagator.flow(interval.first, forcing, t - interval.start).state

    def _errors(self, t: float, state: State) -> tuple[Errors, Point | None]:
        """Those of U at a time in the last step, and W there."""
        if self._companion is None:
            return Errors(), None
        if self.lost:
            unknown = np.full(len(self._gauge.reach), np.inf)
            return Errors(unknown, np.inf if self.bounded else None), None
        return self._companion.errors(t, state)

    def _foresee_solves(self) -> None:
        solves = self._brief.work.linear_solves
        done = (self._t - self._timeline.start) / self._timeline.length
        if done < _SETTLED or self._early is None:
            self._early = done, solves
        elif done > _MEASURED * self._early[0]:
            self.propagator.expect((solves - self._early[1]) * (1 - done) / (done - self._early[0]))

    def _sizes(self) -> np.ndarray:
        if self._system.homogeneous:
            return self._gauge.figures(self._solution.coordinates)
        return self._brief.measure.sizes(self._t, self.dense(self._t))
