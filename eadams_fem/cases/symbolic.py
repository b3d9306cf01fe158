"""Derivatives of case-file expressions by SymPy, which sees their trees and never their text."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy

from ..core.errors import InputError
from ..core.signatures import broadcasting
from .expressions import COORDINATES, FUNCTIONS, OPERATORS, Expression, call
from .syntax import COMPARISONS

#: Second derivatives can be as large as the cube of this.
MAX_NODES = 300

_SMOOTH = (
    *("acos", "asin", "atan", "atan2", "cos", "cosh", "erf", "erfc"),
    *("exp", "log", "sin", "sinh", "tan", "tanh"),
)
_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in _SMOOTH},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
    "sqrt": sympy.sqrt,
    "log10": lambda value: sympy.log(value) / np.log(10.0).item(),
}
_NUMERIC: dict[str, Callable[..., Any]] = {
    "Pow": OPERATORS["^"],
    "Abs": np.abs,
    "_Choice": FUNCTIONS["where"],
    **FUNCTIONS,
}


class Algebra:
    """Turns trees into SymPy expressions, and those into NumPy functions."""

    def __init__(self) -> None:
        self.symbols = {name: sympy.Symbol(name) for name in ("t", *COORDINATES)}
        # Steps have no derivative but at their jumps, so each becomes a constant to SymPy.
        self._steps: dict[Expression, Any] = {}
        self._solutions: dict[str, tuple[Expression, Any]] = {}

    def solution(self, unknown: str, tree: Expression) -> Any:
        """Convert the tree, which stands for the unknown from now on."""
        if any(node.kind == "table" for node in tree.walk()):
            raise InputError("a table cannot be differentiated twice; write a formula in its place")
        self._solutions[unknown] = tree, self.convert(tree)
        return self._solutions[unknown][1]

    def convert(self, tree: Expression) -> Any:
        if tree.size > MAX_NODES:
            raise InputError(f"an expression to differentiate may have at most {MAX_NODES} terms")
        if tree.kind == "number":
            return sympy.Float(tree.value)
        if tree.kind == "variable":
            known = self._solutions.get(tree.value)
            return self.symbols[tree.value] if known is None else known[1]
        if tree.kind == "table":
            # Its tangent, wherever it is evaluated.
            (argument,) = tree.arguments
            slope = self._step(call(tree.value.derivative(), argument))
            return self._step(tree) + slope * (self.convert(argument) - self._step(argument))
        name, given = tree.value, tree.arguments
        if name in (*COMPARISONS, "sign", "floor", "ceil"):
            return self._step(tree)
        parts = [self.convert(argument) for argument in given]
        if name == "abs":
            return self._step(call("sign", *given)) * parts[0]
        if name == "mod":
            return parts[0] - parts[1] * self._step(call("floor", call("/", *given)))
        if name in ("where", "max", "min"):
            test = given[0] if name == "where" else call(">" if name == "max" else "<", *given)
            return _Choice(self._step(test), *parts[-2:])
        return _RULES[name](*parts)

    def _step(self, tree: Expression) -> Any:
        return self._steps.setdefault(tree, sympy.Symbol(f"step{len(self._steps)}"))

    def compile(self, expression: Any) -> Callable[[float, np.ndarray], np.ndarray]:
        """A function f(t, x), which works out each repeated part once."""
        definitions, (result,) = sympy.cse(expression, order="none")
        steps = [(s, tree) for tree, s in self._steps.items() if s in expression.free_symbols]
        parts = [(symbol, _compiled(part)) for symbol, part in definitions]
        last = _compiled(result)
        used = {name for _, tree in steps for name in tree.variables}
        unknowns = {name: tree for name, (tree, _) in self._solutions.items() if name in used}

        def function(t: float, x: np.ndarray) -> np.ndarray:
            named = {"t": t, **dict(zip(COORDINATES, x, strict=False))}
            values = {self.symbols[name]: value for name, value in named.items()}
            named |= {name: tree.evaluate(named) for name, tree in unknowns.items()}
            values.update({symbol: tree.evaluate(named) for symbol, tree in steps})
            with np.errstate(all="ignore"):
                for symbol, part in parts:
                    values[symbol] = part(values)
                return last(values) + np.zeros(x.shape[1:])

        return broadcasting(function)


class _Choice(sympy.Function):
    """``where(condition, a, b)``, for a condition that is constant to SymPy."""

    def _eval_derivative(self, symbol: Any) -> Any:
        condition, *branches = self.args
        return _Choice(condition, *(branch.diff(symbol) for branch in branches))


def _compiled(node: Any) -> Callable[[dict[Any, Any]], Any]:
    if node.is_Symbol:
        return operator.itemgetter(node)
    if node.is_Atom:
        constant = float(node) if node.is_real else np.nan
        return lambda values: constant
    parts = [_compiled(argument) for argument in node.args]
    if node.is_Add or node.is_Mul:
        combine = operator.add if node.is_Add else operator.mul
        return lambda values: reduce(combine, [part(values) for part in parts])
    function = _NUMERIC[type(node).__name__]
    return lambda values: function(*[part(values) for part in parts])
