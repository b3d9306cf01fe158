"""What becomes of the Krylov errors.

U and W share a Krylov space, so W − U cannot show its errors. Adding up their bounds is no
estimate either way: most of them are stiff and fade, while ahead of a Fisher front they grow by
e²⁰. So they are collected in a long vector, which is moved outside that space now and then.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import NotFiniteError
from ..linalg.pencil import EPS
from ..phi.flow import Flow
from ..phi.forcing import length
from .interval import Interval, Sampler

#: The most solves that a linear run spends on the vector.
_SMOOTHINGS = 30
#: Heun's method is stable up to 2.
_REACH = 1.6
_MAX_SUBSTEPS = 4
_BROAD = 0.03


class Drift:
    """Every method is collective."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._propagator = sampler, sampler.propagator
        self._pencil = sampler.propagator.pencil
        self._vector = np.zeros(self._pencil.count)
        #: The vector's norm, or more, and a factor that it has still to be multiplied by.
        self._norm, self._factor = 0.0, 1.0
        #: Recent errors, as coordinates: adding each to the vector costs a pass over the basis.
        self._recent = np.zeros(0)
        self._propagator.space.before_change.append(self._settle)
        #: Errors of unknown direction, and the time gone by, since it was last moved.
        self._pending = self._elapsed = 0.0
        self._lipschitz = 0.0

    @property
    def size(self) -> float:
        return self._norm + length(self._recent) + self._pending

    def add(self, flow: Flow) -> None:
        """Call it before the space changes again."""
        if len(flow.residual):
            recent, self._recent = self._recent, flow.residual.copy()
            self._recent[: len(recent)] += recent

    def fade(self, interval: Interval) -> None:
        """For a linear problem. One backward Euler step of length γ stands for all the time."""
        propagator, pencil = self._propagator, self._pencil
        self._elapsed += interval.k
        time, shift = interval.k, propagator.space.shift
        due = shift and self._elapsed >= max(shift, propagator.horizon / _SMOOTHINGS)
        if due and 0.5 * propagator.tolerance < self.size < np.inf:
            self._settle()
            self._vector = propagator.space.solver.approximate(pencil.mass @ self._vector, 1e-2)
            self._norm, self._elapsed, time = pencil.norm(self._vector), 0.0, time - shift
        factor = float(np.exp(np.clip(-time * propagator.slowest, -100.0, 100.0)))
        if self.size < 1e100:
            self._factor = min(factor * self._factor, 1e200)
            self._norm, self._recent = factor * self._norm, factor * self._recent
        else:
            self._norm = np.inf

    def transport(self, interval: Interval, error: float) -> None:
        """Follow (M + γK) v' = (J − K) v, in which stiff modes are slowed to 1/γ.

        ``error`` is the step's error of unknown direction.
        """
        self._pending += error
        self._elapsed += interval.k
        lipschitz = max(self._lipschitz, interval.stiffness / interval.k)
        rate = max(1 / self._propagator.filter_time, 2 * lipschitz)
        if (self._elapsed + interval.k) * rate <= _REACH or not 0 < self.size < np.inf:
            return
        self._settle()
        self._inject()
        rate = max(1 / self._propagator.filter_time, lipschitz)
        substeps = int(np.ceil(self._elapsed * rate / _REACH))
        step = self._elapsed / substeps
        before, substeps = self._pencil.norm(self._vector), min(substeps, _MAX_SUBSTEPS)
        for _ in range(substeps):
            predicted = self._vector + step * self._slope(self._vector, step)
            self._vector = (self._vector + predicted + step * self._slope(predicted, step)) / 2
        self._norm, self._elapsed = self._pencil.norm(self._vector), 0.0
        if not self._norm < 1e100:
            self._norm = np.inf
        elif self._norm > before > 0:
            # Heun's method falls short of a growth exp(z) by z³/6; make that up, and more.
            self._factor = float(
                np.exp(substeps * (np.log(self._norm / before) / substeps) ** 3 / 3)
            )
            self._norm *= self._factor

    def state(self) -> dict[str, Any]:
        self._settle()
        scalars = [self._norm, self._lipschitz, self._pending, self._elapsed]
        return {"vector": self._vector, "scalars": scalars}

    def restore(self, state: dict[str, Any]) -> None:
        self._vector = state["vector"]
        self._norm, self._lipschitz, self._pending, self._elapsed = state["scalars"]

    def _settle(self) -> None:
        if self._norm < np.inf:
            self._vector = self._factor * self._vector + self._propagator.space.basis.combine(
                self._recent
            )
            self._norm = self._pencil.norm(self._vector)
        self._factor, self._recent = 1.0, np.zeros(0)

    def _inject(self) -> None:
        """The newest directions of the space are the most like what it lacks."""
        space, pencil = self._propagator.space, self._pencil
        directions = [space.basis.rows[-1]] if space.basis.size else []
        if space.loads.size:
            directions.append(space.loads.rows[-1] * pencil.load_scaling * pencil.mass_floor)
        weighted = pencil.mass @ self._vector
        for direction in directions:
            sign = np.copysign(1.0, pencil.comm.dot(direction, weighted))
            self._vector = self._vector + sign * self._pending / len(directions) * direction
        # Rounding is in all modes alike, and a little of the other errors may be.
        broad = 4 * EPS * self._sampler.latest_size + _BROAD * self._pending
        noise = pencil.noise()
        self._vector += (
            np.copysign(broad, pencil.comm.dot(noise, weighted)) / pencil.norm(noise) * noise
        )
        self._pending = 0.0

    def _slope(self, vector: np.ndarray, step: float) -> np.ndarray:
        """J is a difference quotient at the last sample."""
        pencil, sampler = self._pencil, self._sampler
        t, state, load = sampler.latest
        weighted = pencil.mass @ vector
        norm = float(np.sqrt(pencil.comm.dot(vector, weighted)))
        rhs = -(pencil.stiffness @ vector)
        if 0 < norm < 1e100:
            size = sampler.latest_size or norm
            scale = float(np.clip(norm, 1e-7 * size, 1e-4 * size)) / norm
            # The source may be undefined just beside the solution, as sqrt(u) is beside 0.
            with suppress(NotFiniteError):
                pushed = (sampler.evaluate(t, state + scale * vector) - load) / scale
                self._lipschitz = pencil.load_norm(pushed) / pencil.load_norm(weighted)
                rhs += pushed * min(1.0, _REACH / max(step * self._lipschitz, _REACH))
        return self._propagator.filtered(rhs)
