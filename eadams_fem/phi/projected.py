"""The small matrix H that stands for A = M⁻¹K in a Krylov space.

Both classes work in *modes*: coordinates in which H is diagonal, or triangular.
Arrays of several vectors have the modes along their last axis.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import eig, rsf2csf, schur, solve_triangular

from . import pade
from .scalar import march, moments

#: Eigenvalues of (M + γK)⁻¹M are known only down to rounding.
_TINY = 1e-15
#: The rounding in eigenvectors' coordinates, over their condition number: a few epsilon.
_EIGEN_ROUNDING = 1e-15
#: The functions of H are kept for so many lengths of step, and for at least so many powers of t.
_KEPT_LENGTHS, _KEPT_POWERS = 8, 9


class Diagonalised:
    """For symmetric K: Lanczos. ``operator`` projects (M + γK)⁻¹M, or A itself if γ = 0."""

    #: How far a function of A can exceed its largest value on the contour.
    amplification = 1.0
    #: The angular frequency of each mode that swings before it fades, and its rate.
    swings = np.zeros(0), np.zeros(0)

    def __init__(self, operator: np.ndarray, shift: float) -> None:
        values, self.modes = np.linalg.eigh((operator + operator.T) / 2)
        #: A negative value means a mode that grows faster than 1/γ: the shift must shrink.
        self.usable = shift == 0 or values.min(initial=1.0) > -1e-6
        self._inverse = 1 / np.maximum(np.abs(values), _TINY) if shift else np.ones_like(values)
        self.rates = (self._inverse - 1) / shift if shift else values
        self.slowest = float(self.rates.min()) if len(values) else 0.0
        #: The flows of one step share a few lengths. For each: exp(−kH), and k times the moments.
        self._functions: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def unshift(self, images: np.ndarray) -> np.ndarray:
        """From (M + γK)⁻¹b to M⁻¹b."""
        return images * self._inverse

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return vectors * self.rates

    def divide(self, vectors: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(H − points[i])⁻¹ vectors[i] for each i."""
        return vectors / (self.rates - points[:, None])

    def evolve(self, start: np.ndarray, forcing: np.ndarray, k: float) -> np.ndarray:
        """y(k) for y' + Hy = Σ_j forcing[j] (t/k)^j."""
        found, count = self._functions.get(k), len(forcing)
        if found is None or len(found[1]) < count:
            if len(self._functions) >= _KEPT_LENGTHS:
                self._functions.clear()
            z = -k * self.rates
            found = self._functions[k] = np.exp(z), k * moments(z, max(count, _KEPT_POWERS)).T
        return found[0] * start + (found[1][:count] * forcing).sum(axis=0)

    def resolvents(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """rows (H − point)⁻¹ for each point, along a new first axis."""
        return rows / (self.rates - points[:, None, None])

    def cross(
        self,
        start: np.ndarray,
        lengths: np.ndarray,
        strengths: np.ndarray,
        shapes: np.ndarray,
        precision: float,
    ) -> tuple[np.ndarray, float]:
        """y' + Hy = Σ_j strengths[i, j] @ shapes θ^j, solved across pieces i of these lengths.

        Returns y at all their ends, and the relative error, at most ``precision``, that a
        shortcut has added to each piece.
        """
        return march(self.rates, start, lengths, strengths @ shapes), 0.0

    def height(self, real_parts: np.ndarray, k: float) -> np.ndarray:
        """The greatest imaginary part of the numerical range of kA at these real parts."""
        return np.zeros_like(real_parts)


class Triangularised:
    """For nonsymmetric K: Arnoldi, with Padé on the Schur form. See ``Diagonalised``."""

    amplification = 1 + np.sqrt(2)  # Crouzeix and Palencia, 2017

    def __init__(self, operator: np.ndarray, shift: float) -> None:
        form, self.modes = rsf2csf(*schur(operator))
        identity = np.eye(len(form))
        values = np.diag(form)
        self.usable = shift == 0 or values.real.min() > -1e-6
        self._inverse = identity
        if shift:
            np.fill_diagonal(form, np.maximum(np.abs(values.real), _TINY) + 1j * values.imag)
            self._inverse = solve_triangular(form, identity)
            form = (self._inverse - identity) / shift
        self._form, self._shift = form, shift
        self.rates = np.diag(form).real
        self.slowest = float(self.rates.min())
        skew = (form - form.conj().T) / 2j
        self._strip = float(np.abs(np.linalg.eigvalsh(skew)).max())
        self._slope = np.inf
        if shift:
            values, vectors = np.linalg.eigh((self._inverse + self._inverse.conj().T) / (2 * shift))
            if values[0] > 0:
                vectors = vectors / np.sqrt(values)
                self._slope = np.abs(np.linalg.eigvalsh(vectors.conj().T @ skew @ vectors)).max()

    @property
    def swings(self) -> tuple[np.ndarray, np.ndarray]:
        frequencies = np.abs(np.diag(self._form).imag)
        return frequencies[frequencies > self.rates], self.rates[frequencies > self.rates]

    def unshift(self, images: np.ndarray) -> np.ndarray:
        return images @ self._inverse.T

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self._form.T

    def divide(self, vectors: np.ndarray, points: np.ndarray) -> np.ndarray:
        result = np.zeros(vectors.shape, dtype=complex)
        for row in reversed(range(len(self._form))):
            known = result[:, row + 1 :] @ self._form[row, row + 1 :]
            result[:, row] = (vectors[:, row] - known) / (self._form[row, row] - points)
        return result

    def evolve(self, start: np.ndarray, forcing: np.ndarray, k: float) -> np.ndarray:
        return pade.evolve(-k * self._form, start, k * forcing.T)

    def resolvents(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        result = np.zeros((len(self._form), len(points) * len(rows)), dtype=complex)
        given, shifts = np.tile(rows.T, len(points)), np.repeat(points, len(rows))
        for index, column in enumerate(self._form.T):
            known = column[:index] @ result[:index]
            result[index] = (given[index] - known) / (column[index] - shifts)
        return result.T.reshape(len(points), *rows.shape)

    def cross(
        self,
        start: np.ndarray,
        lengths: np.ndarray,
        strengths: np.ndarray,
        shapes: np.ndarray,
        precision: float,
    ) -> tuple[np.ndarray, float]:
        """By eigenvectors if they are well enough conditioned, and otherwise by Padé."""
        rates, vectors, rounding = self._eigen
        if rounding <= precision:
            given = np.linalg.solve(vectors, np.vstack([start, shapes]).T).T
            return march(rates, given[0], lengths, strengths @ given[1:]) @ vectors.T, rounding
        return pade.cross(-self._form, start, lengths, strengths, shapes), 0.0

    @cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray, float]:
        rates, vectors = eig(self._form)
        return rates, vectors, _EIGEN_ROUNDING * float(np.linalg.cond(vectors))

    def height(self, real_parts: np.ndarray, k: float) -> np.ndarray:
        """A sector with its tip at −1/γ, cut to a strip; both as H shows them, with a margin."""
        height = np.full_like(real_parts, k * self._strip)
        if np.isfinite(self._slope):
            height = np.minimum(height, self._slope * np.maximum(real_parts + k / self._shift, 0))
        return 1.25 * height


Projected = Diagonalised | Triangularised


class Modal:
    """The maps between a space's coordinates and its modes, for as long as it stays as it is.

    Attributes:
        modes, duals: as columns, the coordinates of each mode, and the weights that find it.
        frontier: likewise, the directions that are not known.
        coupling: for each mode, how far its image reaches into each of those.
    """

    def __init__(self, projected: Projected, frame: np.ndarray, images: np.ndarray) -> None:
        self.projected, self.images, known = projected, images, images.shape[1]
        self.modes, self.frontier = frame[:, :known] @ projected.modes, frame[:, known:]
        self.duals = self.modes.conj()
        self.coupling = (self.frontier.T @ images @ projected.modes).T

    def of(self, state: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In modes: a state, and M⁻¹ times the loads that have these images."""
        return state @ self.duals[: len(state)], self.projected.unshift(images @ self.duals)
