"""States, loads and polynomials of them, held as coordinates in a Krylov space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import hypot

import numpy as np
from scipy.special import comb


@dataclass(eq=False)
class State:
    """A vector u. The space rewrites its coordinates whenever it changes its basis."""

    coordinates: np.ndarray

    def norm(self) -> float:
        return length(self.coordinates)

    def distance(self, other: State) -> float:
        pair = stack([self, other], max(len(self.coordinates), len(other.coordinates)))
        return length(pair[0] - pair[1])


@dataclass(eq=False)
class Load:
    """An assembled load b, but for a part whose M⁻¹-norm is at most ``missed``."""

    coordinates: np.ndarray
    missed: float = 0.0


def length(vector: np.ndarray) -> float:
    """The Euclidean norm, safe from overflow and underflow."""
    return hypot(*vector.tolist())


def stack(items: Sequence[State | Load], size: int) -> np.ndarray:
    """Coordinates as rows; those from before the basis grew are padded with zeros."""
    rows = np.zeros((len(items), size))
    for row, item in enumerate(items):
        rows[row, : len(item.coordinates)] = item.coordinates
    return rows


class Forcing:
    """Σ_i Σ_j weights[i, j] θ^j terms[i], for θ from 0 to 1 over a step. A State u means Mu."""

    def __init__(self, terms: Sequence[State | Load], weights: np.ndarray) -> None:
        self.terms, self.weights = list(terms), weights

    @classmethod
    def through(cls, nodes: Sequence[float] | np.ndarray, terms: Sequence[Load]) -> Forcing:
        """The polynomial that takes these values at these θ."""
        if all(term is terms[0] for term in terms):
            return cls.constant(terms[0])
        return cls(terms, lagrange(np.asarray(nodes, dtype=float)))

    @classmethod
    def constant(cls, term: State | Load) -> Forcing:
        return cls([term], np.ones((1, 1)))

    def __add__(self, other: Forcing) -> Forcing:
        return self._plus(other.terms, other.weights)

    def __sub__(self, other: Forcing) -> Forcing:
        return self._plus(other.terms, -other.weights)

    def at(self, theta: float) -> Forcing:
        """The value at θ, as a constant."""
        powers = theta ** np.arange(self.weights.shape[1])
        return Forcing(self.terms, (self.weights @ powers)[:, None])

    def times(self, *coefficients: float) -> Forcing:
        """This constant times the polynomial with these coefficients, lowest power first."""
        return Forcing(self.terms, self.weights * np.array(coefficients))

    def part(self, start: float, end: float) -> Forcing:
        """The same polynomial, with θ now running from 0 to 1 over [start, end]."""
        if (start, end) == (0, 1):
            return self
        powers = np.arange(self.weights.shape[1])
        weights = self.weights
        if start:
            exponents = np.maximum(powers[:, None] - powers, 0)
            weights = weights @ (comb(powers[:, None], powers) * start**exponents)
        return Forcing(self.terms, weights * (end - start) ** powers)

    def missed(self) -> float:
        """The mean over the step of what the loads' coordinates miss."""
        missed = [term.missed if isinstance(term, Load) else 0.0 for term in self.terms]
        if not any(missed):
            return 0.0
        values = np.abs(self.weights @ _powers(self.weights.shape[1]))
        return float((missed @ values).sum()) / values.shape[1]

    def _plus(self, terms: list[State | Load], weights: np.ndarray) -> Forcing:
        """Equal terms share a row, so that their weights can cancel exactly."""
        places = {term: row for row, term in enumerate(dict.fromkeys(self.terms + terms))}
        total = np.zeros((len(places), max(self.weights.shape[1], weights.shape[1])))
        for part, block in ((self.terms, self.weights), (terms, weights)):
            rows, columns = [places[term] for term in part], total[:, : block.shape[1]]
            if rows == list(range(rows[0], rows[0] + len(rows))):
                columns[rows[0] : rows[-1] + 1] += block
            else:
                np.add.at(columns, rows, block)
        return Forcing(list(places), total)


def lagrange(nodes: np.ndarray) -> np.ndarray:
    """Row i holds the coefficients of the polynomial that is 1 at node i and 0 at the others."""
    count = len(nodes)
    # Row j + 1 holds the power j. The first row stays 0, so that one shift serves all powers.
    columns, others = np.zeros((count + 1, count)), nodes[_others(count)]
    columns[1] = 1.0
    lower, own = columns[:-1], columns[1:]
    for roots in others:
        np.subtract(lower, roots * own, out=own)
    return (own / (nodes - others).prod(axis=0)).T


def divided_difference(nodes: np.ndarray) -> np.ndarray:
    """The weights of the values in their highest divided difference."""
    return 1 / (nodes - nodes[_others(len(nodes))]).prod(axis=0)


def divided_differences(nodes: np.ndarray) -> np.ndarray:
    """Column j holds the same for the first j + 1 nodes."""
    identity, upper = _triangles(len(nodes))
    return upper / (nodes[:, None] - nodes + identity).cumprod(axis=1)


@cache
def _others(count: int) -> np.ndarray:
    """Column i holds every index but i."""
    return (np.arange(1, count)[:, None] + np.arange(count)) % count


@cache
def _triangles(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.eye(count), np.tri(count).T


@cache
def _powers(count: int) -> np.ndarray:
    return np.vander((np.arange(8) + 0.5) / 8, count, increasing=True).T
