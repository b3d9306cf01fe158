"""Who owns the entries that several ranks share, and their exchange between neighbours."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from ..core.comm import Comm
from .numbering import split_by_rank

_TAG = 23117


def share(comm: Comm, keys: np.ndarray) -> tuple[np.ndarray, Halo]:
    """Give each of the ascending keys to the lowest rank that has it. Collective.

    Returns the order that puts the own keys first and then the ghosts, and the halo for it.
    """
    if comm.size == 1:
        return np.arange(len(keys)), Halo(comm, len(keys), keys[:0])
    cuts = split_by_rank(comm, keys)
    received = comm.alltoall(np.split(keys, cuts))
    _, first, inverse = np.unique(np.concatenate(received), return_index=True, return_inverse=True)
    winner = first[inverse]
    ends = np.cumsum([len(part) for part in received])[:-1]
    own = np.concatenate(comm.alltoall(np.split(winner == np.arange(len(winner)), ends)))
    numbers = comm.offsets(own.sum())[comm.rank] + np.cumsum(own) - 1
    numbers = np.concatenate(comm.alltoall(np.split(numbers, cuts)))[winner]
    numbers = np.concatenate(comm.alltoall(np.split(numbers, ends)))
    ghosts = np.flatnonzero(~own)
    ghosts = ghosts[np.argsort(numbers[ghosts])]
    order = np.concatenate([np.flatnonzero(own), ghosts])
    return order, Halo(comm, int(own.sum()), numbers[ghosts])


class Halo:
    """Local vectors hold ``own`` entries, then the ghosts. Every method is collective.

    Own entries are numbered consecutively, rank after rank. ``ghosts`` are the ascending
    numbers of the other ranks' entries that this one needs.
    """

    def __init__(self, comm: Comm, own: int, ghosts: np.ndarray) -> None:
        self.comm, self.own, self.ghosts = comm, own, ghosts
        self.offsets = comm.offsets(own)
        self.start, self.total = int(self.offsets[comm.rank]), int(self.offsets[-1])
        #: Where the ghosts of each rank after the first begin.
        self.cuts = np.searchsorted(ghosts, self.offsets[1:-1])
        wanted = comm.alltoall(np.split(ghosts, self.cuts))
        self._shared = np.concatenate(wanted).astype(np.intp) - self.start
        self._shared_values, self._ghost_values = np.empty(len(self._shared)), np.empty(len(ghosts))
        self._outward: list[Any] = []
        self._inward: list[Any] = []
        shared = np.split(self._shared_values, np.cumsum([len(part) for part in wanted])[:-1])
        for rank, buffer in enumerate(np.split(self._ghost_values, self.cuts)):
            if len(buffer):
                self._outward.append(comm.mpi.Recv_init(buffer, rank, _TAG))
                self._inward.append(comm.mpi.Send_init(buffer, rank, _TAG + 1))
            if len(shared[rank]):
                self._outward.append(comm.mpi.Send_init(shared[rank], rank, _TAG))
                self._inward.append(comm.mpi.Recv_init(shared[rank], rank, _TAG + 1))
        if self._outward:
            weakref.finalize(self, _free, self._outward + self._inward)

    def numbers(self) -> np.ndarray:
        """The global number of each local entry."""
        return np.concatenate([np.arange(self.start, self.start + self.own), self.ghosts])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Append the ghosts' values along the last axis. With no ghosts, this is no copy."""
        if not self._outward:
            return values
        local = np.empty((*values.shape[:-1], self.own + len(self.ghosts)))
        local[..., : self.own] = values
        for index in np.ndindex(values.shape[:-1]):
            self._shared_values[:] = values[index][self._shared]
            _exchange(self._outward)
            local[index][self.own :] = self._ghost_values
        return local

    def collect(self, local: np.ndarray) -> np.ndarray:
        """Add the ghost entries of a vector to their owners', in place; return the own ones."""
        if self._inward:
            self._ghost_values[:] = local[self.own :]
            _exchange(self._inward)
            np.add.at(local, self._shared, self._shared_values)
        return local[: self.own]


def _exchange(requests: list[Any]) -> None:
    kind = type(requests[0])
    kind.Startall(requests)
    kind.Waitall(requests)


def _free(requests: list[Any]) -> None:
    """Freeing a request involves no other rank, so the garbage collector may do it."""
    from mpi4py import MPI

    if not MPI.Is_finalized():
        for request in requests:
            request.Free()
