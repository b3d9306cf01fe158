"""Whether the cells are small enough for an advection that has no upwinding."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.errors import EAdamsError
from .equation import Equation
from .geometry import CellPoints
from .sampling import Sites
from .space import Space

#: Above 1, central differences oscillate at a layer. The margin keeps rounding from deciding.
_LIMIT = 1.001
#: Cells this close to the worst tie with it, so that rounding does not choose among them.
_NEAR_TIE = 0.9999
#: Varying coefficients are looked at so often over the span, and whenever the steps have doubled.
_LOOKS = 16


def crossings_and_numbers(
    space: Space, inverse: np.ndarray, flow: np.ndarray, diffusion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At points on the last axis: how often in unit time the flow b covers the cell's longest
    chord in its direction, and ``|b| h / (2 κ)``, with the nodes' spacing h and κ along the flow.
    """
    rates = (inverse * flow[:, None]).sum(axis=0)
    crossings = np.abs(rates).max(axis=0)
    if space.cells.shape.simplex:
        crossings = (np.abs(rates).sum(axis=0) + np.abs(rates.sum(axis=0))) / 2
    squares = (flow**2).sum(axis=0)
    along = np.maximum(np.einsum("ip,ijp,jp->p", flow, diffusion, flow), 0.0)
    with np.errstate(all="ignore"):
        numbers = squares / along * squares / (2 * space.degree * crossings)
    return crossings, np.where(squares > 0, numbers, 0)


def _numbers(
    space: Space, equation: Equation, points: CellPoints, t: float, u: np.ndarray | None
) -> np.ndarray:
    """At the cells' centres."""
    values = points.interpolate(u)
    flow = equation.advection.at(space, points.cells, points.x, t, values)
    diffusion = equation.diffusion.at(space, points.cells, points.x, t, values)
    return crossings_and_numbers(space, points.inverse[..., 0], flow[..., 0], diffusion[..., 0])[1]


def advection_warnings(
    space: Space, equation: Equation, t: float = 0.0, u: np.ndarray | None = None
) -> list[str]:
    """One if some cell's Péclet number is too high. u is at the local nodes. Collective."""
    comm, numbers = space.comm, np.zeros(len(space.cells))
    try:
        with comm.agree("the advection"):
            for cells, rule in Sites.of(space, None).rules(1, exact=False):
                numbers[cells] = _numbers(space, equation, CellPoints(space, cells, rule), t, u)
    except EAdamsError:  # The assembly had its values, so only the centres are at fault.
        return []
    largest = comm.max(float(numbers.max(initial=0)))
    if not largest > _LIMIT:
        return []
    count = int(comm.sum(float((numbers > _LIMIT).sum())))
    cells = np.flatnonzero(numbers >= _NEAR_TIE * largest)[:1]
    centres = space.cells.nodes(cells).mean(axis=1).T.tolist()
    found = comm.allgather(list(zip(space.cells.keys[cells], centres, strict=True)))
    place = ", ".join(f"{x:.4g}" for x in min(pair for part in found for pair in part)[1])
    size, remedy = "is infinite", "Add diffusion along the flow, of |advection|·h/2"
    if np.isfinite(largest):
        size = f"reaches {largest:.4g}"
        remedy = f"Refine the mesh along the flow, or raise the diffusion, by {largest:.4g} times"
    when = "" if u is None else f" at t = {t:.6g}"
    return [
        f"The mesh is too coarse for the advection{equation.of}: the cell Péclet number {size} "
        f"near ({place}){when}, and is above 1 in {count} of {space.total_cells} cells. Wherever "
        f"the solution has a layer or a front, it will oscillate and may be far off. {remedy}; "
        "or set stabilize=True."
    ]


class PecletWatch:
    """Follows a pass, for those equations whose advection or diffusion depends on t or u."""

    def __init__(
        self, space: Space, equations: Sequence[Equation], span: tuple[float, float]
    ) -> None:
        self._space, self._open, self._span = space, list(equations), span
        self._steps, self._next = 0, span[0]

    def is_due(self, t: float) -> bool:
        """Counts a step that ends at t."""
        self._steps += 1
        return bool(self._open) and (t >= self._next or self._steps.bit_count() == 1)

    def doubts(self, t: float, u: np.ndarray) -> dict[str, str]:
        """At most one for each equation in a pass. Collective."""
        start, end = self._span
        self._next, found = min(t + (end - start) / _LOOKS, end), {}
        for equation in list(self._open):
            for text in advection_warnings(self._space, equation, t, u):
                found[equation.advection.label] = text
                self._open.remove(equation)
        return found
