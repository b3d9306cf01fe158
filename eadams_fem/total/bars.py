"""Error bars, from the same quantity in the run and in the rich solution.

A bar is a little more than the estimate, which is the difference of the two, corrected for the
error that they share. To it is added a floor for where the difference passes through zero: what
is known of the rich solution's own error there, in space and in time, and of a curved surface.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.checks import check_name, real_array
from ..fem.system import on_mesh
from ..stepping.events import replaying
from ..stepping.solution import Solution
from ..system.quantity import Quantity
from .extremes import between_nodes
from .figures import LEFT, NOISE, Comparer, Figures
from .pairing import partners
from .spikes import DISTURBED, MEANINGLESS, Spike
from .start import Limits

#: A bar is this multiple of the estimate, and more by this multiple of the play in the gain.
_MARGIN, _PLAY = 1.12, 1.0
#: Of the other flows' errors, or of the other crossings', this share is taken as a floor.
_NEIGHBOURS = 0.01
#: The effect of a curved surface is a rough figure, so bars get this multiple of it.
_CURVE_MARGIN = 1.5
#: This share of the error that singularities leave in the rich solution reaches every point.
_CARRIED = 0.25
#: Flows come from a residual, and so have more noise than u.
_FLOW_NOISE = 100 * NOISE


@contextmanager
def quietly() -> Iterator[None]:
    """The rich solution's warnings are of a problem and of settings that the user never gave."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def value_of(solution: Solution, quantity: str, argument: Any) -> np.ndarray:
    if quantity == "event":
        check_name("event_error", argument, "event or switch", solution.events)
        return solution.events[argument]
    value = getattr(solution, quantity)(argument)
    return np.asarray(value.value if quantity == "peak" else value)


@dataclass
class Unknown:
    """The ``Assessment`` of a solution whose rich run has failed."""

    run: Solution
    doubts: dict[str, str]
    better = None

    def __post_init__(self) -> None:
        self.errors = np.full((len(self.run.t), len(self.run.species) or 1), np.nan)

    def field(self) -> np.ndarray:
        return np.full_like(self.run.u, np.nan)

    def of(self, quantity: str, argument: Any, signed: bool) -> np.ndarray:
        return np.nan * value_of(self.run, quantity, argument)


@dataclass
class Bars:
    """The ``Assessment`` of a solution. Every method is collective.

    Attributes:
        run, rich: the two solutions, with the same rows.
        figures: for each saved time.
        local: for each row, the size of the rich field's error, (rows, species, nodes).
        shifts: by time and species, what the true shape of a curved surface may change.
    """

    run: Solution
    rich: Solution
    comparer: Comparer
    limits: Limits
    figures: Sequence[Figures]
    local: np.ndarray
    shifts: np.ndarray
    doubts: dict[str, str]

    def __post_init__(self) -> None:
        self.errors = self._table("gain") * self._table("difference")
        self.better = self.rich if np.isfinite(self.errors[-1]).all() else None
        self._system, self._rows = self.run._system, slice(-len(self.run.u), None)

    def field(self) -> np.ndarray:
        pair = self.comparer.pair
        change = self.run.u - pair.lowered(pair.embedded(self.rich.u))
        return _fitted(self._table("gain")[self._rows], change) * change

    def of(self, quantity: str, argument: Any, signed: bool) -> np.ndarray:
        value = value_of(self.run, quantity, argument)
        if quantity in ("heat", "peak") and self.run._record and not self.rich._record:
            return np.nan * value
        gain = self._table("flow_gain" if quantity in ("flow", "heat") else "gain")
        play = self._table("play")
        if quantity in ("peak", "event"):
            # These belong to no saved time, and events to no species.
            axis = 0 if quantity == "peak" and self.run.species else None
            gain, play = (np.fmax.reduce(f[-max(len(f) - 1, 1) :], axis=axis) for f in (gain, play))
        else:
            gain, play = (_fitted(f[-len(value) :], value) for f in (gain, play))
        with quietly():
            change, floor = getattr(self, f"_{quantity}")(argument, value)
        if signed:
            return (gain * change)[()]
        bar = (_MARGIN + _PLAY * play) * gain * np.abs(change) + floor
        return np.where(np.isinf(floor), np.inf, bar)[()]

    def _probe(self, points: Any, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = real_array("the probe points", points).reshape(self.comparer.pair.space.dim, -1)
        change, local = value - self.rich.probe(x), np.abs(self._system.probe(x)(self.local))
        for row, figures in enumerate(self.figures[self._rows]):
            for spike in figures.spikes:
                distances = spike.distances(x)
                local[row, spike.species, distances < DISTURBED] *= 2
                local[row, spike.species, distances < MEANINGLESS] = np.inf
        return change, (local + self._everywhere()[self._rows, :, None]).reshape(value.shape)

    def _mean(self, region: str | None, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The rich solution's local errors largely cancel in a mean.
        local = np.abs(self._system.mean(region)(self.local))
        floor = np.sqrt(self._table("play")[self._rows]) * local + self._everywhere()[self._rows]
        return value - self.rich.mean(region), floor.reshape(value.shape)

    def _maximum(self, region: str | None, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._extreme(region, value, 1.0)

    def _minimum(self, region: str | None, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._extreme(region, value, -1.0)

    def _extreme(
        self, region: str | None, value: np.ndarray, sign: float
    ) -> tuple[np.ndarray, np.ndarray]:
        best = sign * self._largest(self.rich.u, region, int(sign))
        floor = self._at_largest(sign * self.run.u, self.local, region)
        floor += self._everywhere()[self._rows]
        for row, figures in enumerate(self.figures[self._rows]):
            floor[row, self._spiked(figures.spikes, region, sign)] = np.inf
        return value - best, floor.reshape(value.shape)

    def _peak(self, region: str | None, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        run, best = self.run, self._largest(self.rich.peak_field(), region, 1)
        floor = self._at_largest(run.peak_field(), np.fmax.reduce(self.local)[None], region)[0]
        # A peak between the saved times has the rich run's time error in full.
        floor += np.fmax.reduce(self._everywhere() + self._table("unsettled") / LEFT)
        with replaying(self._system, run.crossings):
            spikes = [s for t in run.step_times.tolist() for s in self.comparer.spikes.at(t)]
        floor[self._spiked(spikes, region, 1.0)] = np.inf
        return value - best, floor.reshape(value.shape)

    def _flow(self, boundary: str, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._through(boundary, self.run._flows, self.rich._flows)

    def _heat(self, boundary: str, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        run, rich = (s._by_species(s._tracked("Summed heat").heat) for s in (self.run, self.rich))
        return self._through(boundary, run, rich)

    def _through(
        self, boundary: str, run: np.ndarray, rich: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the two solutions' figures for all channels."""
        channels, curved = self.run._channels, self.comparer.outline.curved
        column, changes = channels.of(boundary), run - rich
        change, others = changes[..., column], list(channels.through.values())
        noise = _FLOW_NOISE * np.abs(run).max(axis=-1)
        share = _NEIGHBOURS + _fitted(self._table("play")[-len(run) :], change)
        if boundary in self.run._flow_doubts and not on_mesh(self._system, "").custom_forms:
            return change, np.full_like(change, np.inf)  # Two held values clash at a corner.
        # A flow that was prescribed, or is zero, is the same in both and owes nothing to others.
        floor = share * np.abs(changes[..., others]).max(axis=-1) * (np.abs(change) > noise)
        return change, floor + np.abs(run[..., column]) * (
            _FLOW_NOISE + (_CURVE_MARGIN * curved.share if curved else 0)
        )

    def _event(self, name: str, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ours, theirs = self.run.crossings[name], self.rich.crossings[name]
        found = partners(ours, theirs)
        change = value - np.append(theirs.t, np.nan)[found]
        floor = np.nan_to_num(np.abs(np.append(theirs.time_error, 0.0)[found]))
        floor += _NEIGHBOURS * np.abs(np.nan_to_num(change)).max(initial=0.0)
        times = self.run.t[self._rows]
        nearest = np.abs(times[:, None] - value).argmin(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            floor += np.nan_to_num(
                self._level_floor(ours.quantity)[nearest] / np.abs(ours.rate), posinf=np.inf
            )
        return change, np.where(found < 0, np.inf, floor)

    def _level_floor(self, quantity: Quantity) -> np.ndarray:
        """For each row, how far the rich solution's value of an event's quantity may be off."""
        run, region = self.run, quantity.region
        if not isinstance(quantity.where, str):
            x = np.reshape(quantity.where, (-1, 1))
            floor = self._probe(x, run.probe(x))[1][..., 0]
        elif quantity.where == "mean":
            floor = self._mean(region, run.mean(region))[1]
        else:
            sign = 1.0 if quantity.where == "max" else -1.0
            nodal = self.rich.maximum(region) if sign > 0 else self.rich.minimum(region)
            # The rich run's event follows its nodes, and misses what lies between them.
            missed, floor = self._extreme(region, nodal, sign)
            floor = floor + np.abs(missed)
        return floor.reshape(len(floor), -1)[:, quantity.species_number(self._system)]

    def _everywhere(self) -> np.ndarray:
        """The floor that all values of u have, by time and species."""
        carried = _CARRIED * self._table("singular") * self._table("difference")
        shifts = _CURVE_MARGIN * self.shifts
        return self._table("unsettled") + NOISE * self._table("size") + carried + shifts

    def _largest(self, fields: np.ndarray, region: str | None, side: int) -> np.ndarray:
        """Of ``side`` times rich fields, as far as the exact solution can follow."""
        limits = self.limits.on(side)
        found = between_nodes(self.comparer.pair.home, side * fields, region)
        return np.minimum(found, limits if self.run.species else limits[0])

    def _at_largest(self, fields: np.ndarray, local: np.ndarray, region: str | None) -> np.ndarray:
        """The local figure, (rows, species), at the node of a region where a field is largest."""
        nodes, comm = self._system.nodes_in(region), self._system.comm
        fields, local = fields.reshape(local.shape)[..., nodes], local[..., nodes]
        largest = comm.max(fields.max(axis=-1, initial=-np.inf))[..., None]
        return comm.max(np.where(fields >= largest, local, 0.0).max(axis=-1, initial=0.0))

    def _spiked(self, spikes: Sequence[Spike], region: str | None, sign: float) -> list[int]:
        """The species that a point source makes infinite in a region."""
        space = self.comparer.pair.space
        x = space.points[:, : space.own][:, self._system.nodes_in(region)]
        distinct = {(s.species, *s.place): s for s in spikes if s.sign == sign}.values()
        return [s.species for s in distinct if space.comm.any((s.distances(x) < 1).any())]

    def _table(self, name: str) -> np.ndarray:
        """One of the figures, by time and species."""
        return np.array([getattr(figures, name) for figures in self.figures])


def _fitted(table: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Figures by row and species, to broadcast with values (rows, [species], ...)."""
    shape = table.shape[: 1 + (table.shape[1] > 1)]
    return table.reshape(shape + (1,) * (like.ndim - len(shape)))
