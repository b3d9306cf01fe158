"""The arguments of a run that every engine shares, checked before any work is done."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.checks import finite_vector, increasing_times
from ..core.errors import InputError
from .events import Event, checked_events
from .steps import Adaptive, Steps
from .timeline import resolution

#: The fewest floating-point numbers that a span must hold, to leave room for short steps.
_FEWEST_SPACINGS = 1e5


@dataclass(frozen=True)
class Settings:
    span: tuple[float, float]
    steps: Steps
    breakpoints: np.ndarray
    estimate_error: bool
    #: The times to save.
    times: np.ndarray
    events: dict[str, Event] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        span: Any,
        steps: Steps | None,
        breakpoints: Any,
        estimate_error: bool,
        save_at: Any,
        events: Any = None,
    ) -> Settings:
        ends = finite_vector("The span", span)
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(f"The span must be (start, end) with start < end, not {span}.")
        if ends[1] - ends[0] < _FEWEST_SPACINGS * np.spacing(np.abs(ends).max()):
            raise InputError(f"The span {span} is too short for times of that size. Start it at 0.")
        steps = Adaptive() if steps is None else steps
        if not isinstance(steps, Steps):
            raise InputError(
                f"steps must be Adaptive(...), Uniform(n), Grid(times) or Algorithm1(...), "
                f"not {steps!r}."
            )
        corners = finite_vector("breakpoints", breakpoints)
        start, end = ends.tolist()
        times = ends if save_at is None else _saved_times(save_at, start, end)
        return cls(
            (start, end), steps, corners, bool(estimate_error), times, checked_events(events)
        )


def _saved_times(save_at: Any, start: float, end: float) -> np.ndarray:
    times, slack = increasing_times("save_at", save_at), resolution((start, end))
    if not len(times):
        raise InputError("save_at is empty. Leave it out to save the start and the end.")
    for t in times[[0, -1]]:
        if not start - slack <= t <= end + slack:
            raise InputError(f"save_at has {t}, which is outside the span ({start}, {end}).")
    return times
