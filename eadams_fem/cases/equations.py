"""The equations of a case: read as expression trees, then compiled to ``Problem`` arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InputError, NotFiniteError
from ..fem.properties import LatentHeat, Radiation
from . import keys
from .curves import as_curve, uses_unknown, with_ends_held
from .expressions import COORDINATES, Expression, Scope, number

_EQUATION_HINTS = {
    "conductivity": "Call it 'diffusion'.",
    "diffusivity": "Call it 'diffusion'.",
    "velocity": "Call it 'advection'.",
    **dict.fromkeys(
        ("density", "specific_heat"), "Give 'capacity', the product of density and specific heat."
    ),
}
_BOUNDARY_HINTS = {
    "temperature": "A fixed value is called 'dirichlet'.",
    "value": "A fixed value is called 'dirichlet'.",
    "flux": "A flux into the body is called 'neumann'.",
    "convection": "Write robin = { h = ..., ambient = ... }.",
}


@dataclass(frozen=True)
class Formulas:
    """One unknown's data, named as in ``Problem``. None or an empty dict means "not given".

    A value is an Expression, a (nested) list of them for a vector or tensor, or a dict of those
    by region or boundary. ``robin`` holds pairs (h, ambient), and ``radiation`` the keywords
    of ``Radiation``. ``latent_heat`` is already as ``Problem`` takes it.
    With ``dataclasses.replace``, a number or a Python callback may stand for any Expression.
    """

    capacity: Any = None
    diffusion: Any = None
    advection: Any = None
    reaction: Any = None
    coupling: dict[str, Any] = field(default_factory=dict)
    source: Any = None
    initial: Any = None
    exact: Any = None
    dirichlet: dict[str, Any] = field(default_factory=dict)
    neumann: dict[str, Any] = field(default_factory=dict)
    robin: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    radiation: dict[str, dict[str, Any]] = field(default_factory=dict)
    latent_heat: Any = None

    @property
    def has_conditions(self) -> bool:
        return bool(self.dirichlet or self.neumann or self.robin or self.radiation)

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Every tree, with the name of the entry that holds it."""
        for entry in fields(self):
            yield from ((entry.name, leaf) for leaf in _leaves(getattr(self, entry.name)))

    def arguments(self, species: Sequence[str], unknown: str, start: float) -> dict[str, Any]:
        """Keywords for ``Problem``, or for ``Species`` if the species' names are given."""
        datum = partial(callback, species=species)
        material = partial(coefficient, species=species, unknown=unknown)
        compilers: dict[str, Callable[[Any], Any]] = {
            **dict.fromkeys(("capacity", "diffusion", "advection"), material),
            **dict.fromkeys(("reaction", "coupling"), material),
            **dict.fromkeys(("source", "dirichlet", "neumann"), datum),
            "initial": partial(space_callback, t=start),
            "robin": lambda pair: (material(pair[0]), datum(pair[1])),
            "radiation": partial(radiation, species=species, unknown=unknown),
            "latent_heat": lambda heat: heat,
        }
        return {
            name: _each(compile_, value)
            for name, compile_ in compilers.items()
            if (value := getattr(self, name)) is not None
            and not (isinstance(value, dict) and not value)
        }


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Of a value, or of each in a dict by name."""
    if isinstance(value, dict):
        return {name: function(item) for name, item in value.items()}
    return function(value)


def check_coordinates(equations: dict[str, Formulas], dimension: int) -> None:
    for formulas in equations.values():
        for name, tree in formulas.expressions():
            tree.check_coordinates(name, dimension)


def _leaves(value: Any) -> Iterator[Expression]:
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)


def evaluate(value: Any, x: np.ndarray, /, **others: Any) -> np.ndarray:
    """A tree, or a nested list of them, at the points x: shaped (*nesting, *x[0].shape)."""
    if isinstance(value, list):
        return np.array([evaluate(item, x, **others) for item in value])
    result = value.evaluate({**dict(zip(COORDINATES, x, strict=False)), **others})
    return np.array(np.broadcast_to(result, np.shape(x)[1:]), dtype=float)


def callback(value: Any, species: Sequence[str] = ()) -> Any:
    """A number, f(t, x) or f(t, x, u): the simplest that fits, since it declares linearity."""
    leaves = list(_leaves(value))
    if not any(leaf.variables for leaf in leaves):
        return space_callback(value, 0.0)
    if not any(map(uses_unknown, leaves)):
        return lambda t, x: evaluate(value, x, t=t)

    def nonlinear(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        unknowns = dict(zip(species, u, strict=True)) if species else {"u": u}
        return evaluate(value, x, t=t, **unknowns)

    return nonlinear


def coefficient(value: Any, species: Sequence[str], unknown: str) -> Any:
    """The simplest form that fits, since it decides on the engine and on its speed."""
    leaves = list(_leaves(value))
    if all(leaf.variables <= set(COORDINATES) for leaf in leaves):
        return space_callback(value, 0.0)
    if isinstance(value, Expression) and (curve := as_curve(value, unknown)):
        return curve
    function = callback(value, species)
    if not any(map(uses_unknown, leaves)):
        return function

    def of_trial_values(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        try:
            return function(t, x, u)
        except InputError as error:
            # u has left a table, which a shorter step may avoid.
            raise NotFiniteError(str(error)) from None

    return of_trial_values


def radiation(given: dict[str, Any], species: Sequence[str], unknown: str) -> Radiation:
    emissivity = coefficient(given["emissivity"], species, unknown)
    return Radiation(**given | {"emissivity": emissivity, "ambient": callback(given["ambient"])})


def space_callback(value: Any, t: float) -> Any:
    """A number, an array or f(x)."""
    leaves = list(_leaves(value))
    if not leaves:
        return value
    if any(leaf.variables for leaf in leaves):
        return lambda x: evaluate(value, x, t=t)
    return evaluate(value, np.zeros(1)) if isinstance(value, list) else value.value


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

    def coefficient(self, value: Any) -> Expression:
        return with_ends_held(self.expression(value))

    def _using(self, value: Any, allowed: Sequence[str], rule: str) -> Expression:
        tree = self.expression(value)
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
            "initial": by_region(self.data),
            "exact": self.data,
        }
        if coupled:
            partners = dict.fromkeys(self.scope.unknowns, coefficient)
            readers["coupling"] = lambda value: keys.record(value, partners)
        return readers

    def record(self, value: Any, readers: dict[str, keys.Reader]) -> dict[str, Any]:
        return keys.record(value, readers, hints=_EQUATION_HINTS)

    def boundaries(self, value: Any) -> dict[str, dict[str, Any]]:
        """Regroup [boundary.NAME] tables by the kind of condition."""
        result: dict[str, dict[str, Any]] = {}
        for name, conditions in keys.named(self._boundary)(value).items():
            for kind, data in conditions.items():
                result.setdefault(kind, {})[name] = data
        return result

    def _boundary(self, value: Any) -> dict[str, Any]:
        readers: dict[str, keys.Reader] = {
            "dirichlet": self.data,
            "neumann": self.expression,
            "robin": self._robin,
            "radiation": self._radiation,
        }
        conditions = keys.record(value, readers, hints=_BOUNDARY_HINTS)
        if "dirichlet" in conditions and len(conditions) > 1:
            raise InputError("a boundary with a dirichlet value can have no other condition")
        return conditions

    def _robin(self, value: Any) -> tuple[Expression, Expression]:
        readers: dict[str, keys.Reader] = {"h": self.coefficient, "ambient": self.data}
        robin = keys.record(value, readers, required=readers)
        return robin["h"], robin["ambient"]

    def _radiation(self, value: Any) -> dict[str, Any]:
        readers: dict[str, keys.Reader] = {
            "emissivity": self.coefficient,
            "ambient": self.data,
            "absolute_zero": self.constant,
            "sigma": self.positive,
        }
        given = keys.record(value, readers, required=("emissivity", "ambient"))
        emissivity, ambient = given["emissivity"], given["ambient"]
        zero = given.get("absolute_zero", 0.0)
        if not emissivity.variables and not 0 <= emissivity.value <= 1:
            raise InputError(f"the emissivity is {emissivity.value:g}; it must lie in [0, 1]")
        if not ambient.variables and ambient.value < zero:
            raise InputError("ambient is below absolute zero; for °C set absolute_zero = -273.15")
        return given
