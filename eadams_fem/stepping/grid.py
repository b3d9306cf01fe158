"""Following steps that the user has given."""

from __future__ import annotations

import numpy as np

from ..core.errors import InputError
from .steps import Grid, Uniform

#: Times that differ by less than this share of a step, or of the span, are meant to be the same.
_SAME = 1e-9


class GivenSteps:
    def __init__(self, steps: Uniform | Grid, span: tuple[float, float]) -> None:
        if isinstance(steps, Uniform):
            times = np.linspace(*span, steps.n + 1)
        else:
            times = np.array(steps.times)
        if np.abs(times[[0, -1]] - span).max() > _SAME * (span[1] - span[0]):
            raise InputError(
                f"The Grid runs from {times[0]} to {times[-1]}, but the span from {span[0]} to "
                f"{span[1]}. They must begin and end together."
            )
        lengths = np.diff(times)
        self.first, self.typical = float(lengths[0]), float(np.median(lengths))
        self._times = times
        self._slack = _SAME * lengths.min() + 4 * np.spacing(np.abs(times).max())

    def next_time(self, t: float, stop: float) -> float:
        """A grid time that all but falls on a breakpoint is moved there."""
        index = min(int(np.searchsorted(self._times, t + self._slack)), len(self._times) - 1)
        return stop if self._times[index] > stop - self._slack else float(self._times[index])
