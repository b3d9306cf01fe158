"""One pass over the span: have the engine attempt steps, and say why if it cannot go on."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError, SolveError
from .chatter import WINDOW, ChatterWatch
from .diagnosis import Trace
from .engine import Brief, Scheme, Stride
from .lookout import Lookout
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
    """They could, but the engine in reserve will be quicker. The text is the reason."""


class Sweep:
    """Every method is collective."""

    def __init__(self, scheme: Scheme, brief: Brief, lookout: Lookout | None = None) -> None:
        self._lookout, self._sampled = lookout, brief.work.recent_times
        self._system, self._timeline, steps = brief.system, brief.timeline, brief.settings.steps
        self.t, self.initial = brief.timeline.start, brief.initial
        self._measure, sizes = brief.measure, brief.measure.sizes(self.t, brief.initial)
        none = [0.0] * len(sizes)
        self.trace = Trace([self.t], [brief.measure.whole(sizes)], sizes.tolist(), none, none)
        self.engine = scheme.engine(brief)
        #: Whether a step that fails can be tried again, shorter.
        self._adaptive = isinstance(steps, Adaptive | Algorithm1)
        self._max_steps = getattr(steps, "max_steps", np.inf)
        self._step: Step | None = None
        #: Those of the last step, by group.
        self.estimates: np.ndarray | None = None
        self._failures, self._failed_at = 0, -np.inf
        self._watch = ChatterWatch(brief) if isinstance(steps, Adaptive) else None

    @property
    def finished(self) -> bool:
        return self.t == self._timeline.end

    def begin(self, state: dict[str, Any] | None = None) -> None:
        """Start from the initial data, or from what ``state`` returned."""
        if state is None:
            self.engine.begin()
        else:
            self.t, self.trace = state["t"], Trace(**state["trace"])
            self.engine.resume(self.t, state["u"], state["engine"])

    def state(self) -> dict[str, Any]:
        return {
            "t": self.t,
            "u": self.engine.dense(self.t),
            "trace": asdict(self.trace),
            "engine": self.engine.state(),
        }

    def advance(self, furthest: float = np.inf) -> Step:
        """Take one accepted step."""
        self._expire_step()
        stop, stride = self._timeline.end, None
        if self.engine.stops_at_breakpoints:
            stop = self._timeline.next_stop(self.t)
        while stride is None:
            end = self.engine.propose(min(stop, furthest))
            if (waypoint := self._timeline.waypoint(self.t, end)) is not None:
                end = self.engine.propose(waypoint)
            self._sampled.clear()
            stride = self._attempt(end)
            if stride is None and self._lookout is not None:
                self._lookout.look(t for t in self._sampled if self.t < t <= end)
            self.trace.rejected += stride is None
        start, self.t = self.t, end
        self.trace.add(end, self._measure.whole(stride.sizes), stride)
        if self._timeline.is_breakpoint(end):
            self.engine.restart()
        figures = stride.errors.figures(self._measure)
        self._step = Step(start, end, len(self.trace.orders), stride.order, figures, self._field)
        self.estimates = stride.errors.estimates
        return self._step

    def close(self) -> None:
        self._expire_step()
        self.engine.close()

    def _field(self, t: float) -> np.ndarray:
        return self._system.expand(t, self.engine.dense(t))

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
