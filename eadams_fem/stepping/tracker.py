"""Follows the dense output of a run, to sum its heat flows and to find its peaks."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError
from ..system.accounts import Accounts
from ..system.system import System
from .monitor import Keyed, Monitor, Snapshot
from .panels import NODES, Panel, Sample
from .record import Record
from .step import Step

#: The share of a stretch by which the data at its ends are read further in.
_INSIDE = 1e-11
#: How often a stretch may be halved. A flux of 1/√t needs two halvings to halve its error.
_DEEPEST = 36
#: After about so many panels in one stretch the tolerance gives way, as noise never meets it.
_PATIENCE = 400
#: The least heat that errors are measured against, as a share of the body's content.
_LEAST_HEAT = 1e-3
#: The tolerance for a peak between samples, over that of the run, which is a mean over the body.
_PEAK_ROOM = 3.0
#: A bump below this share of that tolerance is not worth looking for.
_BUMP = 1e-3


class Tracker(Monitor):
    """Every method is collective.

    Attributes:
        heat: so far, shaped (species, channels). NaN if the start of the run was not seen.
        peaks, peak_times: so far, shaped (species, own nodes).
        saved_heat, saved_peaks: as they were at the last saved time.
    """

    def __init__(self, corners: Sequence[float], rtol: float) -> None:
        """``corners`` are the times at which the data may have one."""
        self._corners, self._rtol = sorted(corners), rtol

    def expect(self, times: np.ndarray, earlier: np.ndarray | None) -> None:
        """The times to be saved, and the field before the start unless that is the initial data."""
        self._times, self._earlier = times.tolist(), earlier

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system, self._comm, self._span = system, system.comm, span
        stage = system.during(span[0])
        self._accounts, self._keys = stage.accounts(self._span), stage.field_keys()
        count = max(len(system.species), 1)
        columns = 0 if self._accounts is None else self._accounts.channels.stored + 1
        self.heat, self._turnover = np.zeros((count, columns)), np.zeros(count)
        self._saved = [np.full_like(self.heat, np.nan)] * saved
        self.peaks = np.full((count, len(self._keys) // count), -np.inf)
        self.peak_times, self._sizes = np.full_like(self.peaks, span[0]), np.zeros(count)
        self._t, self._field = span[0], np.zeros_like(self.peaks)
        self._sample: Sample | None = None
        #: Whether the sums cover the whole run.
        self.complete, self._fresh = True, True
        #: Why the heat could not be summed to the end, if it could not.
        self.fault: str | None = None
        self._step: Step | None = None

    def step(self, step: Step) -> None:
        self._step = step
        self._stage = self._system.during((step.start + step.t) / 2)
        accounts = self._stage.accounts(self._span)
        if self._fresh and step.start > self._span[0]:
            self.heat[:], self.complete = np.nan, False
        self._t, changed = step.start, accounts is not self._accounts
        if self._fresh or changed:
            self._accounts, self._sample = accounts, None
            field = step.at(step.start)
            if accounts is not None:
                self.heat += accounts.impulse(self._earlier if self._fresh else self._field, field)
            self._field, self._fresh = field, False
        self._advance()

    def save(self, snapshot: Snapshot) -> None:
        self._raise_peaks(np.atleast_2d(snapshot.u), snapshot.t)
        self._saved.append(self.heat.copy())
        self.saved_heat, self.saved_peaks = self._saved[-1], self.peaks.copy()
        if self._step is not None:
            self._advance()

    def record(self) -> Record:
        unseen = 0.0 if self.complete else np.nan
        shape = self.peaks.shape if self._system.species else self.peaks.shape[1:]
        heat = np.reshape(self._saved, (len(self._saved), *self.heat.shape))
        return Record(heat, self.peaks.reshape(shape) + unseen, self.peak_times.reshape(shape))

    def state(self) -> dict[str, Any]:
        sums = {"heat": self.heat.tolist(), "saved": [heat.tolist() for heat in self._saved]}
        return {
            "sums": sums if self.complete and self.fault is None else None,
            "scales": [self._turnover.tolist(), self._sizes.tolist()],
            "peaks": Keyed(self._keys, self.peaks.ravel()),
            "peak_times": Keyed(self._keys, self.peak_times.ravel()),
            "field": Keyed(self._keys, self._field.ravel()),
            "t": self._t,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state.get("sums") is None:
            return
        self.heat = np.array(state["sums"]["heat"]).reshape(self.heat.shape)
        self._saved = [np.reshape(heat, self.heat.shape) for heat in state["sums"]["saved"]]
        self._turnover, self._sizes = np.array(state["scales"])
        self.peaks, self.peak_times, field = (
            state[name].values.reshape(self.peaks.shape).copy()
            for name in ("peaks", "peak_times", "field")
        )
        self._field, self._fresh = field if self._system.species else field[0], False
        self._t = state["t"]
        self._accounts = self._system.during(np.nextafter(self._t, -np.inf)).accounts(self._span)

    def _advance(self) -> None:
        """To the next saved time, or to the end of the step."""
        step, due = self._step, self._times[len(self._saved) :][:1]
        assert step is not None
        end, corners = min([step.t, *due]), self._corners
        if end <= self._t:
            return
        between = corners[bisect_right(corners, self._t) : bisect_left(corners, end)]
        for stretch in pairwise([self._t, *between, end]):
            self._cross(*stretch)
        assert self._sample is not None
        before, self._field, self._t = self._field, self._sample.field, end
        if self._accounts is not None:
            self.heat += self._accounts.contents(self._field) - self._accounts.contents(before)

    def _cross(self, start: float, end: float) -> None:
        left, right = self._sample, self._at(end, towards=start)
        panel = self._panel(start, end, left or self._at(start, towards=end), right)
        self._sample = right
        if left is not None:
            # Unless the data jump here, the last stretch's end serves as this one's start.
            if self._take(panel, 1.0):
                return
            panel = Panel(start, end, [self._at(start, towards=end), *panel.samples[1:]])
        waiting, count = [(panel, 0)], 0
        while waiting:
            (panel, depth), count = waiting.pop(), count + 1
            first, _, middle, _, last = panel.samples
            final = depth == _DEEPEST or not first.t < middle.t < last.t
            if not self._take(panel, np.inf if final else 1 + (count / _PATIENCE) ** 4):
                # The later half comes first. Times then near the start steadily, which spares an
                # exponential engine from changing its shift back and forth.
                waiting.append((self._panel(panel.start, middle.t, first, middle), depth + 1))
                waiting.append((self._panel(middle.t, panel.end, middle, last), depth + 1))

    def _panel(self, start: float, end: float, left: Sample, right: Sample) -> Panel:
        inner = start + (end - start) * (NODES[1:-1] + 1) / 2
        return Panel(start, end, [left, *map(self._at, inner.tolist()), right])

    def _at(self, t: float, towards: float | None = None) -> Sample:
        """The data may jump at the end of a stretch, so there they are read a little further in."""
        assert self._step is not None
        field, rates = self._step.at(t), np.full_like(self.heat, np.nan)
        if towards is not None:
            state, t = self._stage.restrict(t, field), _inside(t, towards)
            field = self._stage.expand(t, state)
        if self._accounts is not None and self.fault is None:
            # The run itself may never need the data at this time and u, so it goes on.
            try:
                rates = self._accounts.rates(t, field)
            except NotFiniteError as error:
                self.fault = str(error)
        return Sample(t, field, rates)

    def _take(self, panel: Panel, room: float) -> bool:
        """Add a panel to the sums and the peaks, unless it is too coarse for either."""
        sizes = np.abs(panel.series[0]).max(axis=-1, initial=0.0)
        sizes, errors = self._comm.max(np.array([sizes, panel.field_error()]))
        sizes = np.maximum(self._sizes, sizes)
        allowed = _PEAK_ROOM * self._rtol * sizes
        if room < np.inf and (errors > room * allowed).any():
            return False
        if self._accounts is not None and not self._add_heat(self._accounts, panel, room):
            return False
        self._sizes = sizes
        for t, sample in ((panel.start, panel.samples[0]), (panel.end, panel.samples[-1])):
            self._raise_peaks(np.atleast_2d(sample.field), t)
        reach = panel.series[0] + np.abs(panel.series[1:]).sum(axis=0)
        steepest = np.tensordot([4, 9, 16], np.abs(panel.series[2:]), 1)
        bumps = (reach > self.peaks + _BUMP * allowed[:, None]) & (steepest > abs(panel.series[1]))
        if bumps.any():
            values, times = panel.highest(bumps)
            higher = values > self.peaks[bumps]
            bumps[bumps] = higher
            self.peaks[bumps], self.peak_times[bumps] = values[higher], times[higher]
        return True

    def _add_heat(self, accounts: Accounts, panel: Panel, room: float) -> bool:
        rates = np.array([sample.rates for sample in panel.samples])
        if accounts.drags:
            moving = zip(panel.samples, panel.velocities(), strict=True)
            rates += [accounts.drag(s.t, s.field, velocity) for s, velocity in moving]
        inputs = list(accounts.channels.inputs.values())
        turnover = self._turnover + panel.integral(np.abs(rates[..., inputs])).sum(axis=1)
        errors = panel.integral_error(rates).max(axis=1) / (room * self._rtol)
        if (errors > turnover).any():
            content = np.abs(accounts.contents(panel.samples[-1].field)[:, -1])
            if (errors > turnover + _LEAST_HEAT * content).any():
                return False
        self.heat, self._turnover = self.heat + panel.integral(rates), turnover
        return True

    def _raise_peaks(self, field: np.ndarray, t: float) -> None:
        higher = field > self.peaks
        self.peaks[higher], self.peak_times[higher] = field[higher], t


def _inside(end: float, other: float) -> float:
    """A time close to one end of a stretch, towards the other."""
    way = max(_INSIDE * abs(other - end), 64 * float(np.spacing(abs(end))))
    return end + float(np.copysign(min(way, abs(other - end) / 8), other - end))
