"""The names and units that pictures and reports show. Units are words: nothing is converted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..core.checks import by_name, check_name
from ..core.errors import InputError

_MEASURES = ("time", "length", "power", "energy")
_SECONDS = ("s", "sec", "second", "seconds")
#: Longer units of time: each with its seconds, and the time from which it reads better.
_LONGER = (("d", 86400.0, 4 * 86400.0), ("h", 3600.0, 3 * 3600.0), ("min", 60.0, 600.0))
#: A time below this share of a unit is given in a shorter one.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Labels:
    """Attributes:
    species: the fields' keys, which is ``["u"]`` for a problem with no species.
    names, units: as ``Results`` takes them.
    dimension: that of the mesh, or 0.
    """

    title: str
    species: Sequence[str]
    names: Mapping[str, str]
    units: Mapping[str, str]
    dimension: int = 0
    coordinates: str = "cartesian"
    contacts: Sequence[str] = ()

    @classmethod
    def checked(
        cls, title: str, species: Sequence[str], names: Any, units: Any, space: Any
    ) -> Labels:
        """From a user's arguments. ``space`` is None with no mesh."""
        names = by_name("names", names, "{'u': 'Temperature'}")
        units = by_name("units", units, "{'u': '°C', 'time': 's'}")
        for label, given, known in (("names", names, []), ("units", units, _MEASURES)):
            for key, text in given.items():
                check_name(label, key, "quantity", [*species, *known])
                if not isinstance(text, str):
                    raise InputError(f"{label}[{key!r}] must be text, not {text!r}")
        mesh = () if space is None else (space.dim, space.coordinates)
        return cls(str(title or ""), species, names, units, *mesh)

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Labels:
        mesh = summary.get("mesh", {})
        return cls(
            summary.get("title", ""),
            summary.get("species", ["u"]),
            summary.get("names", {}),
            summary.get("units", {}),
            mesh.get("dimension", 0),
            mesh.get("coordinates", "cartesian"),
            mesh.get("contacts", ()),
        )

    def name(self, species: str) -> str:
        return self.names.get(species, species)

    def unit(self, key: str) -> str:
        """A power or an energy is per depth or area where the mesh leaves dimensions out."""
        unit = self.units.get(key, "")
        if key in self.species or key not in ("power", "energy"):
            return unit
        if len(self.species) > 1 or not unit:
            return ""  # Each species conserves something else.
        covered = self.dimension + {"axisymmetric": 1, "spherical": 2}.get(self.coordinates, 0)
        length = self.units.get("length", "length")
        return unit + {1: f"/{length}²", 2: f"/{length}"}.get(covered, "")

    def field(self, species: str) -> str:
        return captioned(self.name(species), self.unit(species))

    def boundary(self, name: str) -> str:
        """The flow of a contact does not enter the body, as all others do."""
        return f"across {name}" if name in self.contacts else name

    def coordinate(self, axis: int) -> str:
        return ("xyz" if self.coordinates == "cartesian" else "rz")[axis]

    def axis(self, axis: int) -> str:
        return captioned(self.coordinate(axis), self.unit("length"))

    def place(self, x: Sequence[float]) -> str:
        names = ", ".join(map(self.coordinate, range(len(x))))
        values = ", ".join(f"{round(value, 14) + 0:.4g}" for value in x)
        text = f"{names} = {values}" if len(x) == 1 else f"({names}) = ({values})"
        return with_unit(text, self.unit("length"))

    def clock(self, duration: float) -> tuple[str, float]:
        """The unit in which a duration reads best, and its length in the run's own."""
        unit = self.unit("time")
        longer = _LONGER if unit in _SECONDS else ()
        return next(((n, s) for n, s, least in longer if abs(duration) >= least), (unit, 1.0))

    def time(self, t: float, among: float | None = None) -> str:
        """In the unit of the time that it stands ``among``, unless that is far too long for it."""
        unit, length = self.clock(among or t)
        if 0 < abs(t) < _LEAST_SHARE * length:
            unit, length = self.clock(t)
        return with_unit(f"{t / length:.5g}", unit)


def captioned(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}" if unit else number
