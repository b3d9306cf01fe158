"""Which points of a workload are measured, and for how long each may run."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any

from .curves import NEAR, done, time_at
from .materials.problems import MATERIALS
from .store import Point, Store
from .workloads import ADAPTIVE, FACTORIZATIONS, GOALS, TS, WORKLOADS

#: A peer is cut off once it is this much slower than another that it competes with.
_BEHIND = 1.5
#: Below this many seconds nothing is cut off, since noise would decide.
_SHORTEST_LIMIT = 2.0
_ON_RANKS = {"cholesky": "redundant", "cholmod": "mumps"}


def _neighbours(config: dict[str, Any]) -> list[dict[str, Any]]:
    """On a finer mesh a factorisation costs more solves, and a loose solve does more harm."""
    others = []
    if config["linear"] in FACTORIZATIONS:
        others.append(config | {"lag": 4 if config["lag"] == 2 else 2})
    if "ksp_rtol" in config and config.get("lag") != 1 and config["solver"] != "fixed":
        others += [config | {"ksp_rtol": min(f * config["ksp_rtol"], 0.3)} for f in (1 / 3, 3)]
    if "loosening" in config:
        others += [config | {"loosening": f * config["loosening"]} for f in (1 / 4, 4)]
    return [other for other in others if other != config]


def _newtons(config: dict[str, Any]) -> list[dict[str, Any]]:
    """On a finer mesh more nodes change their phase in a step, which needs tighter solves."""
    if "snes_rtol" not in config:
        return []
    tighter = config | {"snes_rtol": config["snes_rtol"] / 10, "ksp_rtol": 0.01}
    return [
        tighter,
        tighter | {"scheme": {"cn": "bdf2", "bdf2": "cn", 2: 3, 3: 2}[config["scheme"]]},
    ]


@dataclass
class Campaign:
    store: Store
    name: str
    ranks: int
    settings: dict[str, dict[str, Any]]
    cutoff: float
    thorough: bool
    goals: tuple[float, ...]

    def run(self, solvers: list[str]) -> None:
        if self.name in MATERIALS:
            self._materials(solvers)
            return
        if not self.store.prepare(self.name):
            return
        for goal in self.goals if self.ranks == 1 or self.thorough else self.goals[:1]:
            self._ours(solvers, goal)
            if (ours := self._seconds("default", goal)) == inf:
                print(f"{self.name}: the peers wait for our default row at {goal:g}", flush=True)
                continue
            limit = self.cutoff * ours
            self._adaptive([f for f in self._families(goal) if f in solvers], goal, limit)
            if "fixed" in solvers and self.ranks == 1 and self._key("fixed", goal) in self.settings:
                configs = [self._config("fixed", goal, s) for s in self._solvers("fixed", goal)]
                self._bracket(self._race(configs, limit), limit, 3)

    def _materials(self, solvers: list[str]) -> None:
        """Each peer is a target of its own, so none is cut off for being behind another."""
        material = MATERIALS[self.name]
        for goal in self.goals:
            if not self.store.prepare(self.name, goal=goal):
                continue
            start = {"workload": self.name, "ranks": self.ranks, "goal": goal, "tol": 3 * goal}
            if "default" in solvers:
                self._bracket(start | {"solver": "default"}, inf, 3)
            limit = self.cutoff * self._seconds("default", goal)
            for peer in material.peers_at(self.store.size) if self.ranks == 1 else ():
                wanted = peer in solvers and self._key(peer, goal) in self.settings
                if wanted and self.store.prepare(self.name, peer, goal):
                    linear = material.solvers[: 1 if peer == "calculix" else None]
                    configs = [self._config(peer, goal, solver) for solver in linear]
                    config = self._race(configs, limit)
                    self._bracket(self._race([config, *_newtons(config)], limit), limit, 3)

    def _ours(self, solvers: list[str], goal: float) -> None:
        # The true error is usually a fraction of the tolerance.
        start = {"workload": self.name, "ranks": self.ranks, "goal": goal, "tol": 3 * goal}
        if "default" in solvers:
            self._bracket(start | {"solver": "default"}, inf, 3)
        if self.ranks > 1:
            return
        for row in ("no-estimate", "implicit"):
            if row in solvers:
                self._bracket(start | {"solver": row}, inf, 3)
        limit = max(self.cutoff * self._seconds("default", goal), _SHORTEST_LIMIT)
        if "eadams2" in solvers and (goal == GOALS[0] or self.thorough):
            self._bracket(start | {"solver": "eadams2"}, limit, 3 if self.thorough else 2)
        if goal == GOALS[0] and not WORKLOADS[self.name].slope:
            for row in ("eadams2-no-estimate", "eadams2-paper"):
                if row in solvers:
                    self.store.measure(start | {"solver": row}, limit)
                    limit = max(limit, 10 * self._seconds(row, goal))

    def _families(self, goal: float) -> list[str]:
        """The adaptive peers, fastest first in tuning; on two ranks, the best TS on one."""
        found = {family: self.settings.get(self._key(family, goal)) for family in ADAPTIVE}
        costs = {family: s["cpu"] / s["tuned_at"] ** 2 for family, s in found.items() if s}
        tuned = sorted(costs, key=costs.__getitem__)
        if self.ranks > 1:
            return sorted(set(tuned) & set(TS), key=lambda f: self._rank(f, goal, tuned))[:1]
        return tuned

    def _rank(self, family: str, goal: float, tuned: list[str]) -> tuple[float, int]:
        figure = time_at(
            self.store.points(workload=self.name, solver=family, ranks=1, goal=goal), goal
        )
        return (figure.value if figure and figure.sign != "≥" else inf), tuned.index(family)

    def _adaptive(self, families: list[str], goal: float, limit: float) -> None:
        """The first family chooses the linear solver; the others only run while they may win.

        BDF can do with far looser solves than the rest, so it always chooses for itself.
        """
        linear, best = None, inf
        for family in families:
            allowed = min(limit, _BEHIND * best)
            follows = linear and family != "bdf" and not self.thorough
            solvers = [linear] if follows else self._solvers(family, goal)
            config = self._race([self._config(family, goal, s) for s in solvers], allowed)
            if self.thorough or best == inf or done(self._points(family, goal)):
                config = self._race([config, *_neighbours(config)], allowed)
            self._bracket(config, allowed, 3)
            figure = time_at(self._points(family, goal), goal)
            if figure and figure.sign != "≥" and figure.value < best:
                best, linear = figure.value, config["linear"]
            elif linear is None and done(self._points(family, goal)):
                linear = config["linear"]

    def _solvers(self, family: str, goal: float) -> list[str]:
        solvers = list(WORKLOADS[self.name].solvers)
        if self.ranks > 1:
            solvers = [_ON_RANKS.get(solver, solver) for solver in solvers]
        if self.thorough:
            return solvers
        if family == "bdf":
            return solvers[:3]
        # At the tight goal, only those that were not cut off at the loose one.
        rivals = ADAPTIVE if family in ADAPTIVE else [family]
        loose = [point for rival in rivals for point in done(self._points(rival, GOALS[0]))]
        loose.sort(key=lambda point: point["seconds"])
        finished = dict.fromkeys(point["config"]["linear"] for point in loose if goal != GOALS[0])
        return list(finished)[:2] or solvers[:3]

    def _race(self, configs: list[dict[str, Any]], limit: float) -> dict[str, Any]:
        """The fastest of some configurations."""
        times: list[float] = []
        for config in configs:
            power = 0.5 if self.name in MATERIALS else 0.25
            slack = _BEHIND if config["goal"] == GOALS[0] else 1.0
            allowed = max(min([limit, *(slack * t for t in times)]), _SHORTEST_LIMIT)
            point = self.store.measure(config, allowed)
            # An inexact solver may have saved time by losing accuracy.
            loss = (
                max(
                    0.2 if self.name in MATERIALS else 1.0, point.get("error", 0.0) / config["goal"]
                )
                ** power
            )
            times.append(point["seconds"] * loss if point["status"] == "done" else inf)
        return configs[times.index(min(times))]

    def _bracket(self, config: dict[str, Any], limit: float, most: int) -> None:
        """Measure until the goal lies between two points, or next to one."""
        sides = set()
        for _ in range(most):
            point = self.store.measure(config, max(limit, _SHORTEST_LIMIT))
            if point["status"] != "done":
                return
            miss = point["error"] / config["goal"]
            sides.add(miss > 1)
            if len(sides) == 2 or 1 / NEAR < miss < NEAR:
                return
            overshoot = min(1.3 * miss, 30) if miss > 1 else max(miss / 1.3, 0.1)
            config = config | {"tol": float(f"{min(config['tol'] / overshoot, 0.5):.3g}")}

    def _config(self, family: str, goal: float, linear: str) -> dict[str, Any]:
        tuned = self.settings[self._key(family, goal)]
        config = {"workload": self.name, "ranks": self.ranks, "goal": goal, "solver": family}
        config |= {k: v for k, v in tuned.items() if k not in ("cpu", "tuned_at")}
        if linear in ("hypre", "gamg") and "lag" in config:
            config["lag"] = max(config["lag"], 4)  # AMG gains little from a fresh set-up.
        if linear in ("hypre", "gamg") and family == "bdf":
            # What a looser solve leaves is amplified by the predictor, into thousands of steps.
            config["ksp_rtol"] = min(config["ksp_rtol"], 0.03)
        return config | {"linear": linear}

    def _key(self, family: str, goal: float) -> str:
        return f"{self.name} {goal:g} {family}"

    def _points(self, solver: str, goal: float) -> list[Point]:
        return self.store.points(workload=self.name, ranks=self.ranks, solver=solver, goal=goal)

    def _seconds(self, solver: str, goal: float) -> float:
        figure = time_at(self._points(solver, goal), goal)
        return figure.value if figure else inf
