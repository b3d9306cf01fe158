"""Groups of columns that no row has twice, so that one difference gives them all."""

from __future__ import annotations

import numpy as np

from ..mesh.halo import Halo


def colour_columns(halo: Halo, owners: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A colour for each own column. Collective, and the same on any number of ranks.

    The entries are given by their rows, in ascending order, and their local columns. Each colour
    is a maximal independent set, found by Luby's method with fixed priorities.
    """
    comm, width = halo.comm, halo.own + len(halo.ghosts)
    priorities = halo.numbers().astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    priorities = (priorities ^ (priorities >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)

    def marked(some: np.ndarray) -> np.ndarray:
        """The own columns that any rank names."""
        return halo.collect(np.bincount(some, minlength=width).astype(float)) > 0

    def among(flags: np.ndarray, some: np.ndarray) -> np.ndarray:
        return halo.spread(flags.astype(float))[some] > 0

    colours, colour = np.full(halo.own, -1), 0
    while comm.any((colours < 0).any()):
        candidates, rows, cols = colours < 0, owners, columns
        while comm.any(candidates.any()):
            live = among(candidates, cols)
            rows, cols = rows[live], cols[live]
            first = np.diff(rows, prepend=-1) > 0
            starts, groups = np.flatnonzero(first), np.cumsum(first) - 1
            ranks = priorities[cols]
            best = np.maximum.reduceat(ranks, starts)[groups] if len(rows) else ranks
            winners = candidates & ~marked(cols[ranks < best])
            colours[winners] = colour
            taken = np.bincount(groups, among(winners, cols), len(starts)) > 0
            candidates &= ~winners & ~marked(cols[taken[groups]])
        live = among(colours < 0, columns)
        owners, columns, colour = owners[live], columns[live], colour + 1
    return colours
