"""Radiation, as a flux that depends on u."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.errors import InputError, NotFiniteError
from .data import Datum, place
from .properties import Radiation

_FOR_CELSIUS = "for °C set absolute_zero=-273.15"


def radiant_flux(label: str, given: Any, other: Datum | None, species: int | None) -> Datum:
    """The flux of a ``Radiation``, and of the ``other`` one on the same boundary."""
    if not isinstance(given, Radiation):
        raise InputError(f"{label} must be Radiation(emissivity=…, ambient=…), not {given!r:.60}")
    emissivity = Datum.coefficient(
        f"emissivity of {label}", given.emissivity, species, sign="from 0 to 1"
    )
    ambient, zero = Datum(f"ambient of {label}", given.ambient, "tx"), given.absolute_zero
    if ambient.constant is not None and ambient.constant[0] < zero:
        raise InputError(f"ambient of {label} is below absolute zero; {_FOR_CELSIUS}")

    def flux(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        outside, surface = ambient(x, t) - zero, (u if species is None else u[species]) - zero
        if outside.min() < 0:
            where = place(x, int(np.argmin(outside)))
            raise NotFiniteError(
                f"ambient of {label} is below absolute zero at t = {t:.9g}, {where}; {_FOR_CELSIUS}"
            )
        # With its sign, so that a trial value below absolute zero is pushed back up.
        emitted = surface * surface * surface * np.abs(surface)
        total = given.sigma * emissivity(x, t, u.copy()) * (np.square(outside * outside) - emitted)
        return total if other is None else total + other(x, t, u)

    return Datum(label, flux, "txu")
