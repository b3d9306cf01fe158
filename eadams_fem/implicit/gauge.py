"""Cheap norms for steering, in which the mass matrix is replaced by its diagonal."""

from __future__ import annotations

from operator import truediv

import numpy as np

from ..stepping.measure import Measure
from ..system.system import System


class Gauge:
    """Figures have one entry for each species. Methods on vectors are collective."""

    def __init__(self, system: System, measure: Measure) -> None:
        self._comm, self.maximum = system.comm, measure.maximum
        self._species, self.count = system.row_species, len(system.volumes)
        self._rows = [slice(None)] if self._species is None else self._split(self._species)
        masses = system.mass.diagonal()
        totals = self._comm.sum(np.array([masses[rows].sum() for rows in self._rows]))
        self._roots = np.sqrt(masses / self.on_rows(totals))

    def on_rows(self, figures: np.ndarray) -> np.ndarray:
        return figures if self._species is None else figures[self._species]

    def norms(self, vector: np.ndarray) -> np.ndarray:
        if self.maximum:
            return self.peaks(vector)
        weighted = self._roots * vector
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.array([(part := weighted[rows]) @ part for rows in self._rows])
        return np.sqrt(self._comm.sum(squares))

    def peaks(self, vector: np.ndarray) -> np.ndarray:
        sizes = np.abs(vector)
        return self._comm.max(np.array([sizes[rows].max(initial=0.0) for rows in self._rows]))

    def dot(self, load: np.ndarray, vector: np.ndarray) -> float:
        return self._comm.dot(load, vector)

    def dots(self, vectors: list[np.ndarray], other: np.ndarray) -> np.ndarray:
        return self._comm.sum(np.array([vector @ other for vector in vectors]))

    def ratio(self, vector: np.ndarray, allowed: np.ndarray) -> float:
        """At most 1 if each species is within what it is allowed."""
        ratios = list(map(truediv, self.norms(vector).tolist(), allowed.tolist()))
        return max(ratios) if sum(ratios) < np.inf else np.inf

    def weights(self, allowed: np.ndarray) -> np.ndarray:
        """Those of a Euclidean norm that is like ``ratio``, up to a factor."""
        return self._roots * self.on_rows(allowed.min() / allowed)

    def _split(self, species: np.ndarray) -> list[np.ndarray | slice]:
        return [np.flatnonzero(species == number) for number in range(self.count)]
