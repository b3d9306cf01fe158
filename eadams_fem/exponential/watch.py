"""Looking at a source that depends on u wherever u has moved far between its samples.

Samples that agree say nothing of a reaction that runs only in a window of u between them. The
extra ones cost no solve, and shorten a step only if they find something.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError
from ..phi.forcing import Forcing, State
from .interval import Interval, Sampler

#: Between samples, no node moves by more than the range of its species over this.
LEVELS = 40
#: A gap is cut into at most so many parts at a time, as the movement may lie in one of them.
_MOST_PARTS = 6
#: A share of a step that is not cut further.
_FINEST = 1e-12
#: After so many samples in one step, u has swung through its range again and again.
_MOST_SAMPLES = 50 * LEVELS
#: A movement below this share of the solution's size may be rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Stop:
    theta: float
    vector: np.ndarray
    #: Whether the step has looked at the source here already.
    seen: bool


class Watch:
    """Every method is collective."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._propagator = sampler, sampler.propagator
        self._comm, self._rows = sampler.system.comm, sampler.gauge.measure.species_rows
        #: The largest of −u and of u so far, for each species.
        self._extremes: np.ndarray | None = None
        #: Times at which something was found, so that a shorter attempt does not lose it.
        self._finds: list[float] = []

    def missed(
        self, step: Interval, first: State, forcing: Forcing, seen: Sequence[float], small: float
    ) -> Forcing | None:
        """The mean of B − P along the path that P drives, unless its effect is below ``small``.

        ``seen`` are the θ inside the step at which the source has been compared with P.
        """
        pencil, space = self._propagator.pencil, self._propagator.space
        self._finds = [t for t in self._finds if t > step.start]
        total, largest, peak = np.zeros(pencil.count), None, (0.0, 0.0)
        most = small / (step.k * self._sampler.gauge.worst)
        for theta, width, vector in self._unseen(step, first, forcing, seen):
            t = min(step.start + theta * step.k, step.sample_time)
            try:
                load = self._sampler.evaluate(t, vector)
            except NotFiniteError:
                # A rough glimpse can overshoot to where the source is undefined, as sqrt(u) is.
                ends = [space.vector(state) for state in (first, step.last)]
                load = self._sampler.evaluate(t, np.clip(vector, *np.sort(ends, axis=0)))
            defect = load - space.load_vector(forcing.at(theta))
            total += width * defect
            peak = max(peak, (width * pencil.load_norm(defect), t))
            # A source that takes back what it gave still matters in between.
            if (size := pencil.load_norm(total)) > most:
                most, largest = size, total.copy()
        if largest is None:
            return None
        mean = Forcing.constant(self._propagator.add_load(largest))
        if step.k * self._sampler.gauge.effects(mean)[0] <= small:
            return None
        self._finds = [peak[1]]
        return mean

    def state(self) -> dict[str, Any]:
        extremes = None if self._extremes is None else self._extremes.tolist()
        return {"extremes": extremes, "finds": self._finds}

    def restore(self, state: dict[str, Any]) -> None:
        self._extremes = None if state["extremes"] is None else np.array(state["extremes"])
        self._finds = state["finds"]

    def _unseen(
        self, step: Interval, first: State, forcing: Forcing, seen: Sequence[float]
    ) -> Iterator[tuple[float, float, np.ndarray]]:
        """Each θ that needs a sample, with the share of the step that it stands for, and u."""
        propagator = self._propagator

        def stop(theta: float, known: bool) -> _Stop:
            state = propagator.glimpse(first, forcing.part(0.0, theta), theta * step.k)
            return _Stop(theta, propagator.space.vector(state), known)

        here = _Stop(0.0, propagator.space.vector(first), True)
        finds = [(t - step.start) / step.k for t in self._finds if t < step.end]
        middle = min(seen, key=lambda theta: abs(theta - 0.5), default=None)
        ahead = [stop(1.0, True), *(stop(theta, False) for theta in finds)]
        ahead += [] if middle is None else [stop(middle, True)]
        ahead.sort(key=lambda point: -point.theta)
        # Only the start is known to be no wild trial, so only it is remembered.
        extremes = self._extremes = self._widened(self._extremes, here.vector)
        for point in ahead:
            extremes = self._widened(extremes, point.vector)
        noise = max(propagator.tolerance, _ROUNDING * first.norm()) / self._sampler.gauge.unit
        before, count = 0.0, 0
        while ahead:
            there = ahead[-1]
            moves = self._largest(np.abs(there.vector - here.vector))
            allowed = np.maximum(extremes.sum(axis=0) / LEVELS, max(noise, 1e-300))
            excess = float((moves / allowed).max())
            if excess > 1 and there.theta - here.theta > _FINEST and count < _MOST_SAMPLES:
                inside = [theta for theta in seen if here.theta < theta < there.theta]
                parts = min(int(np.ceil(excess)), _MOST_PARTS)
                cuts = inside or np.linspace(here.theta, there.theta, parts + 1)[1:-1].tolist()
                for theta in sorted(cuts, reverse=True):
                    ahead.append(stop(theta, bool(inside)))
                    extremes = self._widened(extremes, ahead[-1].vector)
                continue
            if not here.seen:
                yield here.theta, (there.theta - before) / 2, here.vector
            before, here, count = here.theta, ahead.pop(), count + 1

    def _largest(self, vector: np.ndarray) -> np.ndarray:
        return self._comm.max(np.array([vector[rows].max(initial=-1e300) for rows in self._rows]))

    def _widened(self, extremes: np.ndarray | None, vector: np.ndarray) -> np.ndarray:
        ends = np.array([self._largest(-vector), self._largest(vector)])
        return ends if extremes is None else np.maximum(extremes, ends)
