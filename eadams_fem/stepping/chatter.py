"""Telling when a source switches back and forth without end, as an ideal thermostat does."""

from __future__ import annotations

import numpy as np

from ..core.errors import SolveError
from .engine import Brief

#: The pace is looked at after every so many attempts.
WINDOW = 200
#: A run is stuck if it would need this many more, and has moved by fewer than so many tolerances.
_HOPELESS, _STILL = 10_000, 5.0
#: After so many halvings of the interval a smooth source no longer changes over it.
_HALVINGS = 30
#: The share of the change that a jump keeps through them.
_JUMP = 0.01


class ChatterWatch:
    """Collective."""

    def __init__(self, brief: Brief) -> None:
        self._system, self._span = brief.system, brief.span
        self._earlier: tuple[float, np.ndarray] | None = None

    def finding(self, t: float, state: np.ndarray, tolerance: float) -> str | None:
        """Call it once a window. Says what is wrong if the run is held at a jump in u."""
        earlier, self._earlier = self._earlier, (t, state)
        if earlier is None or self._system.linear:
            return None
        slow = WINDOW * (self._span[1] - t) > _HOPELESS * (t - earlier[0])
        moved = self._system.comm.max(float(np.abs(state - earlier[1]).max(initial=0.0)))
        if not slow or moved > _STILL * tolerance:
            return None
        try:
            return self._restoring_jump(t, state, _STILL * tolerance)
        except SolveError:
            return None

    def _restoring_jump(self, t: float, state: np.ndarray, reach: float) -> str | None:
        """Bisect for a shift of u at which the inflow drops at once."""
        comm, balance = self._system.comm, self._system.balance(self._span)
        masses = self._system.mass.diagonal()

        def rates(shift: float) -> np.ndarray:
            return balance.inflow(t, state + shift) / masses

        def drop(below: np.ndarray, above: np.ndarray) -> float:
            return comm.max(float((below - above).max(initial=0.0)))

        low, high, below, above = -reach, reach, rates(-reach), rates(reach)
        whole, turns = drop(below, above), (below > 0) & (above < 0)
        for _ in range(_HALVINGS):
            inner = rates(middle := (low + high) / 2)
            if drop(below, inner) >= drop(inner, above):
                high, above = middle, inner
            else:
                low, below = middle, inner
        rows = np.flatnonzero(turns & (below - above > _JUMP * whole))[:1].tolist()
        found = [f"u = {state[row] + low:.6g}, {balance.place(row)}" for row in rows]
        where = next((text for part in comm.allgather(found) for text in part), None)
        return where and (
            f"The source chatters: it jumps at {where}, and pushes u back to that value from both "
            "sides. Spread the jump over a small range of u: in place of (u < u0), write "
            "(1 - tanh((u - u0)/width))/2, with a width near the tolerance or above."
        )
