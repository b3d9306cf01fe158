"""The fields of all saved times: in memory, or in a temporary file if only the last is kept."""

from __future__ import annotations

import tempfile
from typing import IO

import numpy as np

from ..core.comm import Comm


class Shelf:
    """Holds ``count`` arrays of one shape. Putting and getting are collective."""

    def __init__(self, comm: Comm, count: int, in_memory: bool) -> None:
        self._comm, self._count, self._in_memory = comm, count, in_memory
        self._file: IO[bytes] | None = None
        #: All of them; or, with a file, the one that was put last.
        self.kept = np.zeros(0)
        #: The indices that have been put.
        self.filled: set[int] = set()

    @classmethod
    def of(cls, comm: Comm, fields: np.ndarray) -> Shelf:
        shelf = cls(comm, len(fields), in_memory=True)
        shelf.kept, shelf.filled = fields, set(range(len(fields)))
        return shelf

    def put(self, index: int, field: np.ndarray) -> None:
        if not self.filled:
            self.kept = np.full((self._count if self._in_memory else 1, *field.shape), np.nan)
        self.kept[index if self._in_memory else 0] = field
        if not self._in_memory:
            with self._comm.agree("Writing a field to the temporary folder (TMPDIR)"):
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                self._file.seek(index * self.kept.nbytes)
                self._file.write(self.kept.tobytes())
                self._file.flush()
        self.filled.add(index)

    def get(self, index: int) -> np.ndarray:
        """NaN for an index that was never put."""
        if index not in self.filled:
            return np.full(self.kept.shape[1:], np.nan)
        if self._file is None:
            return self.kept[index]
        with self._comm.agree("Reading a field from the temporary folder (TMPDIR)"):
            self._file.seek(index * self.kept.nbytes)
            return np.frombuffer(self._file.read(self.kept.nbytes)).reshape(self.kept.shape[1:])

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()
