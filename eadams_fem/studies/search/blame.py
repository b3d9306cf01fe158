"""Shares a quantity's error out among the cells.

The total error says how wrong u is in each cell, but most of that was made elsewhere. What a cell
makes is taken from two local figures: its residual indicator, which is summed over the whole run,
and the part of the richer solution that its elements cannot represent. A cell's effect on a probe
is weighted as a Green's function would weight it.
"""

from __future__ import annotations

import numpy as np

from ...accuracy.indicator import SpatialIndicator
from ...fem.space import Space
from ...stepping.solution import Solution
from ...total.bars import Bars
from .judge import Judge, Reading

#: The most of the field's error, and of a probe's, that is put down to the cells where it shows.
_LOCAL_IN_FIELD, _LOCAL_AT_PROBE = 0.8, 0.5
#: The same for a probe that lies too near a point source, for which only nearby cells help.
_LOCAL_AT_SOURCE = 0.9


def gathered(space: Space, values: np.ndarray) -> np.ndarray:
    """From (..., this rank's cells) to all cells, in the order of a serial run. Collective."""
    whole = np.empty((*values.shape[:-1], space.total_cells))
    for keys, part in space.comm.each(space.cells.keys, values):
        whole[..., keys] = part
    return whole


def blame(judge: Judge, solution: Solution, indicator: SpatialIndicator) -> np.ndarray:
    """Each cell's share of the errors that are too large, in a serial run's order. Collective."""
    space, total = judge.system.space, solution._total
    if not isinstance(total, Bars):
        return np.ones(space.total_cells)
    corners = space.cells.points[:, space.cells.corners]
    centres = gathered(space, corners.mean(axis=1))
    widths = gathered(space, np.linalg.norm(np.ptp(corners, axis=1), axis=0))
    volumes = gathered(space, total.comparer.pair.volumes)
    residuals, roughness = indicator.gather(), gathered(space, judge.roughness)

    def shares(reading: Reading) -> np.ndarray:
        wish = reading.wish
        rough = roughness[wish.species]
        square = judge.errors[wish.species] ** 2 * volumes.sum()
        # The share of the field's error that is made where it shows: small at a singularity.
        home = min(rough.sum() / square, 1.0) if square > 0 else 1.0
        # Errors carry far as the product of u's roughness and that of the quantity's influence,
        # which is either like u's own, as at a corner, or smooth.
        carried = _unit(residuals**2) + _unit(rough / widths**2)
        carried += home * _unit(residuals * widths**space.degree * np.sqrt(volumes))
        local, part = rough, 0.0
        if wish.kind == "field":
            # These add up as squares. With this power, their plain sum asks for the same mesh.
            order = space.degree + 1
            local = rough ** ((order + space.dim) / (2 * order + space.dim))
            part = min(home, _LOCAL_IN_FIELD)
        elif (point := _focus(reading, solution)) is not None:
            distances = np.linalg.norm(centres - point[:, None], axis=0)
            nearness = (widths / (widths + distances)) ** (space.dim - 1 + space.degree)
            local, part = np.sqrt(rough / volumes) * nearness, _LOCAL_AT_SOURCE
            if 0 < reading.excess < np.inf:
                part = min(2 * local.max() * reading.gain / reading.bar.max(), _LOCAL_AT_PROBE)
        return part * _unit(local) + (1 - part) * _unit(carried)

    unmet = [reading for reading in judge.readings if reading.excess > 1] or judge.readings
    largest = max((r.excess for r in unmet if r.excess < np.inf), default=1.0)
    return _unit(np.sum([np.clip(r.excess, 1, max(largest, 1)) * shares(r) for r in unmet], axis=0))


def _unit(values: np.ndarray) -> np.ndarray:
    """Scaled to a sum of 1; equal if nothing tells them apart."""
    whole = values.sum()
    return values / whole if 0 < whole < np.inf else np.full(len(values), 1 / len(values))


def _focus(reading: Reading, solution: Solution) -> np.ndarray | None:
    """The point at which the quantity is read, if there is one. Collective."""
    wish = reading.wish
    kind, where = wish.kind, wish.where
    if kind == "event":
        quantity = solution.crossings[where].quantity
        if not isinstance(quantity.where, str):
            return np.array(quantity.where)
        kind = {"max": "maximum", "min": "minimum"}.get(quantity.where, "mean")
        where = quantity.region
    if kind == "probe":
        return np.array(where)
    if kind not in ("minimum", "maximum", "peak"):
        return None
    system, field = solution._system, solution.peak_field() if kind == "peak" else solution.u[-1]
    nodes = system.nodes_in(where)
    values = np.atleast_2d(field)[wish.species, nodes] * (-1 if kind == "minimum" else 1)
    x = np.asarray(solution.x)[:, nodes]
    here = [(float(values.max()), x[:, values.argmax()].tolist())] if len(values) else []
    return np.array(max(found for part in system.comm.allgather(here) for found in part)[1])
