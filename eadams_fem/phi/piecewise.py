"""The flow under a load that is a polynomial on each of many pieces, and its error.

The error functions g_f of ``flow.py`` obey scalar equations themselves, so they are followed
across the corners exactly as the modes are. The error at a corner is therefore not a sum over
the pieces before it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.pencil import EPS
from .contour import Contour
from .flow import Error, judge
from .forcing import State, stack
from .krylov import KrylovSpace
from .scalar import march


@dataclass(frozen=True)
class Pieces:
    """A load between ascending *knots*, in the coordinates of the space's loads."""

    knots: np.ndarray
    #: Shaped (pieces, powers of θ, coordinates), for θ from 0 to 1 over each piece.
    coefficients: np.ndarray
    #: For each piece, how far the true load b may be from its polynomial: in the norm of M⁻¹b,
    #: and in that of (M + γK)⁻¹b.
    defects: np.ndarray
    filtered_defects: np.ndarray
    #: A further defect in the first norm: what the coordinates miss.
    missed: float

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.knots)

    def part(self, index: int, end: float) -> Pieces:
        """One piece, cut short."""
        return self._of(np.array([index]), np.array([self.knots[index], end]))

    def cut(self, knots: np.ndarray) -> Pieces:
        """The same load between other knots, which leave out none of its own in their range."""
        return self._of(np.searchsorted(self.knots, knots[:-1], side="right") - 1, knots)

    def _of(self, parents: np.ndarray, knots: np.ndarray) -> Pieces:
        lengths, coefficients = self.lengths[parents], self.coefficients[parents]
        offsets, count = (knots[:-1] - self.knots[parents]) / lengths, coefficients.shape[1]
        # Horner's scheme moves each polynomial's origin.
        for lowest in range(count - 1 if offsets.any() else 0):
            for power in reversed(range(lowest, count - 1)):
                coefficients[:, power] += offsets[:, None] * coefficients[:, power + 1]
        coefficients *= np.vander(np.diff(knots) / lengths, count, increasing=True)[..., None]
        defects = self.defects[parents], self.filtered_defects[parents]
        return Pieces(knots, coefficients, *defects, self.missed)


class PiecewiseTrial:
    """A flow in the space as it stands. Makes no solve and no collective call.

    Args:
        lowest: how far to the left the contour must reach, as a rate.
        precision: the relative error that is acceptable in a piece.

    Attributes:
        coordinates: those of the solution at each knot, as rows.
        sizes: its M-norm there.
    """

    def __init__(
        self, space: KrylovSpace, state: State, pieces: Pieces, lowest: float, precision: float
    ) -> None:
        self._space, self.pieces = space, pieces
        self._k = pieces.knots[-1] - pieces.knots[0]
        self._projected = projected = space.projected
        self._precision = precision
        self._modes = modes = space.modal.modes
        self._images = space.load_images.T[: pieces.coefficients.shape[2]]
        self._shapes = projected.unshift(self._images @ modes.conj())
        start = stack([state], space.basis.size)[0] @ modes.conj()
        self._values, self._shortcut = projected.cross(
            start, pieces.lengths, pieces.coefficients, self._shapes, precision
        )
        self.coordinates: np.ndarray = (self._values @ modes.T).real
        self.sizes = row_lengths(self.coordinates)
        self._left = self._k * min(0.0, projected.rates.min(initial=0.0), lowest)
        self._rates, self._profiles = np.zeros(1), np.zeros((len(pieces.knots), 1))
        #: The coordinates of the direction in which the truncation error mostly lies.
        self.direction = np.zeros(0)

    def wanted(self, tolerance: float, horizon: float) -> np.ndarray | None:
        """As ``Trial.wanted``. Only the error at the last knot is handed on, and can add up."""
        space, pieces, k = self._space, self.pieces, self._k
        if space.known == space.basis.size:
            return None
        contour = Contour.throughout(space, k, self._left, pieces.lengths.min())
        frontier = space.frame[:, space.known :]
        coupling = space.modal.coupling.T
        functions = self._error_functions(contour.points / k, frontier, coupling)

        stiff = np.abs(space.projected.rates * self._values) @ np.abs(coupling).sum(axis=0)
        size = max(self.sizes.max(), k * self._pushes().max())
        floor = 32 * EPS * ((2 + k / space.shift) * size + space.shift * stiff.max())
        allowed = np.full(functions.shape[:2], tolerance)
        allowed[-1] /= np.maximum(np.minimum(horizon / k, contour.lifetimes), 1.0)
        self._rates = contour.rates / k
        self._profiles, direction = judge(space, functions, np.maximum(allowed, floor + 1e-300))
        self.direction = frontier @ functions[-1, np.argmin(np.abs(contour.points))].real
        return direction

    def integrals(self) -> np.ndarray:
        """Those of the coordinates over time, from the first knot to each.

        They obey the same equation, with the start and the integral of the load as their load.
        """
        given, lengths = self.pieces.coefficients, self.pieces.lengths
        count, powers, width = given.shape
        strengths = np.zeros((count, powers + 1, width + 1))
        raised = given * (lengths[:, None] / np.arange(1, powers + 1))[..., None]
        strengths[:, 1:, :-1], strengths[:, 0, -1] = raised, 1.0
        strengths[1:, 0, :-1] = np.cumsum(raised.sum(axis=1), axis=0)[:-1]
        start = self._values[0]
        shapes = np.vstack([self._shapes, start])
        values, _ = self._projected.cross(0 * start, lengths, strengths, shapes, self._precision)
        return (values @ self._modes.T).real

    def truncation(self, index: int) -> Error:
        """At a knot, from cutting the Krylov iteration short. Call ``wanted`` first."""
        return Error.of(self._rates, self._profiles[index])

    def truncation_totals(self) -> np.ndarray:
        return self._profiles[:, -1]

    def rest(self) -> tuple[np.ndarray, np.ndarray]:
        """What each piece adds through the load's defects, the linear solver and rounding.

        Returns rates, and a row of amounts for each piece, as in ``Error``.
        """
        space, pieces, lengths = self._space, self.pieces, self.pieces.lengths
        shift, k = space.shift, lengths[:, None]
        octaves = np.arange(-4, np.log2(16 * self._k / lengths.min()))
        rates = np.append(0.0, 2**octaves / self._k)
        # (1 + γλ)(1 − exp(−kλ))/λ, bounded octave by octave.
        gains = k - shift * np.expm1(-k * np.append(rates[1:], np.inf))
        profiles = np.minimum(pieces.filtered_defects[:, None] * gains, pieces.defects[:, None] * k)

        sizes = np.maximum(self.sizes[:-1], self.sizes[1:])
        rate = 1 / shift if shift else np.abs(space.projected.rates).max(initial=0.0)
        used = row_lengths(np.diff(self.coordinates, axis=0))
        used += lengths * (rate * sizes + self._pushes())
        inexact = EPS + space.inexactness
        slow = inexact * used + (2 * EPS + self._shortcut) * sizes + lengths * pieces.missed
        return rates, np.diff(profiles + slow[:, None], prepend=0.0)

    def _pushes(self) -> np.ndarray:
        """For each piece, the larger norm of (M + γK)⁻¹b at its two ends."""
        coefficients = self.pieces.coefficients
        ends = np.stack([coefficients[:, 0], coefficients.sum(axis=1)])
        return row_lengths(ends @ self._images).max(axis=0)

    def _error_functions(
        self, points: np.ndarray, frontier: np.ndarray, coupling: np.ndarray
    ) -> np.ndarray:
        """The closed form of ``Trial``, at each knot: shaped (knots, points, frontier)."""
        pieces, projected, shift = self.pieces, self._space.projected, self._space.shift
        resolvents = projected.resolvents(coupling, points)
        # ∫ exp(−(t − s)λ) b(s) ds, for each coordinate of the load.
        nothing = np.zeros((len(self._images), len(points)), dtype=complex)
        forced = march(points, nothing, pieces.lengths, pieces.coefficients[..., None])
        responses = (points + 1 / shift)[:, None, None] * (resolvents @ self._shapes.T)
        responses += (self._images @ frontier).T
        functions = (responses @ forced.T).transpose(2, 0, 1)

        flat = resolvents.reshape(len(points) * len(coupling), -1)
        held = (projected.unshift(self._values) / shift @ flat.T).reshape(functions.shape)
        decay = np.exp(np.outer(pieces.knots[0] - pieces.knots, points))
        return (1 + shift * points[:, None]) * (functions - held + decay[..., None] * held[0])


def row_lengths(rows: np.ndarray) -> np.ndarray:
    """Euclidean norms along the last axis, safe from overflow, and from underflow of them all."""
    scale = float(np.abs(rows).max(initial=0.0)) or 1.0
    return scale * np.linalg.norm(rows / scale, axis=-1)
