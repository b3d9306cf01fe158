"""How large the solution will become. The tolerance refers to that, not to its size so far."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..core.errors import EAdamsError
from ..stepping.engine import Brief
from ..stepping.timeline import Timeline
from .allowance import Allowance
from .gauge import Gauge
from .history import Node, stage_after
from .newton import Newton
from .stage import Goal

#: A push that goes past where the inflow turns is cut by this factor, at most so often.
_CUT, _MOST_CUTS = 8, 20
#: The steps of two scouts. They share no inner time, so quick data cannot fool both alike.
_SCOUT_STEPS = 3, 4
#: A scout's solve may leave this share of the solution, after at most so many iterations.
_SCOUT_SHARE, _SCOUT_ITERATIONS = 0.02, 15
#: The scouts are believed if their ends differ by less than this share of the change.
_AGREEMENT = 0.15
#: Otherwise the change that both have made is, if it is above this share of the larger one.
_SHARED = 0.5


def pushes(brief: Brief, newton: Newton, allowance: Allowance, step: float) -> Iterator[np.ndarray]:
    """What the data at typical times would do to the initial state in half a step. Collective.

    One Jacobi sweep of an implicit step is cheap, and errs on the small side.
    """
    timeline, state, comm = brief.timeline, brief.initial, brief.system.comm
    for t in timeline.typical_times()[: 1 if brief.system.timeless else None]:
        pulses = [peak.duration for peak in timeline.peaks if abs(peak.t - t) < peak.duration]
        acting = min(step, timeline.next_stop(t) - t, *pulses) / 2
        # The run reports a fault of the data, if it gets there.
        with suppress(EAdamsError), np.errstate(all="ignore"):
            storing, losing = newton.diagonals(t, state, allowance.floors())
            inflow = newton.inflow(t, state)
            push = acting * inflow / (storing + acting * np.abs(losing))
            for _ in range(0 if brief.system.linear else _MOST_CUTS):
                # Conduction alone turns the inflow by no more than it was.
                beyond = newton.inflow(t, state + push) * np.sign(push) < -np.abs(inflow)
                if not comm.any(beyond.any()):
                    break
                push[beyond] /= _CUT
            yield push


def outlook(
    timeline: Timeline, newton: Newton, gauge: Gauge, floors: np.ndarray, start: Node
) -> np.ndarray | None:
    """Roughly the state at the end, if a few long steps of backward Euler can tell. Collective."""
    ends = []
    try:
        for count in _SCOUT_STEPS:
            node = start
            for t in np.linspace(start.t, timeline.end, count + 1)[1:].tolist():
                allowed = np.maximum(_SCOUT_SHARE * gauge.norms(node.state), floors)
                # The middle of the step, since all steps that end together would read alike.
                stage = stage_after([node], t, (node.t + t) / 2)
                with np.errstate(all="ignore"):
                    point = newton.solve(
                        stage, node.state, Goal(allowed, floors, _SCOUT_ITERATIONS)
                    )
                node = Node.of(t, point, newton.balance)
            ends.append(node.state)
    except EAdamsError:
        return None
    one, other = ends
    if gauge.norms(one - other).max() < _AGREEMENT * gauge.norms(other - start.state).max():
        return (1 - _AGREEMENT) * other
    # A moving source leaves each a hot spot of its own, on top of the heat that they share.
    one, other = one - start.state, other - start.state
    shared = np.where(one * other > 0, np.where(np.abs(one) < np.abs(other), one, other), 0.0)
    most = np.maximum(gauge.norms(one), gauge.norms(other)).max()
    return start.state + shared if gauge.norms(shared).max() > _SHARED * most else None
