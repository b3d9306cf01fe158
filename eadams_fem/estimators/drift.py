"""What a nonlinear source makes of the Krylov errors.

U and W share a Krylov space, so W − U cannot show its errors. Yet they may grow far faster
than the time error does: ahead of a Fisher front, by e²⁰. So a vector of their size and kind is
carried through the linearised equation, outside that space.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import NotFiniteError
from .interval import Sampler

#: Heun's method is stable up to 2.
_REACH = 1.6
_MAX_SUBSTEPS = 4


class Drift:
    """Follows (M + γK) v' = (J − K) v, in which stiff modes are slowed to 1/γ. Collective."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._propagator = sampler, sampler.propagator
        self._pencil = sampler.propagator.pencil
        self._vector = np.zeros(self._pencil.count)
        self._norm = self._lipschitz = 0.0
        #: The errors made, and the time gone by, since the vector was last moved.
        self._pending = self._elapsed = 0.0

    @property
    def size(self) -> float:
        return self._norm + self._pending

    def advance(self, k: float, error: float, stiffness: float) -> None:
        """Account for a step, with this error and this k·Lipschitz."""
        self._pending += error
        self._elapsed += k
        lipschitz = max(self._lipschitz, stiffness / k)
        rate = max(1 / self._propagator.filter_time, 2 * lipschitz)
        if (self._elapsed + k) * rate <= _REACH or not 0 < self.size < np.inf:
            return
        self._inject()
        rate = max(1 / self._propagator.filter_time, lipschitz)
        substeps = int(np.ceil(self._elapsed * rate / _REACH))
        step = self._elapsed / substeps
        for _ in range(min(substeps, _MAX_SUBSTEPS)):
            predicted = self._vector + step * self._slope(self._vector, step)
            self._vector = (self._vector + predicted + step * self._slope(predicted, step)) / 2
        self._norm, self._elapsed = self._pencil.norm(self._vector), 0.0
        if not self._norm < 1e100:
            self._norm = np.inf

    def state(self) -> dict[str, Any]:
        scalars = [self._norm, self._lipschitz, self._pending, self._elapsed]
        return {"vector": self._vector, "scalars": scalars}

    def restore(self, state: dict[str, Any]) -> None:
        self._vector = state["vector"]
        self._norm, self._lipschitz, self._pending, self._elapsed = state["scalars"]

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
