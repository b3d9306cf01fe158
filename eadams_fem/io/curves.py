"""The probes between the saved times, sampled inside the steps as densely as they bend."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .files import Log, read_table

if TYPE_CHECKING:
    from ..core.comm import Comm
    from ..stepping.step import Step

#: A chord may miss a curve by this share of the range of the probes: about a pixel.
_MISS = 3e-3
#: Or by this share of their size, so that noise on a constant is not followed.
_NOISE = 1e-6
#: No gap is longer than this share of the span. It is a prime, to keep out of step with cycles.
_WIDEST = 1 / 23
#: None is cut below this share of the time so far, or below its square of the span. That bounds
#: the samples, and spares an exponential engine the costly times just after a long step's start.
_FINEST = 1e-3
#: With more rows than this, half of them are dropped.
_MOST_ROWS = 6000


class Curves:
    """Every method is collective. All ranks hold the rows of ``log``."""

    def __init__(
        self, log: Log, probe: Callable[[np.ndarray], np.ndarray], span: tuple[float, float]
    ) -> None:
        self.log, self._probe, self._span = log, probe, span
        self._range: np.ndarray | None = None
        self.unwritten = False

    def load(self, comm: Comm) -> None:
        """Take up the rows of an earlier run. A picture can do without, if they are lost."""
        rows = []
        with suppress(OSError, ValueError):
            table = read_table(self.log.path) if comm.rank == 0 else {}
            if len(table) == len(self.log.columns):
                rows = np.column_stack(list(table.values())).tolist()
        self.log.rows = comm.broadcast(rows)

    def follow(self, step: Step) -> None:
        start, length = self._span[0], self._span[1] - self._span[0]
        if self._range is None:
            # The first step shows how much of the earlier rows stands.
            self.log.rows = [row for row in self.log.rows if start < step.start >= row[0]]
            if not self.log.rows or self.log.rows[-1][0] < step.start:
                self.log.rows.append(self._sample(step, step.start))
            values = np.array(self.log.rows)[:, 1:]
            self._range = np.array([values.min(axis=0), values.max(axis=0)])
        finest = _FINEST * max(step.t - start, _FINEST * length)
        count = int(np.ceil((step.t - step.start) / (_WIDEST * length)))
        # Later times come first, as an exponential engine reaches them most cheaply in that order.
        times = np.linspace(step.start, step.t, count + 1)[:0:-1].tolist()
        rows = [self._sample(step, t) for t in times]
        waiting = list(pairwise([self.log.rows[-1], *rows[::-1]]))
        while waiting:
            left, right = waiting.pop()
            t = (left[0] + right[0]) / 2
            if right[0] - left[0] > 2 * finest and max(left[0], step.start) < t < right[0]:
                rows.append(middle := self._sample(step, t))
                miss = np.abs(np.add(left, right) / 2 - middle)[1:]
                if (miss > self._allowed()).any():
                    waiting += [(left, middle), (middle, right)]
        self.log.rows += sorted(rows)
        if len(self.log.rows) > _MOST_ROWS:
            self.log.rows = self._thinned()
        self.unwritten = True

    def _sample(self, step: Step, t: float) -> list[float]:
        values = self._probe(step.at(t))
        self._probes, values = values.shape[-1], values.ravel()
        if self._range is not None:
            self._range = np.array(
                [np.fmin(self._range[0], values), np.fmax(self._range[1], values)]
            )
        return [t, *values.tolist()]

    def _allowed(self) -> np.ndarray:
        """For each column. The probes of a species share an axis, and so their range."""
        assert self._range is not None
        low, high = self._range.reshape(2, -1, self._probes)
        low, high = low.min(axis=1), high.max(axis=1)
        allowed = _MISS * (high - low) + _NOISE * np.maximum(-low, high) + np.finfo(float).tiny
        return np.repeat(allowed, self._probes)

    def _thinned(self) -> list[list[float]]:
        """Without the rows that lie nearest to the chord of their neighbours, which stay."""
        table = np.array(self.log.rows)
        while len(table) > _MOST_ROWS // 2:
            left, middle, right = table[:-2:2], table[1:-1:2], table[2::2]
            share = ((middle - left)[:, :1]) / (right - left)[:, :1]
            miss = np.abs(left + share * (right - left) - middle)[:, 1:] / self._allowed()
            order = np.argsort(miss.max(axis=1), kind="stable")
            table = np.delete(table, 1 + 2 * order[: len(order) // 2], axis=0)
        return table.tolist()
