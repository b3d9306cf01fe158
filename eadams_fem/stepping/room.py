"""Refusing at once a run that could only end at its limit of steps."""

from __future__ import annotations

from ..core.errors import InputError
from .engine import Brief
from .steps import Adaptive, Algorithm1


def inner_stops(brief: Brief) -> int:
    """The number of breakpoints and jumps inside the span."""
    timeline = brief.timeline
    return sum(timeline.start < t < timeline.end for t in timeline.stops)


def check_room(brief: Brief, hindrance: str) -> None:
    """``hindrance`` says why steps cannot cross breakpoints, and is empty if they can."""
    steps, span, stops = brief.settings.steps, brief.timeline.length, inner_stops(brief)
    if not isinstance(steps, Adaptive | Algorithm1):
        return
    if hindrance and stops >= steps.max_steps:
        raise InputError(
            f"The span holds {stops:,} breakpoints, and a step must end at each because "
            f"{hindrance}. That cannot fit max_steps = {steps.max_steps:,}. Raise max_steps to "
            "several times the breakpoints, or give fewer: thin the table, or set "
            "breakpoints = false for it if it samples a smooth curve."
        )
    if steps.max_step is not None and span > steps.max_steps * steps.max_step * (1 + 1e-9):
        raise InputError(
            f"With max_step = {steps.max_step:g} the span takes at least "
            f"{span / steps.max_step:,.0f} steps, which cannot fit max_steps = "
            f"{steps.max_steps:,}. Raise one of the two."
        )
