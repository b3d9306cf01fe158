"""The numbers that a study follows from level to level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.checks import by_name, check_name, real_array
from ..core.errors import EAdamsError, InputError
from ..fem.equation import Regional
from ..fem.system import on_mesh
from ..stepping.monitor import Monitor, Snapshot
from ..stepping.solution import Solution
from ..system.system import System
from .measures import quadrature

#: How the label of an event's first crossing begins.
EVENT = "time of "


class Quantities(Monitor):
    """Probes, integrals, means and flows at the end of a run, and the times of its events.

    Attributes:
        values: by label; NaN for an event that did not come about.
        time_errors: how much the run's own error may have changed each.
        scale: the largest absolute value of the solution at the saved times.
        measure: the length, area or volume of the mesh itself, with no factor of the radius.
    """

    def __init__(self, probes: Any, integrals: Any, means: Any = None, flows: Any = None) -> None:
        given = by_name("probes", probes, "{'centre': (0.5, 0.5)}")
        self.points = {name: real_array(f"probe {name!r}", x).ravel() for name, x in given.items()}
        self._given = by_name("integrals", integrals, "{'heat': lambda t, x, u: u}")
        self.means, self.flows = _names("means", means), _names("flows", flows)

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._system = system = on_mesh(system, "a study")
        space, self._probe, self.scale = system.space, None, 0.0
        for name, point in self.points.items():
            if len(point) != space.dim:
                raise InputError(f"probe {name!r} needs {space.dim} coordinates, not {len(point)}")
        if self.points:
            self._probe = system.probe(np.array(list(self.points.values())).T)
        self._averages = [system.mean(name) for name in self.means]
        for boundary in self.flows:
            check_name("flows", str(boundary), "boundary", space.cells.boundaries)
        prefixes = [f"{name}@" for name in system.species] or [""]
        self._labels = [prefix + name for prefix in prefixes for name in self.points]
        if twice := set(self._labels) & set(self._given):
            raise InputError(f"{min(twice)!r} names both a probe and an integral; rename one")
        ofs = [f" of {name}" for name in system.species] or [""]
        places = ["" if name is None else f" over {name}" for name in self.means]
        self._labels += [f"mean{of}{place}" for place in places for of in ofs]
        self._flow_labels = [f"flow{of} through {name}" for name in self.flows for of in ofs]
        given = self._given
        if not (given or self._labels or self.flows):
            given = dict(_default_integrals(system.species))
        self._integrands = {n: Regional(f"integral {n!r}", f, "txu") for n, f in given.items()}
        for integrand in self._integrands.values():
            integrand.check(space)
        _refuse_twins([*self._labels, *self._flow_labels, *given])

    def save(self, snapshot: Snapshot) -> None:
        comm = self._system.comm
        self.scale = max(self.scale, comm.max(float(np.abs(snapshot.u).max(initial=0.0))))

    def end(self, solution: Solution, error: EAdamsError | None) -> None:
        if error is not None:
            return
        field, estimates = solution.u[-1], solution.error_estimate
        noise = 0.0 if estimates is None else float(estimates[-1])
        readers = [*([self._probe] if self._probe else []), *self._averages]
        read = [float(value) for reader in readers for value in np.ravel(reader(field))]
        rows = [(label, value, noise) for label, value in zip(self._labels, read, strict=True)]
        integrals, changes, self.measure = self.integrate(float(solution.t[-1]), field, noise)
        rows += zip(self._integrands, integrals, changes, strict=True)
        rows += self._flows(solution, noise)
        for name, crossings in solution.crossings.items():
            when, doubt = np.append(crossings.t, np.nan)[0], np.append(crossings.time_error, 0)[0]
            rows.append((EVENT + name, float(when), float(np.nan_to_num(abs(doubt)))))
        _refuse_twins([label for label, _, _ in rows])
        self.values = {label: value for label, value, _ in rows}
        self.time_errors = {label: doubt for label, _, doubt in rows}

    def integrate(
        self, t: float, field: np.ndarray, error: float
    ) -> tuple[list[float], list[float], float]:
        """The integrals, their response to ``error``, and the measure of the mesh."""
        space, count = self._system.space, len(self._integrands)
        u, sums = space.halo.spread(field), np.zeros(2 * count + 1)
        with space.comm.agree("an integral"):
            for cells, points, dx in quadrature(self._system):
                values = u[..., space.cell_nodes[:, cells]].swapaxes(-1, -2) @ points.values
                for i, integrand in enumerate(self._integrands.values()):
                    density, shifted = (
                        integrand.at(space, cells, points.x, t, values + shift)
                        for shift in (0.0, error)
                    )
                    sums[[i, count + i]] += (
                        (density * dx).sum(),
                        (abs(shifted - density) * dx).sum(),
                    )
                sums[-1] += (points.stretch * points.weights).sum()
        totals = space.comm.sum(sums).tolist()
        return totals[:count], totals[count:-1], totals[-1]

    def _flows(self, solution: Solution, error: float) -> list[tuple[str, float, float]]:
        """A flow is driven by differences of u, so its error is judged beside the range of u."""
        if not self.flows:
            return []
        comm, field = self._system.comm, np.atleast_2d(solution.u[-1])
        highs, lows = field.max(axis=1, initial=-np.inf), field.min(axis=1, initial=np.inf)
        spreads = np.maximum(comm.max(highs) - comm.min(lows), error)
        shares = np.divide(error, spreads, out=np.zeros_like(spreads), where=spreads > 0)
        flows = np.array([np.ravel(solution.flow(str(name))[-1]) for name in self.flows])
        doubts = (np.abs(flows) * shares).ravel().tolist()
        return list(zip(self._flow_labels, flows.ravel().tolist(), doubts, strict=True))


def _names(label: str, given: Any) -> list[str | None]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(n, str | None) for n in names):
        raise InputError(f"{label} must be a list of names, such as ['left'], not {given!r:.60}")
    return list(dict.fromkeys(names))


def _refuse_twins(labels: list[str]) -> None:
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"two quantities would be called {twice[0]!r}; rename one")


def _default_integrals(species: Any) -> Mapping[str, Any]:
    if not species:
        return {"integral of u": lambda t, x, u: u}
    return {f"integral of {name}": lambda t, x, u, i=i: u[i] for i, name in enumerate(species)}
