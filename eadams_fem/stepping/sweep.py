"""One pass over the span: have the engine attempt steps, and say why if it cannot go on."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError, SolveError
from .chatter import WINDOW, ChatterWatch
from .diagnosis import Trace
from .engine import Brief, Engine, Errors, Output, Scheme, Stride
from .joints import Handover, Joints
from .leg import Leg
from .lookout import Lookout
from .scan import Scan
from .stages import Stages
from .step import Step
from .steps import Adaptive, Algorithm1

#: Attempts that may meet NaN, with ever shorter steps, before the run gets past that time.
_MAX_FAILURES = 10
#: By how much each of them shortens the step.
_RETREAT = 4
#: A step of fewer floating-point spacings than this cannot place its samples.
_FEWEST_SPACINGS = 64
#: Near t = 0 the spacing vanishes, so it is taken at this share of the span at least.
_NEAR_ZERO = 1e-6


class Breakdown(SolveError):
    """The steps cannot go on."""


class Hopeless(Breakdown):
    """Nor could those of another pass or engine."""


class Outpaced(Breakdown):
    """They could, but the other engine will do better. The text is the reason."""


class Sweep:
    """A chain of legs, each of which inherits the error of the last. Every method is collective.

    Attributes:
        leg: the one that took the last step.
        estimates: those of the last step, by group.
    """

    def __init__(
        self,
        scheme: Scheme,
        brief: Brief,
        stages: Stages,
        scan: Scan | None,
        lookout: Lookout | None,
    ) -> None:
        self._scheme, self._brief, self._stages = scheme, brief, stages
        self._lookout, self._sampled, self.scan = lookout, brief.work.recent_times, scan
        self._timeline, steps = brief.timeline, brief.settings.steps
        self.t, self.initial = brief.timeline.start, brief.initial
        self._measure, sizes = brief.measure, brief.measure.sizes(self.t, brief.initial)
        none = [0.0] * len(sizes)
        self.trace = Trace([self.t], [brief.measure.whole(sizes)], sizes.tolist(), none, none)
        self._joints = Joints(stages, scan, brief)
        #: What the next step must start from, if the leg has ended.
        self._handover: Handover | None = None
        #: Whether every joint so far has kept the bound, and the warnings of earlier legs.
        self._bound_kept, self._doubts = True, list[str]()
        #: Whether a step that fails can be tried again, shorter.
        self._adaptive = isinstance(steps, Adaptive | Algorithm1)
        self._max_steps = getattr(steps, "max_steps", np.inf)
        self._step: Step | None = None
        self.estimates: np.ndarray | None = None
        self._failures, self._failed_at = 0, -np.inf
        self._enter(stages.numbers[0], brief)

    @property
    def engine(self) -> Engine:
        return self.leg.engine

    @property
    def stopped(self) -> bool:
        """Whether an event has ended the pass."""
        return self.scan is not None and self.scan.stopped_by is not None

    @property
    def finished(self) -> bool:
        return self.t == self._timeline.end or self.stopped

    @property
    def bounded(self) -> bool:
        return self.engine.bounded and self._bound_kept

    @property
    def noted(self) -> np.ndarray | float:
        """The largest estimates at crossings, which are results as much as saved fields are."""
        return 0.0 if self.scan is None else np.maximum(self.scan.estimates, self._joints.estimates)

    def begin(self, inherited: Output | None, sizes: np.ndarray | float) -> None:
        """Start from the initial data, or from the end of a run that had these largest sizes."""
        if inherited is None:
            self.engine.begin()
            return
        self.trace.peaks = np.maximum(self.trace.peaks, sizes).tolist()
        self._take_over(Handover(self.leg.stage, inherited))

    def resume(self, state: dict[str, Any]) -> None:
        """In place of ``begin``: go on from what ``state`` returned, to the same end or a later."""
        t = self.t = state["t"]
        self.trace = Trace(**state["trace"])
        self._bound_kept, self._doubts = state.get("bounded", True), state.get("doubts", [])
        for name, history in self._stages.board.histories.items():
            history.initially, history.times = state["switches"][name]
            for time in history.times:
                self._timeline.mark(time)
        if self.scan is not None:
            self.scan.rest(t, self._stages.system(state["stage"]).expand(t, state["u"]))
            self.scan.restore(state["scan"])
        if "handover" in state:
            self._take_over(self._joints.cross(t, Handover.restored(state)))
            return
        if state["stage"] != self.leg.stage:
            self._change_stage(state["stage"], state["u"])
        self.engine.resume(t, state["u"], state["engine"])
        if self.scan is not None:
            self.scan.rest(t, self.leg.system.expand(self._timeline.beside(t, +1), state["u"]))

    def state(self) -> dict[str, Any]:
        """Its arrays have the rows of the stage that it names."""
        histories = self._stages.board.histories
        state = {
            "t": self.t,
            "trace": asdict(self.trace),
            "bounded": self._bound_kept,
            "doubts": self._doubts + self.engine.doubts() + self._joints.doubts,
            "switches": {name: [past.initially, past.times] for name, past in histories.items()},
            "scan": self.scan and self.scan.state(),
        }
        if self._handover is not None or self.finished:
            return state | self.last().state()
        engine = self.engine
        return state | {
            "stage": self.leg.stage,
            "u": engine.dense(self.t),
            "engine": engine.state(),
        }

    def last(self) -> Handover:
        """What a step from here would start from."""
        handover = self._handover or Handover(self.leg.stage, self.leg.output(self.t))
        if self.bounded:
            return handover
        return replace(handover, output=replace(handover.output, remainder=None))

    def output(self, t: float) -> Output:
        """At a time in the last step."""
        output = self.leg.output(t)
        return self._joints.blurred(t, replace(output, errors=self.reported(output.errors)))

    def reported(self, errors: Errors) -> Errors:
        """The engine's, with what the joints so far have done to them."""
        estimates = errors.estimates
        if estimates is not None and self.scan is not None:
            estimates = np.hypot(estimates, self.scan.lag)
        return Errors(estimates, errors.bound if self.bounded else None)

    def doubts(self) -> list[str]:
        """Warnings on the steps so far."""
        scanned = [] if self.scan is None else self.scan.doubts()
        return [*self._doubts, *self.engine.doubts(), *self._joints.doubts, *scanned]

    def advance(self, furthest: float = np.inf) -> Step:
        """Take one accepted step. A switching or a stop cuts it short."""
        self._expire_step()
        if self._handover is not None:
            self._take_over(self._handover)
        start, leg, scan = self.t, self.leg, self.scan
        end, stride = self._stride(furthest)
        leg.latest = None
        histories = self._stages.board.histories
        switches = {name: float(history.on) for name, history in histories.items()}
        counts = {} if scan is None else {sentry: len(sentry.found) for sentry in scan.sentries}
        self.t = end if scan is None else scan.follow(leg, start, end)
        if self.t < end:
            stride = self._cut(stride, leg.output(self.t))
        self.trace.add(self.t, self._measure.whole(stride.sizes), stride)
        if self._timeline.is_breakpoint(end):
            self.engine.restart()
        if self._joints.is_due(self.t, leg.stage):
            here = Handover(leg.stage, leg.output(self.t))
            there = self._joints.cross(self.t, here)
            self._handover = None if there is here else there
        errors = self.reported(stride.errors)
        figures, self.estimates = errors.figures(self._measure), errors.estimates
        self._step = step = Step(
            start, self.t, len(self.trace.orders), stride.order, figures, leg.field
        )
        step.switches, step._course = switches, leg.engine.course()
        for sentry, count in counts.items():
            if new := sentry.found[count:]:
                step.events[sentry.post.name] = [crossing.t for crossing in new]
        return step

    def close(self) -> None:
        self._expire_step()
        self._joints.close()
        self.engine.close()

    def _enter(self, stage: int, brief: Brief) -> None:
        self.leg = Leg(stage, brief, self._scheme.engine(brief), self._stages.board)
        self._watch = ChatterWatch(brief) if isinstance(brief.settings.steps, Adaptive) else None

    def _change_stage(self, stage: int, state: np.ndarray) -> None:
        stages = self._stages
        self._doubts += self.engine.doubts()
        self.engine.close()
        system, measure, start = (
            stages.system(stage),
            stages.measure(stage),
            stages.window(stage)[0],
        )
        self._enter(
            stage, replace(self._brief, system=system, measure=measure, initial=state, start=start)
        )

    def _take_over(self, handover: Handover) -> None:
        self._handover, output = None, handover.output
        self._stages.board.begin_step(self.t)
        self._bound_kept &= output.remainder is not None
        if handover.stage != self.leg.stage:
            self._change_stage(handover.stage, output.state)
        self.engine.take_over(self.t, output, np.array(self.trace.peaks))
        self.leg.latest = self.t, output

    def _stride(self, furthest: float) -> tuple[float, Stride]:
        timeline, engine = self._timeline, self.engine
        stop = self._stages.last_stop(self.leg.stage, timeline, self.t)
        if engine.stops_at_breakpoints:
            stop = timeline.next_stop(self.t)
        if self._adaptive and self.t + timeline.near < self._joints.foreseen < stop - timeline.near:
            furthest = min(furthest, self._joints.foreseen)
        while True:
            end = engine.propose(min(stop, furthest))
            if (waypoint := timeline.waypoint(self.t, end)) is not None:
                end = engine.propose(waypoint)
            self._sampled.clear()
            if (stride := self._attempt(end)) is not None:
                return end, stride
            if self._lookout is not None:
                self._lookout.look(t for t in self._sampled if self.t < t <= end)
            self.trace.rejected += 1

    def _cut(self, stride: Stride, output: Output) -> Stride:
        """The part of a step that is kept."""
        most = np.inf if output.errors.estimates is None else output.errors.estimates
        return replace(
            stride,
            sizes=self.leg.measure.sizes(self.t, output.state),
            errors=output.errors,
            step_errors=np.minimum(stride.step_errors, most),
            solve_errors=np.minimum(stride.solve_errors, most),
        )

    def _expire_step(self) -> None:
        if self._step is not None:
            self._step.expire()
            self._step = None

    def _attempt(self, end: float) -> Stride | None:
        scale = max(abs(self.t), _NEAR_ZERO * self._timeline.length)
        if self._adaptive and end - self.t < _FEWEST_SPACINGS * np.spacing(scale):
            raise self._failure(
                f"The step size underflowed ({end - self.t:.1e})",
                "If the source jumps there, add that time to breakpoints; or loosen the tolerance.",
            )
        attempts = len(self.trace.orders) + self.trace.rejected
        if self._watch is not None and attempts % WINDOW == WINDOW - 1:
            tolerance = float(self._measure.tolerances(np.array(self.trace.peaks)).max())
            if found := self._watch.finding(self.t, self.engine.dense(self.t), tolerance):
                raise Hopeless(f"The run is stuck at t = {self.t:.10g}. {found}")
        if attempts >= self._max_steps:
            raise self._failure(
                f"The limit of max_steps = {self._max_steps} was reached",
                "Raise max_steps, or loosen the tolerance.",
            )
        try:
            return self.engine.attempt(end)
        except NotFiniteError as error:
            # In a shorter step u may stay where the source is defined, or more is saved.
            self._failures = 1 if self.t >= self._failed_at else self._failures + 1
            self._failed_at = end
            if not self._adaptive or self._failures > _MAX_FAILURES:
                raise self._failure(f"{str(error).rstrip('.')}. The run stopped", "") from error
            self.engine.retreat((end - self.t) / _RETREAT)
            return None

    def _failure(self, what: str, advice: str) -> Breakdown:
        why = self.trace.explanation(advice, self._adaptive)
        return Breakdown(f"{what} at t = {self.t:.10g}. {why}".rstrip())
