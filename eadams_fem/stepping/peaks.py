"""The largest value that each entry of the field has had."""

from __future__ import annotations

import numpy as np

from ..system.system import System
from .course import Course
from .panels import Panel, inside

#: The tolerance for a peak between samples, over that of the run, which is a mean over the body.
_ROOM = 3.0
#: A bump below this share of that tolerance is not worth looking for in a panel's series, and one
#: below this share is not worth more samples.
_BUMP, _SAMPLED_BUMP = 1e-3, 0.1
#: A piece that may hide a peak is cut into so many parts, at most so many times.
_PARTS, _MOST_CUTS = 4, 12
#: Fields are made in blocks of about this many entries. Smaller ones would wait for memory, as
#: each reads the engine's whole basis.
_BLOCK_ENTRIES = 2**20


class Peaks:
    """Every method but ``see`` is collective.

    Attributes:
        values, times: shaped (species, own nodes).
        sizes: the largest size of each species, to which the tolerance refers.
    """

    def __init__(self, system: System, entries: int, start: float, rtol: float) -> None:
        count, self._comm, self._rtol = max(len(system.species), 1), system.comm, rtol
        self.values = np.full((count, entries // count), -np.inf)
        self.times, self.sizes = np.full_like(self.values, start), np.zeros(count)
        self._block = 1 + _BLOCK_ENTRIES // (3 * int(self._comm.max(float(entries))))

    def see(self, field: np.ndarray, t: float) -> None:
        field = np.atleast_2d(field)
        higher = field > self.values
        self.values[higher], self.times[higher] = field[higher], t

    def resolves(self, panel: Panel, room: float) -> bool:
        """Whether a panel is fine enough, with so many times the tolerance."""
        sizes = np.abs(panel.series[0]).max(axis=-1, initial=0.0)
        sizes, errors = self._comm.max(np.array([sizes, panel.field_error()]))
        self.sizes = np.maximum(self.sizes, sizes)
        return room == np.inf or not (errors > room * self._allowed()[:, 0]).any()

    def take(self, panel: Panel) -> None:
        self.see(panel.samples[0].field, panel.start)
        self.see(panel.samples[-1].field, panel.end)
        reach = panel.series[0] + np.abs(panel.series[1:]).sum(axis=0)
        steepest = np.tensordot([4, 9, 16], np.abs(panel.series[2:]), 1)
        bumps = (reach > self.values + _BUMP * self._allowed()) & (steepest > abs(panel.series[1]))
        if bumps.any():
            values, times = panel.highest(bumps)
            higher = values > self.values[bumps]
            bumps[bumps] = higher
            self.values[bumps], self.times[bumps] = values[higher], times[higher]

    def search(self, system: System, course: Course, knots: np.ndarray) -> None:
        """Sample each piece at its ends and its middle, and cut those that may hide a peak."""
        starts, ends = knots[:-1], knots[1:]
        for _ in range(_MOST_CUTS):
            times = np.column_stack([starts, (starts + ends) / 2, ends])
            read = np.column_stack([inside(starts, ends), times[:, 1], inside(ends, starts)])
            states, doubtful = course.states(times.ravel()), np.zeros(len(times))
            for first in range(0, len(times), self._block):
                some = slice(first, first + self._block)
                fields = system.expand_each(read[some].ravel(), states(times[some].ravel()))
                doubtful[some] = self._see_pieces(fields, times[some])
            kept = self._comm.max(doubtful) > 0
            cuts = np.linspace(starts[kept], ends[kept], _PARTS + 1, axis=1)
            cuts = cuts[(np.diff(cuts) > 0).all(axis=1)]
            if not len(cuts):
                return
            starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()

    def _see_pieces(self, fields: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns which of them bend enough to pass a peak between their three samples."""
        fields = fields.reshape(times.size, *self.values.shape)
        left, middle, right = fields[0::3], fields[1::3], fields[2::3]
        reach = np.maximum(np.maximum(left, right), middle)
        top = reach.max(axis=0)
        higher = top > self.values
        self.values[higher] = top[higher]
        self.times[higher] = times.ravel()[fields[:, higher].argmax(axis=0)]
        sizes = np.abs([top, middle.min(axis=0)]).max(axis=(0, 2), initial=0.0)
        self.sizes = np.maximum(self.sizes, self._comm.max(sizes))
        reach += np.abs(middle - (left + right) / 2)
        return (reach > self.values + _SAMPLED_BUMP * self._allowed()).any(axis=(1, 2))

    def _allowed(self) -> np.ndarray:
        return _ROOM * self._rtol * self.sizes[:, None]
