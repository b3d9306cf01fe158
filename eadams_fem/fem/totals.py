"""What a way of integrating some data makes of them, beside a much finer quadrature."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from . import kernels
from .geometry import CellPoints
from .roughness import Sampler
from .sampling import Sites

#: The ways to integrate over a site: by interpolation, by the assembly's rule, or by many points.
NODAL, PLAIN, DENSE = range(3)


@dataclass(frozen=True)
class Plan:
    """The way for each site, and the number of points in a ``DENSE`` one."""

    ways: np.ndarray
    count: int = 0


@dataclass(frozen=True)
class Totals:
    """The integrals of the parts above and below a base line, as used and as they should be.

    ``misplaced`` sums the sizes of the errors of all sites, so that none cancel.
    """

    used: np.ndarray
    right: np.ndarray
    misplaced: float
    #: The integral of the base line.
    base: float


@dataclass(frozen=True)
class Comparison:
    """``∫ weight · data`` over some sites, by the plan in use and by a finer one."""

    sampler: Sampler
    sites: Sites
    weight: Callable[[CellPoints], np.ndarray]
    used: Plan
    fine: Plan

    def totals(self, t: float, among: np.ndarray, levels: tuple[float, float] | None) -> Totals:
        """Over a mask of the sites. Collective.

        With ``levels``, the lowest and highest value, the data's offset means nothing. The base
        line is then one of them or their middle, whichever lies closest to the data.
        """
        bases = [0.0] if levels is None else [*levels, sum(levels) / 2]
        parts, each = np.zeros((2, len(bases), 2)), np.zeros((2, len(self.sites)))
        measure, comm = np.zeros(2), self.sites.space.comm
        for which, plan in enumerate((self.used, self.fine)):
            for index, chunk, values, weight in self._values(t, plan, among):
                dx = weight * chunk.dx
                measure[which] += dx.sum()
                for k, base in enumerate(bases):
                    amounts = (values - base) * dx
                    above = np.maximum(amounts, 0).sum()
                    parts[which, k] += above, amounts.sum() - above
                each[which, index] = amounts.sum(axis=1)
        parts = comm.sum(parts)
        best = int(np.argmin(np.abs(parts[1]).sum(axis=1)))
        misplaced = comm.sum(float(np.abs(each[0] - each[1]).sum()))
        used, right = parts[:, best]
        return Totals(used, right, misplaced, bases[best] * comm.sum(float(measure[1])))

    def missing_load(self, t: float) -> np.ndarray:
        """What the plan in use leaves out of the load, at the local nodes. Not collective."""
        load, everywhere = np.zeros(self.sites.space.size), np.ones(len(self.sites), dtype=bool)
        for sign, plan in ((-1, self.used), (1, self.fine)):
            for _, chunk, values, weight in self._values(t, plan, everywhere):
                entries = kernels.moments(chunk, values * weight)
                load += sign * np.bincount(chunk.nodes.T.ravel(), entries.ravel(), len(load))
        return load

    def _values(
        self, t: float, plan: Plan, among: np.ndarray
    ) -> Iterator[tuple[np.ndarray, CellPoints, np.ndarray, np.ndarray]]:
        for way in (NODAL, PLAIN, DENSE):
            chosen = np.flatnonzero((plan.ways == way) & among)
            if not len(chosen):
                continue
            sites = self.sites[chosen]
            nodal = self.sampler.at_nodes(t, sites) if way == NODAL else None
            for index, rule in sites.rules(plan.count if way == DENSE else None):
                chunk = CellPoints(sites.space, sites.cells[index], rule)
                if nodal is None:
                    values = self.sampler(t, chunk.x)
                else:
                    values = nodal[chunk.nodes].T @ rule.values
                yield chosen[index], chunk, values, self.weight(chunk)
