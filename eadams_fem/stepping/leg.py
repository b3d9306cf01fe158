"""A part of a pass that has one system, and so one engine."""

from __future__ import annotations

import numpy as np

from ..system.switch import Switchboard
from .engine import Brief, Engine, Output


class Leg:
    """The dense output of its last step, as fields. Every method is collective."""

    def __init__(self, stage: int, brief: Brief, engine: Engine, board: Switchboard) -> None:
        self.stage, self.engine, self._board = stage, engine, board
        self.system, self.measure = brief.system, brief.measure
        #: The last output that was asked for, with its time.
        self.latest: tuple[float, Output] | None = None

    def field(self, t: float) -> np.ndarray:
        """It may be asked for from outside the run, as it is under ``iterate``."""
        with self._board.live():
            return self.system.expand(t, self.engine.dense(t))

    def output(self, t: float) -> Output:
        if self.latest is None or self.latest[0] != t:
            self.latest = t, self.engine.output(t)
        return self.latest[1]
