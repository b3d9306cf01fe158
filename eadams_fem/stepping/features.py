"""Finding the jumps and the narrow features of signals between two times.

A piece of the span is fitted with a polynomial, which every sample in it then tests. A piece that
fails is halved. For smooth data the misfit then falls a hundredfold, and at a corner by half.
Where it does not fall, the piece holds a jump or something narrower than its nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..system.signals import LOOKS, Signals
from .calm import unrest
from .timeline import Timeline, Waypoint

#: The equal parts of a piece. The polynomial meets their ends, and is tested at their middles.
_PARTS = 6
_SHARES = np.linspace(0, 1, 2 * _PARTS + 1)
_FIT = np.linalg.inv(np.vander(2 * _SHARES[::2] - 1))
#: A misfit has stalled if it is above this share of the largest of so many before it.
_STALLED, _MEMORY = 0.3, 3
#: Only a misfit this many times the least that counts is judged apart from those before it. The
#: far tails of a pulse would otherwise pass for features of their own.
_PLAIN = 100
#: A step must end within this share of a part from the worst sample in it.
_SLACK = 1 / 3
#: Engines look at the data this often over the span, and so find what is wider by themselves.
OWN_LOOKS = 40
#: What rounding can do to a misfit, in units of the last place of the values and of the time.
_ROUNDING = 200
#: A change that keeps this share of itself through every halving is a jump. The signal must then
#: be level on both sides to this share of it, which noise is not.
_KEPT, _LEVEL = 0.5, 0.01
#: A pulse leaves behind less than this share of its height.
RETURNS = 0.3
#: The pieces that may be examined: so many, and so many more for each step that the run may take.
_SPARE_PIECES, _PIECES_A_STEP = 2000, 3


class Samples(NamedTuple):
    times: np.ndarray
    #: Shaped (times, signals, sums).
    values: np.ndarray

    def part(self, which: slice | np.ndarray) -> Samples:
        return Samples(self.times[which], self.values[which])

    def between(self, start: float, end: float) -> Samples:
        return self.part(slice(*np.searchsorted(self.times, [start, end])))


class Pulse(NamedTuple):
    width: float
    t: float
    signal: int
    height: float


def merged(*samples: Samples) -> Samples:
    times, values = (np.concatenate(parts) for parts in zip(*samples, strict=True))
    times, first = np.unique(times, return_index=True)
    return Samples(times, values[first])


def sizes(values: np.ndarray) -> np.ndarray:
    """Of each signal, from its sums. A fault counts as nothing."""
    return np.fmax(np.abs(values).max(axis=-1), 0.0)


@dataclass(frozen=True)
class _Piece:
    start: float
    end: float
    #: All that has been seen in it.
    seen: Samples
    #: The ends of its parts, if they are known.
    nodes: Samples | None = None
    #: Those of the pieces that it was cut from, by signal.
    misfits: tuple[np.ndarray, ...] = ()


class Search:
    """Every method is collective. All ranks have the same numbers, and so take the same path.

    Attributes:
        jumps: by time, the change in the signals.
        pulses: the smooth features that come and go.
        stopped: where the search ran out of pieces, if it did.
    """

    def __init__(
        self, signals: Signals, timeline: Timeline, looks: Samples, faint: float, max_steps: int
    ) -> None:
        self._signals, self._timeline, self._looks = signals, timeline, looks
        self._faint, self._max_steps, self._examined = faint, max_steps, 0
        self._spacing = float(np.spacing(max(abs(timeline.start), abs(timeline.end))))
        #: The mean size of each signal over the span, as far as it is known.
        self._means = np.gradient(looks.times) @ sizes(looks.values) / timeline.length
        #: Cheap data are searched throughout, which gives more chances to find a pulse.
        self._unrest = None
        if signals.looks < LOOKS:
            spacing = np.median(np.diff(looks.times))
            self._unrest = unrest(*looks, timeline.length / spacing)
        self.jumps: dict[float, np.ndarray] = {}
        self.waypoints: list[Waypoint] = []
        self.pulses: list[Pulse] = []
        self.taken: list[Samples] = []
        self.stopped: float | None = None

    def cover(self, start: float, end: float, seen: Samples) -> None:
        """Search between two neighbouring breakpoints, which come in ascending order."""
        timeline, pieces = self._timeline, self._within(start, end, seen)
        while pieces and self.stopped is None:
            piece = pieces.pop()
            steps = self._max_steps * (piece.start - timeline.start) / timeline.length
            self._examined += 1
            spent = self._examined > _SPARE_PIECES + _PIECES_A_STEP * steps
            if spent or len(self.jumps) > self._max_steps:
                self.stopped = piece.start
            elif not self._is_calm(piece):
                pieces += self._examine(piece)[::-1]

    def jumps_at(self, t: float, beside: float) -> bool:
        """Whether the value at an end of the span stands apart from those next to it."""
        at, near, far = self._signals(np.array([t, beside, 2 * beside - t]))
        return bool((_LEVEL * sizes(near - at) > sizes(far - near) + self._floor()).any())

    def _floor(self) -> np.ndarray:
        return self._faint * self._means

    def _is_calm(self, piece: _Piece) -> bool:
        if self._unrest is None:
            return False
        first, last = np.searchsorted(self._looks.times, [piece.start, piece.end])
        # A jump shows by about half of itself in the looks on either side.
        return bool((3 * self._unrest[max(first - 1, 0) : last + 1] < self._floor()).all())

    def _take(self, times: np.ndarray) -> Samples:
        self.taken.append(Samples(times, self._signals(times)))
        return self.taken[-1]

    def _within(self, start: float, end: float, seen: Samples) -> list[_Piece]:
        start, end = start + self._timeline.near, end - self._timeline.near
        roomy = end - start > self._timeline.near
        return [_Piece(start, end, seen.between(start, end))] if roomy else []

    def _examine(self, piece: _Piece) -> list[_Piece]:
        """Note what the piece shows, and return the parts of it that need a closer look."""
        start, end, width = piece.start, piece.end, piece.end - piece.start
        times = start + width * _SHARES
        nodes = piece.nodes or self._take(times[::2])
        middles = self._take(times[1::2])
        seen = merged(piece.seen, nodes, middles)
        shares = (seen.times - start) / width
        fit = np.vander(2 * shares - 1, _PARTS + 1) @ (_FIT @ nodes.values.reshape(_PARTS + 1, -1))
        errors = sizes(seen.values - fit.reshape(seen.values.shape))
        misfit, heights = errors.max(axis=0), sizes(nodes.values)
        self._means = np.maximum(self._means, heights.mean(axis=0) * width / self._timeline.length)
        slope = sizes(np.diff(nodes.values, axis=0)).max(axis=0) * _PARTS / width
        rounding = _ROUNDING * (np.spacing(heights.max(axis=0)) + slope * self._spacing)
        # What is much briefer than the looks are apart must be higher, to bring as much heat.
        brevity = max(1.0, self._timeline.length / (LOOKS * width))
        least = brevity * self._floor() + rounding
        rough = misfit > least
        looks = len(self._looks.between(start, end).times)
        if not rough.any():
            # A fault at a node hides the whole piece.
            hidden = np.isnan(nodes.values).any(axis=(0, 2)) & sizes(seen.values).any(axis=0)
            if looks <= _PARTS or not hidden.any():
                return []

        stalled = rough & (misfit > _STALLED * np.max([0 * misfit, *piece.misfits], axis=0))
        for signal in np.flatnonzero((misfit > _PLAIN * least) & ~stalled).tolist():
            # The misfits before it may have been those of a larger feature next door.
            worst = seen.times[np.argmax(errors[:, signal])]
            stalled[signal] = misfit[signal] > _STALLED * self._bulge(seen, worst, width, signal)
        if stalled.any():
            signal = int(np.argmax(stalled * misfit / (self._means + misfit + 1e-300)))
            if (t := self._locate_jump(seen, signal, misfit[signal])) is not None:
                return self._within(start, t, seen) + self._within(t, end, seen)
            if len(piece.misfits) == _MEMORY:
                for signal in np.flatnonzero(stalled).tolist():
                    self._mark(seen, shares, errors[:, signal], signal, least[signal])
        elif looks <= 1:
            return []
        if width < 2 * _PARTS * self._timeline.near:
            return []
        both, misfits = merged(nodes, middles), (*piece.misfits, misfit)[-_MEMORY:]
        halves = both.part(slice(_PARTS + 1)), both.part(slice(_PARTS, None))
        return [
            _Piece(half.times[0], half.times[-1], seen.between(*half.times[[0, -1]]), half, misfits)
            for half in halves
        ]

    def _bulge(self, seen: Samples, t: float, width: float, signal: int) -> float:
        """How far the signal strays from its chord over this width round t."""
        first, last = np.searchsorted(self._looks.times, [t - width / 2, t + width / 2])
        looks = self._looks.part(slice(max(first - 1, 0), last + 1))
        times, values = merged(looks, seen.between(t - width / 2, t + width / 2))
        values, shares = values[:, signal], (times - times[0]) / (times[-1] - times[0])
        return float(sizes(values - values[0] - shares[:, None] * (values[-1] - values[0])).max())

    def _mark(
        self, seen: Samples, shares: np.ndarray, errors: np.ndarray, signal: int, least: float
    ) -> None:
        """Have steps end near the samples that the polynomial misses most."""
        part = float(seen.times[-1] - seen.times[0]) / _PARTS
        if part * OWN_LOOKS > self._timeline.length:
            return
        changes = sizes(seen.values[:, signal] - seen.values[0, signal])
        returns = changes[-1] < RETURNS * changes.max()
        # A much smaller pulse may stand beside a narrow one.
        narrow = returns and 2 * part * OWN_LOOKS < self._timeline.length
        large = errors > (_PLAIN * least if narrow else _STALLED * errors.max())
        parts = np.minimum(shares * _PARTS, _PARTS - 1).astype(int)
        for index in np.unique(parts[large]):
            worst = float(seen.times[np.argmax(errors * (parts == index))])
            self.waypoints.append(Waypoint(worst, _SLACK * part))
        # The tip of a corner returns too, but the polynomial follows most of it.
        if returns and errors.max() > _KEPT * changes.max():
            top = float(seen.times[np.argmax(changes)])
            self.pulses.append(Pulse(part, top, signal, changes.max()))

    def _locate_jump(self, seen: Samples, signal: int, misfit: float) -> float | None:
        """Bisect the largest change that the trend does not explain, for as long as it lasts."""
        gaps, rises = np.diff(seen.times)[:, None], np.diff(seen.values[:, signal], axis=0)
        slopes = np.sort(rises / gaps, axis=0)
        trend = slopes[len(slopes) // 2]
        changes = sizes(rises - trend * gaps)
        index = int(np.argmax(changes))
        least = _KEPT * max(changes[index], _STALLED * misfit)
        (low, high), (before, after) = (array[index : index + 2] for array in seen)
        while high - low > self._spacing:
            middle = (low + high) / 2
            value = self._signals(np.array([middle]))[0]
            drift = trend * (middle - low)
            left = np.abs(value[signal] - before[signal] - drift).max()
            right = np.abs(after[signal] - value[signal] - drift).max()
            if not max(left, right) >= least:
                return None
            if left >= right:
                high, after = middle, value
            else:
                low, before = middle, value
        near = self._timeline.near
        # Not at the jump itself, where there may be a third value, as with sign(0).
        beside = np.array([low - near, low - near / 2, high + near / 2, high + near])
        sides = self._signals(np.clip(beside, *self._timeline.span))
        if sizes(sides[::2] - sides[1::2])[:, signal].max() > _LEVEL * least:
            return None
        self.jumps[float(high)] = sides[-1] - sides[0]
        return float(high)
