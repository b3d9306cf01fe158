"""The saved times of one pass: their fields and errors, which the monitors are handed too."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .engine import Engine, Output
from .monitor import Monitor, Snapshot
from .review import Review
from .settings import Settings
from .stages import Stages
from .timeline import Timeline, resolution


class Saved:
    """Every method that takes or gives fields is collective.

    Attributes:
        t: the times saved so far.
        errors: the estimate and the bound at each.
        worst: the largest estimates, by group, of all that are held to the tolerance.
    """

    def __init__(
        self,
        stages: Stages,
        timeline: Timeline,
        planned: np.ndarray,
        monitors: Sequence[Monitor],
        keep_all: bool,
        shape: tuple[int, ...],
    ) -> None:
        self._stages, self._timeline, self._planned = stages, timeline, planned
        self._monitors, self._keep_all = monitors, keep_all
        # A run that stops saves one time that was not planned.
        self._fields = np.empty((len(planned) + 1 if keep_all else 1, *shape))
        self.t: list[float] = []
        self.errors: list[tuple[float | None, float | None]] = []
        #: The stage of each field that is kept.
        self._numbers: list[int] = []
        self.worst = np.zeros(len(stages.measure(stages.numbers[0]).atol))
        self.review = Review(stages.outer)

    @property
    def fields(self) -> np.ndarray:
        return self._fields[: len(self.t)]

    def due(self, t: float) -> float | None:
        """The next planned time, moved into the span, if it is no later than t."""
        if len(self.t) >= len(self._planned):
            return None
        time = self._clipped(float(self._planned[len(self.t)]))
        return time if time <= t else None

    def save(self, t: float, stage: int, output: Output, engine: Engine | None) -> None:
        """Of a planned time, the monitors and the solution are told what the user asked for.

        ``engine`` is the one whose last step holds t; None before the first.
        """
        index, measure = len(self.t), self._stages.measure(stage)
        field = self._stages.system(stage).expand(t, output.state)
        time = float(self._planned[index]) if self.due(t) == t else t
        self._keep(index, stage, field)
        self.t.append(time)
        self.errors.append(output.errors.figures(measure))
        self.notice(output.errors.estimates)
        self.review.add(field, output.deviation, measure)
        storing = cache(lambda: None if engine is None else engine.storing(t))
        for monitor in self._monitors:
            monitor.save(Snapshot(index, time, field, *self.errors[-1], output.deviation, storing))

    def notice(self, estimates: np.ndarray | float | None) -> np.ndarray:
        """Hold these estimates to the tolerance, as those of saved times are; return the worst."""
        if estimates is not None:
            self.worst = np.maximum(self.worst, estimates)
        return self.worst

    def state(self) -> dict[str, Any]:
        """Each field is a state of the stage with its number."""
        kept = zip(
            self.t[len(self.t) - len(self._numbers) :], self._numbers, self.fields, strict=True
        )
        with self._stages.board.replayed():
            fields = [self._stages.system(n).restrict(self._clipped(t), u) for t, n, u in kept]
        return {
            "worst": self.worst.tolist(),
            "review": self.review.state(),
            "saved": self.t,
            "errors": self.errors,
            "fields": fields,
            "field_stages": self._numbers,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.worst = np.array(state["worst"])
        if "review" in state:
            self.review.restore(state["review"])
        self.errors = [(estimate, bound) for estimate, bound in state["errors"]]
        self.t = state.get("saved", self._planned[: len(self.errors)].tolist())
        first = len(self.t) - len(state["fields"])
        with self._stages.board.replayed():
            for index, (stage, saved) in enumerate(
                zip(state["field_stages"], state["fields"], strict=True), start=first
            ):
                field = self._stages.system(stage).expand(self._clipped(self.t[index]), saved)
                self._keep(index, stage, field)

    def _clipped(self, t: float) -> float:
        return min(max(t, self._timeline.start), self._timeline.end)

    def _keep(self, index: int, stage: int, field: np.ndarray) -> None:
        place = index if self._keep_all else 0
        self._fields[place] = field
        self._numbers[place:] = [stage]


def plan_beyond(saved: list[float], end: float, settings: Settings) -> tuple[np.ndarray, list[str]]:
    """The times for a run that goes on from a finished one, and a warning if some are lost.

    Those that were saved stand, and only later ones can join them.
    """
    times, slack = settings.times, resolution(settings.span)
    known = np.array([*saved, np.inf])
    missing = (times <= end) & (known[np.searchsorted(known, times - slack)] > times + slack)
    doubts = [
        f"The run that is being continued did not save t = {t:.10g}, and has passed it. Up to "
        f"t = {end:.10g} its own saved times are kept."
        for t in times[missing][:1]
    ]
    return np.r_[saved, times[times > end + slack]], doubts
