"""Exponential Adams methods: u' + Au = P(t) is solved exactly, for a polynomial P near B."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.checks import check_count
from ..core.errors import InputError
from ..phi.forcing import Forcing, State, divided_differences
from . import starting
from .interval import GAUSS_POINTS, GAUSS_WEIGHTS, Interval, Sample, Sampler

MAX_ORDER = 5
#: A predictor's error returns only through the source, so its φ-product may be this much looser.
_PREDICTOR_SLACK = 30
#: The weight of a step's end in the corrector, through which it returns: ½ at order 2, then less.
_END_WEIGHT = 0.4
#: Third differences exceed second ones by this factor only where a load zigzags.
_ZIGZAG = 1.3


@dataclass(frozen=True)
class EAdams:
    """The exponential Adams method with variable steps. It is the default for fixed coefficients.

    Each step replaces the load by a polynomial in time, and solves the rest exactly. The polynomial
    passes through the load at the end of the step and at earlier steps. If the load depends on u,
    an explicit step predicts that end. The first step, and the first after a breakpoint, is a
    collocation step of the same order.

    Args:
        order: a fixed order from 1 to 5; by default it is chosen at each step.

    Examples:
        >>> ea.solve(bar, (0, 0.1), method=ea.EAdams(order=3)).stats.engine
        'exponential'
    """

    order: int | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            check_count("order", self.order, MAX_ORDER)

    @property
    def orders(self) -> range:
        return range(self.order or 1, (self.order or MAX_ORDER) + 1)

    def attempt(self, interval: Interval, sampler: Sampler, limit: float) -> None:
        """Fill in the step, unless its local error is found to be above ``limit``."""
        if interval.starting:
            starting.collocation(interval, sampler, max(self.orders[-1], 2), limit)
            return
        propagator, samples = sampler.propagator, interval.samples
        order = interval.order = min(interval.order, len(samples))
        predicted: State | None = None
        if not sampler.system.linear:
            forcing = interval.through(samples[-order:])
            predicted = propagator.flow(
                interval.first, forcing, interval.k, slack=_PREDICTOR_SLACK
            ).state
        samples.append(sampler(interval.sample_time, predicted))
        explicit, implicit = _local_errors(interval, sampler)
        interval.errors = dict(enumerate(implicit.tolist(), start=1))
        if interval.errors[order] > limit:
            return
        interval.forcing = interval.through(samples[-order:])
        interval.last = propagator.flow(interval.first, interval.forcing, interval.k).state
        if predicted is not None:
            guess, samples[-1] = samples[-1], sampler(interval.sample_time, interval.last)
            interval.stiffness = starting.stiffness(
                interval, sampler, (guess, predicted), (samples[-1], interval.last)
            )
            errors = implicit + _END_WEIGHT * interval.stiffness * explicit
            interval.errors = dict(enumerate(errors.tolist(), start=1))


@dataclass(frozen=True)
class EAdams2:
    """The explicit two-step method of Hu and Wang, with φj = φj(−kA) and r = k / k_previous:

        Uⁿ = Uⁿ⁻¹ + k φ1 (Bⁿ⁻¹ − A Uⁿ⁻¹) + k r φ2 (Bⁿ⁻¹ − Bⁿ⁻²)

    Args:
        start: the first step. The paper's is trapezoidal; the exponential one damps rough data.

    Examples:
        >>> solution = ea.solve(bar, (0, 0.1), method=ea.EAdams2(), steps=ea.Uniform(20))
    """

    start: Literal["trapezoidal", "exponential"] = "trapezoidal"

    def __post_init__(self) -> None:
        if self.start not in ("trapezoidal", "exponential"):
            raise InputError(f"start must be 'trapezoidal' or 'exponential', not {self.start!r}.")

    @property
    def orders(self) -> range:
        return range(2, 3)

    def attempt(self, interval: Interval, sampler: Sampler, limit: float) -> None:
        """Fill in the step. For the engine."""
        if interval.starting:
            if self.start == "trapezoidal":
                starting.trapezoidal(interval, sampler, limit)
            else:
                starting.collocation(interval, sampler, 2, limit)
            return
        interval.forcing = interval.through(interval.samples[-2:])
        interval.last = sampler.propagator.flow(interval.first, interval.forcing, interval.k).state
        interval.samples.append(sampler(interval.sample_time, interval.last))
        interval.errors = {2: float(_local_errors(interval, sampler)[0][1])}
        if not sampler.system.linear:
            interval.stiffness = _alternation(interval, sampler)


Method = EAdams | EAdams2


def _local_errors(interval: Interval, sampler: Sampler) -> tuple[np.ndarray, np.ndarray]:
    """The local errors of the explicit and the implicit formulas of order 1, 2, …"""
    newest: list[Sample] = interval.samples[::-1][: MAX_ORDER + 1]
    thetas = interval.thetas(newest)
    differences = divided_differences(thetas)[:, 1:]
    sizes = sampler.gauge.effects(Forcing([sample.load for sample in newest], differences))
    factors = np.abs(GAUSS_POINTS - thetas[:, None])
    explicit = factors[1:].cumprod(axis=0) @ GAUSS_WEIGHTS
    implicit = factors[:-1].cumprod(axis=0) @ GAUSS_WEIGHTS
    return interval.k * sizes * explicit, interval.k * sizes * implicit


def _alternation(interval: Interval, sampler: Sampler) -> float:
    """Without a second evaluation, a stiff source shows as a load that zigzags."""
    if len(interval.samples) < 4:
        return 0.0
    loads = [sample.load for sample in interval.samples[-4:]]
    differences = np.array([[0.0, -1.0], [1.0, 3.0], [-2.0, -3.0], [1.0, 1.0]])
    second, third = sampler.propagator.effects(Forcing(loads, differences))
    return 1.0 if third > _ZIGZAG * second > 0 else 0.0
