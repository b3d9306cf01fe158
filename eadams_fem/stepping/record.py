"""What is known of a run between its saved times: summed heat, the energy balance and peaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..system.accounts import Channels
from ..system.system import System

#: Values within this share of the peak tie with it, so that rounding does not choose its place.
_TIE = 1e-10


@dataclass(frozen=True)
class Energy:
    """The energy balance from the start to each saved time; for a steady state, per unit time.

    Each array has one entry a saved time, and a second axis if there are species.

    Attributes:
        stored: the rise of the body's heat content, latent heat included.
        supplied, lost: the sums of the parts that are positive, and of those that are negative.
        left_over: ``supplied − lost − stored``, which only the error in time keeps from zero.
        parts: the net heat that has entered through each boundary and from each source.
    """

    stored: np.ndarray
    supplied: np.ndarray
    lost: np.ndarray
    left_over: np.ndarray
    parts: dict[str, np.ndarray]

    @classmethod
    def of(cls, channels: Channels, heat: np.ndarray) -> Energy:
        """``heat`` has the channels on its last axis."""
        inputs, stored = heat[..., list(channels.inputs.values())], heat[..., channels.stored]
        supplied, lost = np.maximum(inputs, 0).sum(axis=-1), np.maximum(-inputs, 0).sum(axis=-1)
        parts = {label: heat[..., k] for label, k in channels.inputs.items() if heat[..., k].any()}
        return cls(stored, supplied, lost, supplied - lost - stored, parts)


@dataclass(frozen=True)
class Peak:
    """The largest value at any node and any time. With species, each has an axis for them in front.

    Attributes:
        value, t: how large it is, and when it is reached.
        x: where; None for a ``MatrixProblem``.
    """

    value: np.ndarray | float
    t: np.ndarray | float
    x: np.ndarray | None


@dataclass(frozen=True)
class Record:
    """Attributes:
    heat: from the start to each saved time, shaped (times, species, channels).
    peaks, peak_times: the largest value of each entry of the field, and when it had it.
    """

    heat: np.ndarray
    peaks: np.ndarray
    peak_times: np.ndarray


def find_peak(system: System, peaks: np.ndarray, times: np.ndarray, region: str | None) -> Peak:
    """The highest of the nodes' peaks. Of equal ones, the earliest. Collective."""
    nodes, comm, x = system.nodes_in(region), system.comm, system.coordinates()
    found = []
    for values, when in zip(np.atleast_2d(peaks), np.atleast_2d(times), strict=True):
        values, when = values[nodes], when[nodes]
        highest = comm.max(float(values.max(initial=-np.inf)))
        ties = np.flatnonzero(values >= highest - _TIE * abs(highest))
        keys = when[None, ties] if x is None else np.vstack([when[ties], x[:, nodes][:, ties]])
        first = keys[:, np.lexsort(keys[::-1])[:1]].T.tolist()
        options = [key for part in comm.allgather(first) for key in part]
        found.append([highest, *min(options, default=[np.nan] * len(keys))])
    table = np.array(found) if system.species else np.array(found[0])
    return Peak(table[..., 0][()], table[..., 1][()], None if x is None else table[..., 2:])
