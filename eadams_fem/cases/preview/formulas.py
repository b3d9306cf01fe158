"""Expression trees as text again, with their parameters written out."""

from __future__ import annotations

from typing import Any

from ..expressions import OPERATORS, Expression, Scope
from ..syntax import COMPARISONS

_LONGEST = 72
#: How tightly each operator binds. Names and calls bind tighter than any.
_RANKS = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "negative": 3, "^": 4}
_TIGHTEST = 5


def written(value: Any, scope: Scope) -> str:
    """A tree, or a nested list of them. A long one is cut short."""
    if isinstance(value, list):
        return f"[{', '.join(written(item, scope) for item in value)}]"
    text = _written(value, scope)[0]
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def _written(tree: Expression, scope: Scope) -> tuple[str, int]:
    if tree.kind == "number":
        return f"{tree.value:.6g}", _RANKS["negative"] if tree.value < 0 else _TIGHTEST
    if tree.kind in ("variable", "switch"):
        return tree.value if tree.kind == "variable" else tree.value.name, _TIGHTEST
    name = tree.value
    if tree.kind == "table":
        # A table's own name may be that of its file, which others share.
        names = (key for key, table in scope.tables.items() if table.values is tree.value.values)
        name = next(names, tree.value.name)
    parts = [_written(part, scope) for part in tree.arguments]
    if name not in OPERATORS:
        return f"{name}({', '.join(text for text, _ in parts)})", _TIGHTEST
    rank = _RANKS[name]
    # Operators group from the left, but for powers and comparisons.
    least = [rank + (name in ("^", "negative", *COMPARISONS)), rank + 1]
    texts = [t if own >= n else f"({t})" for (t, own), n in zip(parts, least, strict=False)]
    if name == "negative":
        return f"-{texts[0]}", rank
    return (name if name == "^" else f" {name} ").join(texts), rank
