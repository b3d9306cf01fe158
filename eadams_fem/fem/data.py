"""A user's number, tensor or function, checked when it is given and whenever it is called."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..core.checks import real_array
from ..core.errors import EAdamsError, InputError, NotFiniteError, SolveError
from ..core.signatures import argument_count, coefficient_arguments
from .properties import Curve
from .qualifiers import During, Power

Kind = Literal["scalar", "vector", "tensor"]
Sign = Literal["positive", "non-negative", "from 0 to 1"]


def is_semidefinite(matrices: np.ndarray) -> np.ndarray:
    """For each of (n, n, points) matrices, whether its symmetric part is, up to rounding."""
    stacked = np.moveaxis(matrices, -1, 0)
    eigenvalues = np.linalg.eigvalsh(stacked + stacked.transpose(0, 2, 1))
    return eigenvalues[:, 0] >= -1e-14 * eigenvalues[:, -1]


def place(x: np.ndarray, index: int, u: np.ndarray | None = None) -> str:
    """One of some points, for a message; with the value of u there, or of each species."""

    def listed(values: np.ndarray) -> str:
        return ", ".join(f"{value:.6g}" for value in np.atleast_1d(values))

    where = f"x = ({listed(x[:, index])})"
    return where if u is None else f"{where}, where u = {listed(u[..., index])}"


class Datum:
    """One coefficient, source or boundary value.

    ``arguments`` is what a function may take: "x", "tx" or "txu". Values have the points on
    their last axis. A ``tensor`` may also be a scalar, and then stays one. A ``Curve`` is of the
    species with the number ``species``, or of the only one.

    Attributes:
        constant: the value, with a last axis of length 1; None for a function.
        takes_t, takes_u: whether it is a function of the time, and of the solution.
        curve: the ``Curve`` that it was given as, or None.
    """

    def __init__(
        self,
        label: str,
        given: Any,
        arguments: str = "x",
        *,
        kind: Kind = "scalar",
        dim: int = 1,
        sign: Sign | None = None,
        species: int | None = None,
    ) -> None:
        self.label, self.kind, self.dim, self.sign = label, kind, dim, sign
        self.axes = (dim,) * ("scalar", "vector", "tensor").index(kind)
        self.function: Callable[..., Any] | None = None
        self.constant: np.ndarray | None = None
        self.takes_u, self.takes_t = False, "t" in arguments and callable(given)
        if isinstance(given, During | Power):
            where = "boundary conditions" if isinstance(given, During) else "source and neumann"
            raise InputError(f"{label} cannot be a {type(given).__name__}, which is for {where}")
        self.curve = curve = given if isinstance(given, Curve) else None
        if curve is not None:
            if "u" not in arguments:
                raise InputError(f"{label} cannot depend on u, so it cannot be a Curve")
            if kind == "vector" and dim > 1:
                raise InputError(f"{label} is a vector, so it cannot be a Curve; give f(t, x, u)")
            self._check_sign(np.array(curve.values), None)
            self.function = lambda t, x, u: curve(u if species is None else u[species])
            self.takes_u = True
            return
        if callable(given):
            self.function, self.takes_u = given, argument_count(label, given, arguments) == 3
            return
        value = real_array(label, given).copy()
        if kind == "tensor" and value.shape == (dim,):
            value = np.diag(value)
        self.constant = self._shaped(value[..., None], 1, value.shape)
        if not np.isfinite(value).all():
            raise InputError(f"{label} is NaN or infinite")
        self._check_sign(self.constant, None)

    @classmethod
    def coefficient(cls, label: str, given: Any, species: int | None, **options: Any) -> Datum:
        """One that may be a function of x alone, or of t and u as well."""
        arguments = "txu"
        if callable(given) and not isinstance(given, Curve):
            arguments = coefficient_arguments(label, given)
        return cls(label, given, arguments, species=species, **options)

    @property
    def zero(self) -> bool:
        return self.constant is not None and not self.constant.any()

    def __call__(self, x: np.ndarray, t: float = 0.0, u: np.ndarray | None = None) -> np.ndarray:
        """The values at points (dim, n). The last axis has length 1 if they are all the same.

        A varying diffusion counts as zero where it is negative. That is judged for whole steps,
        since a trial state may well overshoot.
        """
        if self.function is None:
            return np.asarray(self.constant)
        values = self.unchecked(x, t, u)
        if self.kind == "tensor" and self.takes_t:
            return np.maximum(values, 0.0) if values.ndim == 1 else values
        self._check_sign(values, x, t, u)
        return values

    def unchecked(self, x: np.ndarray, t: float, u: np.ndarray | None) -> np.ndarray:
        """The values of a function, whatever their sign."""
        assert self.function is not None
        if not x.shape[1]:
            return np.zeros((self.dim, 0) if self.kind == "vector" else 0)
        arguments = (t, x, u)[: 2 + self.takes_u] if self.takes_t else (x.copy(),)
        try:
            given = self.function(*arguments)
        except EAdamsError:
            raise
        except Exception as error:
            at = f" at t = {t:.9g}" if self.takes_t else ""
            raise SolveError(f"{self.label} failed{at}: {type(error).__name__}: {error}") from error
        values = real_array(f"the value of {self.label}", given)
        if values.shape in ((), self.axes):
            values = self._shaped(values[..., None], 1, values.shape)
        else:
            values = self._shaped(values, x.shape[1], values.shape)
        if not np.isfinite(values).all():
            where = place(
                x, int(np.nonzero(~np.isfinite(values))[-1][0]), u if self.takes_u else None
            )
            when = f"t = {t:.9g}, " if self.takes_t else ""
            fault = NotFiniteError if self.takes_t else InputError
            raise fault(f"{self.label} is NaN or infinite at {when}{where}")
        return values

    def _shaped(self, values: np.ndarray, count: int, given: tuple[int, ...]) -> np.ndarray:
        leading = [(), self.axes] if self.kind == "tensor" else [self.axes]
        if values.shape[-1] == count:
            if values.shape[:-1] in leading:
                return values
            if values.size == count and (self.kind != "vector" or self.dim == 1):
                return values.reshape(*leading[0], count)
        if self.function is None:
            wanted = " or ".join(f"of shape {axes}" if axes else "a number" for axes in leading)
            raise InputError(f"{self.label} has shape {given}; it must be {wanted}, or a function")
        wanted = " or ".join(str((*axes, count)) for axes in leading)
        raise InputError(
            f"{self.label} returned shape {given} for {count} points; it must return shape "
            f"{wanted}. The coordinates are x[0], x[1], …"
        )

    def _check_sign(
        self, values: np.ndarray, x: np.ndarray | None, t: float = 0.0, u: np.ndarray | None = None
    ) -> None:
        if self.sign is None:
            return
        if values.ndim == 3:
            good, wanted = is_semidefinite(values), "positive semidefinite"
        else:
            good, wanted = values > 0 if self.sign == "positive" else values >= 0, self.sign
        if self.sign == "from 0 to 1":
            good &= values <= 1
        if good.all():
            return
        index = int(np.argmin(good))
        text = f"{self.label} must be {wanted}, but is {values[..., index].tolist()}"
        if x is None:
            raise InputError(text)
        if not self.takes_t:
            raise InputError(f"{text} at {place(x, index)}")
        raise NotFiniteError(
            f"{text} at t = {t:.9g}, {place(x, index, u if self.takes_u else None)}"
        )
