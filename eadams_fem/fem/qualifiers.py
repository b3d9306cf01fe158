"""Wrappers that say when a boundary condition holds, or that a heat input is a total."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..core.checks import check_number
from ..core.errors import InputError
from ..core.signatures import argument_count


@dataclass(frozen=True)
class During:
    """A boundary condition that holds for a part of the time only.

    It may wrap an entry of ``dirichlet``, ``neumann``, ``robin``, ``radiation`` or ``contact``. A
    list of them gives one boundary several spells of the same kind.

    Args:
        span: (start, end). Either may be infinite.
        condition: what the entry would otherwise be.

    Examples:
        >>> held = {"left": ea.During((0, 60), 100.0)}
        >>> released = {"left": ea.During((60, float("inf")), (25.0, 20.0))}
    """

    span: Sequence[float]
    condition: object

    def __post_init__(self) -> None:
        ends = tuple(self.span) if hasattr(self.span, "__len__") else ()
        if len(ends) != 2 or not all(isinstance(t, Real) for t in ends) or not ends[0] < ends[1]:
            raise InputError(
                f"During needs (start, end) with start < end, not {self.span!r:.60}. "
                "Write During((0, 60), value); an end may be infinite."
            )
        if isinstance(self.condition, During):
            raise InputError("During cannot wrap another During. Give a list of them.")
        object.__setattr__(self, "span", (float(ends[0]), float(ends[1])))

    def _holds(self, t: float) -> bool:
        """Whether it holds just after t."""
        return self.span[0] <= t < self.span[1]


@dataclass(frozen=True)
class Power:
    """A total power, spread evenly over a region as a ``source`` or a boundary as ``neumann``.

    It is divided by the volume or the area that the mesh has, so the total is exact. On a plane
    mesh it is per unit depth, and in axisymmetric coordinates it is that of the whole ring.

    Args:
        total: a number or ``f(t)``.

    Examples:
        >>> source = {"chip": ea.Power(15.0)}
    """

    total: float | Callable[[float], float]

    def __post_init__(self) -> None:
        if callable(self.total):
            argument_count("the total of a Power", self.total, "t")
        else:
            check_number("The total of a Power", self.total)

    def _per(self, size: float) -> Any:
        """The source or flux that has this total over a volume or an area."""
        total = self.total
        return (lambda t, x: total(t) / size) if callable(total) else total / size
