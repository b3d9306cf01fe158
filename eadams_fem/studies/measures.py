"""A run's true errors, where the exact solution is known."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..accuracy.points import TimeIntegral, cell_chunks
from ..fem.data import Datum
from ..fem.geometry import CellPoints, Rule
from ..fem.system import FemSystem, on_mesh
from ..stepping.monitor import Monitor, Snapshot
from ..system.system import System

if TYPE_CHECKING:
    from ..stepping.step import Step

#: The share of a cell over which the exact solution is differenced: well clear of its sides.
_DIFFERENCE_STEP = 1e-3


def quadrature(system: FemSystem) -> Iterator[tuple[np.ndarray, CellPoints, np.ndarray]]:
    """Cells, points and weights. The assembly's own rule would sit where the error is least."""
    space = system.space
    rule = Rule(space, *space.cells.shape.quadrature(2 * space.degree + 2))
    for cells in cell_chunks(space, len(rule.weights)):
        points = CellPoints(space, cells, rule)
        yield cells, points, points.dx


class TrueErrors(Monitor):
    """Errors against ``exact(t, x)``: the largest over the saved times after the start.

    In a steady run they are those of its one field, and the energy has no integral over time.
    """

    def __init__(self, exact: Callable[..., Any]) -> None:
        self._function = exact

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system = system = on_mesh(system, "a study")
        rows: Any = {"kind": "vector", "dim": len(system.species)} if system.species else {}
        self._exact = Datum("the exact solution", self._function, "tx", **rows)
        self._energy, self._largest = TimeIntegral(span, 1), np.zeros(4)
        self._steady = span[0] == span[1]

    def step(self, step: Step) -> None:
        for t in self._energy.wanted(step.start, step.t):
            self._energy.add(t, self._squares(t, step.at(t))[3:])

    def save(self, snapshot: Snapshot) -> None:
        if self._steady or snapshot.t > self._energy.span[0]:
            self._largest = np.maximum(self._largest, self._squares(snapshot.t, snapshot.u))

    def norms(self) -> dict[str, float]:
        plain, gradient, weighted, energy = self._largest
        energy = energy if self._steady else self._energy.total()[0]
        squares = plain, gradient, energy, weighted / self._system.volume
        return dict(zip(("L2", "H1", "energy", "rms"), np.sqrt(squares).tolist(), strict=True))

    def _squares(self, t: float, field: np.ndarray) -> np.ndarray:
        """The integrals of e², |∇e|², weight·e² and diffusion·|∇e|², with the exact u in that."""
        space, sums = self._system.space, np.zeros(4)
        u = np.atleast_2d(space.halo.spread(field))

        def exact(x: np.ndarray) -> np.ndarray:
            values = self._exact(x.reshape(len(x), -1), t)
            return np.broadcast_to(values, (len(u), x[0].size)).reshape(len(u), *x.shape[1:])

        with space.comm.agree("the exact solution"):
            for cells, points, dx in quadrature(self._system):
                local = u[:, space.cell_nodes[:, cells]].swapaxes(1, 2)
                true = exact(points.x)
                errors = local @ points.values - true
                true = true if self._system.species else true[0]
                slopes = local[:, None] @ points.slopes.swapaxes(0, 1)
                gradients = np.einsum("ikcq,skcq->sicq", points.inverse, slopes)
                # A fourth-order difference.
                reach = _DIFFERENCE_STEP / np.linalg.norm(points.inverse, axis=(0, 1))
                for axis, unit in enumerate(np.eye(space.dim)[:, :, None, None]):
                    near, far = (
                        exact(points.x + n * reach * unit) - exact(points.x - n * reach * unit)
                        for n in (1, 2)
                    )
                    gradients[:, axis] -= (8 * near - far) / (12 * reach)
                for equation, e, g in zip(self._system.equations, errors, gradients, strict=True):
                    weight = equation.weight.at(space, cells, points.x)
                    diffusion = equation.diffusion.at(space, cells, points.x, t, true)
                    energy = np.einsum("icq,ijcq,jcq->cq", g, diffusion, g)
                    densities = e**2, (g**2).sum(axis=0), weight * e**2, energy
                    sums += [(density * dx).sum() for density in densities]
        return space.comm.sum(sums)
