"""Parts of the body that are still at rest, but in which any disturbance would grow.

Ahead of a reaction front, values that no norm can see decide when the front arrives. A loose solve
gets them wrong in U and in W alike, so there the solves must be tighter by the growth to come.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..core.errors import NotFiniteError
from ..system.balance import Balance
from ..system.system import System

#: A row is at rest if it changes by less than this share of the fastest of its species.
_AT_REST = 1e-4
#: Fewer than this share of the rows are only those at which a change passes through zero.
_FEWEST = 0.02
#: More growth than e to this power would ask for less than rounding.
_MOST_FOLDS = 30.0


def growth_at_rest(
    system: System, balance: Balance, t: float, state: np.ndarray, floors: np.ndarray, time: float
) -> float:
    """The factor by which a disturbance there grows in so much time; 1 for none. Collective."""
    comm, masses, rate = system.comm, system.mass.diagonal(), 0.0
    species = np.zeros(len(state), int) if system.row_species is None else system.row_species
    with suppress(NotFiniteError), np.errstate(all="ignore"):
        point = balance.at(t, state)
        speeds = np.abs(point.inflow) / masses
        for number, floor in enumerate(floors):
            own = species == number
            resting = own & (speeds <= _AT_REST * comm.max(float(speeds[own].max(initial=0.0))))
            fewest = _FEWEST * comm.sum(float(own.sum()))
            if comm.sum(float(resting.sum())) <= fewest:
                continue
            # Conduction does not feel a disturbance that is the same everywhere.
            moved = balance.at(t, state + floor * own)
            stored = moved.storage - point.storage
            rows = resting & (stored > 0.1 * floor * masses)
            rates = (moved.inflow - point.inflow)[rows] / stored[rows]
            if comm.sum(float((rates * time > 1).sum())) > fewest:
                rate = max(rate, comm.max(float(rates.max(initial=0.0))))
    return float(np.exp(min(rate * time, _MOST_FOLDS)))
