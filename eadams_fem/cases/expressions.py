"""Expression trees: what they may contain, and how they are evaluated."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from ..core.errors import InputError
from ..system.switch import Switch
from .keys import choices
from .syntax import NAME, Parser
from .tables import Table

#: Limits on the tree, once parameters are replaced by their definitions.
MAX_NODES = 5000
MAX_DEPTH = 200

COORDINATES = ("x", "y", "z")
CONSTANTS = {"pi": math.pi, "π": math.pi}


def _power(base: Any, exponent: Any) -> Any:
    # Products are many times faster than pow, and u^3 is evaluated at every step.
    if isinstance(exponent, float) and exponent in (2.0, 3.0, 4.0):
        return reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


def _indicator(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: np.where(np.isnan(left - right), np.nan, compare(left, right))


def _where(condition: Any, true: Any, false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, true, false))


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "negative": np.negative,
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "ceil": np.ceil,
    "cos": np.cos,
    "cosh": np.cosh,
    "erf": special.erf,
    "erfc": special.erfc,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "max": np.maximum,
    "min": np.minimum,
    "mod": np.mod,
    "sign": np.sign,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
    "where": _where,
}
_ARGUMENT_COUNTS = {"atan2": 2, "max": 2, "min": 2, "mod": 2, "where": 3}
#: What users call the unknown, in lower case; "T" is the only name that comes to "t".
_TEMPERATURES = ("t", "temp", "temperature", "theta")


@dataclass(eq=False)
class NamedSwitch:
    """Its ``switch`` comes later: parameters may use the name, and its levels may use those."""

    name: str
    switch: Switch = field(init=False)

    def __call__(self, t: Any) -> Any:
        return self.switch(t)


@dataclass(frozen=True)
class Expression:
    """A node of a tree. Parameters and constant parts are already replaced by their values.

    Attributes:
        kind: "number", "variable", "call" (an operator or a function), "table" or "switch".
        value: by kind, the float, the name, the key of OPERATORS or FUNCTIONS, the Table, or
            the NamedSwitch, whose argument is t.
    """

    kind: str
    value: Any
    arguments: tuple[Expression, ...] = ()
    variables: frozenset[str] = field(default=frozenset(), compare=False)
    size: int = field(default=1, compare=False)
    depth: int = field(default=1, compare=False)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """May give NaN or infinity, without a warning: the solver names those itself."""
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Mapping[str, Any]) -> Any:
        if self.kind == "number":
            return self.value
        if self.kind == "variable":
            return values[self.value]
        function = self.value
        if self.kind == "call":
            function = OPERATORS.get(self.value) or FUNCTIONS[self.value]
        return function(*[argument._evaluate(values) for argument in self.arguments])

    def check_coordinates(self, label: str, dimension: int) -> None:
        if absent := self.variables.intersection(COORDINATES[dimension:]):
            raise InputError(f"{label} uses {min(absent)}, but the mesh is {dimension}D")

    def with_switches_held(self) -> Expression:
        """With each switch in its initial position."""
        if self.kind == "switch":
            return number(float(self.value.switch.initially))
        if not self.arguments:
            return self
        return call(self.value, *(part.with_switches_held() for part in self.arguments))

    def walk(self) -> Iterator[Expression]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()


def number(value: float) -> Expression:
    if not math.isfinite(value):
        raise InputError(f"a constant part of the expression comes to {value}")
    return Expression("number", float(value))


def variable(name: str) -> Expression:
    return Expression("variable", name, variables=frozenset([name]))


def call(function: str | Table, *arguments: Expression) -> Expression:
    """Apply an operator, a function or a table."""
    node = Expression(
        "call" if isinstance(function, str) else "table",
        function,
        arguments,
        frozenset().union(*(argument.variables for argument in arguments)),
        1 + sum(argument.size for argument in arguments),
        1 + max(argument.depth for argument in arguments),
    )
    if isinstance(function, Table) and function.doubt and node.variables == {"t"}:
        raise InputError(f"{function.name}: {function.doubt}")
    if node.size > MAX_NODES or node.depth > MAX_DEPTH:
        raise InputError(
            "with its parameters written out, the expression is too large: the limits are "
            f"{MAX_NODES} terms and {MAX_DEPTH} operations in a chain"
        )
    return node if node.variables else number(float(node.evaluate({})))


class Scope:
    """The names that expressions may use."""

    def __init__(self, unknowns: Sequence[str] = ("u",)) -> None:
        self.unknowns = tuple(unknowns)
        self.tables: dict[str, Table] = {}
        self.names = {name: variable(name) for name in ("t", *COORDINATES)}
        self.names.update({name: number(value) for name, value in CONSTANTS.items()})
        for name in unknowns:
            self.define(name, variable(name))

    def define(self, name: str, meaning: Expression | Table) -> None:
        if not re.fullmatch(NAME, name):
            raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores")
        if any(name in taken for taken in (self.names, self.tables, FUNCTIONS, OPERATORS)):
            raise InputError(f"the name {name!r} is already in use; choose another")
        if isinstance(meaning, Table):
            self.tables[name] = meaning
        else:
            self.names[name] = meaning

    def define_switch(self, name: str) -> NamedSwitch:
        switch = NamedSwitch(name)
        self.define(name, Expression("switch", switch, (variable("t"),), frozenset("t"), 2, 2))
        return switch

    def parse(self, text: str) -> Expression:
        return Parser(text, number, self._name, self._call).parse()

    def _name(self, name: str) -> Expression:
        if name in self.tables or name in FUNCTIONS:
            raise InputError(f"{name} needs an argument, as in {name}(t)")
        if name not in self.names:
            raise InputError(f"unknown name {name!r}. {self._advice(name)}")
        return self.names[name]

    def _advice(self, name: str) -> str:
        if name.lower() in _TEMPERATURES:
            called = "unknown is" if len(self.unknowns) == 1 else "unknowns are"
            return f"The {called} called {', '.join(self.unknowns)}, and t is the time."
        radius = "In axisymmetric and spherical coordinates the radius is x. " * (name == "r")
        return radius + choices(name, self.names)

    def _call(self, name: str, arguments: list[Expression]) -> Expression:
        if name not in OPERATORS:
            known = [*FUNCTIONS, *self.tables]
            if name in self.names:
                if (meaning := self.names[name]).kind == "switch" and arguments == [variable("t")]:
                    return meaning
                raise InputError(f"{name} is not a function; write a product as {name}*(...)")
            if name not in known:
                raise InputError(f"unknown function {name!r}. {choices(name, known)}")
            count = _ARGUMENT_COUNTS.get(name, 1)
            if len(arguments) != count:
                raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}")
        return call(self.tables.get(name, name), *arguments)
