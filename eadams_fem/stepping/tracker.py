"""Follows the dense output of a run, to sum its heat flows and to find its peaks."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError
from ..system.accounts import Accounts
from ..system.system import System
from .course import Course
from .monitor import Keyed, Monitor, Snapshot
from .panels import NODES, Panel, Sample, inside
from .peaks import Peaks
from .record import Record
from .step import Step

#: How often a stretch may be halved. A flux of 1/√t needs two halvings to halve its error.
_DEEPEST = 36
#: After about so many panels in one stretch the tolerance gives way, as noise never meets it.
_PATIENCE = 400
#: The least heat that errors are measured against, as a share of the body's content.
_LEAST_HEAT = 1e-3
#: Errors add up, so a stretch may err by the tolerance of the heat of only so many earlier ones.
_SHARERS = 10
#: From so many pieces of a course on, it is quicker to read them all at once.
_MANY_PIECES = 3


class Tracker(Monitor):
    """Every method is collective.

    Attributes:
        heat: so far, shaped (species, channels). NaN if the start of the run was not seen.
        peaks: so far.
        saved_heat, saved_peaks: as they were at the last saved time.
    """

    def __init__(self, rtol: float) -> None:
        self._rtol = rtol

    def expect(self, times: np.ndarray, earlier: np.ndarray | None, corners: list[float]) -> None:
        """As for ``Observer``."""
        self._times, self._earlier, self._corners = times.tolist(), earlier, corners

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system, self._comm, self._span = system, system.comm, span
        stage = system.during(span[0])
        self._accounts, self._keys = stage.accounts(self._span), stage.field_keys()
        count = max(len(system.species), 1)
        columns = 0 if self._accounts is None else self._accounts.channels.stored + 1
        self.heat, self._turnover = np.zeros((count, columns)), np.zeros(count)
        self._saved = [np.full_like(self.heat, np.nan)] * saved
        self.peaks = Peaks(system, len(self._keys), span[0], self._rtol)
        self._t, self._field = span[0], np.zeros_like(self.peaks.values)
        self._stretches = 0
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
            self._accounts = accounts
            field = step.at(step.start)
            if accounts is not None:
                self.heat += accounts.impulse(self._earlier if self._fresh else self._field, field)
            self._field, self._fresh = field, False
        self._advance()

    def save(self, snapshot: Snapshot) -> None:
        self.peaks.see(snapshot.u, snapshot.t)
        self._saved.append(self.heat.copy())
        self.saved_heat, self.saved_peaks = self._saved[-1], self.peaks.values.copy()
        if self._step is not None:
            self._advance()

    def record(self) -> Record:
        unseen = 0.0 if self.complete else np.nan
        values, times = self.peaks.values, self.peaks.times
        shape = values.shape if self._system.species else values.shape[1:]
        heat = np.reshape(self._saved, (len(self._saved), *self.heat.shape))
        return Record(heat, values.reshape(shape) + unseen, times.reshape(shape))

    def state(self) -> dict[str, Any]:
        sums = {"heat": self.heat.tolist(), "saved": [heat.tolist() for heat in self._saved]}
        return {
            "sums": sums if self.complete and self.fault is None else None,
            "scales": [self._turnover.tolist(), self.peaks.sizes.tolist()],
            "peaks": Keyed(self._keys, self.peaks.values.ravel()),
            "peak_times": Keyed(self._keys, self.peaks.times.ravel()),
            "field": Keyed(self._keys, self._field.ravel()),
            "t": self._t,
            "stretches": self._stretches,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state.get("sums") is None:
            return
        self.heat = np.array(state["sums"]["heat"]).reshape(self.heat.shape)
        self._saved = [np.reshape(heat, self.heat.shape) for heat in state["sums"]["saved"]]
        self._turnover, self.peaks.sizes = np.array(state["scales"])
        self.peaks.values, self.peaks.times, field = (
            state[name].values.reshape(self.peaks.values.shape).copy()
            for name in ("peaks", "peak_times", "field")
        )
        self._field, self._fresh = field if self._system.species else field[0], False
        self._t, self._stretches = state["t"], state.get("stretches", 0)
        self._accounts = self._system.during(np.nextafter(self._t, -np.inf)).accounts(self._span)

    def _advance(self) -> None:
        """To the next saved time, or to the end of the step."""
        step, due = self._step, self._times[len(self._saved) :][:1]
        assert step is not None
        end, course = min([step.t, *due]), step._course
        if end <= self._t:
            return
        corners = self._corners if course is None else course.knots.tolist()
        between = corners[bisect_right(corners, self._t) : bisect_left(corners, end)]
        knots = [self._t, *between, end]
        if course is not None and len(knots) > _MANY_PIECES:
            last = self._follow(course, np.array(knots))
        else:
            for stretch in pairwise(knots):
                last = self._cross(*stretch)
        before, self._field, self._t = self._field, last.field, end
        if self._accounts is not None:
            self.heat += self._accounts.contents(self._field) - self._accounts.contents(before)

    def _follow(self, course: Course, knots: np.ndarray) -> Sample:
        """The problem is linear, so the mean rates are those of the mean field and data."""
        start, end, accounts = float(knots[0]), float(knots[-1]), self._accounts
        self.peaks.search(self._stage, course, knots)
        if accounts is not None:
            rates = np.full_like(self.heat, np.nan)
            with self._noting_fault():
                rates = accounts.mean_rates(*course.rule(start, end), course.mean(start, end))
            heat = (end - start) * rates
            self.heat = self.heat + heat
            self._turnover += np.abs(heat[:, list(accounts.channels.inputs.values())]).sum(axis=1)
        return self._at(end, towards=float(knots[-2]))

    @contextmanager
    def _noting_fault(self) -> Iterator[None]:
        """The run itself may never need the data at this time and u, so it goes on."""
        try:
            yield
        except NotFiniteError as error:
            self.fault = self.fault or str(error)

    def _cross(self, start: float, end: float) -> Sample:
        """Returns the last sample."""
        left, right = self._at(start, towards=end), self._at(end, towards=start)
        self._stretches += 1
        waiting, count = [(self._panel(start, end, left, right), 0)], 0
        while waiting:
            (panel, depth), count = waiting.pop(), count + 1
            first, _, middle, _, last = panel.samples
            final = depth == _DEEPEST or not first.t < middle.t < last.t
            if not self._take(panel, np.inf if final else 1 + (count / _PATIENCE) ** 4):
                # The later half comes first. Times then near the start steadily, which spares an
                # exponential engine from changing its shift back and forth.
                waiting.append((self._panel(panel.start, middle.t, first, middle), depth + 1))
                waiting.append((self._panel(middle.t, panel.end, middle, last), depth + 1))
        return right

    def _panel(self, start: float, end: float, left: Sample, right: Sample) -> Panel:
        inner = start + (end - start) * (NODES[1:-1] + 1) / 2
        return Panel(start, end, [left, *map(self._at, inner.tolist()), right])

    def _at(self, t: float, towards: float | None = None) -> Sample:
        """The data may jump at the end of a stretch, so there they are read a little further in."""
        assert self._step is not None
        field, rates = self._step.at(t), np.full_like(self.heat, np.nan)
        if towards is not None:
            state, t = self._stage.restrict(t, field), float(inside(t, towards))
            field = self._stage.expand(t, state)
        if self._accounts is not None and self.fault is None:
            with self._noting_fault():
                rates = self._accounts.rates(t, field)
        return Sample(t, field, rates)

    def _take(self, panel: Panel, room: float) -> bool:
        """Add a panel to the sums and the peaks, unless it is too coarse for either."""
        if not self.peaks.resolves(panel, room):
            return False
        if self._accounts is not None and not self._add_heat(self._accounts, panel, room):
            return False
        self.peaks.take(panel)
        return True

    def _add_heat(self, accounts: Accounts, panel: Panel, room: float) -> bool:
        rates = np.array([sample.rates for sample in panel.samples])
        if accounts.drags:
            moving = zip(panel.samples, panel.velocities(), strict=True)
            rates += [accounts.drag(s.t, s.field, velocity) for s, velocity in moving]
        inputs = list(accounts.channels.inputs.values())
        own = panel.integral(np.abs(rates[..., inputs])).sum(axis=1)
        errors = panel.integral_error(rates).max(axis=1) / (room * self._rtol)
        share = min(1.0, _SHARERS / self._stretches)
        if (errors > own + share * self._turnover).any():
            content = np.abs(accounts.contents(panel.samples[-1].field)[:, -1])
            if (errors > own + share * (self._turnover + _LEAST_HEAT * content)).any():
                return False
        self.heat, self._turnover = self.heat + panel.integral(rates), self._turnover + own
        return True
