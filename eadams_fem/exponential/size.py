"""The solution's largest norm, to which a relative tolerance refers, and which may lie ahead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..phi.forcing import State
from ..stepping.timeline import Peak
from ..system.outlook import spread_times
from .drift import HUGE
from .interval import Interval, Sample, Sampler

#: Once the guess has risen by this factor, the rest of the span is looked at, so many times.
_RISE, _LOOKS = 1e3, 24
#: A load that would not make the solution this many times larger may only be holding it in place.
_NEWS = 10
_KEPT = ("_reached", "_push", "_time", "_first", "_guessing")


class Size:
    """The largest so far, or what the load would soon make of it. Collective.

    Without a guess, a solution that starts from nothing would allow no error at all.
    A guess that is too high is found out at the end of the pass. Sizes are held for each group of
    the measure, times the gauge's unit, which makes an RMS norm an M-norm.

    Args:
        time: for how long the load is taken to act.
        guessing: False if the maximum is known from an earlier pass.
        peaks: of short pulses, which evenly spread looks would miss, and which act for less long.
    """

    def __init__(
        self,
        sampler: Sampler,
        sizes: np.ndarray,
        time: float,
        guessing: bool,
        peaks: Sequence[Peak] = (),
    ) -> None:
        self._peaks = peaks
        time = min([time, *(peak.duration for peak in peaks)])
        self._sampler, self._propagator, self._gauge = sampler, sampler.propagator, sampler.gauge
        self._reached, self._time, self._guessing = self._gauge.unit * sizes, time, guessing
        self._push = np.zeros(len(sizes))
        self._first = self.value

    @property
    def by_group(self) -> np.ndarray:
        """As the measure gives them."""
        return np.maximum(self._reached, self._push * self._time) / self._gauge.unit

    @property
    def value(self) -> float:
        """For all groups together, in the gauge's norm."""
        return self._gauge.measure.whole(np.maximum(self._reached, self._push * self._time))

    def reach(self, sizes: np.ndarray) -> None:
        self._reached = np.maximum(self._reached, self._gauge.unit * sizes)

    def recall(self, sizes: np.ndarray) -> None:
        """The largest so far are these, whatever the part of a step that was cut off reached."""
        self._reached = self._gauge.unit * sizes
        self._first = self._first or self.value

    def notice(self, sample: Sample) -> None:
        """Take in a load that does not come from a trial state."""
        if (news := self._news(sample)).any():
            self._push = np.maximum(self._push, news)
            self._first = self._first or self.value

    def notice_attempt(self, interval: Interval, end: float, scan: bool) -> None:
        if interval.stiffness:
            # A stiff source holds the solution back that soon.
            self._time = min(self._time, interval.k / interval.stiffness)
        sample = interval.samples[-1]
        if self._sampler.system.linear:
            self.notice(sample)
        elif self._news(sample).any():
            # A trial state can be wild.
            self.notice(self._sampler(sample.t, interval.first))
        if scan and self._guessing and self.value > _RISE * self._first > 0:
            self._first = np.inf
            peaks = [peak.t for peak in self._peaks if peak.t > interval.start]
            self._scan(spread_times(interval.start, end, _LOOKS) + peaks, interval.first)

    def state(self) -> dict[str, Any]:
        return {name: np.asarray(getattr(self, name)).tolist() for name in _KEPT}

    def restore(self, state: dict[str, Any]) -> None:
        for name in _KEPT:
            setattr(self, name, state[name])
        self._reached, self._push = np.atleast_1d(self._reached, self._push)

    def _news(self, sample: Sample) -> np.ndarray:
        """The load's strength, where it may not only be holding the present solution in place."""
        if not self._guessing:
            return np.zeros_like(self._push)
        push = self._gauge.unit * self._gauge.pushes(sample.value)
        return push * ((push > self._push) & (push * self._time > _NEWS * self._reached))

    def _scan(self, times: list[float], state: State) -> None:
        """Following a source up through many orders of magnitude would waste steps."""
        peak, strongest = 0.0, None
        for load in self._sampler.ahead(times, state):
            with np.errstate(over="ignore"):
                size = self._propagator.pencil.load_norm(load)
            if peak < size < HUGE:
                peak, strongest = size, load
        if strongest is not None:
            self.notice(Sample(times[0], self._propagator.add_load(strongest)))
