"""The error at each knot of a step: what was handed on to the step, and what it adds."""

from __future__ import annotations

import numpy as np

from ...phi.flow import Error
from ...phi.piecewise import PiecewiseTrial
from ...phi.scalar import recurrence
from ..growth import Envelope
from ..ledger import UNBOUNDED, Ledger


class Account:
    """In the M-norm.

    Args:
        before: the error at the first knot.
        envelope: how errors fade or grow.
        covered: the least rate that the trial's own error functions allow for.
    """

    def __init__(
        self, trial: PiecewiseTrial, before: Ledger, envelope: Envelope, covered: float
    ) -> None:
        self._trial, self._before = trial, before
        self._slowest = slowest = envelope.lowest
        self._elapsed = trial.pieces.knots - trial.pieces.knots[0]
        lengths = trial.pieces.lengths[:, None]
        self._rates, amounts = trial.rest()
        rates = np.append(slowest, np.maximum(self._rates[1:], slowest))
        with np.errstate(over="ignore", invalid="ignore"):
            self._beyond = envelope.factor * _growth(self._elapsed * max(covered - slowest, 0.0))
            amounts = amounts * envelope.factor * _growth(lengths * max(-slowest, 0.0))
            rest = recurrence(np.zeros(len(rates)), _growth(-lengths * rates), amounts)
        self._rest = np.minimum(rest, UNBOUNDED)

    def at(self, index: int) -> Ledger:
        with np.errstate(over="ignore"):
            truncation = self._trial.truncation(index) * self._beyond[index]
            made = truncation + Error(self._rates, self._rest[index])
            return self._before.after(self._elapsed[index], self._slowest).plus(made)

    def largest(self) -> float:
        """About the most at any knot."""
        made = self._trial.truncation_totals() + self._rest.sum(axis=1)
        return max(self.at(index).total for index in (int(np.argmax(made)), -1))


def _growth(exponents: np.ndarray) -> np.ndarray:
    """Kept finite, even times an envelope's factor, so that no error of zero turns into NaN."""
    return np.exp(np.minimum(exponents, 400.0))
