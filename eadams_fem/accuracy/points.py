"""Points in cells, and times in a run, at which spatial errors are sampled."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..fem.geometry import cofactors
from ..fem.space import Space
from ..mesh.cells import chunks
from ..mesh.shapes import tabulate


def cell_chunks(space: Space, points: int) -> Iterator[np.ndarray]:
    """This rank's cells, so few at a time that gradients at ``points`` in each stay small."""
    size = 2**18 // (points * len(space.cell_nodes) * space.dim) + 1
    return (np.arange(part.start, part.stop) for part in chunks(len(space.cells), size))


class CellPoints:
    """The same reference points in some cells. Arrays end in the axes (cells, points).

    Attributes:
        values, slopes: the basis functions and their reference gradients, without a cell axis.
        inverse: ∂(reference k)/∂(physical i) at [i, k].
        scale: the ratio of physical to reference measure.
    """

    def __init__(self, space: Space, cells: np.ndarray, reference: np.ndarray) -> None:
        self.values, self.slopes = tabulate(space.element, reference)
        weights, slopes = tabulate(space.cells.geometry, reference)
        nodes = space.cells.nodes(cells).transpose(0, 2, 1)
        self.x = nodes @ weights
        adjugate, determinant = cofactors((nodes - nodes[..., :1])[:, None] @ slopes.swapaxes(0, 1))
        self.inverse, self.scale = adjugate / determinant, np.abs(determinant)

    def derivative(self, direction: np.ndarray) -> np.ndarray:
        """Each basis function's derivative along a physical vector, (functions, cells, points)."""
        reference = np.einsum("icq,ikcq->kcq", direction, self.inverse)
        return np.einsum("kcq,fkq->fcq", reference, self.slopes)


class TimeIntegral:
    """Integrates over a run by the trapezoidal rule, on the midpoints of some of its steps.

    The first steps are all used, then ever fewer, but one in each sixteenth of the span. So a long
    run pays for a few dozen samples, and has more of them where its steps are short.
    """

    def __init__(self, span: tuple[float, float], size: int) -> None:
        self.span = span
        self.sum, self.latest = np.zeros(size), np.zeros(size)
        self.clock: dict[str, Any] = {"steps": 0, "next": 1, "sampled": None, "reached": span[0]}

    def wanted(self, start: float, end: float) -> float | None:
        """Count a step, and say at what time it is to be sampled, if at all."""
        clock, length = self.clock, self.span[1] - self.span[0]
        clock.update(steps=clock["steps"] + 1, reached=float(end))
        middle = (start + end) / 2
        # The odd factor keeps uniform steps from being decided by rounding.
        overdue = clock["sampled"] is None or middle - clock["sampled"] > 0.0617 * length
        if not (overdue or clock["steps"] >= clock["next"] or end >= self.span[1]):
            return None
        clock["next"] = clock["steps"] + 1 + clock["steps"] // 8
        return float(middle)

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
