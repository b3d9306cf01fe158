"""Whether a checkpoint belongs to a run, by its settings, and by sums over the problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..stepping.run import Run
from ..stepping.steps import steps_identity
from ..system.outlook import loads_ahead
from ..system.system import System

#: Where in the span the load is compared. Odd fractions miss the zeros of a regular source.
_PROBES = (0.0, 0.2371, 0.5113, 0.7829, 0.9641)
_GIVEN_STEPS = ("Uniform", "Grid")


class Identity:
    """That of a run which has not begun. Every method is collective.

    Attributes:
        entries: JSON values, for each checkpoint of the run.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._stages, self._initial = run, run.stages, run.sweep.initial
        self.entries = {
            "settings": self._settings(),
            "problem": self._fingerprint(run.settings.span),
            "choices": run.preparation.choices,
        }

    def difference(self, content: dict[str, Any]) -> str | None:
        """The first thing in which a checkpoint differs. A finished run's may end earlier."""
        settings, problem = dict(self.entries["settings"]), self.entries["problem"]
        stored = {"events": [], "switches": [], "changes": []} | content["settings"]
        (start, end), own = stored["span"], self._run.settings.span
        if content["run"].get("finished") and start == own[0] and end < own[1]:
            problem = self._fingerprint((start, end))
            settings |= {name: stored[name] for name in ("span", "save_at")}
            if settings["steps"][0] in _GIVEN_STEPS and stored["steps"][0] in _GIVEN_STEPS:
                settings["steps"] = stored["steps"]
            for name in ("breakpoints", "changes"):
                for entries in (settings, stored):
                    entries[name] = [t for t in entries[name] if t < end - self._run.timeline.near]
        if not content.get("all breakpoints", True):
            settings["breakpoints"] = _shared(settings["breakpoints"], stored["breakpoints"])
        changed = [name for name, value in stored.items() if settings[name] != value]
        changed += [
            name
            for name, sums in content["problem"].items()
            if name not in problem or _differ(sums, problem[name])
        ]
        return changed[0] if changed else None

    def load(self, sweep: dict[str, Any]) -> list[float]:
        """A sum of the load where a pass has got to."""
        system = self._stages.system(sweep["stage"])
        with self._stages.board.held(self._stages.board.settings()[0]):
            return _load(system, sweep["t"], sweep["u"])

    def source_differs(self, stored: list[float], sweep: dict[str, Any]) -> bool:
        return _differ(stored, self.load(sweep))

    def _settings(self) -> dict[str, Any]:
        run, settings, stages = self._run, self._run.settings, self._stages
        return {
            "span": list(settings.span),
            **run.lineup.first.identity(),
            "steps": [type(settings.steps).__name__, steps_identity(settings.steps)],
            "save_at": settings.times.tolist(),
            "breakpoints": run.timeline.breakpoints,
            "estimate_error": settings.estimate_error,
            "one_sided_lipschitz": stages.systems[0].one_sided_lipschitz,
            "keep": "all" if run.keep_all else "last",
            "number of unknowns": run.unknowns,
            "events": [[name, event.identity()] for name, event in settings.events.items()],
            "switches": [[n, s.identity()] for n, s in stages.board.switches.items()],
            "changes": [stages.window(number)[0] for number in stages.numbers[1:]],
        }

    def _fingerprint(self, span: tuple[float, float]) -> dict[str, Any]:
        """Weighted sums that depend on the problem, but not on how it is partitioned."""
        stages, sums, seen = self._stages, dict[str, Any](), set[System]()
        with stages.board.held(stages.board.settings()[0]):
            for number in stages.numbers:
                system, (start, end) = stages.system(number), stages.window(number)
                if system in seen or start >= span[1] - self._run.timeline.near:
                    continue
                state = system.initial(start) if seen else self._initial
                where = f" from t = {start:.10g}" if seen else ""
                own = _sums(system, state, (start, min(end, span[1])))
                sums |= {name + where: value for name, value in own.items()}
                seen.add(system)
        return sums


def _sums(system: System, initial: np.ndarray, span: tuple[float, float]) -> dict[str, Any]:
    weights, (start, end) = _weights(system), span
    vectors = {
        "mass matrix": system.mass @ weights,
        "stiffness matrix": system.stiffness @ weights,
        "initial state": initial,
    }
    sums = {name: _digest(system, vector) for name, vector in vectors.items()}
    sums["its materials"] = system.signature(span)
    for share in _PROBES:
        t = start + share * (end - start)
        sums[f"load at {share:.0%} of the span"] = _load(system, t, initial)
    return sums


def _weights(system: System) -> np.ndarray:
    mixed = system.row_keys() * np.uint64(0x9E3779B97F4A7C15)
    return 0.5 + (mixed >> np.uint64(11)) / 2.0**53


def _digest(system: System, vector: np.ndarray) -> list[float]:
    weights = _weights(system)
    return system.comm.sum(np.array([vector @ weights, np.abs(vector) @ weights])).tolist()


def _load(system: System, t: float, state: np.ndarray) -> list[float]:
    return next((_digest(system, load) for load in loads_ahead(system, [t], state)), [0.0, 0.0])


def _shared(times: list[float], stored: list[float]) -> list[float]:
    """Those of the stored times that are, but for rounding, among the others."""
    known, wanted = np.array([-np.inf, *times, np.inf]), np.array(stored, dtype=float)
    above = np.searchsorted(known, wanted)
    gaps = np.minimum(known[above] - wanted, wanted - known[above - 1])
    return wanted[gaps <= 1e-12 * np.abs(wanted)].tolist()


def _differ(one: list[float], other: list[float]) -> bool:
    return bool(np.abs(np.subtract(one, other)).max() > 1e-9 * max(one[1], other[1]))
