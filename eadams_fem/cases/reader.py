"""Readers of the values in a case that are numbers or expressions, and of an equation's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..core.errors import InputError
from ..fem.properties import LatentHeat
from . import keys
from .curves import with_ends_held
from .equations import Total
from .expressions import COORDINATES, Expression, Scope, number

_EQUATION_HINTS = {
    "conductivity": "Call it 'diffusion'.",
    "diffusivity": "Call it 'diffusion'.",
    "velocity": "Call it 'advection'.",
    "coordinates": "It belongs in [mesh].",
    "contact": "It belongs in [boundary.NAME], for the facets between the two parts.",
    **dict.fromkeys(
        ("density", "specific_heat"), "Give 'capacity', the product of density and specific heat."
    ),
}


class FormulaReader:
    """Readers for ``keys.record`` that parse expressions in one scope."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def expression(self, value: Any) -> Expression:
        if isinstance(value, str):
            return self.scope.parse(value)
        if type(value) not in (int, float):
            raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}")
        return number(value if isinstance(value, float) else float(str(value)))

    def constant(self, value: Any) -> float:
        return self._using(value, (), "it must be a constant").value

    def positive(self, value: Any) -> float:
        if (result := self.constant(value)) <= 0:
            raise InputError(f"must be positive, but is {result:g}")
        return result

    def data(self, value: Any) -> Expression:
        return self._using(value, ("t", *COORDINATES), "only t, x, y and z may appear")

    def known(self, value: Any) -> Expression:
        """Data that have a value outside a run too."""
        return _without_switches(self.data(value))

    def of_time(self, value: Any) -> Expression:
        return self._using(value, ("t",), "only t may appear")

    def of_place(self, value: Any) -> Expression:
        return self._using(value, COORDINATES, "only x, y and z may appear")

    def total(self, value: Any) -> Total:
        return Total(self._using(value, ("t",), "a power is a total, so only t may appear"))

    def point(self, value: Any) -> list[float]:
        return keys.list_of(self.constant)(value if isinstance(value, list) else [value])

    def by_species(self, value: Any) -> Any:
        """A constant, or one for each of some species."""
        return (keys.named(self.constant) if isinstance(value, dict) else self.constant)(value)

    def coefficient(self, value: Any) -> Expression:
        return with_ends_held(self.expression(value))

    def _using(self, value: Any, allowed: Sequence[str], rule: str) -> Expression:
        tree = self.expression(value)
        if "t" not in allowed:
            _without_switches(tree)
        if extra := sorted(tree.variables.difference(allowed)):
            raise InputError(f"this depends on {', '.join(extra)}, but {rule}")
        return tree

    def _tensor(self, value: Any) -> Any:
        if not isinstance(value, list):
            return self.coefficient(value)
        if not value or any(not isinstance(row, list) or len(row) != len(value) for row in value):
            raise InputError("a tensor is a square list of rows, such as [[2, 0], [0, 1]]")
        return [[self.coefficient(entry) for entry in row] for row in value]

    def _vector(self, value: Any) -> list[Expression]:
        if value == []:
            raise InputError("a vector needs one entry for each coordinate")
        return keys.list_of(self.coefficient)(value if isinstance(value, list) else [value])

    def _latent_heat(self, value: Any) -> Any:
        readers: dict[str, keys.Reader] = dict.fromkeys(
            ("heat", "solidus", "liquidus"), self.constant
        )

        def one(given: Any) -> LatentHeat:
            if not isinstance(given, dict):
                raise InputError("write it as { heat = ..., solidus = ..., liquidus = ... }")
            return LatentHeat(**keys.record(given, readers, required=readers))

        by_region = isinstance(value, dict) and any(isinstance(v, dict) for v in value.values())
        return keys.named(one)(value) if by_region else one(value)

    def terms(self, *, coupled: bool = False) -> dict[str, keys.Reader]:
        """The keys of [equation], or of one [species.NAME]."""

        def by_region(read: keys.Reader) -> keys.Reader:
            return lambda value: (keys.named(read) if isinstance(value, dict) else read)(value)

        coefficient = by_region(self.coefficient)
        readers = {
            "capacity": coefficient,
            "diffusion": by_region(self._tensor),
            "advection": by_region(self._vector),
            "reaction": coefficient,
            "latent_heat": self._latent_heat,
            "source": by_region(self.expression),
            "power": by_region(self.total),
            "initial": by_region(self.known),
            "exact": self.known,
        }
        if coupled:
            partners = dict.fromkeys(self.scope.unknowns, coefficient)
            readers["coupling"] = lambda value: keys.record(value, partners)
        return readers

    def record(self, value: Any, readers: dict[str, keys.Reader]) -> dict[str, Any]:
        """Read those keys. A ``power`` joins the ``source``."""
        terms = keys.record(value, readers, hints=_EQUATION_HINTS)
        if "power" in terms:
            power, source = terms.pop("power"), terms.get("source")
            apart = (
                isinstance(power, dict)
                and isinstance(source, dict)
                and power.keys().isdisjoint(source)
            )
            if source is not None and not apart:
                raise InputError(
                    "a region can have a source or a power, but not both. Give each by region, "
                    "as in source = { rest = 100 } and power = { chip = 15 }"
                )
            terms["source"] = power if source is None else source | power
        return terms


def _without_switches(tree: Expression) -> Expression:
    for node in tree.walk():
        if node.kind == "switch":
            raise InputError(f"this cannot depend on the switch {node.value.name!r}")
    return tree
