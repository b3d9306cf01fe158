"""The ranks that share a problem. One rank needs no MPI."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .errors import EAdamsError, SolveError

T = TypeVar("T")
Number = TypeVar("Number", float, np.ndarray)

#: MPI counts in 32 bits, so long arrays travel in pieces of this size.
_MESSAGE_BYTES = 2**28


class Comm:
    """An mpi4py communicator, or none. Every method is collective."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()

    def sum(self, value: Number) -> Number:
        return self._reduce(value, "SUM")

    def max(self, value: Number) -> Number:
        return self._reduce(value, "MAX")

    def min(self, value: Number) -> Number:
        return self._reduce(value, "MIN")

    def any(self, flag: bool | np.bool_) -> bool:
        return self.max(float(flag)) > 0

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return self.sum(float(left @ right))

    def allgather(self, item: T) -> list[T]:
        return [item] if self.size == 1 else self.mpi.allgather(item)

    def each(self, *arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
        """Every rank's arrays in turn, of any size. All ranks must take them all."""
        for root, layouts in enumerate(self.allgather([(a.shape, a.dtype) for a in arrays])):
            if root == self.rank:
                parts = list(arrays if self.size == 1 else map(np.ascontiguousarray, arrays))
            else:
                parts = [np.empty(shape, kind) for shape, kind in layouts]
            for part in parts if self.size > 1 else ():
                data = part.reshape(-1).view(np.uint8)
                for start in range(0, len(data), _MESSAGE_BYTES):
                    self.mpi.Bcast(data[start : start + _MESSAGE_BYTES], root=root)
            yield parts

    def broadcast(self, item: T) -> T:
        """Rank 0's item."""
        return item if self.size == 1 else self.mpi.bcast(item, root=0)

    def alltoall(self, items: list[T]) -> list[T]:
        """Send ``items[r]`` to rank r; return what each rank sent here."""
        return items if self.size == 1 else self.mpi.alltoall(items)

    def offsets(self, count: int) -> np.ndarray:
        """Where each rank's ``count`` rows begin, and last the total."""
        return np.concatenate([[0], np.cumsum(self.allgather(int(count)))])

    @contextmanager
    def agree(self, what: str) -> Iterator[None]:
        """Run rank-local work; if it fails anywhere, raise the same error everywhere.

        The block must make no collective call. Our own errors keep their class and text.
        Any other becomes a SolveError that says "``what`` failed".
        """
        failure: Exception | None = None
        try:
            yield
        except Exception as error:
            failure = error
        first = int(self.min(float(self.size if failure is None else self.rank)))
        if first == self.size:
            return
        report: tuple[type[EAdamsError], str] = (SolveError, "")
        if isinstance(failure, EAdamsError):
            if self.size == 1:
                raise failure
            report = (type(failure), str(failure))
        elif failure is not None:
            where = f" on rank {self.rank}" if self.size > 1 else ""
            report = (SolveError, f"{what} failed{where}: {type(failure).__name__}: {failure}")
        if self.size > 1:
            report = self.mpi.bcast(report, root=first)
        raise report[0](report[1]) from failure

    def _reduce(self, value: Number, operation: str) -> Number:
        if self.size == 1:
            return value
        from mpi4py import MPI

        buffer = np.array(value, dtype=float, order="C", ndmin=1)
        self.mpi.Allreduce(MPI.IN_PLACE, buffer, op=getattr(MPI, operation))
        if isinstance(value, np.ndarray):
            return buffer.reshape(value.shape)
        return float(buffer[0])
