"""Expressions that stand for material properties, and which of them are a ``Curve``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..fem.properties import Curve
from .expressions import COORDINATES, FUNCTIONS, OPERATORS, Expression, call
from .syntax import COMPARISONS

#: Values of u, of which one that is given twice makes a jump, and the function's values there.
_Rows = tuple[np.ndarray, np.ndarray]


def uses_unknown(tree: Expression) -> bool:
    return not tree.variables <= {"t", *COORDINATES}


def with_ends_held(tree: Expression) -> Expression:
    """Its tables of an unknown keep their end values, unless they were told not to."""
    if tree.kind == "variable" or not uses_unknown(tree):
        return tree
    function = tree.value
    if tree.kind == "table" and function.hold is None:
        function = replace(function, hold=True)
    return call(function, *map(with_ends_held, tree.arguments))


def as_curve(tree: Expression, unknown: str) -> Curve | None:
    """If it is piecewise linear in the unknown alone, and constant beyond some range."""
    with np.errstate(all="ignore"):
        rows = _rows(tree) if tree.variables == {unknown} else None
    return Curve(*rows) if rows is not None and np.isfinite(rows).all() else None


def _rows(node: Expression) -> _Rows | None:
    if node.kind == "table":
        table = node.value
        if not table.hold or table.period is not None:
            return None
        return _of_line(node.arguments[0], table.times, table.values)
    if node.kind != "call":
        return None
    if node.value in COMPARISONS and all(map(_line, node.arguments)):
        values = np.array([1.0, 0.0] if "<" in node.value else [0.0, 1.0])
        return _of_line(call("-", *node.arguments), np.zeros(2), values)
    parts = [_rows(part) if part.variables else part.value for part in node.arguments]
    if any(part is None for part in parts):
        return None
    sloping = [isinstance(part, tuple) and _slopes(part) for part in parts]
    linear = {
        "*": not all(sloping),
        "/": not sloping[-1],
        "where": not sloping[0],
        **dict.fromkeys(("+", "-", "negative"), True),
    }
    if not linear.get(node.value, not any(sloping)):
        return None
    knots = np.unique(np.concatenate([part[0] for part in parts if isinstance(part, tuple)]))
    function = OPERATORS.get(node.value) or FUNCTIONS[node.value]
    limits = [_limits(part, knots) if isinstance(part, tuple) else part for part in parts]
    return _joined(knots, function(*limits))


def _of_line(argument: Expression, points: np.ndarray, values: np.ndarray) -> _Rows | None:
    """The function with these rows, of an argument that must be linear in u."""
    offset, slope = _line(argument) or (0.0, 0.0)
    if not slope:
        return None
    order = slice(None, None, 1 if slope > 0 else -1)
    rows = ((points - offset) / slope)[order], values[order]
    knots = np.unique(rows[0])
    return _joined(knots, _limits(rows, knots))


def _line(node: Expression) -> tuple[float, float] | None:
    """The value at u = 0 and the slope, if it is linear."""
    if not node.arguments:
        return (0.0, 1.0) if node.variables else (node.value, 0.0)
    parts = [line for line in map(_line, node.arguments) if line is not None]
    if node.kind == "table" or len(parts) < len(node.arguments):
        return None
    offsets, slopes = zip(*parts, strict=True)
    if node.value in ("+", "-", "negative"):
        return OPERATORS[node.value](*offsets), OPERATORS[node.value](*slopes)
    if node.value == "*" and not all(slopes):
        return offsets[0] * offsets[1], offsets[0] * slopes[1] + slopes[0] * offsets[1]
    if node.value == "/" and offsets[1] and not slopes[1]:
        return offsets[0] / offsets[1], slopes[0] / offsets[1]
    return None


def _slopes(rows: _Rows) -> bool:
    return bool(((np.diff(rows[0]) != 0) & (np.diff(rows[1]) != 0)).any())


def _limits(rows: _Rows, knots: np.ndarray) -> np.ndarray:
    """From below and from above at each knot, shaped (knots, 2)."""
    u, values = rows
    return np.column_stack([np.interp(-knots, -u[::-1], values[::-1]), np.interp(knots, u, values)])


def _joined(knots: np.ndarray, limits: np.ndarray) -> _Rows:
    # Interpolating from the two sides may round differently, which is no jump.
    jumps = ~np.isclose(limits[:, 0], limits[:, 1], rtol=1e-14, atol=0)
    kept = np.column_stack([jumps, np.ones_like(jumps)]).ravel()
    return np.repeat(knots, 2)[kept], limits.ravel()[kept]
