"""The monitor that every run has, which completes its solution."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..system.system import System
from .flows import Policy, SavedFlows
from .monitor import Monitor, Snapshot
from .range_watch import RangeWatch
from .settings import Settings
from .solution import Solution
from .step import Step
from .tracker import Tracker

#: What is summed or sought between saved times is found to this share, on given steps, and to
#: within this range on adaptive ones. Beyond the lower end, rounding would stall the search.
_GIVEN_RTOL, _RTOL_RANGE = 1e-6, (1e-10, 1e-3)


class Observer(Monitor):
    """Watches the range of u, keeps heat flows, and may track heat and peaks. It comes first."""

    def __init__(self, settings: Settings, track: bool, flows: Policy) -> None:
        self._policy = flows
        self.flows: SavedFlows | None = None
        rtol = float(np.clip(getattr(settings.steps, "rtol", 0.0) or _GIVEN_RTOL, *_RTOL_RANGE))
        self.tracker = Tracker(rtol) if track else None
        self._watch: RangeWatch | None = None

    def expect(self, times: np.ndarray, earlier: np.ndarray | None, corners: list[float]) -> None:
        """Called before ``begin``.

        Args:
            times: those to be saved.
            earlier: the last field of the run that this one continues.
            corners: the ascending times at which the data jump or have a corner.
        """
        self._corners = corners
        if self.tracker:
            self.tracker.expect(times, earlier, corners)

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._start = span[0]
        self._watch = None if system.coordinates() is None else RangeWatch(system)
        self.flows = SavedFlows(system, span, self._policy) if self._watch else None
        if self.tracker:
            self.tracker.begin(system, span, saved)

    def step(self, step: Step) -> None:
        if self.flows:
            self.flows.step = step.start, step.t
        if self._watch and self._watch.initial is None:
            self._watch.see(step.at(step.start), step.start)
        if self.tracker:
            self.tracker.step(step)

    def save(self, snapshot: Snapshot) -> None:
        # Before the tracker, which goes on through the step and may change the engine's space.
        if self.flows:
            self.flows.save(snapshot)
        if self._watch:
            self._watch.see(snapshot.u, snapshot.t)
        if self.tracker:
            self.tracker.save(snapshot)

    def state(self) -> dict[str, Any]:
        parts = [part.state() for part in (self._watch, self.flows, self.tracker) if part]
        return {name: value for part in parts for name, value in part.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for part in (self._watch, self.flows, self.tracker):
            if part:
                part.restore(state)

    def complete(self, solution: Solution) -> Solution:
        """With the record and the warnings of a finished run. Collective."""
        texts, record = [], self.tracker.record() if self.tracker else None
        if self.tracker and not self.tracker.complete:
            texts.append(
                "The run was resumed from a checkpoint without summed heat and peaks, so they "
                "and the energy balance are not known. Start it again to get them."
            )
        elif record and self._watch:
            self._watch.see(record.peaks, record.peak_times, sides=[1])
        if self.tracker and self.tracker.fault:
            texts.append(f"The heat flows could not be summed to the end: {self.tracker.fault}.")
        if self._watch:
            ends = solution.step_times
            ends = np.union1d(ends, [t for t in self._corners if t < ends[-1]])
            times = np.concatenate([ends, (ends[1:] + ends[:-1]) / 2, solution.t])
            times = np.unique(times[times >= self._start])
            texts += self._watch.warnings(times, solution.tolerance or 0.0)
        for text in texts:
            warnings.warn(text, stacklevel=3)
        return replace(solution, warnings=(*solution.warnings, *texts), _record=record)
