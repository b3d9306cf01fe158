"""The spatial error of a run, cell by cell, and whether it or the time error dominates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError
from ..fem.system import FemSystem, has_mesh
from ..stepping.monitor import Keyed, Monitor, Snapshot
from ..system.system import System
from .points import TimeIntegral
from .residual import Residual
from .shortfall import ShortfallError

if TYPE_CHECKING:
    from ..stepping.step import Step

#: The RMS estimate is good to a factor of a few, so neither error dominates within this one.
_MARGIN = 5.0
#: Saved times closer than this share of the run are skipped, so that many saves stay cheap.
_SAVED_GAP = 0.03
#: A cell stands out if its η² is this many times the mean, which is rare for smooth solutions.
_STANDS_OUT = 10
#: The error is concentrated if such cells hold most of it.
_CONCENTRATED = 0.5
#: The share of a step over which u is differenced in time: short, yet well above rounding.
_RATE_STEP = 1e-4
#: Cells this close to the worst tie with it, so that rounding does not choose among them.
_NEAR_TIE = 0.9999


class SpatialIndicator(Monitor):
    """A monitor that estimates how much of the mesh's error each cell makes. It gives no bound.

    Pass it in ``monitors``; to have it written, also in the ``extras`` of a later ``Results``.
    It estimates the error's energy, ``(∫∫ diffusion·|∇e|² dx dt)^½``, summed over the species.
    For a steady state there is no integral in time.

    Examples:
        >>> indicator = ea.SpatialIndicator()
        >>> solution = ea.solve(bar, (0, 0.1), monitors=[indicator])
        >>> indicator.gather().shape
        (50,)
        >>> print(f"{indicator.summary()['space_error']['relative']:.1%}")
        1.8%
    """

    def __init__(self) -> None:
        self._prepared: tuple[System, tuple[float, float]] | None = None
        self._stage: tuple[FemSystem, list[Residual]] | None = None

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        if not has_mesh(system) or system.custom_forms:
            raise InputError(
                "the spatial indicator needs a Problem whose capacity and diffusion are "
                "coefficients; it cannot see into matrices or bilinear forms"
            )
        self._system, self._space, self._span = system, system.space, span
        self._steady, first = span[0] == span[1], system.during(span[0])
        if self._prepared != (system, span):
            self._stage, self._prepared = None, (system, span)
        if not self._steady:
            u = None
            if first.varying:
                u = self._space.halo.spread(first.expand(span[0], first.initial(span[0])))
            self._shortfall = ShortfallError(first, span, self._residuals(span[0], u))
        # One entry for each cell, and last the energy of the solution on all ranks.
        self._integral = TimeIntegral(span, len(system.space.cells) + 1)
        self._largest: dict[str, Any] = {"space": None, "time": None, "next": span[0]}
        self._step: Step | None = None

    def step(self, step: Step) -> None:
        self._step = step
        for t in self._integral.wanted(step.start, step.t):
            squares, _, energy = self._sample(step, t)
            self._integral.add(t, np.append(squares, energy))

    def save(self, snapshot: Snapshot) -> None:
        largest, (start, end) = self._largest, self._span
        if snapshot.error_estimate is not None:
            largest["time"] = max(largest["time"] or 0.0, float(snapshot.error_estimate))
        due = snapshot.t >= largest["next"] or snapshot.t == end
        if self._steady:
            self._assess_steady(snapshot.t, np.array(snapshot.u))
        elif self._step is not None and snapshot.t > start and due:
            parts = self._sample(self._step, snapshot.t)[1], self._shortfall.rms(snapshot.t)
            largest["space"] = max(largest["space"] or 0.0, float(np.hypot(*parts)))
            largest["next"] = float(snapshot.t + _SAVED_GAP * (end - start))

    def state(self) -> dict[str, Any]:
        integral, keys = self._integral, self._space.cell_keys
        return {
            "sum": Keyed(keys, integral.sum[:-1]),
            "latest": Keyed(keys, integral.latest[:-1]),
            "energy": [float(integral.sum[-1]), float(integral.latest[-1])],
            "clock": dict(integral.clock),
            "largest": dict(self._largest),
            "duration": self._span[1] - self._span[0],
        }

    def restore(self, state: dict[str, Any]) -> None:
        integral = self._integral
        integral.sum = np.append(state["sum"].values, state["energy"][0])
        integral.latest = np.append(state["latest"].values, state["energy"][1])
        integral.clock, self._largest = dict(state["clock"]), dict(state["largest"])
        if state.get("duration", np.inf) < self._span[1] - self._span[0]:
            self._lengthen(state["duration"])

    def _lengthen(self, before: float) -> None:
        """The weights depend on the length of the run, and the sums are of a shorter one."""
        assert self._stage is not None
        integral, comm = self._integral, self._space.comm
        gains = np.mean([residual.gain_over(before) for residual in self._stage[1]], axis=0)
        squares = integral.total()[:-1]
        # The RMS figure has the weights twice under its root.
        old, new = comm.sum(np.array([squares.sum(), squares @ gains**2]))
        if old > 0 and self._largest["space"]:
            self._largest["space"] *= float(np.sqrt(new / old))
        integral.sum[:-1] *= gains
        integral.latest[:-1] *= gains

    def cell_data(self) -> dict[str, np.ndarray]:
        """The indicator so far, in this rank's cells. Its squares add up to the total's."""
        return {"space_indicator": np.sqrt(self._squares())}

    def gather(self) -> np.ndarray:
        """The indicator in all cells, in the order of a serial run. Collective."""
        whole = np.empty(self._space.total_cells)
        own = self._space.cells.keys, self.cell_data()["space_indicator"]
        for keys, values in self._space.comm.each(*own):
            whole[keys] = values
        return whole

    def summary(self) -> dict[str, Any]:
        """The totals, which error dominates, and what to refine. Collective."""
        space, squares, energy = self._space, self._squares(), self._integral.total()[-1]
        total = space.comm.sum(float(squares.sum()))

        def share(cells: np.ndarray) -> float:
            return space.comm.sum(float(squares[cells].sum())) / total if total else 0.0

        worst = self._worst_place(squares)
        concentrated = share(squares > _STANDS_OUT * total / space.total_cells) > _CONCENTRATED
        dominant = _dominant(self._largest["space"], self._largest["time"])
        advice = _advice(
            "steady" if self._steady else dominant, worst if concentrated else None, space.degree
        )
        entries = {
            "indicator": np.sqrt(total),
            "relative": np.sqrt(total / energy) if energy > 0 else None,
            "rms": self._largest["space"],
            "time_rms": self._largest["time"],
            "dominant": dominant,
            "advice": advice,
            "worst_cell": worst,
            "region_shares": {name: share(cells) for name, cells in space.cells.regions.items()},
        }
        return {"space_error": entries}

    def _squares(self) -> np.ndarray:
        """Each cell's η² so far, with the share of the span's shortfall that is behind us."""
        start, end = self._span
        done = 1.0 if self._steady else (self._integral.clock["reached"] - start) / (end - start)
        return self._integral.total()[:-1] + done * self._shortfall.squares

    def _sample(self, step: Step, t: float) -> tuple[np.ndarray, float, float]:
        """Each cell's η², the RMS error, and the solution's energy, at a time in the step."""
        reach = max(_RATE_STEP * (step.t - step.start), 4 * float(np.spacing(abs(t))))
        # Away from the step's ends, whose values may come from another formula than its inside.
        # And just before t, where the data may jump even inside a step.
        t = min(max(t - 2 * reach, step.start + 2 * reach), step.t - 2 * reach)
        t = max(t, step.start)
        before, after = max(step.start, t - reach), min(step.t, t + reach)
        early, late = (self._space.halo.spread(np.array(step.at(s))) for s in (before, after))
        t, u, rate = (before + after) / 2, (early + late) / 2, (late - early) / (after - before)
        return self._evaluate(t, u, rate)

    def _assess_steady(self, t: float, field: np.ndarray) -> None:
        system, u = self._system.during(t), self._space.halo.spread(field)
        squares, rms, energy = self._evaluate(t, u, np.zeros_like(u))
        self._integral.sum = np.append(squares, energy)
        state = system.restrict(t, field)
        self._shortfall = ShortfallError(system, self._span, self._residuals(t, u), state)
        self._largest["space"] = float(np.hypot(rms, self._shortfall.rms(t)))

    def _residuals(self, t: float, u: np.ndarray | None) -> list[Residual]:
        """Those of the conditions that hold at t."""
        system = self._system.during(t)
        if self._stage is None or self._stage[0] is not system:
            span, equations = (t, t + (self._span[1] - self._span[0])), enumerate(system.equations)
            self._stage = system, [Residual(self._space, e, k, span, u) for k, e in equations]
        return self._stage[1]

    def _evaluate(
        self, t: float, u: np.ndarray, rate: np.ndarray
    ) -> tuple[np.ndarray, float, float]:
        deposits = self._system.during(t).point_loads.deposits(t) if self._space.dim == 1 else []
        found = [residual(t, u, rate, deposits) for residual in self._residuals(t, u)]
        squares, sums = zip(*found, strict=True)
        error, energy = self._space.comm.sum(np.sum(sums, axis=0))
        return np.sum(squares, axis=0), float(np.sqrt(error / self._system.volume)), float(energy)

    def _worst_place(self, squares: np.ndarray) -> list[float]:
        """The centre of the worst cell; of several that tie, the first."""
        space = self._space
        cells = np.flatnonzero(
            squares >= _NEAR_TIE * space.comm.max(float(squares.max(initial=0)))
        )[:1]
        centres = space.cells.nodes(cells).mean(axis=1).T.tolist()
        found = space.comm.allgather(list(zip(space.cells.keys[cells], centres, strict=True)))
        return min((pair for part in found for pair in part), default=(0, []))[1]


def _dominant(space: float | None, time: float | None) -> str:
    if space is None or time is None:
        return "unknown"
    return "space" if space > _MARGIN * time else "time" if time > _MARGIN * space else "neither"


def _advice(dominant: str, hot_spot: list[float] | None, degree: int) -> str:
    mesh = "refine the mesh" + (" or use degree 2" if degree == 1 else "")
    if hot_spot is not None:
        mesh = f"refine the mesh near ({', '.join(f'{x:.4g}' for x in hot_spot)})"
    steps = "tighten the tolerance or shorten the steps"
    return {
        "steady": f"To reduce the spatial error, {mesh}.",
        "space": f"The spatial error dominates: {mesh}.",
        "time": f"The time error dominates: {steps}.",
        "neither": f"The errors in space and time are alike: {mesh}, and {steps}.",
        "unknown": f"The time error was not estimated. To reduce the spatial error, {mesh}.",
    }[dominant]
