"""How large the data will make the solution. One that starts from nothing needs a guess."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..core.errors import EAdamsError
from ..stepping.engine import Brief
from .allowance import Allowance
from .newton import Newton

#: A push that goes past where the inflow turns is cut by this factor, at most so often.
_CUT, _MOST_CUTS = 8, 20


def pushes(brief: Brief, newton: Newton, allowance: Allowance, step: float) -> Iterator[np.ndarray]:
    """What the data at typical times would do to the initial state in half a step. Collective.

    One Jacobi sweep of an implicit step is cheap, and errs on the small side.
    """
    timeline, state, comm = brief.timeline, brief.initial, brief.system.comm
    for t in timeline.typical_times():
        pulses = [peak.duration for peak in timeline.peaks if abs(peak.t - t) < peak.duration]
        acting = min(step, timeline.next_stop(t) - t, *pulses) / 2
        # The run reports a fault of the data, if it gets there.
        with suppress(EAdamsError), np.errstate(all="ignore"):
            storing, losing = newton.linearize(t, state, allowance.floors()).diagonals
            inflow = newton.inflow(t, state)
            push = acting * inflow / (storing + acting * np.abs(losing))
            for _ in range(0 if brief.system.linear else _MOST_CUTS):
                # Conduction alone turns the inflow by no more than it was.
                beyond = newton.inflow(t, state + push) * np.sign(push) < -np.abs(inflow)
                if not comm.any(beyond.any()):
                    break
                push[beyond] /= _CUT
            yield push
