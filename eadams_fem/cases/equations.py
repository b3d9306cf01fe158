"""The equations of a case as expression trees, and the arguments of ``Problem`` that they make."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InputError, NotFiniteError
from ..core.signatures import broadcasting
from ..fem.properties import Radiation
from ..fem.qualifiers import During, Power
from .curves import as_curve, uses_unknown
from .expressions import COORDINATES, Expression

#: The entries of ``Formulas`` that are by boundary, and may be ``Spells``.
CONDITIONS = ("dirichlet", "neumann", "robin", "radiation", "contact")
Window = tuple[float, float]
ALWAYS: Window = (-np.inf, np.inf)


@dataclass(frozen=True)
class Total:
    """A power, in the place of a source or a flux."""

    power: Expression


@dataclass(frozen=True)
class Spells:
    """A boundary condition for each of some windows of time."""

    windows: tuple[Window, ...]
    conditions: tuple[Any, ...]


@dataclass(frozen=True)
class Formulas:
    """One unknown's data, named as in ``Problem``. None or an empty dict means "not given".

    A value is an Expression, a (nested) list of them for a vector or tensor, or a dict of those
    by region or boundary. ``robin`` holds pairs (h, ambient), and ``radiation`` the keywords
    of ``Radiation``. ``latent_heat`` is already as ``Problem`` takes it. ``point_sources`` holds
    pairs (coordinates or the name of a point, power). A source or a flux may be a ``Total``.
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
    robin: dict[str, Any] = field(default_factory=dict)
    radiation: dict[str, Any] = field(default_factory=dict)
    latent_heat: Any = None
    contact: dict[str, Any] = field(default_factory=dict)
    point_sources: dict[str, Any] = field(default_factory=dict)

    @property
    def has_conditions(self) -> bool:
        return any(getattr(self, kind) for kind in CONDITIONS)

    @property
    def has_spells(self) -> bool:
        return any(
            isinstance(v, Spells) for kind in CONDITIONS for v in getattr(self, kind).values()
        )

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Every tree, with the name of the entry that holds it."""
        return ((name, tree) for name, tree, _ in self.timed_expressions())

    def timed_expressions(self) -> Iterator[tuple[str, Expression, Window]]:
        """The same, with the times at which each is used."""
        for entry in fields(self):
            yield from ((entry.name, *leaf) for leaf in _timed_leaves(getattr(self, entry.name)))

    def just_before(self, t: float) -> Formulas:
        """With the conditions that hold until t, and each switch in its initial position."""
        new = {entry.name: _with_switches_held(getattr(self, entry.name)) for entry in fields(self)}
        for kind in CONDITIONS:
            for name, given in list(new[kind].items()):
                if isinstance(given, Spells):
                    spells = zip(given.windows, given.conditions, strict=True)
                    holding = [value for (start, end), value in spells if start < t <= end]
                    del new[kind][name]
                    # The nodes of a contact stay apart while it does not hold.
                    for value in holding or [0.0] * (kind == "contact"):
                        new[kind][name] = value
        return replace(self, **new)

    def arguments(self, species: Sequence[str], unknown: str, start: float) -> dict[str, Any]:
        """Keywords for ``Problem``, or for ``Species`` if the species' names are given."""
        datum = partial(callback, species=species)
        material = partial(coefficient, species=species, unknown=unknown)
        compilers: dict[str, Callable[[Any], Any]] = {
            **dict.fromkeys(("capacity", "diffusion", "advection"), material),
            **dict.fromkeys(("reaction", "coupling", "contact"), material),
            **dict.fromkeys(("source", "dirichlet", "neumann"), datum),
            "initial": partial(space_callback, t=start),
            "robin": lambda pair: (material(pair[0]), datum(pair[1])),
            "radiation": partial(radiation, species=species, unknown=unknown),
            "latent_heat": lambda heat: heat,
            "point_sources": lambda pair: tuple(map(time_callback, pair)),
        }
        return {
            name: _each(compile_, value)
            for name, compile_ in compilers.items()
            if (value := getattr(self, name)) is not None
            and not (isinstance(value, dict) and not value)
        }


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Of a value, or of each in a dict by name."""

    def one(item: Any) -> Any:
        if isinstance(item, Spells):
            return list(map(During, item.windows, map(one, item.conditions)))
        return Power(time_callback(item.power)) if isinstance(item, Total) else function(item)

    return (
        {name: one(item) for name, item in value.items()} if isinstance(value, dict) else one(value)
    )


def _with_switches_held(value: Any) -> Any:
    if isinstance(value, Expression):
        return value.with_switches_held()
    if isinstance(value, Total):
        return Total(value.power.with_switches_held())
    if isinstance(value, Spells):
        return replace(value, conditions=_with_switches_held(value.conditions))
    if isinstance(value, dict):
        return {name: _with_switches_held(item) for name, item in value.items()}
    return (
        type(value)(map(_with_switches_held, value)) if isinstance(value, list | tuple) else value
    )


def check_coordinates(equations: dict[str, Formulas], dimension: int) -> None:
    for formulas in equations.values():
        for name, tree in formulas.expressions():
            tree.check_coordinates(name, dimension)


def _leaves(value: Any) -> Iterator[Expression]:
    return (tree for tree, _ in _timed_leaves(value))


def _timed_leaves(value: Any, window: Window = ALWAYS) -> Iterator[tuple[Expression, Window]]:
    if isinstance(value, Expression | Total):
        yield value.power if isinstance(value, Total) else value, window
    elif isinstance(value, Spells):
        for condition, own in zip(value.conditions, value.windows, strict=True):
            yield from _timed_leaves(condition, own)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _timed_leaves(item, window)


def evaluate(value: Any, x: np.ndarray, /, **others: Any) -> np.ndarray:
    """A tree, or a nested list of them, at the points x: shaped (*nesting, *x[0].shape).

    A column of times adds an axis before that of the points.
    """
    if isinstance(value, list):
        return np.array([evaluate(item, x, **others) for item in value])
    result = value.evaluate({**dict(zip(COORDINATES, x, strict=False)), **others})
    values = np.empty(getattr(others.get("t"), "shape", ())[:-1] + np.shape(x)[1:])
    values[...] = result
    return values


def callback(value: Any, species: Sequence[str] = ()) -> Any:
    """A number, f(t, x) or f(t, x, u): the simplest that fits, since it declares linearity."""
    leaves = list(_leaves(value))
    if not any(leaf.variables for leaf in leaves):
        return space_callback(value, 0.0)
    if not any(map(uses_unknown, leaves)):
        return broadcasting(lambda t, x: evaluate(value, x, t=t))

    def nonlinear(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        unknowns = dict(zip(species, u, strict=True)) if species else {"u": u}
        return evaluate(value, x, t=t, **unknowns)

    # Written so that the run can tell that it need not search the span for pulses.
    timeless = not any("t" in leaf.variables for leaf in leaves)
    return broadcasting((lambda t, x, u: nonlinear(0.0, x, u)) if timeless else nonlinear)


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


def time_callback(value: Any) -> Any:
    """A number, a list of them, or f(t). A name stays as it is."""
    if isinstance(value, str):
        return value

    def function(t: float) -> Any:
        found = evaluate(value, np.zeros(1), t=t)
        return found if found.ndim else float(found)

    return function if any(leaf.variables for leaf in _leaves(value)) else function(0.0)
