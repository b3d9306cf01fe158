"""What each species may get wrong in one step, and the size to which that refers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..stepping.engine import Brief
from ..stepping.measure import excess
from ..stepping.steps import Adaptive
from ..stepping.tolerance import LocalTolerance
from .gauge import Gauge

#: However loose the tolerance, a step keeps each species to this share of its own size. A trace
#: species may drive the others, and can turn the equation unstable if it changes sign.
_OWN_SHARE = 3e-3
#: A species counts as having at least this share of the largest one's size, or one that starts
#: from nothing would be followed up through hundreds of powers of ten.
_SMALLEST_SPECIES = 1e-9
#: On a given grid, the error that Newton's method may leave, as a share of the size.
_GRID_RTOL = 1e-12
#: Under ``Adaptive``, as a share of the local tolerance.
_NEWTON_SHARE = 0.03
#: Neither is asked to go below this share of the size, which rounding would not allow.
_ROUNDING = 1e-14
#: At corners, differences of u overstate what a step gets wrong. The local tolerance is then
#: stretched, by at most so much, to bring the global error to this share of its own.
_MOST_STRETCH, _STRETCH_AIM = 6.0, 0.35
#: The range of factors by which one step changes the stretch.
_STRETCH_CHANGE = 0.5, 1.1
#: Values below this share of their species' largest count as zero in difference quotients.
_ZERO = 1e-5
#: What stands for no size at all. Its square is still a number.
_TINY = 1e-100


class Allowance:
    """Arrays are by species, unless they are said to be by group. Methods are collective.

    Attributes:
        groups: by group, the solution's largest size so far, or a guess at it.
        peaks: the largest absolute value so far, or a guess at it.
        is_growing: whether the last state was the largest.
    """

    def __init__(self, brief: Brief, gauge: Gauge, order: int) -> None:
        self._measure, self._gauge, self._caution = brief.measure, gauge, brief.caution
        #: A guess that is too high is found out at the end of the pass, which gives the truth.
        self._guessing, self._known = brief.sizes is None, brief.sizes
        self.groups = np.zeros(len(self._measure.atol)) if brief.sizes is None else brief.sizes
        #: The largest norms, with and without the guesses.
        self._own, self._reached, self.peaks = np.zeros((3, gauge.count))
        self._system, self.is_growing, self._stretch = brief.system, False, 1.0
        steps = brief.settings.steps
        self._local: np.ndarray | None = None
        self.tolerances = []
        if isinstance(steps, Adaptive):
            atols = self._measure.atol.tolist()
            self.tolerances = [LocalTolerance(steps, brief.caution, order, atol) for atol in atols]

    @property
    def largest(self) -> float:
        """The largest norm of any species."""
        return float(self._own.max())

    def reach(self, t: float, state: np.ndarray) -> np.ndarray:
        """Take in a state of the solution, and return its sizes by group."""
        own, peaks = self._by_species(t, state)
        sizes = self._measure.grouped(own)
        self.is_growing = bool(own.max() > self._reached.max())
        self._reached = np.maximum(self._reached, own)
        self._raise(sizes, own, peaks)
        return sizes

    def recall(self, sizes: np.ndarray) -> None:
        """The largest sizes so far are these, by group, whatever was cut off a step."""
        self.groups = sizes if self._known is None else np.maximum(sizes, self._known)
        self._local = None

    def expect(self, change: np.ndarray) -> None:
        """Take in a change that the solution is likely to make."""
        sizes, share = self._measure.errors(change), 1.0
        if not self._guessing:
            share = min(1.0, 1 / max(excess(sizes, self.groups), _TINY))
        self._raise(
            *(share * x for x in (sizes, self._gauge.norms(change), self._gauge.peaks(change)))
        )

    def observe(self, errors: np.ndarray, cornered: bool) -> None:
        """Take in the global errors by group, after a step that may have held a corner of u."""
        for tolerance, error, size in zip(self.tolerances, errors, self.groups, strict=False):
            tolerance.observe(error, size)
        self._local = None
        if self.tolerances and self._caution.steps == 1:
            wholes = [
                t.tolerance(size) for t, size in zip(self.tolerances, self.groups, strict=True)
            ]
            room = _STRETCH_AIM / max(excess(errors, np.array(wholes)), _TINY) if cornered else 0.0
            least, most = _STRETCH_CHANGE
            stretch = self._stretch * min(max(room, least), most)
            self._stretch = min(max(stretch, 1.0), _MOST_STRETCH)

    def local(self) -> np.ndarray:
        """The error that a step may make."""
        if self._local is None:
            self._local = self._find_local()
        return self._local

    def apparent(self) -> np.ndarray:
        """The same as differences of u show it."""
        return self._stretch * self.local()

    def newton(self) -> np.ndarray:
        """The error that a solve may leave."""
        own = self._sizes()
        if not self.tolerances:
            return self.finest()
        return np.maximum(_NEWTON_SHARE / self._caution.solves * self.local(), _ROUNDING * own)

    def finest(self) -> np.ndarray:
        """The least that a solve can be relied on to reach."""
        return _GRID_RTOL * self._sizes()

    def companion(self, state: np.ndarray) -> np.ndarray:
        """The same for the companion, which must not be blinded by a guess that is too high."""
        reached = np.maximum(self._reached, self._gauge.norms(state))
        return self.newton() * np.minimum(self._floored(reached) / self._sizes(), 1.0)

    def floors(self) -> np.ndarray:
        largest = self.peaks.max() or 1.0
        return _ZERO * np.where(self.peaks > 0, self._floored(self.peaks), largest)

    def state(self) -> dict[str, Any]:
        sizes = [
            figures.tolist() for figures in (self.groups, self._own, self._reached, self.peaks)
        ]
        trims = [tolerance.trim for tolerance in self.tolerances]
        return {"sizes": sizes, "trims": trims, "stretch": self._stretch}

    def restore(self, state: dict[str, Any]) -> None:
        self.groups, self._own, self._reached, self.peaks = map(np.array, state["sizes"])
        self._stretch, self._local = state["stretch"], None
        for tolerance, trim in zip(self.tolerances, state["trims"], strict=True):
            tolerance.trim = trim

    def _find_local(self) -> np.ndarray:
        own = self._sizes()
        sizes = np.maximum(self.groups, own) if self._measure.separate else self.groups
        limits = np.array([t.limit(size) for t, size in zip(self.tolerances, sizes, strict=True)])
        if self._gauge.count > 1 and not self._measure.separate:
            limits = np.minimum(limits, _OWN_SHARE * own / self._caution.steps)
        return np.maximum(limits, _ROUNDING * own)

    def _sizes(self) -> np.ndarray:
        return self._floored(self._own)

    def _floored(self, own: np.ndarray) -> np.ndarray:
        return np.maximum(own, max(_SMALLEST_SPECIES * own.max(), _TINY))

    def _raise(self, groups: np.ndarray, own: np.ndarray, peaks: np.ndarray) -> None:
        self.groups, self._own = np.maximum(self.groups, groups), np.maximum(self._own, own)
        self.peaks, self._local = np.maximum(self.peaks, peaks), None

    def _by_species(self, t: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The norm and the largest value of each, with its Dirichlet values."""
        system = self._system
        peaks = system.comm.max(
            np.abs(np.atleast_2d(system.expand(t, state))).max(axis=1, initial=0.0)
        )
        return peaks if self._measure.maximum else system.rms_by_species(t, state), peaks
