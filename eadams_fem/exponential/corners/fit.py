"""Finding the polynomial that the load is on each piece, and testing it.

Each new sample first tests the polynomial through the earlier ones, and only then joins them.
A piece is done at once if its first inner sample lies on the line between its ends, and
otherwise when two samples in a row pass. One that uses up its samples is split at all of them,
so that nothing which they have seen is forgotten.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ...linalg.pencil import EPS
from ...phi.piecewise import Pieces, row_lengths
from ...stepping.timeline import Timeline
from .samples import Samples, TooRich

#: Where a piece is sampled after its ends. Each is near the largest error of the polynomial
#: before it, and none is a simple fraction, behind which a regular signal could hide.
_NODES = (0.4701853, 0.7963107, 0.1634479, 0.9251723, 0.3071291, 0.0597139, 0.6458317)
_POWERS = len(_NODES) + 2
#: The defect on a piece over the one that its tests have shown. See ``exponential/linear.py``.
_SAFETY = 1.5
#: The most by which interpolation at the nodes enlarges errors in the samples.
_LEBESGUE = 5.0
#: One test is enough if it passes by this factor, which a curved load hardly does by chance.
_STRAIGHT = 1e-3
#: The share of the allowed defect that may be left out of the loads' coordinates.
_MISSED_SHARE = 0.05
#: A part of a piece may make the error that this share of the whole piece may, however short.
_LEAST_SHARE = 1 / 16
#: A piece of fewer resolutions than this has no room for its parts' samples.
_INDIVISIBLE = 256
#: The most pieces in a step.
MOST_PIECES = 2000


@dataclass
class _Batch:
    """Pieces that have had the same number of samples. Each array has a row for each."""

    starts: np.ndarray
    ends: np.ndarray
    #: The least length that counts when the allowed error is shared out.
    least: np.ndarray
    coefficients: np.ndarray
    #: The polynomial that vanishes at all samples so far.
    vanishing: np.ndarray
    #: For the last two tests, the two norms of the defect that ``Pieces`` names.
    defects: np.ndarray

    @classmethod
    def empty(cls, starts: np.ndarray, ends: np.ndarray, least: np.ndarray, width: int) -> _Batch:
        count = len(starts)
        one = np.tile(np.eye(_POWERS)[0], (count, 1))
        nothing = np.zeros((count, _POWERS, width))
        return cls(starts, ends, least, nothing, one, np.zeros((count, 2, 2)))

    def __getitem__(self, chosen: np.ndarray) -> _Batch:
        return _Batch(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def at(self, theta: float) -> np.ndarray:
        return self.starts + theta * self.lengths

    def join(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add one sample to each polynomial, in Newton's way. Returns by how much it was missed."""
        thetas = (times - self.starts) / self.lengths
        powers = np.vander(thetas, _POWERS, increasing=True)
        defects = values - (powers[:, None] @ self.coefficients)[:, 0]
        shape = self.vanishing / np.sum(self.vanishing * powers, axis=1, keepdims=True)
        self.coefficients += shape[:, :, None] * defects[:, None]
        self.vanishing = np.roll(self.vanishing, 1, axis=1) - thetas[:, None] * self.vanishing
        return defects


class Fit:
    """The load over one step. Every method is collective.

    Args:
        tolerance: what the defects may add up to over the span, in the M-norm.
        shift: the γ of ``samples.filtered``.
    """

    def __init__(
        self, samples: Samples, timeline: Timeline, tolerance: float, shift: float
    ) -> None:
        self._samples, self._timeline = samples, timeline
        self._tolerance, self._shift = tolerance, shift
        self._done: list[_Batch] = []

    @staticmethod
    def missable(tolerance: float, timeline: Timeline) -> float:
        """The tolerance for its ``Samples``."""
        return _MISSED_SHARE * tolerance / timeline.length

    def pieces(self, knots: np.ndarray) -> Pieces:
        """Raises TooRich if the step must be shorter."""
        starts, ends, least = knots[:-1], knots[1:], _LEAST_SHARE * np.diff(knots)
        while len(starts):
            if len(starts) + sum(map(len, self._done)) > MOST_PIECES:
                raise TooRich
            rough = self._curves(self._lines(starts, ends, least))
            cuts = np.column_stack([rough.starts, *map(rough.at, sorted(_NODES)), rough.ends])
            starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
            least = np.repeat(rough.least, len(_NODES) + 1)
        return self._collected(knots[-1])

    def _lines(self, starts: np.ndarray, ends: np.ndarray, least: np.ndarray) -> _Batch:
        """Keep the pieces that are straight, and return the others after their first test."""
        samples = self._samples
        batch = _Batch.empty(starts, ends, least, samples.width)
        # Unless the load jumps, the sample that begins a piece can also end the one before.
        firsts, middles, lasts = self._beside(starts, +1), batch.at(_NODES[0]), ends.copy()
        shared = np.append(ends[:-1] == starts[1:], False)
        lasts[shared], lasts[~shared] = firsts[1:][shared[:-1]], self._beside(ends[~shared], -1)
        distinct, places = np.unique([firsts, lasts, middles], return_inverse=True)
        places = places.reshape(3, -1)
        times, values = distinct[places], samples(distinct)[places]
        self._begin(batch, times, values)
        allowed = self._allowed(batch)
        enough = np.maximum(_STRAIGHT * allowed, np.minimum(self._noise(batch), allowed))
        bent = self._keep(batch, batch.defects[:, -1, 1] <= enough)

        batch = _Batch.empty(starts[bent], ends[bent], least[bent], samples.width)
        times, values = times[:, bent], values[:, bent]
        beyond = times[1] > batch.ends
        times[1, beyond] = self._beside(batch.ends[beyond], -1)
        values[1, beyond] = samples(times[1, beyond])
        self._begin(batch, times, values)
        enough = np.maximum(_STRAIGHT * allowed[bent], self._noise(batch))
        return batch[self._keep(batch, batch.defects[:, -1, 1] <= enough)]

    def _curves(self, batch: _Batch) -> _Batch:
        """Raise the degree until the pieces pass. Returns those that must be split."""
        for node in _NODES[1:]:
            if not len(batch):
                return batch
            self._test(batch, batch.at(node), self._samples(batch.at(node)))
            plain, filtered = batch.defects.max(axis=1).T
            # A defect also shows at once in the stiff modes, however short the piece.
            stiff = np.minimum(self._shift * filtered, batch.lengths * plain)
            passed = (filtered <= self._allowed(batch)) & (stiff <= self._tolerance)
            batch = batch[self._keep(batch, passed | (filtered <= self._noise(batch)))]
        return batch[self._keep(batch, batch.lengths < _INDIVISIBLE * self._timeline.resolution)]

    def _begin(self, batch: _Batch, times: np.ndarray, values: np.ndarray) -> None:
        batch.join(times[0], values[0])
        batch.join(times[1], values[1])
        self._test(batch, times[2], values[2])

    def _test(self, batch: _Batch, times: np.ndarray, values: np.ndarray) -> None:
        defects = _SAFETY * batch.join(times, values)
        norms = np.column_stack([row_lengths(defects), self._samples.filtered(defects)])
        batch.defects = np.stack([batch.defects[:, -1], norms], axis=1)

    def _keep(self, batch: _Batch, passed: np.ndarray) -> np.ndarray:
        self._done.append(batch[passed])
        return ~passed

    def _allowed(self, batch: _Batch) -> np.ndarray:
        rate = self._tolerance / self._timeline.length
        return rate * np.maximum(1.0, batch.least / batch.lengths)

    def _noise(self, batch: _Batch) -> np.ndarray:
        """The defect that rounding explains, in the load and in the times."""
        coefficients, filtered = batch.coefficients, self._samples.filtered
        size, rise = filtered(coefficients[:, 0]), filtered(coefficients[:, 1:].sum(axis=1))
        return 64 * EPS * (size + rise) + rise * self._timeline.resolution / batch.lengths

    def _beside(self, times: np.ndarray, side: int) -> np.ndarray:
        return np.array([self._timeline.beside(t, side) for t in times.tolist()])

    def _collected(self, end: float) -> Pieces:
        starts, coefficients, defects = (
            np.concatenate([getattr(batch, name) for batch in self._done])
            for name in ("starts", "coefficients", "defects")
        )
        order = np.argsort(starts)
        powers, directions = np.nonzero(coefficients.any(axis=0))
        used = coefficients[order, : powers.max(initial=0) + 1, : directions.max(initial=-1) + 1]
        plain, filtered = defects[order].max(axis=1).T
        missed = _LEBESGUE * self._samples.missed
        return Pieces(np.append(starts[order], end), used, plain, filtered, missed)
