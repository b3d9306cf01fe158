"""Points in cells, and times in a run, at which spatial errors are sampled."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..fem.geometry import CHUNK_ENTRIES
from ..fem.space import Space
from ..mesh.cells import chunks

#: The longest share of a run without a sample: a sixteenth, made odd so that rounding does not
#: decide for uniform steps.
_LONGEST_GAP = 0.0617
#: The gap between samples grows by one step for this many taken, so samples grow as a logarithm.
_THINNING = 8
#: A long step is sampled in pieces that are this share of the time since the start, but at least
#: that share of the span.
_AGING, _SHORTEST = 0.7, 0.0047


def cell_chunks(space: Space, points: int) -> Iterator[np.ndarray]:
    """This rank's cells, so few at a time that gradients at ``points`` in each stay small."""
    size = CHUNK_ENTRIES // (points * len(space.cell_nodes) * space.dim) + 1
    return (np.arange(part.start, part.stop) for part in chunks(len(space.cells), size))


class TimeIntegral:
    """Integrates over a run by the trapezoidal rule, on the midpoints of some of its steps.

    The first steps are all used, then ever fewer, but one in each sixteenth of the span. So a long
    run pays for a few dozen samples, and has more of them where its steps are short. A long step
    is cut into pieces, so that the result does not depend on how the run was stepped.
    """

    def __init__(self, span: tuple[float, float], size: int) -> None:
        self.span = span
        self.sum, self.latest = np.zeros(size), np.zeros(size)
        self.clock: dict[str, Any] = {"steps": 0, "next": 1, "sampled": None, "reached": span[0]}

    def wanted(self, start: float, end: float) -> list[float]:
        """Count a step, and say at what times it is to be sampled."""
        clock, length = self.clock, self.span[1] - self.span[0]
        clock.update(steps=clock["steps"] + 1, reached=float(end))
        edges = self._pieces(start, end)
        middles = [(before + after) / 2 for before, after in pairwise(edges)]
        overdue = clock["sampled"] is None or middles[0] - clock["sampled"] > _LONGEST_GAP * length
        due = len(middles) > 1 or clock["steps"] >= clock["next"] or end >= self.span[1]
        if not (overdue or due):
            return []
        clock["next"] = clock["steps"] + 1 + clock["steps"] // _THINNING
        return middles

    def _pieces(self, start: float, end: float) -> list[float]:
        """Their ends. One exponential step may cross a whole transient, which decays within it."""
        origin, length = self.span[0], self.span[1] - self.span[0]
        edges = [float(start)]
        while True:
            piece = (edges[-1] - origin) * _AGING
            piece = min(max(piece, _SHORTEST * length), 2 * _LONGEST_GAP * length)
            if not edges[-1] < edges[-1] + piece < end - piece / 2:
                return [*edges, float(end)]
            edges.append(edges[-1] + piece)

    def add(self, t: float, values: np.ndarray) -> None:
        if self.clock["sampled"] is None:
            self.sum = (t - self.span[0]) * values
        else:
            self.sum = self.sum + (t - self.clock["sampled"]) * (self.latest + values) / 2
        self.latest, self.clock["sampled"] = values, t

    def total(self) -> np.ndarray:
        """The integral up to the end of the latest step."""
        if self.clock["sampled"] is None:
            return self.sum
        return self.sum + (self.clock["reached"] - self.clock["sampled"]) * self.latest
