"""Which crossing of the rich run stands for which of the run's own."""

from __future__ import annotations

import numpy as np

from ..stepping.events import Crossings


def partners(ours: Crossings, theirs: Crossings) -> np.ndarray:
    """For each of our crossings the index of theirs, or −1 if it has none."""
    found, shared = np.full(len(ours.t), -1), min(len(ours.t), len(theirs.t))
    if not shared:
        return found
    distances = np.abs(ours.t[:, None] - theirs.t)
    distances[ours.rising[:, None] != theirs.rising] = np.inf
    # Cycles drift apart, so nearness only decides where they are out of step from the start.
    if (
        distances[0].argmin() == 0 == distances[:, 0].argmin()
        and abs(len(ours.t) - len(theirs.t)) < 2
    ):
        found[:shared] = np.arange(shared)
    else:
        nearest = distances.argmin(axis=1)
        found = np.where(distances.argmin(axis=0)[nearest] == np.arange(len(found)), nearest, -1)
    return np.where(np.isfinite(distances[np.arange(len(found)), found]), found, -1)
