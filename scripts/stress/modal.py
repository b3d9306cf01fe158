"""Linear problems on a line, solved mode by mode on matrices that are written down here."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from .signals import Signal
from .trial import Reference

EPSILON = float(np.finfo(float).eps)


def assembled(diagonal: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """From each cell's two equal diagonal entries, and its other two."""
    return (
        np.diag(np.r_[diagonal, 0] + np.r_[0, diagonal]) + np.diag(beside, 1) + np.diag(beside, -1)
    )


def mass_matrix(weights: np.ndarray, lumped: bool) -> np.ndarray:
    """``weights`` are each cell's length times its capacity."""
    return assembled(weights / 2, 0 * weights) if lumped else assembled(weights / 3, weights / 6)


@dataclass
class Modes:
    """``M v' + K v = Σ vector · signal(t)``, where ``u = offset + v``."""

    mass: np.ndarray
    stiffness: np.ndarray
    initial: np.ndarray
    offset: float = 0.0
    loads: list[tuple[np.ndarray, Signal]] = field(default_factory=list)
    #: The nodes at which v is the sum of these heights times their signals.
    held: dict[int, list[tuple[float, Signal]]] = field(default_factory=dict)

    def __call__(self, times: np.ndarray, accuracy: float) -> Reference:
        free = np.setdiff1d(np.arange(len(self.mass)), list(self.held))
        mass, stiffness = (matrix[np.ix_(free, free)] for matrix in (self.mass, self.stiffness))
        rates, modes = eigh(stiffness, mass)
        loads = [(vector[free], signal) for vector, signal in self.loads]
        v = np.zeros((len(times), len(self.mass)))
        for node, terms in self.held.items():
            # With this part taken out, the rest does not feel the slope of the held value.
            lift = np.linalg.solve(mass, self.mass[free, node])
            for height, signal in terms:
                loads.append((height * (stiffness @ lift - self.stiffness[free, node]), signal))
                values = height * np.array([signal(t) for t in times])
                v[:, node] += values
                v[:, free] -= np.outer(values, lift)
        y = np.exp(-np.outer(times, rates)) * (modes.T @ mass @ (self.initial - v[0])[free])
        for vector, signal in loads:
            y += signal.response(rates, times) * (modes.T @ vector)
        v[:, free] += y @ modes.T
        # Rounding seeds the fastest mode, and moves each rate by a share of the largest.
        seeded = np.abs(self.initial).max() * np.exp(-times * min(rates[0], 0))
        drift = rates[-1] * np.minimum(times, 1 / max(rates[0], 1e-300))
        # It also moves the edges of pulses.
        gaps = np.concatenate([[], *(np.diff(signal.marks) for _, signal in loads)])
        drift += times / gaps[gaps > 0].min(initial=np.inf)
        doubt = 4 * EPSILON * (len(free) * seeded + (10 + drift) * np.abs(v).max() + self.offset)
        return Reference(self.offset + v[:, None], doubt[:, None, None] + 0 * v[:, None])
