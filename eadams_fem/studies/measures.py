"""What a study measures in each run: true errors, probes and integrals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..accuracy.points import TimeIntegral, cell_chunks
from ..core.checks import by_name, real_array
from ..core.errors import InputError
from ..fem.data import Datum
from ..fem.equation import Regional
from ..fem.geometry import CellPoints, Rule
from ..fem.system import FemSystem, on_mesh
from ..stepping.monitor import Monitor, Snapshot
from ..system.system import System

if TYPE_CHECKING:
    from ..stepping.step import Step

#: The share of a cell over which the exact solution is differenced: well clear of its sides.
_DIFFERENCE_STEP = 1e-3


def _quadrature(system: FemSystem) -> Iterator[tuple[np.ndarray, CellPoints, np.ndarray]]:
    """Cells, points and weights. The assembly's own rule would sit where the error is least."""
    space = system.space
    rule = Rule(space, *space.cells.shape.quadrature(2 * space.degree + 2))
    for cells in cell_chunks(space, len(rule.weights)):
        points = CellPoints(space, cells, rule)
        yield cells, points, points.dx


class TrueErrors(Monitor):
    """Errors against ``exact(t, x)``: the largest over the saved times after the start."""

    def __init__(self, exact: Callable[..., Any]) -> None:
        self._function = exact

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system = system = on_mesh(system, "a study")
        rows: Any = {"kind": "vector", "dim": len(system.species)} if system.species else {}
        self._exact = Datum("the exact solution", self._function, "tx", **rows)
        self._energy, self._largest = TimeIntegral(span, 1), np.zeros(4)

    def step(self, step: Step) -> None:
        if (t := self._energy.wanted(step.start, step.t)) is not None:
            self._energy.add(t, self._squares(t, step.at(t))[3:])

    def save(self, snapshot: Snapshot) -> None:
        if snapshot.t > self._energy.span[0]:
            self._largest = np.maximum(self._largest, self._squares(snapshot.t, snapshot.u))

    def norms(self) -> dict[str, float]:
        plain, gradient, weighted, _ = self._largest
        squares = plain, gradient, self._energy.total()[0], weighted / self._system.volume
        return dict(zip(("L2", "H1", "energy", "rms"), np.sqrt(squares).tolist(), strict=True))

    def _squares(self, t: float, field: np.ndarray) -> np.ndarray:
        """The integrals of e², |∇e|², weight·e² and diffusion·|∇e|², with the exact u in that."""
        space, sums = self._system.space, np.zeros(4)
        u = np.atleast_2d(space.halo.spread(field))

        def exact(x: np.ndarray) -> np.ndarray:
            values = self._exact(x.reshape(len(x), -1), t)
            return np.broadcast_to(values, (len(u), x[0].size)).reshape(len(u), *x.shape[1:])

        with space.comm.agree("the exact solution"):
            for cells, points, dx in _quadrature(self._system):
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


class Quantities(Monitor):
    """Probes and integrals at the end of a run, and how much an error in u would change them."""

    def __init__(self, probes: Any, integrals: Any) -> None:
        given = by_name("probes", probes, "{'centre': (0.5, 0.5)}")
        self.points = {name: real_array(f"probe {name!r}", x).ravel() for name, x in given.items()}
        self._given = by_name("integrals", integrals, "{'heat': lambda t, x, u: u}")

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system = system = on_mesh(system, "a study")
        self._end, space = span[1], system.space
        self._probe = None
        for name, point in self.points.items():
            if len(point) != space.dim:
                raise InputError(f"probe {name!r} needs {space.dim} coordinates, not {len(point)}")
        if self.points:
            self._probe = system.probe(np.array(list(self.points.values())).T)
        prefixes = [f"{name}@" for name in system.species] or [""]
        self._labels = [prefix + name for prefix in prefixes for name in self.points]
        if twice := set(self._labels) & set(self._given):
            raise InputError(f"{min(twice)!r} names both a probe and an integral; rename one")
        given = self._given if self._given or self.points else _default_integrals(system.species)
        self._integrands = {n: Regional(f"integral {n!r}", f, "txu") for n, f in given.items()}
        for integrand in self._integrands.values():
            integrand.check(space)
        #: The largest absolute value of the solution at the saved times.
        self.scale = 0.0

    def save(self, snapshot: Snapshot) -> None:
        comm = self._system.space.comm
        self.scale = max(self.scale, comm.max(float(np.abs(snapshot.u).max(initial=0.0))))
        if snapshot.t != self._end:
            return
        error = snapshot.error_estimate or 0.0
        probed = self._probe(snapshot.u).ravel() if self._probe else np.zeros(0)
        self.values = dict(zip(self._labels, map(float, probed), strict=True))
        self.time_errors = dict.fromkeys(self._labels, error)
        integrals, changes, self.measure = self.integrate(snapshot.u, error)
        self.values.update(zip(self._integrands, integrals, strict=True))
        self.time_errors.update(zip(self._integrands, changes, strict=True))

    def integrate(self, field: np.ndarray, error: float) -> tuple[list[float], list[float], float]:
        """The integrals, their response to ``error``, and the measure of the mesh."""
        space, count = self._system.space, len(self._integrands)
        u, sums = space.halo.spread(field), np.zeros(2 * count + 1)
        with space.comm.agree("an integral"):
            for cells, points, dx in _quadrature(self._system):
                values = u[..., space.cell_nodes[:, cells]].swapaxes(-1, -2) @ points.values
                for i, integrand in enumerate(self._integrands.values()):
                    density, shifted = (
                        integrand.at(space, cells, points.x, self._end, values + shift)
                        for shift in (0.0, error)
                    )
                    sums[[i, count + i]] += (
                        (density * dx).sum(),
                        (abs(shifted - density) * dx).sum(),
                    )
                sums[-1] += dx.sum()
        totals = space.comm.sum(sums).tolist()
        return totals[:count], totals[count:-1], totals[-1]


def _default_integrals(species: Any) -> Mapping[str, Any]:
    if not species:
        return {"integral of u": lambda t, x, u: u}
    return {f"integral of {name}": lambda t, x, u, i=i: u[i] for i, name in enumerate(species)}
