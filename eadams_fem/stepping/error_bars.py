"""What a ``Solution`` says of its total error. The package ``total`` supplies the figures."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError


class Assessment(Protocol):
    #: The RMS error of each species at each saved time.
    errors: np.ndarray
    #: The warnings on the estimate, by their kind.
    doubts: dict[str, str]
    #: The solution in the richer space, if that reached the last saved time.
    better: Any

    def field(self) -> np.ndarray: ...

    def of(self, quantity: str, argument: Any, signed: bool) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorBars:
    """For each quantity ``q``, ``q_error`` takes the same arguments and has the same shape.

    It gives the bar: the exact solution's value is expected within ``q ± q_error``. With
    ``signed=True`` it gives the best estimate of ``q`` less that value. A bar is infinite where
    the value has no meaning, and NaN where the estimate failed. The methods are collective.
    """

    _total: Assessment | None = field(default=None, repr=False)

    @property
    def total_error(self) -> np.ndarray | None:
        """The RMS error against the exact solution, of mesh and time together, at each saved time.

        It is the RMS of all species together; None unless ``total_error=True`` was given.
        """
        return None if self._total is None else np.sqrt((self._total.errors**2).mean(axis=1))

    @property
    def total_error_by_species(self) -> np.ndarray | None:
        """The same, shaped (times, species)."""
        return None if self._total is None else self._total.errors.copy()

    def field_error(self) -> np.ndarray:
        """The estimate of ``u`` less the exact solution at the nodes, shaped as ``u``."""
        return self._assessment().field()

    def probe_error(self, points: ArrayLike, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``probe(points)``; with ``signed``, the estimate of its error.

        Examples:
            >>> solution = ea.solve(bar, (0, 0.1), total_error=True)
            >>> ea.with_error(solution.probe([0.5])[-1, 0], solution.probe_error([0.5])[-1, 0])
            '0.37259 ± 0.00014'
        """
        return self._assessment().of("probe", points, signed)

    def mean_error(self, region: str | None = None, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``mean(region)``; with ``signed``, the estimate of its error."""
        return self._assessment().of("mean", region, signed)

    def minimum_error(self, region: str | None = None, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``minimum(region)``; the exact least value may lie between the nodes."""
        return self._assessment().of("minimum", region, signed)

    def maximum_error(self, region: str | None = None, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``maximum(region)``; with ``signed``, the estimate of its error."""
        return self._assessment().of("maximum", region, signed)

    def flow_error(self, boundary: str, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``flow(boundary)``; with ``signed``, the estimate of its error."""
        return self._assessment().of("flow", boundary, signed)

    def heat_error(self, boundary: str, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``heat(boundary)``; with ``signed``, the estimate of its error."""
        return self._assessment().of("heat", boundary, signed)

    def peak_error(self, region: str | None = None, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``peak(region).value``."""
        return self._assessment().of("peak", region, signed)

    def event_error(self, name: str, *, signed: bool = False) -> np.ndarray:
        """The error bar of ``events[name]``; infinite for a crossing that may not exist."""
        return self._assessment().of("event", name, signed)

    def _assessment(self) -> Assessment:
        if self._total is None:
            raise InputError("This solution has no error bars. Solve with total_error=True.")
        return self._total
