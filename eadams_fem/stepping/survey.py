"""A dense, cheap look at the data over the whole span, before any step is taken."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ..core.errors import InputError
from ..system.outlook import spread_times
from ..system.signals import Signals, quietly
from ..system.system import System
from .features import OWN_LOOKS, RETURNS, Pulse, Samples, Search, merged, sizes
from .lookout import Lookout
from .rows import MANY_CORNERS, find_corners
from .settings import Settings
from .stages import Stages
from .steps import Adaptive
from .timeline import Peak, Timeline, Waypoint

#: A change counts if it is above this share of rtol times the signal's mean size, with rtol held
#: to this range. Should noise exhaust the search, the share becomes this much larger.
_FAINT, _RTOLS, _DEAF = 0.01, (1e-9, 1e-3), 30
#: The looks stray from even spacing by up to this share of it, so that no period hides from all.
_JITTER, _GOLDEN = 0.2, 0.6180339887498949
#: Data whose code ignores the time get only so many looks, if those agree.
_TIMELESS_LOOKS = 3
#: Runs often begin with a short pulse. So the first looks are at these shares of the span.
_EARLY = np.geomspace(1e-10, 1e-3, 73)
#: Engines sample both ends and the middle of a piece between breakpoints, so one that spans fewer
#: looks than this needs no search. So many of those get one look, for their strength.
_SHORT_PIECE, _SHORT_LOOKS = 2, 256
#: So many short pieces are searched all the same: those that hold the most saved times.
_SAVED_PIECES = 300
#: A pulse that was found by luck has the looks multiplied until none like it can hide, by up to
#: this factor. Where that would not do, they are multiplied by the second one.
_MOST_LOOKS, _SOME_LOOKS = 32, 4
#: A pulse could have hidden only if it is this far above the unrest of so many looks round it.
_LONELY, _AROUND = 20, 16
#: So many moments of pulses join the typical times, if they differ by this share of a signal.
_MOMENTS, _DIFFERENT = 6, 0.25
#: A signal is made of pulses if its mean is below this share of its largest value. They are
#: short if they last less than this share of the span: half of what an engine assumes anyway.
_PULSED, _BRIEF = 0.25, 1 / 160


@dataclass(frozen=True)
class Survey:
    """What the data do between the given breakpoints."""

    jumps: list[float] = field(default_factory=list)
    waypoints: list[Waypoint] = field(default_factory=list)
    #: Times at which short pulses are at their strongest.
    moments: list[float] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: At how many times the data were evaluated.
    calls: int = 0
    #: The ends of the span at which the data have a value apart.
    edges: list[float] = field(default_factory=list)
    #: The data, unless they are constant or too noisy for a pulse to be told.
    signals: Signals | None = None

    def timeline(self, given: Timeline, adaptive: bool) -> Timeline:
        """Only ``Adaptive`` steps follow what was found."""
        jumps, waypoints = (self.jumps + self.edges, self.waypoints) if adaptive else ([], [])
        return Timeline(given.span, given.breakpoints, jumps, waypoints, self.moments, self.peaks)

    def lookout(self, timeline: Timeline) -> Lookout | None:
        known = [waypoint.t for waypoint in self.waypoints]
        return None if self.signals is None else Lookout(self.signals, timeline, known)

    def passed_over(self, step_times: list[float], timeline: Timeline) -> list[str]:
        """A warning if steps that took no notice of the survey may have missed something."""
        jumps = [((start + end) / 2, end - start) for start, end in pairwise(self.jumps)]
        narrow = [(waypoint.t, 3 * waypoint.slack) for waypoint in self.waypoints]
        times, widths = np.reshape(jumps + narrow, (-1, 2)).T
        # An event may have stopped the run early.
        times, widths = times[times <= step_times[-1]], widths[times <= step_times[-1]]
        lengths = np.diff(step_times)[np.maximum(np.searchsorted(step_times, times) - 1, 0)]
        missed = 2 * widths < np.minimum(lengths, timeline.length / OWN_LOOKS)
        if not missed.any():
            return []
        t = times[missed][np.argmin(widths[missed])]
        return [
            f"Near t = {t:.6g} the data change within less than half a step. The steps "
            "may have passed over that, and the error figures with them. Use Adaptive steps, or "
            "add breakpoints or shorter steps there."
        ]


def survey(
    system: System | Stages, settings: Settings, timeline: Timeline, crossing: bool = False
) -> Survey:
    """Raises InputError if the data jump more often than the run may step. Collective.

    ``crossing`` says that the engine can cross corners in a linear problem, if it is told of them.
    """
    if system.constant:
        return Survey()
    with quietly():
        signals = system.signals(timeline.span)
        if system.timeless:
            # A function that never reads t may still have a state of its own.
            values = signals(np.array(spread_times(*timeline.span, _TIMELESS_LOOKS)))
            if (np.abs(values - values[0]) <= 1e-12 * np.abs(values).max(initial=0.0)).all():
                return Survey(calls=signals.calls)
        looks = _look(signals, timeline, signals.looks, settings.times)
        crossing = crossing and system.linear and isinstance(settings.steps, Adaptive)
        few = len(timeline.breakpoints) < MANY_CORNERS
        if not (corners := find_corners(signals, timeline, looks) if crossing and few else []):
            return _survey(signals, settings, timeline, looks)
        cornered = Timeline(timeline.span, [*timeline.breakpoints, *corners])
        # A corner that was found beside a given breakpoint is that breakpoint.
        given = np.array([np.inf, *timeline.breakpoints])
        corners = [t for t in cornered.breakpoints if np.abs(given - t).min() > timeline.near]
        looks = _look(signals, cornered, signals.looks, settings.times)
        found = _survey(signals, settings, cornered, looks)
        return replace(found, jumps=sorted(found.jumps + corners))


def _survey(signals: Signals, settings: Settings, timeline: Timeline, looks: Samples) -> Survey:
    steps = settings.steps if isinstance(settings.steps, Adaptive) else Adaptive()
    faint = _FAINT * float(np.clip(steps.rtol, *_RTOLS))
    count, warnings = signals.looks, []
    search = _search(signals, timeline, looks, count, settings.times, faint, steps.max_steps)
    if search.stopped is not None and len(search.jumps) <= steps.max_steps:
        faint *= _DEAF
        search = _search(signals, timeline, looks, count, settings.times, faint, steps.max_steps)
    while search.stopped is None and (lucky := _luckiest(search, looks)):
        width, t = lucky.width, lucky.t
        needed = int((1 + 3 * _JITTER) * timeline.length / width)
        hopeless = needed > _MOST_LOOKS * signals.looks
        count = max(needed if not hopeless else _SOME_LOOKS * signals.looks, 2 * count)
        seen = merged(looks, *search.taken)
        looks = _look(signals, timeline, count, settings.times)
        search = _search(
            signals, timeline, looks, count, settings.times, faint, steps.max_steps, seen
        )
        if hopeless:
            warnings.append(
                f"The data have a pulse of only about {width:.2g} near t = {t:.6g}, which was "
                f"found by chance: they were looked at every {timeline.length / count:.2g}. Others "
                "as short may have been missed. Give the times of all as breakpoints."
            )
            break
    if len(search.jumps) > steps.max_steps and steps is settings.steps:
        raise InputError(
            f"The data jump more than {steps.max_steps} times by t = {max(search.jumps):.6g}, and "
            f"each jump ends a step, but max_steps is {steps.max_steps}. Raise max_steps, shorten "
            "the span, or use the mean of the data."
        )
    if search.stopped is not None:
        # Steps cannot follow noise, and should not be made to try.
        search.waypoints = [
            w for w in search.waypoints if w.slack * steps.max_steps > timeline.length
        ]
        warnings.append(
            f"From t = {search.stopped:.6g} on, the data are noisy or change too often to be "
            f"followed in {steps.max_steps} steps. The run may pass over some of that, and the "
            "error figures with it. Smooth the data, give their corners as breakpoints, or raise "
            "max_steps."
        )
    inward = zip(timeline.span, (timeline.near, -timeline.near), strict=True)
    edges = [t for t, gap in inward if search.jumps_at(t, t + gap)]
    jumps, seen = sorted(search.jumps), merged(looks, *search.taken)
    stops = np.unique([*timeline.span, *timeline.breakpoints, *jumps])
    moments = _moments(signals, timeline, seen, stops, search.waypoints)
    peaks, calm = _peaks(seen, timeline), signals if search.stopped is None else None
    return Survey(jumps, search.waypoints, moments, peaks, warnings, signals.calls, edges, calm)


def _pieces(timeline: Timeline, count: int, saved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the pieces between breakpoints, and which of them need a search."""
    ends = np.unique([*timeline.span, *timeline.breakpoints])
    searched = np.diff(ends) * count > _SHORT_PIECE * timeline.length
    inside = np.searchsorted(saved, ends[1:] - timeline.near)
    inside = (inside - np.searchsorted(saved, ends[:-1] + timeline.near)) * ~searched
    fullest = np.argsort(-inside, kind="stable")[:_SAVED_PIECES]
    searched[fullest] |= inside[fullest] > 0
    return ends, searched


def _look(signals: Signals, timeline: Timeline, count: int, saved: np.ndarray) -> Samples:
    numbers = np.arange(count)
    shares = (numbers + 0.5 + _JITTER * (numbers * _GOLDEN % 1 - 0.5)) / count
    times = np.concatenate([timeline.start + timeline.length * np.r_[_EARLY, shares], saved])
    ends, searched = _pieces(timeline, count, saved)
    times = times[(timeline.start < times) & (times < timeline.end)]
    times = times[searched[np.searchsorted(ends, times) - 1]]
    middles = (ends[:-1] + np.diff(ends) / 2)[~searched]
    times = np.unique(np.r_[times, middles[:: len(middles) // _SHORT_LOOKS + 1]])
    return Samples(times, signals(times))


def _search(
    signals: Signals,
    timeline: Timeline,
    looks: Samples,
    count: int,
    saved: np.ndarray,
    faint: float,
    max_steps: int,
    seen: Samples | None = None,
) -> Search:
    seen = looks if seen is None else merged(looks, seen)
    search = Search(signals, timeline, looks, faint, max_steps)
    ends, searched = _pieces(timeline, count, saved)
    for index in np.flatnonzero(searched):
        search.cover(ends[index], ends[index + 1], seen)
    return search


def _luckiest(search: Search, looks: Samples) -> Pulse | None:
    """The shortest pulse that could have lain unseen between the looks round it."""
    pulses = list(search.pulses)
    for (start, rise), (end, fall) in pairwise(sorted(search.jumps.items())):
        for signal in np.flatnonzero(sizes(rise + fall) < RETURNS * sizes(rise)).tolist():
            pulses.append(Pulse(end - start, (start + end) / 2, signal, sizes(rise)[signal]))
    for pulse in sorted(pulses):
        after = int(np.clip(np.searchsorted(looks.times, pulse.t), 1, len(looks.times) - 1))
        if pulse.width < looks.times[after] - looks.times[after - 1]:
            times, values = looks.part(slice(max(after - _AROUND // 2, 0), after + _AROUND // 2))
            slopes = np.diff(values[:, pulse.signal], axis=0) / np.diff(times)[:, None]
            bends = sizes(np.diff(slopes, axis=0)) * np.diff(times)[1:]
            if pulse.height > _LONELY * np.median(bends):
                return pulse
    return None


def _moments(
    signals: Signals,
    timeline: Timeline,
    seen: Samples,
    stops: np.ndarray,
    waypoints: list[Waypoint],
) -> list[float]:
    """Times in short pulses at which the data are unlike those at the typical times."""
    typical = timeline.typical_times()
    piece = np.clip(np.searchsorted(stops, seen.times), 1, len(stops) - 1)
    clear = np.minimum(seen.times - stops[piece - 1], stops[piece] - seen.times)
    lengths = np.diff(stops)[piece - 1]
    short = (lengths * len(typical) < timeline.length) & (clear > lengths / 20)
    if waypoints:
        times, slacks = np.transpose(waypoints)
        first, last = (np.searchsorted(seen.times, times + side * 3 * slacks) for side in (-1, 1))
        short |= (
            np.cumsum(
                np.bincount(first, minlength=len(short) + 1)
                - np.bincount(last, minlength=len(short) + 1)
            )[:-1]
            > 0
        )
    if not short.any():
        return []
    times, values = seen.part(short)
    scales = np.maximum(sizes(seen.values - np.nanmean(seen.values, axis=0)).max(axis=0), 1e-300)

    def distances(other: np.ndarray) -> np.ndarray:
        return (sizes(values - other) / scales).max(axis=1)

    apart = np.min([distances(value) for value in signals(np.array(typical))], axis=0)
    moments: list[float] = []
    while len(moments) < _MOMENTS and apart.max() > _DIFFERENT:
        # The first of equals, whatever the rounding.
        index = int(np.argmax(apart > 0.999 * apart.max()))
        moments.append(float(times[index]))
        apart = np.minimum(apart, distances(values[index]))
    return moments


def _peaks(seen: Samples, timeline: Timeline) -> list[Peak]:
    """The strongest moment of each signal that is made of short pulses."""
    peaks, weights = [], np.gradient(seen.times) / timeline.length
    for heights in sizes(seen.values).T:
        if not weights @ heights < _PULSED * heights.max():
            continue
        top = int(np.argmax(heights > 0.999 * heights.max()))
        low = np.r_[timeline.start, seen.times[heights < heights[top] / 2], timeline.end]
        after = int(np.searchsorted(low, seen.times[top]))
        duration = float(low[after] - low[after - 1])
        if duration < _BRIEF * timeline.length:
            peaks.append(Peak(float(seen.times[top]), duration))
    return peaks
