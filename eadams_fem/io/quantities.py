"""The tables of a result folder that hold heat flows, the energy balance and values by region."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import NotFiniteError
from ..fem.flux import cell_fluxes
from ..stepping.record import Energy

if TYPE_CHECKING:
    from ..fem.system import FemSystem
    from ..stepping.monitor import Snapshot
    from ..stepping.solution import Solution
    from ..stepping.tracker import Tracker

FLOWS, ENERGY, REGIONS = NAMES = "heat_flows.csv", "energy_balance.csv", "region_values.csv"
_BALANCE = ("stored", "supplied", "lost", "left_over")
#: Before the first step, the slope of the data is taken as in a step of this share of the span.
_FIRST_STEP = 1e-3


def heading(kind: str, species: str | None, part: str | None) -> str:
    """That of a column: ``flow(top)``, ``flow(oxygen@top)``, or ``mean`` of the whole body."""
    text = "@".join(name for name in (species, part) if name is not None)
    return f"{kind}({text})" if text else kind


class Quantities:
    """Every method is collective, and gives the same on every rank.

    Attributes:
        step: the ends of the latest step; None in a steady state.
        boundaries, regions: their names, in the order of the columns. None is the whole body.
    """

    def __init__(
        self, system: FemSystem, span: tuple[float, float], tracker: Tracker | None
    ) -> None:
        self._system, self._tracker, (start, end) = system, tracker, span
        self._span = span
        self._names, space = list(system.species) or ["u"], system.space
        self._channels = system.during(start).accounts(span).channels
        self.step = (start, start + _FIRST_STEP * (end - start)) if start < end else None
        self._balanced = tracker is not None or self.step is None
        regions = [n for n, cells in space.cells.regions.items() if space.comm.any(len(cells) > 0)]
        self._regions = {n: (system.mean(n), system.nodes_in(n)) for n in (None, *regions)}
        self.boundaries, self.regions = list(self._channels.through), list(self._regions)
        self._flows = np.full((len(self._names), self._channels.stored + 1), np.nan)

    def columns(self) -> dict[str, list[str]]:
        def heads(kinds: Any, parts: Any) -> list[str]:
            species: list[str | None] = [*self._system.species] or [None]
            return ["t", *(heading(k, s, part) for k in kinds for s in species for part in parts)]

        found = {
            FLOWS: heads(("flow", "heat"), self._channels.through),
            REGIONS: heads(("mean", "min", "max"), self._regions),
        }
        return found | ({ENERGY: heads(_BALANCE, [None])} if self._balanced else {})

    def rows(self, snapshot: Snapshot) -> dict[str, list[float]]:
        t, stage = self._moment(snapshot)
        self._flows = np.full_like(self._flows, np.nan)
        # Data may have no value at one moment, such as a flux of 1/√t at the start.
        with suppress(NotFiniteError):
            self._flows = stage.accounts(self._span).flows(
                t, snapshot.u, self.step, snapshot.storing()
            )
        heat = self._tracker.saved_heat if self._tracker else np.full_like(self._flows, np.nan)
        through = list(self._channels.through.values())
        tables = {
            FLOWS: np.array([self._flows[:, through], heat[:, through]]),
            REGIONS: self._by_region(snapshot.u),
        }
        if self._balanced:
            energy = Energy.of(self._channels, heat if self._tracker else self._flows)
            tables[ENERGY] = np.array([getattr(energy, name) for name in _BALANCE])
        return {name: [snapshot.t, *table.ravel()] for name, table in tables.items()}

    def cell_data(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        t, stage = self._moment(snapshot)
        if stage.has_stiffness_form:
            return {}
        with suppress(NotFiniteError):
            fluxes = cell_fluxes(stage.space, stage.equations, t, snapshot.u)
            return {f"flux({name})": flux for name, flux in zip(self._names, fluxes, strict=True)}
        return {}

    def point_fields(self) -> dict[str, np.ndarray]:
        if self._tracker is None or not self._tracker.complete:
            return {}
        peaks = zip(self._names, self._tracker.saved_peaks, strict=True)
        return {f"peak({name})": field for name, field in peaks}

    def summary(self, solution: Solution, last_flows: list[float]) -> dict[str, Any]:
        """By species: the figures at the last saved time, and the peaks of the whole run.

        ``last_flows`` is the last row of that table, which a resumed run may not have made.
        """
        through, ranges = self._channels.through, self._by_region(solution.u[-1])
        found: dict[str, dict[str, Any]] = {name: {} for name in self._names}
        heat = self._tracker.record().heat[-1] if self._tracker else self._flows
        flows = np.reshape(last_flows[1:], (2, len(self._names), len(through)))[0]
        peaks = [solution.peak(name) for name in self._regions] if self._balanced else []
        for index, entries in enumerate(found.values()):
            entries["flows"] = dict(zip(through, flows[index], strict=True))
            if self._tracker:
                entries["heat"] = {name: heat[index, k] for name, k in through.items()}
            if self._balanced:
                entries["energy"] = asdict(Energy.of(self._channels, heat[index]))
            parts = [dict(zip(("mean", "min", "max"), v, strict=True)) for v in ranges[:, index].T]
            for part, peak in zip(parts, peaks, strict=False):
                own = index if solution.species else ()
                part["peak"] = {key: np.asarray(v)[own] for key, v in asdict(peak).items()}
            entries["body"], *regions = parts
            entries["regions"] = dict(zip(list(self._regions)[1:], regions, strict=True))
        doubts = solution._flow_doubts
        return {"quantities": found, "flow_warnings": list(dict.fromkeys(doubts.values()))}

    def _moment(self, snapshot: Snapshot) -> tuple[float, FemSystem]:
        if self.step is None:
            return snapshot.t, self._system
        start, end = self.step
        return min(max(snapshot.t, start), end), self._system.during(start)

    def _by_region(self, field: np.ndarray) -> np.ndarray:
        """Means, minima and maxima, shaped (3, species, regions)."""
        field, comm = np.atleast_2d(field), self._system.comm
        parts = [field[:, nodes] for _, nodes in self._regions.values()]
        means = [mean(field) for mean, _ in self._regions.values()]
        least = comm.min(np.array([part.min(axis=1, initial=np.inf) for part in parts]))
        largest = comm.max(np.array([part.max(axis=1, initial=-np.inf) for part in parts]))
        return np.array([means, least, largest]).swapaxes(1, 2)
