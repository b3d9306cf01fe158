"""Whether a material is smooth enough, along an exact solution, to manufacture a source."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from .curves import uses_unknown
from .expressions import Expression, call
from .syntax import COMPARISONS


def check_smooth(name: str, tree: Expression, samples: Mapping[str, Any]) -> None:
    """``samples`` has values of all variables. Diffusion is differentiated, so corners count."""
    for node in tree.walk():
        if _breaks(node, samples, corners=name == "diffusion"):
            fault = "an end of the melting range" if name == "latent_heat" else f"a jump in {name}"
            raise InputError(
                f"'exact' passes {fault}{' or a corner of it' * (name == 'diffusion')}. The source "
                "would then jump inside cells, and the errors would show no order. Keep 'exact' "
                "on one smooth piece, or write the property as a smooth formula"
            )


def _breaks(node: Expression, samples: Mapping[str, Any], corners: bool) -> bool:
    def reach(argument: Expression) -> np.ndarray:
        values = argument.evaluate(samples)
        return np.array([np.min(values), np.max(values)])

    def passes(argument: Expression, levels: Any) -> bool:
        low, high = reach(argument)
        return bool(np.any((low < levels) & (levels < high)))

    if node.kind == "table" and (uses_unknown(node) or (corners and node.variables != {"t"})):
        (argument,) = node.arguments
        table = node.value.over(reach(argument))
        if corners:
            return passes(argument, replace(table, breakpoints=True).corners())
        jumps = (np.diff(table.times) == 0) & (np.diff(table.values) != 0)
        return passes(argument, table.times[1:][jumps])
    if node.kind != "call" or not uses_unknown(node):
        return False
    if node.value in COMPARISONS or (corners and node.value in ("min", "max")):
        return passes(call("-", *node.arguments), 0.0)
    if node.value == "sign" or (corners and node.value == "abs"):
        return passes(node.arguments[0], 0.0)
    if node.value in ("floor", "ceil", "mod"):
        argument = call("/", *node.arguments) if node.value == "mod" else node.arguments[0]
        return passes(argument, np.floor(reach(argument)[0]) + 1)
    return False
