"""How a solution shows itself: in a few lines of text or HTML, and as a figure."""

from __future__ import annotations

from collections.abc import Mapping
from functools import singledispatch
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .solution import Solution


@singledispatch
def figure_of(
    system: object, solution: Solution, which: Any, title: str, words: Mapping[str, Any]
) -> Figure:
    """Drawing needs the mesh, so ``io.drawing.plotting`` registers it for each kind of system."""
    raise TypeError(f"nothing draws a {type(system).__name__}")


def as_text(solution: Solution) -> str:
    heading, facts = _facts(solution)
    width = max(len(label) for label, _ in facts)
    return "\n".join([heading, *(f"  {label:<{width}}  {text}" for label, text in facts)])


def as_html(solution: Solution) -> str:
    heading, facts = _facts(solution)
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    rows = [f"<tr>{cell('th', label)}{cell('td', escape(text))}</tr>" for label, text in facts]
    # The classes keep a notebook from typesetting names that hold dollar signs.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<b>{heading}</b><table>{''.join(rows)}</table></div>"


def _facts(solution: Solution) -> tuple[str, list[tuple[str, str]]]:
    """Only from what every rank knows, since one rank alone may print a solution."""
    t, stats = solution.t, solution.stats
    steady = stats.engine == "steady"
    heading = f"Solution with {len(t)} saved time{'' if len(t) == 1 else 's'}"
    if len(t):
        heading += f", at t = {t[0]:g}" if len(t) == 1 else f", from t = {t[0]:g} to {t[-1]:g}"
    ranks = f" on {stats.ranks} ranks" if stats.ranks > 1 else ""
    facts = [("unknowns", f"{stats.unknowns:,}{ranks}")]
    if solution.species:
        facts.append(("species", ", ".join(map(repr, solution.species))))
    if not steady:
        facts.append(("steps", f"{stats.steps:,}, by the {stats.engine} engine"))
    if solution.error_estimate is not None and len(t):
        allowed = "" if solution.tolerance is None else f" (tolerance {solution.tolerance:.2g})"
        size = f"{np.fmax.reduce(solution.error_estimate):.2g}{allowed}"
        facts.append(("solver error" if steady else "time error", size))
    if solution.total_error is not None and len(t):
        facts.append(("total error", f"{np.fmax.reduce(solution.total_error):.2g}"))
    for name, times in solution.events.items():
        when = f"t = {times[0]:.6g}" if len(times) else "never"
        more = f", and {len(times) - 1} more" if len(times) > 1 else ""
        facts.append(("event", f"{name!r}: {when}{more}"))
    facts += [("warning", text) for text in solution.warnings]
    return "Solution in the steady state" if steady and len(t) else heading, facts
