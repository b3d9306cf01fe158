"""Products with K whose rows cancel, as where a good conductor is nearly at one temperature."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from .pencil import EPS
from .protocol import Backend, Matrix

#: Products of two numbers of so many bits, and their sum over a row, are exact.
_BITS = 24
#: A row whose sum is below this share of its absolute sum was assembled to have none.
_ASSEMBLY = 2 * EPS


class CompensatedStiffness:
    """K and the vector are each split into leading bits and a rest. Every method is collective.

    The splitting is that of Ozaki, Ogita, Oishi and Rump (Numerical Algorithms 59, 2012).

    Attributes:
        doubt: for each row, how far rounding in its entries may have moved its sum.
    """

    def __init__(self, backend: Backend, stiffness: Matrix, row_sizes: np.ndarray) -> None:
        """``row_sizes`` are the sums of the entries' absolute values."""
        self._comm, rows = backend.comm, stiffness.rows()
        leading = _leading(rows.data, np.repeat(row_sizes, np.diff(rows.indptr)))
        self._leading, self._rest = (
            backend.matrix(csr_matrix((data, rows.indices, rows.indptr), rows.shape))
            for data in (leading, rows.data - leading)
        )
        ones = np.ones(len(row_sizes))
        sums = self._leading @ ones + self._rest @ ones
        # Left in, such a sum would be a heat sink in proportion to the offset of u.
        spurious = np.abs(sums) <= _ASSEMBLY * row_sizes
        self._sinks = np.where(spurious, sums, 0.0)
        self.doubt = np.where(spurious, 0.0, EPS / 4 * row_sizes)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        leading = _leading(vector, self._comm.max(float(np.abs(vector).max(initial=0.0))))
        small = self._leading @ (vector - leading) + self._rest @ vector - self._sinks * vector
        return self._leading @ leading + small

    def close(self) -> None:
        self._leading.close()
        self._rest.close()


def _leading(values: np.ndarray, largest: np.ndarray | float) -> np.ndarray:
    exponents = np.frexp(largest)[1] - _BITS
    return np.ldexp(np.round(np.ldexp(values, -exponents)), exponents)
