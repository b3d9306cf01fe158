"""Heat that enters at points, which may move."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.checks import check_name, real_array
from ..core.errors import InputError
from ..core.signatures import argument_count
from ..system.signals import Source
from .data import Datum
from .probe import Locator
from .qualifiers import Power
from .space import Space

if TYPE_CHECKING:
    from .equation import Equation

#: Functions of time alone are given this in place of a point.
_NOWHERE = np.zeros((1, 1))


def _of_time(label: str, given: Any, **options: Any) -> Datum:
    if not callable(given):
        return Datum(label, given, **options)
    argument_count(label, given, "t")
    return Datum(label, lambda t, x: given(t), "tx", **options)


class PointSource:
    """One entry of ``point_sources``: ``(point, power)``, or the power at a point of the mesh.

    Attributes:
        where: the point, or the name that the mesh has for one or more.
    """

    def __init__(self, label: str, name: str, given: Any, dim: int) -> None:
        if isinstance(given, tuple | list) and len(given) != 2:
            raise InputError(f"{label} must be a pair (point, power), as in ((0.1, 0.2), 50.0)")
        point, power = given if isinstance(given, tuple | list) else (name, given)
        self.label, self.name = label, name
        power = power.total if isinstance(power, Power) else power
        self.power = _of_time(f"the power of {label}", power)
        self.where: str | Datum = point
        if not isinstance(point, str):
            what = f"the point of {label}"
            point = point if callable(point) else real_array(what, point).ravel()
            self.where = _of_time(what, point, kind="vector", dim=dim)

    def strength(self, t: float) -> float:
        return float(self.power(_NOWHERE, t)[0])

    def signals(self, rank: int) -> Iterator[Source]:
        """Its functions of time, for the survey. The first rank alone looks at them."""
        for datum in (self.power, self.where):
            if isinstance(datum, Datum) and datum.takes_t:
                count = int(np.prod(datum.axes)) * (rank == 0)
                yield Source(_values(datum, count), np.arange(count, dtype=np.uint64))


def _values(datum: Datum, count: int) -> Callable[[float], np.ndarray]:
    return lambda t: datum(_NOWHERE, t).ravel()[:count]


class Deposit(NamedTuple):
    """This rank's part of the load of one source, at some local nodes."""

    species: int
    name: str
    nodes: np.ndarray
    load: np.ndarray


class PointLoads:
    """The point sources of all species. Making it, and ``deposits``, are collective."""

    def __init__(
        self, space: Space, equations: Sequence[Equation], named: Mapping[str, np.ndarray]
    ) -> None:
        self._comm = space.comm
        self._sources = [(k, s) for k, e in enumerate(equations) for s in e.point_sources]
        self.names = list(dict.fromkeys(source.name for _, source in self._sources))
        self._locator = Locator(space) if self._sources else None
        self._fixed: dict[PointSource, tuple[np.ndarray, np.ndarray]] = {}
        for _, source in self._sources:
            if isinstance(where := source.where, str):
                check_name(source.label, where, "point of the mesh", named)
                self._fixed[source] = self._weights(source, named[where])
            elif where.constant is not None:
                self._fixed[source] = self._weights(source, where.constant)
        self.constant = all(s in self._fixed and not s.power.takes_t for _, s in self._sources)

    def deposits(self, t: float) -> list[Deposit]:
        found = []
        for species, source in self._sources:
            place, point = self._fixed.get(source), _NOWHERE
            with self._comm.agree(source.label):
                power = source.strength(t)
                if place is None and power and isinstance(source.where, Datum):
                    point = source.where(_NOWHERE, t)
            if power:
                nodes, weights = place or self._weights(source, point, t)
                found.append(Deposit(species, source.name, nodes, power * weights))
        return found

    def _weights(
        self, source: PointSource, points: np.ndarray, t: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        assert self._locator is not None
        parts = []
        for point in points.T:
            if (found := self._locator.weights(point)) is None:
                where = ", ".join(f"{x:.6g}" for x in point)
                when = "" if t is None else f" at t = {t:.6g}; give it no power while it is outside"
                raise InputError(f"{source.label}, at ({where}), lies outside the mesh{when}")
            parts.append(found)
        nodes, weights = map(np.concatenate, zip(*parts, strict=True))
        return nodes, weights
