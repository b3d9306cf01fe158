"""One-step methods, for a step that has no history."""

from __future__ import annotations

import numpy as np

from ..core.errors import NotFiniteError
from ..phi.forcing import Forcing, State, divided_difference
from .interval import Interval, Sample, Sampler

#: The trapezoidal start's fixed-point iteration is too near divergence if it needs more.
_MAX_ITERATIONS = 200
#: A node's error returns only through the source, so its φ-product may be this much looser.
_NODE_SLACK = 3
#: A first sweep is only of first order, so it must be this far out to end the attempt.
_FIRST_SWEEP_LEEWAY = 300


def collocation(interval: Interval, sampler: Sampler, nodes: int, limit: float) -> None:
    """Interpolate the load at equally spaced nodes, which then serve as the history.

    For a load that depends on u, each sweep over the nodes gains one order.
    """
    propagator, samples, k = sampler.propagator, interval.samples, interval.k
    interval.order = nodes
    times = np.linspace(samples[0].t, interval.sample_time, nodes).tolist()
    linear, change = sampler.system.linear, 0.0
    ends = []
    for sweep in range(1 if linear else nodes):
        change = 0.0
        for index, t in enumerate(times[1:], start=1):
            state = None
            if not linear:
                forcing = interval.through(samples).part(0.0, (t - interval.start) / k)
                state = propagator.flow(
                    interval.first, forcing, t - interval.start, slack=_NODE_SLACK
                ).state
            sample = sampler(t, state)
            if sweep:
                change = max(
                    change, k * sampler.gauge.effects(sample.value - samples[index].value)[0]
                )
            samples[index : index + 1] = [sample]
        if state is not None:
            ends.append((sample, state))
        error = _interpolation_error(interval, sampler)
        if error > (limit if linear or sweep else _FIRST_SWEEP_LEEWAY * limit):
            interval.errors = {nodes: error}
            return
        if sweep and np.isfinite(limit) and change <= limit:
            break
    interval.forcing = interval.through(samples)
    interval.last = propagator.flow(interval.first, interval.forcing, k).state
    if not linear:
        samples[-1] = sampler(interval.sample_time, interval.last)
        interval.stiffness = stiffness(interval, sampler, ends[0], (samples[-1], interval.last))
        error += change * min(1.0, interval.stiffness)
    interval.errors = {nodes: error}


def trapezoidal(interval: Interval, sampler: Sampler, limit: float) -> None:
    """The paper's first step, with the mean of the two end values of B."""
    propagator, samples, k = sampler.propagator, interval.samples, interval.k
    interval.order = 2
    last, previous = interval.first, np.inf
    for _ in range(_MAX_ITERATIONS):
        samples[1:] = [sampler(interval.sample_time, last)]
        interval.errors = {2: _interpolation_error(interval, sampler)}
        if interval.errors[2] > limit:
            return
        interval.forcing = interval.through(samples)
        guess, last = last, propagator.trapezoidal(interval.first, interval.forcing.at(0.5), k)
        change = last.distance(guess)
        settled = max(propagator.tolerance * k / propagator.horizon, 1e-14 * last.norm())
        if sampler.system.linear or change <= settled:
            break
        if change >= previous:
            if change <= max(propagator.tolerance, 1e-12 * last.norm()):
                break
            raise _diverged(interval)
        previous = change
    else:
        raise _diverged(interval)
    interval.last = last
    if np.isfinite(limit):
        exponential = propagator.flow(interval.first, interval.forcing, k).state
        interval.errors[2] += sampler.gauge.distance(last, exponential)


def stiffness(
    interval: Interval, sampler: Sampler, one: tuple[Sample, State], other: tuple[Sample, State]
) -> float:
    """k times the source's Lipschitz constant, from two samples at the same time."""
    change = sampler.propagator.effects(one[0].value - other[0].value)[0]
    change -= one[0].load.missed + other[0].load.missed
    distance = one[1].distance(other[1])
    return (
        interval.k * max(float(change), 0.0) / distance if distance > 1e-13 * one[1].norm() else 0.0
    )


def _interpolation_error(interval: Interval, sampler: Sampler) -> float:
    """The local error with one node fewer, since no sample is left to judge them all by."""
    thetas = interval.thetas(interval.samples)
    loads = [sample.load for sample in interval.samples]
    size = sampler.gauge.effects(Forcing(loads, divided_difference(thetas)[:, None]))[0]
    shape = np.abs((np.linspace(0, 1, 21) - thetas[:-1, None]).prod(axis=0)).mean()
    return float(interval.k * size * shape)


def _diverged(interval: Interval) -> NotFiniteError:
    return NotFiniteError(
        f"The iteration for the trapezoidal first step diverges, as the source is too stiff for a "
        f"step of {interval.k:.3g}. Shorten it, or move the source's linear part into reaction="
    )
