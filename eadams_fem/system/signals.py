"""A system's data as a few numbers at each time, cheap enough to take at thousands of times."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.signatures import broadcasts

#: The times at which small data are looked at. A prime, which falls in with no regular source.
LOOKS = 4093
#: Whole loads are looked at until they come to so many numbers, but at least so many times.
_LOAD_ENTRIES, _FEWEST_LOOKS = 2 * 10**7, 251
#: Sums with random weights keep the RMS norm of a change. Several cannot all hide it.
_SUMS = 4
#: Values are summed in blocks of about this many, which stay in the cache.
_BLOCK = 2**15
#: u is also held this share of its size away, as a pulse may have a factor that is 0 at first.
_SHIFT = 0.37


def scattered(keys: np.ndarray, stream: int) -> np.ndarray:
    """A number in (0, 1) for each key, as if drawn at random, and the same on any rank."""
    mixed = keys.astype(np.uint64) + np.uint64((stream + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xD1342543DE82EF95)
    return ((mixed >> np.uint64(12)) + 0.5) / 2.0**52


def shifted(comm: Comm, u: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Other values for u, shaped (..., keys): some above it and some below. Collective."""
    sizes = comm.max(np.abs(u).max(axis=-1, initial=0.0, keepdims=True))
    signs = np.where(scattered(keys, _SUMS) < 0.5, -1.0, 1.0)
    return u + _SHIFT * np.where(sizes > 0, sizes, 1.0) * signs


@contextmanager
def quietly() -> Iterator[None]:
    """Whatever is wrong with the data, the run says so when it gets there."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def tabulate(function: Callable[[Any], np.ndarray], times: list[float], size: int) -> np.ndarray:
    """A row of values for each time; NaN where the function fails."""
    table = np.empty((len(times), size))
    if len(times) > 1 and broadcasts(function):
        # If that fails, the times at which it does are found one by one.
        with suppress(Exception):
            table[:] = function(np.array(times)[:, None])
            return table
    for row, t in enumerate(times):
        try:
            table[row] = function(t)
        except Exception:
            table[row] = np.nan
    return table


@dataclass(frozen=True)
class Source:
    """A function of time that gives this rank's value for each of the keys.

    Attributes:
        parts: split the values into signals, each in units of its own.
    """

    function: Callable[[float], np.ndarray]
    keys: np.ndarray
    parts: Sequence[slice | np.ndarray] = (slice(None),)


class Signals:
    """Attributes:
    looks: at how many times over a span it is worth looking.
    calls: at how many it has looked.
    """

    def __init__(self, comm: Comm, sources: Sequence[Source], looks: int = LOOKS) -> None:
        self._comm, self._sources, self.looks, self.calls = comm, sources, looks, 0
        self._count = sum(len(source.parts) for source in sources)
        self._weights = []
        for source in sources:
            drawn = 2 * np.array([scattered(source.keys, n) for n in range(_SUMS)]).T - 1
            drawn += np.sign(drawn) / 2
            self._weights.append([drawn[part] for part in source.parts])

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Shaped (times, signals, sums), the same on every rank; NaN at a fault. Collective."""
        self.calls += len(times)
        sums, first = np.empty((len(times), self._count, _SUMS)), 0
        for source, weights in zip(self._sources, self._weights, strict=True):
            size = len(source.keys)
            # Ranks must call the sources in the same order, whatever their blocks.
            rows = max(1, _BLOCK // max(size, 1))
            for row in range(0, len(times), rows):
                table = tabulate(source.function, times[row : row + rows].tolist(), size)
                for index, part in enumerate(source.parts):
                    sums[row : row + rows, first + index] = table[:, part] @ weights[index]
            first += len(source.parts)
        sums = self._comm.sum(sums)
        sums[~np.isfinite(sums)] = np.nan
        return sums


def load_signals(
    comm: Comm,
    keys: np.ndarray,
    state: np.ndarray | None,
    load_with: Callable[[np.ndarray | None], Callable[[float], np.ndarray]],
) -> Signals:
    """From whole loads. ``load_with(w)`` gives the load as a function of time. Collective."""
    states = [None] if state is None else [state, shifted(comm, state, keys)]
    entries = int(comm.sum(float(len(keys)))) * len(states)
    looks = min(max(_LOAD_ENTRIES // entries, _FEWEST_LOOKS), LOOKS)
    return Signals(comm, [Source(load_with(held), keys) for held in states], looks)
