"""Choosing each step's length and order. All decisions rest on reduced numbers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators.interval import Interval
from ..estimators.linear import FEWEST_PIECES
from ..linalg.system import System
from .settings import Settings
from .steps import Adaptive, Algorithm1, Grid, Uniform

#: The default largest step is the span over this, where the companion watches the load inside
#: the steps or there is nothing to watch; otherwise it is the span over FEWEST_PIECES.
_FEWEST_STEPS = 10
#: γ over the step size. With a source that depends on u, the drift takes steps of about γ.
_SHIFT_LINEAR, _SHIFT_SEMILINEAR = 0.45, 1.25
#: The relative accuracy of the φ-products on a given grid.
_GRID_RTOL = 1e-10
#: The local tolerance over the global one, but for the power of rtol; and the most it may be.
#: These put the error near 0.4 of the tolerance on the problems of tests/references.py.
_LOCAL_SHARE, _LOCAL_MOST = 1.5, 0.4


@dataclass(frozen=True)
class Caution:
    """By how much earlier passes have tightened the steps, and beyond that the φ-products."""

    steps: float = 1.0
    phi: float = 1.0


class Controller(ABC):
    """Errors and sizes are M-norms.

    Attributes:
        k, order: of the next attempt.
        size: the largest norm of the solution so far, or a guess at it.
    """

    #: Whether a step that fails can be tried again, shorter.
    adaptive = True
    #: Under ``Adaptive``, φ-products may add this share to the time error, which counts as at
    #: least that share of the tolerance.
    phi_share, phi_floor = 0.5, 0.03
    #: The attributes that a checkpoint keeps.
    _KEPT: tuple[str, ...] = ("k", "order")

    def __init__(self, orders: range, k: float, max_step: float, max_steps: float) -> None:
        self.orders, self.order = orders, orders[-1]
        self.k, self.max_step, self.max_steps = min(k, max_step), max_step, max_steps
        self.size = 0.0

    @abstractmethod
    def next_time(self, t: float, stop: float) -> float:
        """Where the next attempt ends; not beyond ``stop``."""

    @abstractmethod
    def phi_tolerance(self) -> float:
        """What the errors of all φ-products may add up to."""

    def shift(self, system: System) -> float:
        """The γ to begin with."""
        return self.max_step * (_SHIFT_LINEAR if system.linear else _SHIFT_SEMILINEAR)

    def limit(self) -> float:
        """The largest local error that a step may have."""
        return np.inf

    def allows(self, interval: Interval, upper: float) -> bool:
        """Judge a step by its share of the square of the paper's upper estimator."""
        return True

    def accept(self, interval: Interval, distance: float | None) -> None:
        """``distance`` is |W − U| at the end of the step, if there is a companion W."""
        self.order = min(self._candidates(interval), key=lambda q: (interval.errors[q], -q))

    def reject(self, interval: Interval) -> None:
        raise NotImplementedError

    def restart(self) -> None:
        """Called at a breakpoint."""
        self.order = self.orders[-1]

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._KEPT}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self._KEPT:
            setattr(self, name, state[name])

    def _candidates(self, interval: Interval) -> list[int]:
        return [q for q in interval.errors if q in self.orders] or list(interval.errors)


class GridController(Controller):
    adaptive = False

    def __init__(self, times: np.ndarray, orders: range) -> None:
        steps = np.diff(times)
        super().__init__(orders, steps[0], float(np.median(steps)), np.inf)
        self._times, self._slack = times, 1e-9 * steps.min() + 4 * np.spacing(np.abs(times).max())

    def next_time(self, t: float, stop: float) -> float:
        """A grid time that all but falls on a breakpoint is moved there."""
        index = min(int(np.searchsorted(self._times, t + self._slack)), len(self._times) - 1)
        return stop if self._times[index] > stop - self._slack else float(self._times[index])

    def phi_tolerance(self) -> float:
        return _GRID_RTOL * self.size

    def accept(self, interval: Interval, distance: float | None) -> None:
        if not interval.starting:
            super().accept(interval, distance)


class PaperController(Controller):
    def __init__(self, settings: Algorithm1, horizon: float, orders: range) -> None:
        super().__init__(orders, settings.first_step, settings.max_step, settings.max_steps)
        self._settings, self._horizon = settings, horizon
        self._used = 0.0

    def next_time(self, t: float, stop: float) -> float:
        return stop if t + self.k * (1 + 1e-9) >= stop else t + self.k

    def phi_tolerance(self) -> float:
        return 1e-4 * min(np.sqrt(self._settings.tol), self.size)

    def allows(self, interval: Interval, upper: float) -> bool:
        self._used = upper / interval.k / (self._settings.tol / self._horizon)
        return self._used <= 1

    def accept(self, interval: Interval, distance: float | None) -> None:
        if self._used <= self._settings.delta1:
            self.k = min(self.max_step, self.k / self._settings.delta2)

    def reject(self, interval: Interval) -> None:
        self.k = self._settings.delta3 * min(self.k, interval.k)


class ToleranceController(Controller):
    """Gives every step the same local error, which is the cheapest way to a global one.

    N steps of order p make an error N·local, and N grows as local^(−1/(p+1)). So the local
    tolerance goes as the global one to the power (p + 1)/p. The global estimate then trims it.
    """

    _KEPT = (*Controller._KEPT, "_trim", "_level", "_constant", "_rejections")

    def __init__(self, settings: Adaptive, run: Settings, system: System, caution: Caution) -> None:
        self._horizon = horizon = run.span[1] - run.span[0]
        orders = run.method._orders
        watched = system.constant or (system.linear and run.estimate_error)
        default = horizon / (_FEWEST_STEPS if watched else FEWEST_PIECES)
        max_step = min(settings.max_step or default, horizon)
        # A repeat shortens all steps: those held by max_step may be the ones that matter.
        max_step /= caution.steps ** (1 / (orders[-1] + 1))
        # An odd fraction keeps the steps from falling in with a regular source.
        super().__init__(
            orders, settings.first_step or 0.83 * max_step, max_step, settings.max_steps
        )
        self._rtol, self._atol = settings.rtol, settings.atol * float(np.sqrt(system.volume))
        self._caution = settings.caution * caution.steps
        self._phi_caution = caution.phi
        self._trim = 1.0
        #: The largest error so far, global or local. A constant load makes none, and leaves
        #: all of the tolerance to the φ-products.
        self._level = 1e300 if system.constant else 0.0
        #: The last step's order, and the logarithm of its error over k^(order + 1).
        self._constant: list[float] | None = None
        self._rejections = 0

    def tolerance(self) -> float:
        return self._atol + self._rtol * self.size

    def next_time(self, t: float, stop: float) -> float:
        if stop - t <= min(1.02 * self.k, self.max_step * (1 + 1e-9)):
            return stop
        return t + min(self.k, (stop - t) / 2)

    def phi_tolerance(self) -> float:
        """A share of the error that the run is making anyway, so the estimate stays sharp."""
        tolerance = self.tolerance() / self._caution
        return (
            self.phi_share
            / self._phi_caution
            * min(max(self._level, self.phi_floor * tolerance), 0.5 * tolerance)
        )

    def shift(self, system: System) -> float:
        """Tighter tolerances take shorter steps, and γ is best near a third of a step."""
        if system.constant:
            return self.max_step / 4
        step = min(self.max_step, self._horizon / FEWEST_PIECES)
        if not system.linear:
            return _SHIFT_SEMILINEAR * step
        return _SHIFT_LINEAR * step / max(1.0, 0.75 * max(self._rtol, 1e-8) ** (-1 / 6))

    def limit(self) -> float:
        tolerance = self.tolerance()
        relative = tolerance / max(self.size, tolerance, 1e-300)
        share = min(_LOCAL_MOST, _LOCAL_SHARE * relative ** (1 / self.orders[-1]))
        return max(share * self._trim / self._caution * tolerance, 1e-15 * self.size)

    def accept(self, interval: Interval, distance: float | None) -> None:
        error, tolerance = interval.errors[interval.order], self.tolerance()
        self._level = min(
            max(self._level, error, 0.3 * tolerance if distance is None else distance), 1e300
        )
        if distance:
            used = distance / max(tolerance, 1e-300)
            self._trim = max(0.02, (0.4 / max(used, 0.4)) ** 4) if np.isfinite(used) else 1.0
        factors = {q: self._factor(interval.errors[q], q) for q in self._candidates(interval)}
        if interval.starting:
            # The nodes of the start are the history, and the next step must not dwarf them.
            spacing = 1 / (len(interval.samples) - 1) if error else 1.0
            factor = min(max(factors.values()), 2 * spacing)
        else:
            near = [q for q in factors if abs(q - interval.order) <= 1] or list(factors)
            self.order = max(
                near, key=lambda q: (factors[q] * (1.05 if q == interval.order else 1), q)
            )
            factor = min(factors[self.order] * self._trend(interval), 1 if self._rejections else 2)
        self.k = min(max(factor, 0.3) * interval.k, self.max_step)
        self._rejections = 0

    def reject(self, interval: Interval) -> None:
        self._rejections += 1
        if interval.starting:
            factor = self._factor(interval.errors[interval.order], interval.order - 1)
            self.k = interval.k * min(max(factor, 0.01), 0.7)
            return
        orders = [q for q in self._candidates(interval) if q <= interval.order]
        self.order = max(orders, key=lambda q: (self._factor(interval.errors[q], q), q))
        factor = self._factor(interval.errors[self.order], self.order)
        # Failing again suggests a jump, where the error falls only in step with k.
        self.k = interval.k * min(max(factor, 0.2), 0.9 if self._rejections == 1 else 0.4)

    def restart(self) -> None:
        super().restart()
        self.k, self._constant = max(self.k, 0.83 * self.max_step), None

    def _factor(self, error: float, order: int) -> float:
        aim = 0.45 * self.limit()
        return 10.0 if error <= 1e-6 * aim else min(10.0, (aim / error) ** (1 / (order + 1)))

    def _trend(self, interval: Interval) -> float:
        """Look ahead when the error constant rises, and believe only half of a fall."""
        order, error, previous = interval.order, interval.errors[interval.order], self._constant
        self._constant = None
        if error == 0:
            return 1.0
        self._constant = [order, float(np.log(error) - (order + 1) * np.log(interval.k))]
        if previous is None or previous[0] != order or self.order != order:
            return 1.0
        change = self._constant[1] - previous[1]
        return float(np.exp(-min(0.5 * abs(change) / (order + 1), 0.25)))


def make_controller(settings: Settings, system: System, caution: Caution) -> Controller:
    steps, span, orders = settings.steps, settings.span, settings.method._orders
    horizon = span[1] - span[0]
    if isinstance(steps, Adaptive):
        return ToleranceController(steps, settings, system, caution)
    if isinstance(steps, Algorithm1):
        return PaperController(steps, horizon, orders)
    if isinstance(steps, Uniform):
        return GridController(np.linspace(*span, steps.n + 1), orders)
    assert isinstance(steps, Grid)
    times = np.array(steps.times)
    if np.abs(times[[0, -1]] - span).max() > 1e-9 * horizon:
        raise InputError(
            f"The Grid runs from {times[0]} to {times[-1]}, but the span from {span[0]} to "
            f"{span[1]}. They must begin and end together."
        )
    return GridController(times, orders)
