"""What a run keeps so that its heat flows can be given at the saved times."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..core.errors import NotFiniteError
from ..system.system import System

if TYPE_CHECKING:
    from .monitor import Snapshot

#: "now" works the flows out at each saved time. Otherwise that waits until they are asked for,
#: and the engine's rate of storing heat is kept, for "all" times or for the "last".
Policy = Literal["now", "all", "last"]


class SavedFlows:
    """Every method that takes a field is collective.

    Attributes:
        step: the ends of the latest step; None before the first.
    """

    def __init__(self, system: System, span: tuple[float, float], policy: Policy) -> None:
        self._system, self.span, self._policy = system, span, policy
        self.step: tuple[float, float] | None = None
        self._known: dict[float, np.ndarray] = {}
        #: In single precision, with a scale, which is ample and saves memory.
        self._storing: dict[float, tuple[float, np.ndarray]] = {}

    def save(self, snapshot: Snapshot) -> None:
        if self.step is None or (storing := snapshot.storing()) is None:
            return
        if self._policy == "now":
            # Data may have no value at one moment, and the run need not ask for it.
            with suppress(NotFiniteError):
                self._known[snapshot.t] = self._flows(snapshot.t, snapshot.u, self.step, storing)
            return
        if self._policy == "last":
            self._storing.clear()
        scale = float(np.abs(storing).max(initial=0.0)) or 1.0
        self._storing[snapshot.t] = scale, (storing / scale).astype(np.float32)

    def at(self, t: float, field: np.ndarray, step: tuple[float, float] | None) -> np.ndarray:
        """Those of all channels at a saved time, which lies in that step."""
        if t in self._known:
            return self._known[t]
        scale, storing = self._storing.get(t, (1.0, None))
        return self._flows(
            t, field, step, None if storing is None else scale * storing.astype(float)
        )

    def state(self) -> dict[str, Any]:
        known = [[t, v.tolist()] for t, v in self._known.items() if np.isfinite(v).all()]
        return {"flows": known}

    def restore(self, state: dict[str, Any]) -> None:
        self._known = {t: np.array(flows) for t, flows in state.get("flows", [])}

    def _flows(
        self,
        t: float,
        field: np.ndarray,
        step: tuple[float, float] | None,
        storing: np.ndarray | None,
    ) -> np.ndarray:
        start, end = step or (t, t)
        accounts = self._system.during((start + end) / 2).accounts(self.span)
        assert accounts is not None
        return accounts.flows(min(max(t, start), end), field, step, storing)
