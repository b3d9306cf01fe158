"""What one level shows that no refinement can cure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...stepping.events import replaying
from ...stepping.solution import Solution
from ...total.bars import Bars
from ...total.jumps import cut_coefficients
from .judge import Judge, Reading

#: If curved surfaces take this share of the accuracy, too little is left for the mesh.
_CURVED_SHARE = 0.9
#: Rounding and the linear solvers leave this share of the solution's size uncertain.
_FINEST = 1e-10
#: A probe this share of a cell from a point source is on it.
_ON_SOURCE = 1e-6


def obstacles(judge: Judge, solution: Solution, resolved: bool) -> Iterator[str]:
    """Each in words. ``resolved`` says that the field's error is small. Collective."""
    space = judge.system.space
    for text in space.cells.warnings:
        yield f"the mesh does not follow its parts, and no error bar covers that. {text}"
    for label in cut_coefficients(space, judge.system.equations):
        yield (
            f"{label} jumps inside cells, and no error bar covers that. Make the mesh follow the "
            "jump, and give the values by region."
        )
    total = solution._total
    if not isinstance(total, Bars):
        return
    for reading in judge.readings:
        wish, name = reading.wish, repr(reading.wish.label)
        if wish.kind in ("flow", "heat") and (clash := solution._flow_doubts.get(wish.where)):
            yield f"{name} has no finite value. {clash}"
        if reading.excess <= 1:
            continue
        if np.isinf(reading.bar).any() and _is_on_source(reading, solution, total):
            yield (
                f"{name} is infinite, since it is taken at a point source. Spread the power over "
                "a small region, or ask for a value away from it."
            )
        if wish.kind == "event" and resolved and not len(total.rich.events[wish.where]):
            yield f"the event {wish.where!r} does not come about. Lengthen the span, or drop it."
        floor = np.nan_to_num(reading.floor).max(initial=0.0)
        if floor > _CURVED_SHARE * wish.accuracy and "coarse" not in total.doubts:
            yield (
                "a boundary or an interface seems to be curved, but is meshed with straight "
                f"cells, which may change {name} by {floor:.2g}. Splitting cells keeps their "
                "shape. Use a mesh of second order, or a finer one from the mesher."
            )
        least = _FINEST * judge.sizes[wish.species] * reading.gain
        if wish.accuracy < least and resolved:
            yield f"rounding hides errors in {name} that are below {least:.1g}. Ask for less."


def _is_on_source(reading: Reading, solution: Solution, total: Bars) -> bool:
    wish = reading.wish
    if wish.kind in ("minimum", "maximum", "peak"):
        # A region may only be near the source, but the whole body holds it.
        return wish.where is None
    if wish.kind != "probe":
        return False
    with replaying(solution._system, solution.crossings):
        spikes = [spike for t in solution.t.tolist() for spike in total.comparer.spikes.at(t)]
    x = np.reshape(wish.where, (-1, 1))
    return any(s.species == wish.species and s.distances(x)[0] < _ON_SOURCE for s in spikes)
