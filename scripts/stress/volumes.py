"""Any problem on a line with a lumped mass, written as finite volumes and handed to LSODA."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import odeint

import eadams_fem as ea

from .modal import mass_matrix
from .trial import Reference, Trial

#: The reference is judged by a run that is this much looser. LSODA takes no rtol below the second.
_LOOSER, _TIGHTEST = 10, 5e-14


def _same(u: np.ndarray) -> np.ndarray:
    return u


def _nothing(*_: Any) -> float:
    return 0.0


@dataclass
class Bar:
    """``enthalpy(u)' = −∂flux/∂x + source``. Fields are shaped (species, nodes)."""

    x: np.ndarray
    initial: np.ndarray
    #: Of t, and of u at the cells' two ends: the flux times the cell's length.
    flux: Callable[..., Any]
    #: Of t and u.
    source: Callable[..., Any] = _nothing
    #: Of t and the first species at the right end: its inflow there.
    inflow: Callable[..., Any] = _nothing
    #: The nodes at which the first species keeps its initial value.
    held: Sequence[int] = ()
    enthalpy: Callable[[np.ndarray], np.ndarray] = _same
    inverse: Callable[[np.ndarray], np.ndarray] = _same
    #: The integrator starts afresh at these times, and takes at least so many steps between two.
    marks: Sequence[float] = ()
    looks: int = 4
    #: For each species, the enthalpy below which only absolute errors matter.
    floor: Sequence[float] = (1e-3,)

    def trial(self, text: str, end: float, terms: dict[str, Any], **options: Any) -> Trial:
        """``terms`` say the same to the package."""
        mesh = ea.BoxMesh((len(self.x) - 1,), upper=float(self.x[-1]))
        if "species" not in terms:
            terms = {"initial": self.initial, **terms}
        problem, mass = ea.Problem(mesh, lumped=True, **terms), mass_matrix(np.diff(self.x), True)
        text = f"{text}, {len(self.x)} nodes"
        return Trial(text, problem, end, mass, self.reference, self.marks, **options)

    def reference(self, times: np.ndarray, accuracy: float) -> Reference:
        rtol = max(accuracy, _TIGHTEST)
        u, rough = self._integrate(times, rtol), self._integrate(times, _LOOSER * rtol)
        # One time is no witness, as the two may cross there.
        gap = np.abs(u - rough).max(axis=0) + rtol * np.abs(u).max(axis=0)
        return Reference(u, np.broadcast_to(gap, u.shape))

    def _integrate(self, times: np.ndarray, rtol: float) -> np.ndarray:
        start = self.enthalpy(np.atleast_2d(self.initial))
        (species, nodes), widths, held = start.shape, np.diff(self.x), list(self.held)
        volumes, fluxes = np.diag(mass_matrix(widths, True)), np.zeros((species, nodes + 1))

        def slope(h: np.ndarray, t: float, first: float, last: float) -> np.ndarray:
            t, u = min(max(t, first), last), self.inverse(h.reshape(nodes, species).T)
            fluxes[:, 1:-1] = self.flux(t, u[:, :-1], u[:, 1:]) / widths
            fluxes[0, -1] = -self.inflow(t, u[0, -1])
            rates = (fluxes[:, :-1] - fluxes[:, 1:]) / volumes + self.source(t, u)
            if held:
                rates[0, held] = 0
            return rates.T.ravel()

        options = {"rtol": rtol, "atol": rtol * np.tile(self.floor, nodes), "mxstep": 200_000}
        options |= dict.fromkeys(["ml", "mu"], min(2 * species - 1, start.size - 1))
        h, rows = start.T.ravel(), np.full((len(times), start.size), np.nan)
        for a, b in pairwise(np.unique(np.clip([0, *self.marks, times[-1]], 0, times[-1]))):
            near = 16 * np.spacing(b)
            rows[(a <= times) & (times <= b)] = h
            if b - a < 4 * near:
                continue
            inside = (a + near < times) & (times <= b)
            with warnings.catch_warnings(record=True) as failures:
                warnings.simplefilter("always")
                path = odeint(
                    slope,
                    h,
                    np.r_[a, times[inside], b],
                    (a + near, b - near),
                    hmax=(b - a) / self.looks,
                    **options,
                )
            if any("ODEint" in failure.category.__name__ for failure in failures):
                path[:] = np.nan
            rows[inside], h = path[1:-1], path[-1]
        return self.inverse(rows.reshape(len(times), nodes, species).transpose(0, 2, 1))


def fick(*diffusions: float) -> Callable[..., np.ndarray]:
    column = np.array(diffusions)[:, None]
    return lambda t, left, right: column * (left - right)


class Integral:
    """Of a positive function that is linear between knots, and constant beyond them."""

    def __init__(self, knots: Sequence[float], values: Sequence[float]) -> None:
        # The first knot comes twice, to start the constant piece below it.
        self._knots, self._values = np.r_[knots[0], knots], np.r_[values[0], values]
        widths = np.diff(self._knots)
        self._slopes = np.r_[np.diff(self._values) / np.where(widths > 0, widths, np.inf), 0]
        self._sums = np.r_[0, np.cumsum(widths * (self._values[1:] + self._values[:-1]) / 2)]

    def __call__(self, u: np.ndarray) -> np.ndarray:
        i = np.searchsorted(self._knots[1:], u, side="right")
        way = u - self._knots[i]
        return self._sums[i] + way * (self._values[i] + self._slopes[i] * way / 2)

    def inverse(self, h: np.ndarray) -> np.ndarray:
        i = np.searchsorted(self._sums[1:], h, side="right")
        rest, value = h - self._sums[i], self._values[i]
        return self._knots[i] + 2 * rest / (value + np.sqrt(value**2 + 2 * self._slopes[i] * rest))
