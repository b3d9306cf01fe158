"""Ours and the fastest peer, one after the other, several times: the figures of the manual.

``pairs.json`` says what runs. The two ``recorded`` files keep the runs that the manual rests on.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from math import log
from pathlib import Path
from statistics import median
from typing import Any

from .curves import done, time_at
from .store import VERSION, Point, Store
from .workloads import ADAPTIVE, MATERIAL_GOALS, MATERIAL_PEERS, OURS, PEERS, PHI_GOAL, goals_of

PAIRS = Path(__file__).with_name("pairs.json")
RECORDED = Path(__file__).with_name("recorded.json")
RECORDED_RANKS = Path(__file__).with_name("recorded_ranks.json")

#: Time goes as the error to minus this power: for high orders, and for the peers on given steps.
_POWER, _POWERS = 0.2, {"fixed": 0.5, "dolfinx": 0.5, "calculix": 1.0}
#: A run gets no credit for being more accurate than the goal by more than this factor.
_MOST_CREDIT = 1.5
_LABELS = OURS | PEERS | MATERIAL_PEERS | {"mfn": "SLEPc MFN"}

#: The workload, the goal, and the configurations of ``ours`` and of the ``peers``.
Pair = dict[str, Any]


def read(path: Path) -> list[dict[str, Any]]:
    return json.loads(path.read_text())["pairs"] if path.exists() else []


def update(path: Path, pairs: list[dict[str, Any]]) -> None:
    """Replace those of the same workload, size and goal."""
    merged = {(p["workload"], p["size"], -p["goal"]): p for p in [*read(path), *pairs]}
    rows = ",\n".join(json.dumps(merged[key]) for key in sorted(merged))
    path.write_text(f'{{"version": {VERSION}, "pairs": [\n{rows}\n]}}\n')


def choose(store: Store, name: str) -> Iterator[Pair]:
    """From the points that ``run`` or ``phi`` has stored."""
    for goal in (PHI_GOAL,) if name == "phi" else goals_of(name):
        rows = ["default", "no-estimate", "implicit"]
        ours = [found for row in rows if (found := _best(store, name, goal, row))]
        groups = [[*ADAPTIVE, "fixed", "mfn"]]
        if goals_of(name) == MATERIAL_GOALS:
            groups = [[peer] for peer in MATERIAL_PEERS]
        found = [[b for peer in group if (b := _best(store, name, goal, peer))] for group in groups]
        peers = [min(group, key=lambda best: best[0]) for group in found if group]
        if ours and peers:
            sides = {"ours": [c for _, c in ours], "peers": [c for _, c in peers]}
            yield {"workload": name, "size": store.size, "goal": goal} | sides


def _best(store: Store, name: str, goal: float, solver: str) -> tuple[float, dict] | None:
    """The solver's time, and a configuration that should land on the goal."""
    points = done(store.points(workload=name, solver=solver, ranks=1, size=store.size))
    if name == "phi":
        points = [point for point in points if point["error"] <= goal]
        best = min(points, key=lambda point: point["seconds"], default=None)
        return best and (best["seconds"], best["config"])
    points = [point for point in points if point["config"]["goal"] == goal]
    if (figure := time_at(points, goal)) is None or figure.sign == "≥":
        return None
    # The quickest, with a slight preference for those that need the least correction.
    best = min(points, key=lambda p: at_goal(p, goal) * (1 + 0.1 * abs(log(p["error"] / goal))))
    change = min(max(goal / best["error"], 0.3), 3.0)
    return figure.value, best["config"] | {"tol": float(f"{best['config']['tol'] * change:.3g}")}


def on_two_ranks(pair: Pair) -> Pair:
    """Our default on two ranks, whose peer is the same on one."""
    alone = pair["ours"][0]
    return pair | {"ours": [alone | {"ranks": 2}], "peers": [alone]}


def at_goal(point: Point, goal: float) -> float:
    """The seconds of a run, corrected for the little by which its error is off the goal."""
    if point["config"]["workload"] == "phi":
        return point["seconds"]
    miss = max(point["error"] / goal, 1 / _MOST_CREDIT)
    return point["seconds"] * miss ** _POWERS.get(point["config"]["solver"], _POWER)


def race(folder: Path, pair: Pair, repeats: int) -> dict[str, Any]:
    """``runs`` has, for each configuration of the pair, its points in order."""
    store, configs = Store(folder, pair["size"]), [*pair["ours"], *pair["peers"]]
    for config in configs if pair["workload"] != "phi" else ():
        store.prepare(pair["workload"], config["solver"], pair["goal"])
    rounds = [[store.run(config) for config in configs] for _ in range(repeats)]
    if failed := [point for points in rounds for point in points if point["status"] != "done"]:
        raise RuntimeError(f"{failed[0]['config']} failed: {failed[0]['why']}")
    kept = ("seconds", "error", "steps")
    runs = [
        {key: points[0][key] for key in ("config", "commit")}
        | {key: [float(f"{p[key]:.4g}") for p in points] for key in kept if key in points[0]}
        for points in zip(*rounds, strict=True)
    ]
    sides = {"ours": runs[: len(pair["ours"])], "peers": runs[len(pair["ours"]) :]}
    return pair | sides | {"unknowns": rounds[0][0]["unknowns"]}


def table(raced: list[dict[str, Any]]) -> str:
    lines = [
        "| Workload | Unknowns | Error | Our setting | Ours, s | Peer | Its time, s | Ratio |",
        "|---" * 8 + "|",
    ]
    for pair in raced:
        for ours in pair["ours"]:
            for peer in pair["peers"]:
                mine, theirs = (_seconds(run, pair["goal"]) for run in (ours, peer))
                ratio = median(b / a for a, b in zip(mine, theirs, strict=True))
                row, rival = (_LABELS[run["config"]["solver"]] for run in (ours, peer))
                if (ranks := ours["config"].get("ranks", 1)) > 1:
                    row, rival = f"{ranks} ranks", "1 rank"
                cells = [
                    pair["workload"],
                    f"{pair['unknowns']:,}",
                    f"{pair['goal']:.0e}".replace("-0", "-"),
                    row.removeprefix("ours").removeprefix(", ") or "default",
                    f"{median(mine):.1f}",
                    rival,
                    f"{median(theirs):.1f}",
                    f"**{ratio:.1f}**" if ratio >= 1 else f"{ratio:.2f}",
                ]
                lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _seconds(run: dict[str, Any], goal: float) -> list[float]:
    return [
        at_goal({"config": run["config"], "seconds": seconds, "error": error}, goal)
        for seconds, error in zip(run["seconds"], run["error"], strict=True)
    ]
