"""A user's number, tensor or function, checked when it is given and whenever it is called."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..core.checks import real_array
from ..core.errors import EAdamsError, InputError, NotFiniteError, SolveError
from ..core.signatures import argument_count

Kind = Literal["scalar", "vector", "tensor"]
Sign = Literal["positive", "non-negative"]


def is_semidefinite(matrices: np.ndarray) -> np.ndarray:
    """For each of (n, n, points) matrices, whether its symmetric part is, up to rounding."""
    stacked = np.moveaxis(matrices, -1, 0)
    eigenvalues = np.linalg.eigvalsh(stacked + stacked.transpose(0, 2, 1))
    return eigenvalues[:, 0] >= -1e-14 * eigenvalues[:, -1]


def _place(x: np.ndarray, index: int) -> str:
    return f"x = ({', '.join(f'{value:.6g}' for value in x[:, index])})"


class Datum:
    """One coefficient, source or boundary value.

    ``arguments`` is what a function may take: "x", "tx" or "txu". Values have the points on
    their last axis. A ``tensor`` may also be a scalar, and then stays one.

    Attributes:
        constant: the value, with a last axis of length 1; None for a function.
        takes_u: whether it is a function of the solution.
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
    ) -> None:
        self.label, self.kind, self.dim, self.sign = label, kind, dim, sign
        self.axes = (dim,) * ("scalar", "vector", "tensor").index(kind)
        self.function: Callable[..., Any] | None = None
        self.constant: np.ndarray | None = None
        self.takes_u, self._takes_t = False, "t" in arguments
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

    @property
    def zero(self) -> bool:
        return self.constant is not None and not self.constant.any()

    def __call__(self, x: np.ndarray, t: float = 0.0, u: np.ndarray | None = None) -> np.ndarray:
        """The values at points (dim, n). The last axis has length 1 if they are all the same."""
        if self.function is None:
            return np.asarray(self.constant)
        when = f"t = {t:.9g}, " if self._takes_t else ""
        if not x.shape[1]:
            return np.zeros((self.dim, 0) if self.kind == "vector" else 0)
        arguments = (t, x, u)[: 2 + self.takes_u] if self._takes_t else (x.copy(),)
        try:
            given = self.function(*arguments)
        except EAdamsError:
            raise
        except Exception as error:
            at = f" at {when[:-2]}" if when else ""
            raise SolveError(f"{self.label} failed{at}: {type(error).__name__}: {error}") from error
        values = real_array(f"the value of {self.label}", given)
        if values.shape in ((), self.axes):
            values = self._shaped(values[..., None], 1, values.shape)
        else:
            values = self._shaped(values, x.shape[1], values.shape)
        if not np.isfinite(values).all():
            where = _place(x, int(np.nonzero(~np.isfinite(values))[-1][0]))
            fault = NotFiniteError if self._takes_t else InputError
            raise fault(f"{self.label} is NaN or infinite at {when}{where}")
        self._check_sign(values, x)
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

    def _check_sign(self, values: np.ndarray, x: np.ndarray | None) -> None:
        if self.sign is None:
            return
        if values.ndim == 3:
            good, wanted = is_semidefinite(values), "positive semidefinite"
        else:
            good, wanted = values > 0 if self.sign == "positive" else values >= 0, self.sign
        if not good.all():
            index = int(np.argmin(good))
            value = values[..., index].tolist()
            where = "" if x is None else f" at {_place(x, index)}"
            raise InputError(f"{self.label} must be {wanted}, but is {value}{where}")
