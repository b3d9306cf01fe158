"""Whether a function of u jumps between two states.

Where u passes such a jump, its error is multiplied by the ratio of its speeds after and before.
W is too close to U to be caught on the other side, so the estimate does not follow that.
"""

from __future__ import annotations

import numpy as np

from ..core.errors import NotFiniteError
from ..system.balance import Balance
from ..system.system import System
from .gauge import Gauge

#: A halving leaves a quarter of a smooth bend, half of a corner, and all of a jump. So a jump keeps
#: this share through so many of them.
_KEPT, _HALVINGS = 0.75, 14


def jumps_between(
    system: System,
    balance: Balance,
    gauge: Gauge,
    t: float,
    states: tuple[np.ndarray, np.ndarray],
    least: np.ndarray,
) -> bool:
    """A change of speed below ``least``, by species, does not count. Collective."""
    before, way = states[0], states[1] - states[0]
    scale = system.mass.diagonal() * gauge.on_rows(least)

    def speeds(share: float) -> np.ndarray:
        return balance.inflow(t, before + share * way) / scale

    def bend(one: np.ndarray, middle: np.ndarray, other: np.ndarray) -> float:
        return float(gauge.peaks(one - 2 * middle + other).max())

    try:
        low, width, values = 0.0, 1.0, [speeds(share) for share in (0.0, 0.5, 1.0)]
        size = bend(*values)
        for _ in range(_HALVINGS):
            if not size > 1:
                return False
            first, middle, last = values
            width /= 2
            halves = [
                [first, speeds(low + width / 2), middle],
                [middle, speeds(low + 1.5 * width), last],
            ]
            bends = [bend(*half) for half in halves]
            if (side := int(np.argmax(bends))) == 1:
                low += width
            values, size = halves[side], bends[side] * (bends[side] > _KEPT * size)
    except NotFiniteError:
        return False
    return size > 1
