"""The Krylov errors of a problem whose source may amplify them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError
from ..linalg.pencil import EPS
from .drift import HUGE, Drift
from .interval import Interval, Sampler

#: The most that a substep times the fastest rate may be. Heun's method is stable up to 2.
_REACH = 1.6
#: More substeps than this would cost more solves than the steps themselves.
_MAX_SUBSTEPS = 4
#: The share of the errors of unknown direction that is put into all modes alike.
_BROAD = 0.03
#: The length of the difference that stands for the Jacobian, as shares of the solution's norm:
#: well above rounding, and well within the source's linear range.
_DIFFERENCE = 1e-7, 1e-4
#: Each time that the vector has been amplified this much more than ever, its signs are aligned.
_ALIGNED_AFTER = 5.0


class TransportedDrift(Drift):
    """Follows (M + γK) v' = (J − K) v, in which stiff modes are slowed to 1/γ."""

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler)
        #: Errors of unknown direction since the vector was last moved.
        self._pending = 0.0
        self._lipschitz = 0.0
        #: The logarithm of the amplification since the vector last faded, and where it was aligned.
        self._gain, self._aligned_at = 0.0, 0.0

    @property
    def size(self) -> float:
        return super().size + self._pending

    def move(self, interval: Interval, error: float) -> None:
        """``error`` is the step's error of unknown direction."""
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
        if not self._norm < HUGE:
            self._norm = np.inf
            return
        if self._norm > 0 < before:
            self._gain = max(self._gain + float(np.log(self._norm / before)), 0.0)
        if self._gain > self._aligned_at + np.log(_ALIGNED_AFTER):
            self._align(step)
        if self._norm > before > 0:
            # Heun's method falls short of a growth exp(z) by z³/6; make that up, and more.
            growth = np.log(self._norm / before) / substeps
            self._factor = float(np.exp(substeps * growth**3 / 3))
            self._norm *= self._factor

    def state(self) -> dict[str, Any]:
        own = {"pending": self._pending, "lipschitz": self._lipschitz}
        return super().state() | own | {"gains": [self._gain, self._aligned_at]}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._pending, self._lipschitz = state["pending"], state["lipschitz"]
        self._gain, self._aligned_at = state.get("gains", (0.0, 0.0))

    def _align(self, step: float) -> None:
        """Give all entries one sign, if the vector then grows faster.

        Its signs are partly guesses. Where many modes grow, as ahead of a front, they could
        cancel in the one that is left in the end, while those of the true error do not.
        """
        pencil, self._aligned_at = self._pencil, self._gain

        def rate(vector: np.ndarray) -> float:
            return pencil.comm.dot(pencil.mass @ vector, self._slope(vector, step))

        aligned = np.abs(self._vector)
        aligned *= self._norm / pencil.norm(aligned)
        if rate(aligned) > rate(self._vector):
            self._vector = aligned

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
        if 0 < norm < HUGE:
            size = sampler.latest_size or norm
            scale = float(np.clip(norm, _DIFFERENCE[0] * size, _DIFFERENCE[1] * size)) / norm
            # The source may be undefined just beside the solution, as sqrt(u) is beside 0.
            with suppress(NotFiniteError):
                pushed = (sampler.evaluate(t, state + scale * vector) - load) / scale
                self._lipschitz = pencil.load_norm(pushed) / pencil.load_norm(weighted)
                rhs += pushed * min(1.0, _REACH / max(step * self._lipschitz, _REACH))
        return self._propagator.filtered(rhs)
