"""Where one leg of a pass ends and the next begins: at a switching, or a change of stage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import SolveError
from .engine import Brief, Errors, Output
from .saltation import Saltation
from .scan import Scan
from .sentry import Crossing
from .stages import Stages
from .steps import Adaptive
from .transfer import Transfer

#: The pace of a switch is that of so many recent switchings.
_RECENT = 40
#: The first step after a switching is at most this multiple of that switch's last two spells.
#: Most of a longer one would be cut off.
_FORESEEN = 1.5
#: The true switching is taken to lie within this multiple of its time's estimated error.
_BLUR = 2.0


@dataclass(frozen=True)
class Handover:
    """What the next leg starts from."""

    stage: int
    output: Output

    def state(self) -> dict[str, Any]:
        output, estimates = self.output, self.output.errors.estimates
        errors = [None if estimates is None else estimates.tolist(), output.errors.bound]
        return {
            "stage": self.stage,
            "u": output.state,
            "handover": [errors, output.deviation, output.unplaced, output.remainder],
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Handover:
        (estimates, bound), *rest = state["handover"]
        errors = Errors(None if estimates is None else np.array(estimates), bound)
        return cls(state["stage"], Output(state["u"], errors, *rest))


class Joints:
    """Those of one pass. Every method is collective.

    Attributes:
        foreseen: a time by which the next switching is likely to have come.
        estimates: the largest for saved times that may lie on the wrong side of a switching.
    """

    def __init__(self, stages: Stages, scan: Scan | None, brief: Brief) -> None:
        self._stages, self._scan, self._timeline = stages, scan, brief.timeline
        self._work, self._saved = brief.work, brief.settings.times
        self._max_steps = getattr(brief.settings.steps, "max_steps", Adaptive().max_steps)
        self._saltation: Saltation | None = None
        self.foreseen = -np.inf
        self.estimates: np.ndarray | float = 0.0
        #: The times between which the last switching may lie, and the estimates there.
        self._blur: tuple[float, float, np.ndarray] | None = None
        self.doubts: list[str] = []

    def is_due(self, t: float, stage: int) -> bool:
        """Whether anything may change at the end of this step."""
        if self._scan is not None and (self._scan.flipped or self._timeline.is_breakpoint(t)):
            return True
        return self._next_stage(t, stage) != stage

    def cross(self, t: float, given: Handover) -> Handover:
        """Flip the switches that are due, and enter the next stage. ``given`` if there are none.

        A quantity may jump with either, and so flip further switches or stop the run.
        """
        stages, scan, timeline, now = self._stages, self._scan, self._timeline, given
        while True:
            shift = 0.0
            while scan is not None and scan.flipped:
                sentry, crossing = scan.flipped.pop(0)
                now, shift = self._flip(sentry.post.name, t, crossing, now), crossing.shift
            if (stage := self._next_stage(t, now.stage)) != now.stage:
                old, new = stages.system(now.stage), stages.system(stage)
                transfer = Transfer.out_of(old, timeline.beside(t, -1), now.output)
                now = Handover(stage, transfer.into(new, timeline.beside(t, +1)))
            if scan is None or self._is_over(t):
                return now
            field = stages.system(now.stage).expand(timeline.beside(t, +1), now.output.state)
            scan.jump(t, field, shift)
            if not scan.flipped:
                return now

    def blurred(self, t: float, output: Output) -> Output:
        """With the larger error that a time on the other side of a switching would have."""
        own = output.errors.estimates
        if self._blur is None or own is None or not self._blur[0] <= t <= self._blur[1]:
            return output
        return replace(output, errors=Errors(np.maximum(own, self._blur[2])))

    def close(self) -> None:
        if self._saltation is not None:
            self._saltation.close()

    def _is_over(self, t: float) -> bool:
        stopped = self._scan is not None and self._scan.stopped_by is not None
        return stopped or t == self._timeline.end

    def _next_stage(self, t: float, stage: int) -> int:
        if self._is_over(t):
            return stage
        return min(self._stages.number_at(t), self._stages.numbers[-1])

    def _flip(self, name: str, t: float, crossing: Crossing, now: Handover) -> Handover:
        board, output, timeline = self._stages.board, now.output, self._timeline
        self._check_pace(name, t)
        timeline.mark(t)
        flip, deviation = partial(board.flip, name, t), output.deviation
        if deviation is None or np.isnan(crossing.shift):
            flip()
            return replace(now, output=replace(output, remainder=None))
        system, after = self._stages.system(now.stage), timeline.beside(t, +1)
        if self._saltation is None or self._saltation.system is not system:
            self.close()
            span = self._stages.window(now.stage)[0], timeline.end
            self._saltation = Saltation(system, span, self._work)
        deviation = deviation + self._saltation.gain(after, output.state, crossing.shift, flip)
        output = replace(output, deviation=deviation, remainder=None)
        reach = _BLUR * (abs(crossing.shift) + crossing.slack)
        self._note_blur(name, t, reach, Handover(now.stage, output))
        return Handover(now.stage, output)

    def _note_blur(self, name: str, t: float, reach: float, now: Handover) -> None:
        output, saved = now.output, self._saved
        near = saved[(np.abs(saved - t) <= reach) & (saved > self._timeline.start)]
        if not len(near) or output.deviation is None or output.errors.estimates is None:
            return
        after = self._stages.measure(now.stage).errors(output.deviation)
        self._blur = t - reach, t + reach, np.maximum(output.errors.estimates, after)
        self.estimates = np.maximum(self.estimates, self._blur[2])
        system = self._stages.system(now.stage)
        old, new = (system.expand(self._timeline.beside(t, s), output.state) for s in (-1, +1))
        jump = system.comm.max(float(np.abs(new - old).max(initial=0.0)))
        if jump > max(self._blur[2].max(), 1e-9 * system.comm.max(np.abs(old).max(initial=0.0))):
            self.doubts = self.doubts or [
                f"The saved time {near[0]:.10g} lies within the error of the time at which "
                f"{name!r} switches, where u jumps by {jump:.3g} on a boundary. The field may "
                "be that of the wrong side. Move the saved time, or tighten the tolerance."
            ]

    def _check_pace(self, name: str, t: float) -> None:
        times, left = self._stages.board.histories[name].times, self._timeline.end - t
        if len(times) >= 2:
            self.foreseen = t + _FORESEEN * (t - times[-2])
        if times and t - times[-1] <= 2 * self._timeline.near:
            raise SolveError(
                f"The switch {name!r} chatters at t = {t:.10g}: it has hardly switched when its "
                "quantity is beyond the other level. Move the sensor away from the boundary that "
                "it switches, or widen the gap between its levels."
            )
        if len(times) >= _RECENT and _RECENT * left > self._max_steps * (t - times[-_RECENT]):
            raise SolveError(
                f"The switch {name!r} chatters at t = {t:.10g}: it switches every "
                f"{(t - times[-_RECENT]) / _RECENT:.2g}, so the span would take more than "
                f"{self._max_steps:,} steps. Widen the gap between its levels, shorten the span, "
                "or raise the max_steps of Adaptive."
            )
