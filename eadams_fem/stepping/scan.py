"""Looking inside each step for the crossings of events and switches.

An exponential step can be far longer than anything that happens in it. So the dense output is
sampled until, between any two samples, each quantity is far from its level or nearly straight.
The whole field is the witness: a probe alone shows nothing of a pulse that passes between samples.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..core.comm import Comm
from .engine import Output
from .leg import Leg
from .sentry import Crossing, Sentry, Value
from .timeline import Timeline

#: Where an interval is divided. Off the middle, so that no regular signal hides.
_DIVISION = 0.4701853
#: A field that bends by less than this share of its change hides nothing from its samples.
_RESOLVED = 0.02
#: A quantity that bends by less than this share of its change passes each level only once.
_STRAIGHT = 1 / 8
#: Between samples a quantity may stray by this multiple of the bend, and its band is this
#: multiple of its error.
_MARGIN = 2.0
#: The most samples that one step may add, which only noise would ask for.
_MOST_LOOKS = 4000
#: An error of unknown direction is taken to be this multiple of its RMS at a point.
_PEAKED = 3.0
#: The least error, as a share of the species' largest value.
_ROUNDING = 1e-12
#: With no estimate, the error is taken to be this share of that value and of the tolerance.
_BLIND, _BLIND_TOLERANCE = 1e-9, 0.01
#: As shares of the interval between samples: how finely a time is found, and the reach of the
#: difference that gives the rate.
_FINEST, _RATE_REACH = 1e-11, 1e-3
#: Slacks add up in this power, between a sum and a sum of squares: cycles are much alike.
_COHERENCE = 1.5


class Look(NamedTuple):
    t: float
    #: Shaped (species, nodes).
    field: np.ndarray
    #: One for each sentry.
    values: list[float]

    def of(self, number: int) -> Value:
        return Value(self.t, self.values[number])


class Doubt(NamedTuple):
    """The errors at one time."""

    #: For each sentry: the true value less the computed one, and the size of what has no sign.
    signed: np.ndarray
    unsigned: np.ndarray
    #: For each species, at the worst node.
    nodal: np.ndarray
    #: Whether they come from an estimate.
    known: bool


class Scan:
    """Follows the sentries through one pass. Every method but ``state`` is collective.

    Attributes:
        flipped: the switches that have crossed and wait to be flipped, with their crossings.
        stopped_by: the event that has ended the run.
        estimates: the largest error estimates at the crossings so far, by group.
        lag: by group, how far the last step moved within the slack of the switching times. The
            deviation follows only the errors of those times whose sign is known.
    """

    def __init__(
        self, sentries: Sequence[Sentry], timeline: Timeline, comm: Comm, to_tolerance: bool
    ) -> None:
        self.sentries, self._timeline, self._comm = sentries, timeline, comm
        self._to_tolerance = to_tolerance
        self.flipped: list[tuple[Sentry, Crossing]] = []
        self.stopped_by: Sentry | None = None
        self.estimates: np.ndarray | float = 0.0
        self.lag: np.ndarray | float = 0.0
        #: How far the switchings so far may have put the run ahead or behind, beyond the deviation.
        self._slack = 0.0
        self._peaks: np.ndarray | float = 0.0
        self._errors = np.zeros(len(sentries))
        self._exhausted_at: float | None = None

    def rest(self, t: float, field: np.ndarray) -> None:
        """The next step starts from this field."""
        self._last = self._read(t, field)

    def follow(self, leg: Leg, start: float, end: float) -> float:
        """Go through a step. Returns where a switch or a stop cuts it short, or else its end."""
        timeline = self._timeline
        sides = {start: timeline.beside(start, +1), end: timeline.beside(end, -1)}

        def field_at(t: float) -> np.ndarray:
            return leg.system.expand(sides.get(t, t), leg.engine.dense(t))

        def look(t: float) -> Look:
            return self._read(t, field_at(t))

        def locate(number: int, before: Value, after: Value, level: float) -> Crossing:
            read = self.sentries[number].post.read
            t, rate = self._root(lambda t: read(field_at(t)), before, after, level, (start, end))
            output = leg.output(t)
            field = leg.system.expand(sides.get(t, t), output.state)
            doubt = self._doubt(leg, sides.get(t, t), output)
            signed = float(read(field) + doubt.signed[number] - level)
            unsigned = float(doubt.unsigned[number])
            shift = -signed / rate if doubt.known else np.nan
            slack = (self._slack**_COHERENCE + (unsigned / abs(rate)) ** _COHERENCE) ** (
                1 / _COHERENCE
            )
            return Crossing(t, after.value > level, rate, shift, slack, abs(signed) + unsigned)

        doubt = self._doubt(leg, sides[end], leg.output(end))
        earlier, self._errors = self._errors, np.abs(doubt.signed) + doubt.unsigned
        for sentry, error in zip(self.sentries, np.maximum(earlier, self._errors), strict=True):
            sentry.band = _MARGIN * float(error)
        first, slack = self._last, self._slack
        inner = [t for t in leg.engine.inner_times() if start < t < end]
        for after in self._looks([*inner, end], look, doubt.nodal):
            counts = [len(sentry.found) for sentry in self.sentries]
            cut = self._pass_to(after, locate, look)
            for sentry, count in zip(self.sentries, counts, strict=True):
                if len(sentry.found) > count and start < (t := sentry.found[-1].t):
                    estimates = leg.output(t).errors.estimates
                    self.estimates = np.maximum(
                        self.estimates, 0 if estimates is None else estimates
                    )
            if cut:
                break
        if slack:
            one, other = (
                leg.system.restrict(sides[end], v.field).ravel() for v in (first, self._last)
            )
            self.lag = min(slack / (self._last.t - start), 1.0) * leg.measure.errors(other - one)
        return self._last.t

    def jump(self, t: float, field: np.ndarray, shift: float) -> None:
        """The field has jumped to this one, at a time whose error is ``shift``."""
        after = self._read(t, field)

        def locate(number: int, before: Value, after: Value, level: float) -> Crossing:
            rising = after.value > level
            return Crossing(
                t, rising, np.inf if rising else -np.inf, shift, self._slack, self._errors[number]
            )

        moved = np.abs(np.subtract(after.values, self._last.values)) > _MARGIN * self._errors
        kept = np.where(moved, after.values, np.nan).tolist()
        self._pass_to(after._replace(values=kept), locate, None)
        self._last = after

    def doubts(self) -> list[str]:
        stopped = self.stopped_by is not None
        found = [text for sentry in self.sentries for text in sentry.doubts(stopped)]
        if self._exhausted_at is not None:
            found.append(
                f"Near t = {self._exhausted_at:.6g} the solution changes too often within one "
                "step to be followed, so crossings may have been missed. Take shorter steps."
            )
        return found

    def state(self) -> dict[str, Any]:
        return {
            "sentries": [sentry.state() for sentry in self.sentries],
            "stopped_by": self.stopped_by and self.sentries.index(self.stopped_by),
            "values": self._last.values,
            "errors": self._errors.tolist(),
            "peaks": np.asarray(self._peaks).tolist(),
            "slack": [self._slack, np.asarray(self.lag).tolist()],
            "exhausted_at": self._exhausted_at,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """``rest`` or ``jump`` must follow."""
        for sentry, saved in zip(self.sentries, state["sentries"], strict=True):
            sentry.restore(saved)
        if state["stopped_by"] is not None:
            self.stopped_by = self.sentries[state["stopped_by"]]
        self._last = self._last._replace(values=state["values"])
        self._errors, self._peaks = np.array(state["errors"]), np.array(state["peaks"])
        self._exhausted_at = state["exhausted_at"]
        self._slack, self.lag = state["slack"][0], np.array(state["slack"][1])

    def _read(self, t: float, field: np.ndarray) -> Look:
        return Look(t, np.atleast_2d(field), [s.post.read(field) for s in self.sentries])

    def _pass_to(
        self, after: Look, locate: Callable[..., Crossing], look: Callable[[float], Look] | None
    ) -> bool:
        """Go on to a sample, or to a crossing before it that ends the leg; say if one does.

        A sentry whose value is NaN takes no part.
        """
        before, found, ending = self._last, {}, {}
        for number, sentry in enumerate(self.sentries):
            if np.isnan(after.values[number]):
                continue
            crossing = sentry.look(before.of(number), after.of(number), partial(locate, number))
            found[number] = crossing
            decisive = crossing is not None and sentry.counts(crossing, after.of(number))
            if crossing is not None and decisive and (sentry.is_switch or sentry.stops):
                ending[number] = crossing.t
        cut = min([after.t, *ending.values()])
        if look is not None and cut < after.t:
            after = look(cut)
        for number, crossing in found.items():
            sentry, value = self.sentries[number], after.of(number)
            if crossing is not None and crossing.t > cut + self._timeline.near:
                crossing = None
            if crossing is None or not (number in ending or sentry.counts(crossing, value)):
                sentry.stay(crossing, value)
                continue
            crossing = crossing._replace(t=min(crossing.t, cut))
            if sentry.stops:
                self.stopped_by = self.stopped_by or sentry
            if sentry.is_switch:
                self.flipped.append((sentry, crossing))
                self._slack = max(self._slack, min(crossing.slack, self._timeline.length))
            sentry.cross(crossing, value)
        self._last = after
        return bool(ending)

    def _looks(
        self, times: list[float], look: Callable[[float], Look], noise: np.ndarray
    ) -> Iterator[Look]:
        """Samples in order of time, at these times and wherever more are needed."""
        here, spare = self._last, _MOST_LOOKS + len(times)
        for index in range(0, len(times), 2):
            *inner, end = times[index : index + 2]
            ahead, middle = [look(end)], look(inner[0]) if inner else None
            while ahead:
                there = ahead[-1]
                if there.t - here.t > 4 * self._timeline.near and spare:
                    if middle is None:
                        middle, spare = look(here.t + _DIVISION * (there.t - here.t)), spare - 1
                    if self._may_hide(here, middle, there, noise):
                        ahead.append(middle)
                        middle = None
                        continue
                elif not spare and self._exhausted_at is None:
                    self._exhausted_at = here.t
                if middle is not None:
                    yield middle
                here, middle = ahead.pop(), None
                yield here

    def _may_hide(self, first: Look, middle: Look, last: Look, noise: np.ndarray) -> bool:
        """Whether these three samples may leave a crossing unseen."""
        share = (middle.t - first.t) / (last.t - first.t)

        def bend(one: Any, inner: Any, other: Any) -> Any:
            return np.abs(inner - one - share * (other - one)) / (4 * share * (1 - share))

        bends, moves = bend(first.field, middle.field, last.field), np.abs(last.field - first.field)
        largest, change = self._comm.max(
            np.array([v.max(axis=1, initial=0) for v in (bends, moves)])
        )
        for number, sentry in enumerate(self.sentries):
            post, values = sentry.post, np.array([v.values[number] for v in (first, middle, last)])
            unsure, species = bend(*values), post.species
            if largest[species] > max(_RESOLVED * change[species], noise[species]):
                averaged = post.trigger.quantity.where == "mean"
                unsure = max(unsure, post.read(bends) if averaged else largest[species])
            gaps = values - sentry.level
            far = max(gaps.min(), -gaps.max()) > _MARGIN * unsure
            straight = unsure < _STRAIGHT * abs(gaps[2] - gaps[0])
            if not (far or straight or unsure <= sentry.band / _MARGIN):
                return True
        return False

    def _root(
        self,
        value: Callable[[float], float],
        before: Value,
        after: Value,
        level: float,
        step: tuple[float, float],
    ) -> tuple[float, float]:
        """When the level is passed, but no sliver away from an end of the step; and the rate."""
        (start, end), near, known = step, self._timeline.near, dict([before, after])
        width, t = after.t - before.t, before.t
        if (before.value > level) != (after.value > level):
            t = brentq(
                lambda t: (known[t] if t in known else value(t)) - level,
                before.t,
                after.t,
                xtol=max(_FINEST * width, 1e-300),
                disp=False,
            )
        t = max(t, start + near)
        t = end if t > end - near else t
        reach = max(_RATE_REACH * width, near)
        # A time very close to the start would ask much of a Krylov space.
        early, late = t - reach if t - reach > start + reach else start, min(t + reach, end)
        rate = (value(late) - value(early)) / (late - early)
        mean = (after.value - before.value) / width
        # At an extremum the difference may be noise, even in its sign.
        return t, rate if rate * (after.value - level) > 0 else mean or 1e-100

    def _doubt(self, leg: Leg, t: float, output: Output) -> Doubt:
        system, posts = leg.system, [sentry.post for sentry in self.sentries]
        field = system.expand(t, output.state)
        better = field
        if output.deviation is not None:
            better = system.expand(t, output.state + output.deviation)
        peaks, nodal = self._comm.max(
            np.array(
                [np.abs(np.atleast_2d(v)).max(axis=1, initial=0) for v in (field, better - field)]
            )
        )
        self._peaks = peaks = np.maximum(self._peaks, peaks)
        known = output.errors.estimates is not None and not output.lost
        if known:
            unplaced = output.unplaced / np.sqrt(system.volumes) + _ROUNDING * peaks
        else:
            tolerances = leg.measure.tolerances(peaks) if self._to_tolerance else 0.0
            unplaced = _BLIND * peaks + _BLIND_TOLERANCE * tolerances
        signed = np.array([post.read(better) - post.read(field) for post in posts])
        factors = [1.0 if post.trigger.quantity.where == "mean" else _PEAKED for post in posts]
        unsigned = factors * unplaced[[post.species for post in posts]]
        return Doubt(signed, unsigned, nodal + _PEAKED * unplaced, known)
