"""Finding error figures that are true, but would mislead."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..system.system import System
from .engine import Engine
from .measure import Measure

#: An error above this share of what it is compared with is worth a warning.
_NOTABLE = 0.03
#: The share to which the advice would bring it.
_ADVISED = 0.003
#: Below this share of the solution's size, a variation may be nothing but the solver's own.
_NOISE = 1e-9
#: The same for a species, as a share of the largest: no tolerance would remove this much.
_ROUNDING = 1e-12
#: A bound above this multiple of the solution's size says nothing.
_EMPTY_BOUND = 10


class Review:
    """Follows the saved times of one pass. Every method but ``state`` is collective."""

    def __init__(self, system: System) -> None:
        self._system = system
        count = len(system.species) or 1
        #: For each species: the largest of −u, of u, and of the error.
        self._largest = np.array([[-np.inf], [-np.inf], [0.0]]) * np.ones(count)

    def add(self, field: np.ndarray, deviation: np.ndarray | None, measure: Measure) -> None:
        rows = np.atleast_2d(field)
        ends = [-rows.min(axis=1, initial=np.inf), rows.max(axis=1, initial=-np.inf)]
        self._largest[:2] = np.maximum(self._largest[:2], self._system.comm.max(np.array(ends)))
        if deviation is not None and self._system.species:
            errors = measure.by_species(deviation)
            self._largest[2] = np.maximum(self._largest[2], errors)

    def warnings(self, estimate: float, sizes: list[float]) -> list[str]:
        """On a tolerance that was met. ``sizes`` are the solution's at the ends of all steps."""
        depth, height, errors = self._largest
        if not self._system.species:
            # The steps show a swing that the saved times may miss.
            spread = max(float(height[0] + depth[0]), max(sizes) - min(sizes))
            if estimate <= max(_NOTABLE * spread, _NOISE * max(sizes)):
                return []
            return [
                f"The tolerance is met, but the time error of {estimate:.2g} is not small beside "
                f"the range of u, which is {spread:.2g}: rtol refers to the size of u, "
                f"{max(sizes):.3g}. To resolve the variation, set rtol = 0 and "
                f"atol = {_ADVISED * max(spread, estimate):.1g}."
            ]
        found, rounding = [], _ROUNDING * max(depth.max(), height.max())
        for name, low, high, error in zip(
            self._system.species, -depth, height, errors, strict=True
        ):
            size = max(-low, high)
            if error > max(_NOTABLE * (high - low), _NOISE * size, rounding):
                found.append(
                    f"The tolerance is met, but the time error of {name!r}, {error:.2g}, is not "
                    f"small beside its values, which run from {low:.6g} to {high:.6g}. Give atol "
                    f"by species, such as {_ADVISED * max(high - low, error):.1g} for {name!r}, "
                    "and a small rtol: each species then has a tolerance of its own."
                )
        return found

    def state(self) -> list[Any]:
        return self._largest.tolist()

    def restore(self, state: list[Any]) -> None:
        self._largest = np.array(state)


def empty_bound(bound: float, estimate: float, size: float, engine: Engine) -> str | None:
    """A warning if the bound says nothing. Collective."""
    if not bound > _EMPTY_BOUND * max(size, estimate):
        return None
    return (
        f"The error bound of {bound:.2g} holds, but is uninformative: it is far above the "
        f"size of the solution, {size:.3g}. {engine.loose_bound_cause()} "
        f"Go by the error estimate, which is {estimate:.2g}."
    )
