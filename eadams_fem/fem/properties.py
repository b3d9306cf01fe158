"""Material properties that a number or a function would say less well."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import check_number, finite_vector
from ..core.errors import InputError

#: In W/(m² K⁴), exact in the SI since 2019.
STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True)
class Curve:
    """A property that is piecewise linear in u, and constant beyond its first and last points.

    It may stand for any coefficient. With species, u is the one whose coefficient it is.
    ``curve(u)`` gives its values, for use in a function of your own.

    Args:
        u: increasing values of u. One that is given twice makes a jump.
        values: the property at each.

    Examples:
        >>> float(ea.Curve([20, 600], [54.0, 34.0])(310))
        44.0
    """

    u: Sequence[float] | np.ndarray
    values: Sequence[float] | np.ndarray

    def __post_init__(self) -> None:
        u = finite_vector("u of a Curve", self.u)
        values = finite_vector("values of a Curve", self.values)
        if len(u) != len(values) or not len(u):
            raise InputError(
                f"A Curve needs one value for each u, but has {len(values)} for {len(u)}. "
                "Give two lists, as in Curve([20, 600], [54, 34])."
            )
        wrong = np.append(np.diff(u) < 0, False) | np.append(u[2:] == u[:-2], [False] * 2)[: len(u)]
        if wrong.any():
            index = int(np.argmax(wrong))
            raise InputError(
                f"The u of a Curve must increase, but {u[index + 1]:g} follows {u[index]:g}. "
                "A value may be given twice, and no more, to make a jump."
            )
        object.__setattr__(self, "u", tuple(u.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    def __call__(self, u: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(u), self.u, self.values)


@dataclass(frozen=True)
class LatentHeat:
    """Heat that is taken up evenly as u rises from the solidus to the liquidus.

    Args:
        heat: per volume, in the units of capacity times u.
        solidus: where melting begins.
        liquidus: where it ends, which must be higher.

    Examples:
        >>> aluminium = ea.LatentHeat(1.08e9, solidus=659.5, liquidus=660.5)
    """

    heat: float
    solidus: float
    liquidus: float

    def __post_init__(self) -> None:
        check_number("The latent heat", self.heat, least=0)
        check_number("solidus", self.solidus)
        check_number("liquidus", self.liquidus)
        if not self.solidus < self.liquidus:
            raise InputError(
                f"The liquidus, {self.liquidus:g}, must be above the solidus, {self.solidus:g}. "
                "For a pure substance give a narrow range, such as 1 K, round its melting point."
            )

    def capacity(self) -> Curve:
        """What it adds to the capacity."""
        low, high = self.solidus, self.liquidus
        height = self.heat / (high - low)
        return Curve([low, low, high, high], [0.0, height, height, 0.0])


@dataclass(frozen=True)
class Radiation:
    """An inflow of ``emissivity · sigma · (ambient⁴ − u⁴)``, in absolute temperatures.

    Args:
        emissivity: from 0 to 1: a number, a ``Curve``, ``f(x)``, ``f(t, x)`` or ``f(t, x, u)``.
        ambient: the temperature of the surroundings: a number or ``f(t, x)``.
        absolute_zero: on the scale of u: 0 for kelvin, −273.15 for °C.
        sigma: the Stefan–Boltzmann constant; by default in SI units.

    Examples:
        >>> skin = {"top": ea.Radiation(0.8, ambient=20, absolute_zero=-273.15)}
    """

    emissivity: float | Curve | Callable[..., ArrayLike]
    ambient: float | Callable[..., ArrayLike]
    _: KW_ONLY
    absolute_zero: float = 0.0
    sigma: float = STEFAN_BOLTZMANN

    def __post_init__(self) -> None:
        check_number("absolute_zero", self.absolute_zero)
        check_number("sigma", self.sigma, above=0)
