"""Reading what enters at the boundaries and at points."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Any

from ..core.errors import InputError
from . import keys
from .equations import ALWAYS, Spells, Window
from .expressions import Expression
from .reader import FormulaReader

_HINTS = {
    "temperature": "A fixed value is called 'dirichlet'.",
    "value": "A fixed value is called 'dirichlet'.",
    "flux": "A flux into the body is called 'neumann'.",
    "convection": "Write robin = { h = ..., ambient = ... }.",
    "conductance": "Call it 'contact'.",
    "from": "Call it 'start'.",
    "until": "Call it 'end'.",
    **dict.fromkeys(("x", "y", "z", "between"), "A boundary gets its name in [mesh.boundaries]."),
}


def read_boundaries(value: Any, read: FormulaReader) -> dict[str, dict[str, Any]]:
    """Regroup [boundary.NAME] tables by the kind of condition."""
    result: dict[str, dict[str, Any]] = {}
    for name, conditions in keys.named(partial(_boundary, read=read))(value).items():
        for kind, data in conditions.items():
            result.setdefault(kind, {})[name] = data
    return result


def _boundary(value: Any, read: FormulaReader) -> dict[str, Any]:
    """One table, or a list of them that hold at different times."""
    spells = [_spell(entry, read) for entry in (value if isinstance(value, list) else [value])]
    for (one, first), (other, second) in combinations(spells, 2):
        start, kinds = max(one[0], other[0]), [*first, *second]
        clash = first.keys() & second.keys() or ("dirichlet" in kinds and first and second)
        if clash and start < min(one[1], other[1]):
            when = "from the beginning" if start == ALWAYS[0] else f"just after t = {start:g}"
            raise InputError(
                f"two entries that exclude each other ({', '.join(kinds)}) both hold {when}. "
                "Give the one an 'end', and the other a 'start'"
            )
    result = {}
    for kind in dict.fromkeys(kind for _, conditions in spells for kind in conditions):
        windows, data = zip(
            *((w, given[kind]) for w, given in spells if kind in given), strict=True
        )
        result[kind] = data[0] if windows == (ALWAYS,) else Spells(windows, data)
    return result


def _spell(value: Any, read: FormulaReader) -> tuple[Window, dict[str, Any]]:
    readers: dict[str, keys.Reader] = {
        "dirichlet": read.data,
        "neumann": read.expression,
        "power": read.total,
        "robin": partial(_robin, read=read),
        "radiation": partial(_radiation, read=read),
        "contact": read.coefficient,
        "start": read.constant,
        "end": read.constant,
    }
    conditions = keys.record(value, readers, hints=_HINTS)
    start, end = conditions.pop("start", ALWAYS[0]), conditions.pop("end", ALWAYS[1])
    if start >= end:
        raise InputError(f"end ({end:g}) must be later than start ({start:g})")
    if "dirichlet" in conditions and len(conditions) > 1:
        raise InputError("a boundary with a dirichlet value can have no other condition")
    if "power" in conditions:
        if "neumann" in conditions:
            raise InputError("'power' is the total of a flux, so give either it or 'neumann'")
        conditions["neumann"] = conditions.pop("power")
    return (start, end), conditions


def _robin(value: Any, read: FormulaReader) -> tuple[Expression, Expression]:
    readers: dict[str, keys.Reader] = {"h": read.coefficient, "ambient": read.data}
    robin = keys.record(value, readers, required=readers)
    return robin["h"], robin["ambient"]


def _radiation(value: Any, read: FormulaReader) -> dict[str, Any]:
    readers: dict[str, keys.Reader] = {
        "emissivity": read.coefficient,
        "ambient": read.data,
        "absolute_zero": read.constant,
        "sigma": read.positive,
    }
    given = keys.record(value, readers, required=("emissivity", "ambient"))
    emissivity, ambient = given["emissivity"], given["ambient"]
    zero = given.get("absolute_zero", 0.0)
    if not emissivity.variables and not 0 <= emissivity.value <= 1:
        raise InputError(f"the emissivity is {emissivity.value:g}; it must lie in [0, 1]")
    if not ambient.variables and ambient.value < zero:
        raise InputError("ambient is below absolute zero; for °C set absolute_zero = -273.15")
    return given


def read_point_sources(value: Any, read: FormulaReader) -> dict[str, tuple[Any, Expression]]:
    """By name: its coordinates, or the name of a point of the mesh; and its power."""

    def place(at: Any) -> Any:
        if isinstance(at, str):
            return at
        return keys.list_of(read.of_time)(at if isinstance(at, list) else [at])

    def source(entry: Any) -> tuple[Any, Expression]:
        if not isinstance(entry, dict):
            raise InputError("write it as { at = [x, y], power = ... }")
        readers: dict[str, keys.Reader] = {"at": place, "power": read.of_time}
        given = keys.record(entry, readers, required=readers)
        return given["at"], given["power"]

    return keys.named(source)(value)
