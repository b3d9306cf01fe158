"""The systems that a run passes through, and their data in every setting of the switches."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..system.outlook import spread_times
from ..system.signals import Signals
from ..system.switch import Switchboard
from ..system.system import Preparation, System
from .measure import Measure
from .steps import Steps
from .timeline import TYPICAL, Timeline


class Stages:
    """A stage's number is that of the system's ``changes`` before it. Methods are collective.

    Attributes:
        outer: the system that monitors and the solution hold.
        numbers: of the stages in the span.
        systems: the distinct ones among them.
    """

    def __init__(self, outer: System, span: tuple[float, float], steps: Steps) -> None:
        self.outer, self.board, self._span = outer, Switchboard(outer), span
        self._changes, self._near = [float(t) for t in outer.changes], Timeline(span, []).near
        last = bisect_left(self._changes, span[1] - self._near)
        self.numbers = range(self.number_at(span[0]), last + 1)
        starts = [-np.inf, *self._changes]
        self._systems = {number: outer.during(starts[number]) for number in self.numbers}
        self.systems = list(dict.fromkeys(self._systems.values()))
        self._measures = {system: Measure(system, steps) for system in self.systems}
        self.linear = all(system.linear for system in self.systems)
        self.constant = all(system.constant for system in self.systems)
        self.timeless = all(system.timeless for system in self.systems)

    @property
    def breakpoints(self) -> list[float]:
        return [*self._changes, *(t for system in self.systems for t in system.breakpoints)]

    def number_at(self, t: float) -> int:
        """Of the stage that holds from t on."""
        return bisect_right(self._changes, t + self._near)

    def system(self, number: int) -> System:
        return self._systems[number]

    def measure(self, number: int) -> Measure:
        return self._measures[self._systems[number]]

    def window(self, number: int) -> tuple[float, float]:
        start = self._span[0] if number == self.numbers[0] else self._changes[number - 1]
        return start, self._span[1] if number == self.numbers[-1] else self._changes[number]

    def last_stop(self, number: int, timeline: Timeline, t: float) -> float:
        """Where the steps of a stage end: its change, or a breakpoint that all but falls on it."""
        if number == self.numbers[-1]:
            return timeline.end
        return timeline.next_stop(max(t, self._changes[number] - 1.01 * self._near))

    def prepare(self, timeline: Timeline, choices: dict[str, Any] | None) -> Preparation:
        """Have each system look at its data, or follow the choices of a run that is resumed."""
        found = {}
        for system in self.systems:
            numbers, typical = self._numbers_of(system), timeline.typical_times()
            if len(self.numbers) > 1:
                own = [t for t in typical if self.number_at(t) in numbers]
                typical = sorted({*spread_times(*self.window(numbers[0]), TYPICAL), *own})
            with self.board.sampling(typical) as times:
                if not self._changes:
                    return system.prepare(times, choices)
                key = str(numbers[0])
                found[key] = system.prepare(times, (choices or {}).get(key))
        texts = dict.fromkeys(text for part in found.values() for text in part.warnings)
        return Preparation({key: part.choices for key, part in found.items()}, list(texts))

    def signals(self, span: tuple[float, float]) -> Signals:
        if len(self.numbers) == 1 and not self.board.switches:
            return self.systems[0].signals(span)
        parts, looks = [], []
        for system in (system for system in self.systems if not system.constant):
            numbers = self._numbers_of(system)
            for setting in self.board.settings():
                with self.board.held(setting):
                    signals = system.signals(
                        (self.window(numbers[0])[0], self.window(numbers[-1])[1])
                    )
                parts.append(partial(self._sample, signals, numbers, setting))
                looks.append(signals.looks)
        return _JointSignals(parts, min(looks))

    def _numbers_of(self, system: System) -> list[int]:
        return [number for number, other in self._systems.items() if other is system]

    def _sample(
        self, signals: Signals, numbers: list[int], setting: dict[str, bool], times: np.ndarray
    ) -> np.ndarray:
        """Zero in the other stages."""
        stages = np.searchsorted(self._changes, times, side="right")
        inside = np.isin(np.clip(stages, self.numbers[0], self.numbers[-1]), numbers)
        with self.board.held(setting):
            own = signals(times[inside])
        values = np.zeros((len(times), *own.shape[1:]))
        values[inside] = own
        return values


class _JointSignals(Signals):
    def __init__(self, parts: Sequence[Callable[[np.ndarray], np.ndarray]], looks: int) -> None:
        self._parts, self.looks, self.calls = parts, looks, 0

    def __call__(self, times: np.ndarray) -> np.ndarray:
        self.calls += len(times)
        return np.concatenate([part(times) for part in self._parts], axis=1)
