"""When an engine that the user did not ask for gives way to the one in reserve.

Each function returns the reason, or None. An engine that gives a bound is never relieved while
it may still succeed, since the reserve has none.
"""

from __future__ import annotations

from .diagnosis import Trace
from .sweep import Sweep
from .timeline import Timeline

#: A stiff source must have limited so many steps, with so many more to come: about what the
#: reserve needs for the whole span.
_STIFF_STEPS, _STEPS_TO_COME = 40, 400
#: Whatever limits the steps, so many taken and to come are too many; each stop excuses a few.
_MANY_STEPS, _MANY_TO_COME, _STEPS_A_STOP = 600, 20_000, 50
#: The pace is that of so many recent steps.
_RECENT = 32
#: A miss by this factor shows errors that are amplified, and the next pass would miss again.
_WIDE_MISS = 30.0
#: So many passes may miss by less.
_FAIR_PASSES = 3


def on_pace(sweep: Sweep, timeline: Timeline) -> str | None:
    """After a step towards a tolerance."""
    trace = sweep.trace
    if sweep.engine.lost and not sweep.engine.bounded:
        return f"the exponential method lost track of its error at t = {sweep.t:.6g}"
    if sweep.engine.bounded or len(trace.orders) < _RECENT:
        return None
    to_come = _steps_to_come(trace, timeline.end)
    if trace.stiff and trace.stiff_steps >= _STIFF_STEPS and to_come > _STEPS_TO_COME:
        return f"the source turned out to be stiff by t = {sweep.t:.6g}"
    excused = _STEPS_A_STOP * len(timeline.stops)
    if len(trace.orders) > _MANY_STEPS + excused and to_come > _MANY_TO_COME:
        return f"the explicit source needed very short steps at t = {sweep.t:.6g}"
    return None


def on_miss(sweep: Sweep, excess: float, passes: int, last: bool) -> str | None:
    """After a pass that has missed the tolerance. It is the ``last`` if another is of no use."""
    early = not sweep.engine.bounded and (excess > _WIDE_MISS or passes >= _FAIR_PASSES)
    if not (early or last):
        return None
    return f"the exponential method missed the tolerance in {passes} pass{'es' * (passes > 1)}"


def on_breakdown(sweep: Sweep, linear: bool) -> str | None:
    """After a pass that could not go on. Nothing in a linear problem is explicit, and to blame."""
    return None if linear else f"the exponential method broke down at t = {sweep.t:.6g}"


def _steps_to_come(trace: Trace, end: float) -> float:
    return _RECENT * (end - trace.times[-1]) / (trace.times[-1] - trace.times[-1 - _RECENT])
