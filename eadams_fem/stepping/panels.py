"""A stretch of the dense output, sampled at the five points of Lobatto's rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

#: On (−1, 1).
NODES = np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, 4))
_TO_SLOPES = chebyshev.chebvander(NODES, 3) @ chebyshev.chebder(_TO_SERIES)
#: Rates count as rough, so that the higher order gains nothing, where the two rules differ by
#: the inverse of this times their variation.
_ROUGH = 30.0
#: A peak is looked for at these points, and then on the parabola through the best three.
_GRID = np.linspace(-1, 1, 33)
_ON_GRID = chebyshev.chebvander(_GRID, 4)
#: The share of a stretch by which the data at its ends are read further in.
_INSIDE = 1e-11


def inside(end: float | np.ndarray, other: float | np.ndarray) -> np.ndarray:
    """A time close to one end of a stretch, towards the other."""
    way = np.maximum(_INSIDE * abs(other - end), 64 * np.spacing(np.abs(end)))
    return end + np.copysign(np.minimum(way, abs(other - end) / 8), other - end)


@dataclass(frozen=True)
class Sample:
    t: float
    field: np.ndarray
    #: Those of the accounts, if there are any.
    rates: np.ndarray


@dataclass(frozen=True)
class Panel:
    """Nothing here is collective."""

    start: float
    end: float
    samples: list[Sample]

    def integral(self, rates: np.ndarray) -> np.ndarray:
        """Of values at the samples, which are along the first axis."""
        return (self.end - self.start) * np.tensordot(_WEIGHTS, rates, 1)

    def integral_error(self, rates: np.ndarray) -> np.ndarray:
        """That of Simpson's rule, less a part of what the higher order gains on smooth rates."""
        gap = np.abs(np.tensordot(_WEIGHTS - _SIMPSON, rates, 1))
        variation = np.ptp(rates, axis=0) + np.finfo(float).tiny
        return (self.end - self.start) * gap * np.minimum(np.sqrt(_ROUGH * gap / variation), 1.0)

    def velocities(self) -> np.ndarray:
        fields = np.array([sample.field - self.samples[0].field for sample in self.samples])
        return np.tensordot(_TO_SLOPES * 2 / (self.end - self.start), fields, 1)

    @cached_property
    def series(self) -> np.ndarray:
        """The field's Chebyshev coefficients in time, (5, species, nodes)."""
        return np.tensordot(_TO_SERIES, [np.atleast_2d(s.field) for s in self.samples], 1)

    def field_error(self) -> np.ndarray:
        """For each species, the next coefficient, if they go on falling as they have."""
        tail = np.abs(self.series[2:])
        fall = np.sqrt(tail[-1] / (tail.sum(axis=0) + np.finfo(float).tiny))
        return (tail[-1] * fall).max(axis=-1, initial=0.0)

    def highest(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest values at some entries of the field, and their times."""
        values = _ON_GRID @ self.series[:, which]
        best, columns = (
            np.clip(values.argmax(axis=0), 1, len(_GRID) - 2),
            np.arange(values.shape[1]),
        )
        left, middle, right = (values[best + k, columns] for k in (-1, 0, 1))
        slope, bend = (right - left) / 2, 2 * middle - left - right
        shift = np.clip(np.divide(slope, bend, out=np.sign(slope), where=bend > 0), -1, 1)
        share = (best + shift) / (len(_GRID) - 1)
        peaks = middle + shift * (slope - shift * bend / 2)
        return peaks, self.start + share * (self.end - self.start)
