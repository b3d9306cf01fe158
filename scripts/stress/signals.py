"""Functions of time, each with the closed form of ``y' + λy = f`` from ``y(0) = 0``."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, sin

import numpy as np
from scipy.special import erfc, erfcx

from .draw import Draw

#: The documented resolution: a shorter pulse, as a share of the span, needs a saved time in it.
RESOLUTION = 1 / 3500


def _phis(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    small = np.abs(z) < 1e-2
    safe = np.where(small, 1.0, z)
    series = np.polyval(1 / np.array([5040, 720, 120, 24, 6, 2]), z)
    second = np.where(small, series, (np.expm1(safe) - safe) / safe**2)
    return np.where(small, 1 + z * series, np.expm1(safe) / safe), second


@dataclass
class Table:
    """Linear between its rows, and constant beyond. A time that comes twice makes a jump."""

    marks: np.ndarray
    values: np.ndarray

    def __call__(self, t: float) -> float:
        return float(np.interp(t, self.marks, self.values))

    def response(self, rates: np.ndarray, times: np.ndarray) -> np.ndarray:
        ends = np.union1d(times, self.marks[(self.marks > 0) & (self.marks < times[-1])])
        k = np.diff(ends)[:, None]
        # Each piece takes the line of the row that it starts in, which settles a jump's side.
        knots, values = np.r_[-1e300, self.marks, 1e300], np.pad(self.values, 1, "edge")
        row = np.searchsorted(knots, ends[:-1], side="right") - 1
        slopes = (values[row + 1] - values[row]) / (knots[row + 1] - knots[row])
        starts = values[row] + slopes * (ends[:-1] - knots[row])
        first, second = _phis(-k * rates)
        gains, decays = (
            k * (starts[:, None] * first + slopes[:, None] * k * second),
            np.exp(-k * rates),
        )
        y = np.zeros((len(ends), len(rates)))
        for i, (gain, decay) in enumerate(zip(gains, decays, strict=True)):
            y[i + 1] = decay * y[i] + gain
        return y[np.searchsorted(ends, times)]


@dataclass
class Bells:
    """The sum of ``exp(−((t − centre) / width)²)``."""

    centres: np.ndarray
    width: float

    @property
    def marks(self) -> np.ndarray:
        return np.add.outer(self.centres, self.width * np.array([-6, -2, 0, 1, 2, 6])).ravel()

    def __call__(self, t: float) -> float:
        return sum(exp(-(((t - centre) / self.width) ** 2)) for centre in self.centres.tolist())

    def response(self, rates: np.ndarray, times: np.ndarray) -> np.ndarray:
        half = rates * self.width / 2

        def from_afar(s: np.ndarray) -> np.ndarray:
            early = np.exp(-(s**2)) * erfcx(np.maximum(half - s, 0))
            late = np.exp(np.minimum(half * (half - 2 * s), 50)) * erfc(half - s)
            return self.width * np.sqrt(np.pi) / 2 * np.where(half > s, early, late)

        y = sum(from_afar((times[:, None] - centre) / self.width) for centre in self.centres)
        return y - np.exp(-np.outer(times, rates)) * y[0]


@dataclass
class Wave:
    frequency: float
    marks = ()

    def __call__(self, t: float) -> float:
        return sin(self.frequency * t)

    def response(self, rates: np.ndarray, times: np.ndarray) -> np.ndarray:
        waves = np.exp(1j * self.frequency * times)[:, None]
        return ((waves - np.exp(-np.outer(times, rates))) / (rates + 1j * self.frequency)).imag


Signal = Table | Bells | Wave


def boxes(starts: np.ndarray, width: float, ramp: float = 0.0) -> Table:
    """Pulses of height 1. ``ramp`` is the share of the width that each edge takes."""
    corners = width * np.array([0, ramp, 1 - ramp, 1])
    return Table(np.add.outer(starts, corners).ravel(), np.tile([0.0, 1, 1, 0], len(starts)))


def pulses(draw: Draw, end: float, most: int) -> tuple[Table | Bells, np.ndarray, str]:
    """One pulse or a train, the times to save across it, and its description."""
    count = draw.one_of(1, 1, draw.count(2, most))
    period, covered = end / count, count == 1 and draw.chance(0.25)
    width = draw.scale(end * (1e-6 if covered else RESOLUTION), 0.3 * period)
    starts = period * np.arange(count) + draw.between(0, period - width)
    if draw.chance(0.3):
        starts = period * np.arange(count) + draw.generator.uniform(0, period - width, count)
    shape = draw.one_of("square", "square", "smooth", "smooth", "ramped")
    signal: Table | Bells = Bells(starts + width / 2, width / 2)
    if shape != "smooth":
        signal = boxes(starts, width, draw.one_of(0.5, 0.1) * (shape == "ramped"))
    saved = starts[0] + width * np.linspace(-1.03, 2.1, draw.count(6, 41) * covered)
    text = f"{count} {shape} of {width / end:.2g} of the span" + ", saved across" * covered
    return signal, saved[(saved > 0) & (saved < end)], text
