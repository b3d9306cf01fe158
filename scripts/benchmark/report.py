"""The stored points as Markdown tables, against the targets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .curves import Figure, done, time_at
from .figure import draw
from .series import scaling_runs
from .store import Point, Store
from .workloads import GOALS, OURS, PEERS, PHI_GOAL, TS, WORKLOADS

_LEGEND = """Seconds from the matrices to ten outputs, set-up included, at equal measured error.
A plain figure is interpolated (log-log) between two runs; ≈ is a single run within 30% of the
error, or two that take the same time; ≤ is a run that was more accurate; ≥ is a run that was
less accurate, or was cut off; ? is a ratio of bounds that point opposite ways; – was not run."""
_CASES = [(name, goal) for name in WORKLOADS for goal in GOALS]
#: For each goal, the fastest peer's time over ours that we aim at.
_LEAD = {"heaters": (2, 3), "laser": (0.8, 1.3), "phase": (0.7, 0.7), "quench": (3, 5)}


def report(store: Store) -> str:
    sections = [f"# Benchmark, {store.size} cells a side\n\n{_LEGEND}"]
    for table in (_times, _targets, _costs, _ranks, _phi, _scaling, _our_runs, _peers, _references):
        title, header, *rows = table(store)
        if rows:
            lines = [header, ["---"] * len(header), *rows]
            body = "\n".join(f"| {' | '.join(map(_text, line))} |" for line in lines)
            sections.append(f"## {title}\n\n{body}")
    if failed := [point["config"] for point in store.points() if point["status"] == "failed"]:
        sections.append("## Failed\n\n" + "\n".join(f"- `{config}`" for config in failed))
    text = "\n\n".join(sections) + "\n"
    store.folder.mkdir(parents=True, exist_ok=True)
    (store.folder / "report.md").write_text(text, encoding="utf-8")
    draw(store, store.folder / "work-precision.png")
    return text


def _text(value: Any) -> str:
    return "–" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def _time(store: Store, name: str, goal: float, solver: str, ranks: int = 1) -> Figure | None:
    points = store.points(workload=name, solver=solver, ranks=ranks)
    aimed = [point for point in points if point["config"]["goal"] == goal]
    # A peer has other settings for each goal, but our default runs are all one curve.
    return time_at(points if aimed and solver == "default" else aimed, goal)


def _fastest(store: Store, name: str, goal: float, families: Any, ranks: int = 1) -> tuple:
    found = [(PEERS[f], t) for f in families if (t := _time(store, name, goal, f, ranks))]
    return min(found, key=lambda pair: pair[1].value, default=(None, None))


def _judged(top: Figure | None, bottom: Figure | None, **target: float) -> list[Any]:
    """The ratio, the target and the verdict."""
    ratio = top / bottom if top and bottom else None
    ((side, value),) = target.items()
    return [ratio, f"at {side} {value:g}", ratio and ratio.verdict(**target)]


def _seconds(point: Point | None) -> Figure | None:
    if point is None or point["status"] == "failed":
        return None
    return Figure(point["seconds"], "≥" if point["status"] == "cut off" else "")


def _times(store: Store) -> Iterator[Any]:
    solvers = {row: OURS[row] for row in ("default", "no-estimate", "implicit", "eadams2")} | PEERS
    yield "Time at equal error"
    yield ["Workload", "Error", *solvers.values()]
    for name, goal in _CASES:
        if any(times := [_time(store, name, goal, solver) for solver in solvers]):
            yield [name, f"{goal:.0e}", *times]


def _targets(store: Store) -> Iterator[Any]:
    yield "The peer's time over ours, with default settings"
    yield ["Workload", "Error", "Fastest peer", "Ratio", "Target", ""]
    for name, goal in _CASES:
        if ours := _time(store, name, goal, "default"):
            label, peer = _fastest(store, name, goal, PEERS)
            least = _LEAD[name][GOALS.index(goal)]
            yield [name, f"{goal:.0e}", label, *_judged(peer, ours, least=least)]


def _costs(store: Store) -> Iterator[Any]:
    yield "Solves a step, and the cost of the estimators at equal tolerance"
    yield ["Workload", "rtol", "Measure", "Figure", "Target", ""]
    for name in WORKLOADS:
        for row, plain, label, most in (
            ("default", "no-estimate", "with the estimate / without", 1.5),
            ("eadams2-paper", "eadams2-no-estimate", "with the paper's estimators / without", 3),
        ):
            for base in _by_tolerance(store.points(workload=name, solver=plain)):
                for point in store.points(**base["config"] | {"solver": row}):
                    judged = _judged(_seconds(point), _seconds(base), most=most)
                    yield [name, base["config"]["tol"], label, *judged]
    for point in _by_tolerance(store.points(workload="heaters", solver="default", ranks=1)):
        judged = _judged(Figure(point["linear_solves"]), Figure(point["steps"]), most=2)
        yield ["heaters", point["config"]["tol"], "solves a step", *judged]


def _by_tolerance(points: list[Point]) -> list[Point]:
    return sorted(done(points), key=lambda p: (p["config"]["ranks"], -p["config"]["tol"]))


def _ranks(store: Store) -> Iterator[Any]:
    yield "Two ranks"
    yield ["Workload", "Error", "Ours", "Peer", "Its time", "Ratio", "Target", ""]
    for name, goal in _CASES:
        if ours := _time(store, name, goal, "default", 2):
            label, peer = _fastest(store, name, goal, TS, 2)
            yield [name, f"{goal:.0e}", ours, label, peer, *_judged(peer, ours, least=1)]


def _phi(store: Store) -> Iterator[Any]:
    yield f"The φ-product, to {PHI_GOAL:g}"
    yield ["Solver", "Unknowns", "Seconds", "Error", "Solves", "Time over ours", "Target", ""]
    ours = None
    for point in sorted(done(store.points(workload="phi", solver="default")), key=_unknowns):
        ours = _seconds(point) if point["config"]["size"] == store.size else ours
        figures = [point[key] for key in ("unknowns", "seconds", "error", "linear_solves")]
        yield ["ours", *figures, "", "at most 25 solves", Figure(figures[-1]).verdict(most=25)]
    for solver, label in (("mfn", "SLEPc MFN"), ("expm_multiply", "SciPy expm_multiply")):
        points = store.points(workload="phi", solver=solver)
        usable = [p for p in points if p["status"] != "failed" and p.get("error", 0) <= PHI_GOAL]
        if best := min(done(usable) or usable, key=lambda p: p["seconds"], default=None):
            settings = [best["config"][key] for key in ("scheme", "basis") if key in best["config"]]
            figures = [(store.size - 1) ** 2, _seconds(best), best.get("error"), None]
            name = ", ".join(map(str, [label, *settings]))
            yield [name, *figures, *_judged(_seconds(best), ours, least=5)]


def _unknowns(point: Point) -> int:
    return point["unknowns"]


def _scaling(store: Store) -> Iterator[Any]:
    yield "Scaling with AMG: u_t = Δu + 1 to t = 0.05, P1, rtol 1e-3, assembly included"
    yield ["Measure", "Figure", "Target", ""]
    runs = {
        label: point
        for label, config in scaling_runs(store.size).items()
        for point in done(store.points(workload="scaling", **config))
    }
    peak = {label: max(point["peaks"]) for label, point in runs.items() if "peaks" in point}
    for label, point in runs.items():
        config = point["config"]
        if label in peak:
            size = f"{config['dimension']}D, {point['unknowns']:,} unknowns"
            what = f"{label}: {size}, ranks: {config['ranks']}"
            work = f"{point['linear_solves']} solves by {point['linear_solver']}"
            figure = f"{point['seconds']:.1f} s, {peak[label] / 1e6:.0f} MB a rank, {work}"
            yield [what, f"{figure}; {point['idle'] / 1e6:.0f} MB a rank before it starts", "", ""]
        else:
            resident = [size / 1e6 for size in point["resident"]]
            early, last = resident[len(resident) // 10], resident[-1]
            what = f"Resident memory after {len(resident)} {label} ({last:.1f} MB) / after a tenth"
            yield [what, *_judged(Figure(last), Figure(early), most=1.02)]
    seconds = {label: runs[label]["seconds"] for label in peak}
    for what, figures, top, bottom, target in (
        ("Time on 1 rank / on 2", seconds, "ranks 1", "ranks 2", {"least": 1.6}),
        ("Peak memory a rank on 4 ranks / on 1", peak, "ranks 4", "ranks 1", {"most": 0.4}),
        ("Time for ten times the unknowns", seconds, "large", "small", {"most": 13}),
        ("The same on the furnace", seconds, "furnace large", "furnace small", {"most": 13}),
        ("Peak memory for ten times the unknowns", peak, "large", "small", {"most": 11}),
    ):
        if {top, bottom} <= figures.keys():
            yield [what, *_judged(Figure(figures[top]), Figure(figures[bottom]), **target)]
    if point := runs.get("large"):
        judged = _judged(Figure(sum(point["peaks"])), Figure(point["unknowns"]), most=1500)
        yield ["Peak bytes an unknown in the largest 2D run, all ranks together", *judged]


def _our_runs(store: Store) -> Iterator[Any]:
    errors = ("estimate", "bound", "tolerance")
    counts = ("steps", "passes", "linear_solves", "factorizations", "load_evaluations")
    yield "Our runs; errors are relative to the solution's largest norm"
    header = ["workload", "row", "ranks", "rtol", "seconds", "true error", *errors, *counts]
    yield [word.replace("_", " ").capitalize() for word in header]
    for name in WORKLOADS:
        for row, label in OURS.items():
            for p in _by_tolerance(store.points(workload=name, solver=row)):
                run = [name, label, p["config"]["ranks"], p["config"]["tol"], p["seconds"]]
                relative = [p[key] / p["rms"] if key in p else None for key in errors]
                yield [*run, p["error"], *relative, *(p[key] for key in counts)]


def _peers(store: Store) -> Iterator[Any]:
    settings = ("ranks", "scheme", "linear", "lag", "ksp_rtol", "tol")
    counts = ("steps", "iterations", "factorizations")
    yield "The peers' runs"
    header = [
        "Ranks",
        "Scheme",
        "Linear solver",
        "Lag",
        "KSP rtol",
        "Tolerance",
        "Seconds",
        "Error",
        "Steps",
    ]
    yield ["Workload", "Peer", *header, "Preconditioner uses", "Set-ups"]
    for name in WORKLOADS:
        for family, label in PEERS.items():
            points = store.points(workload=name, solver=family)
            for p in sorted(points, key=lambda p: (p["config"]["ranks"], -p["config"]["tol"])):
                run = [name, label, *map(p["config"].get, settings)]
                yield [*run, _seconds(p), p.get("error"), *map(p.get, counts)]


def _references(store: Store) -> Iterator[Any]:
    yield "The references are ours; the peers confirm them to this distance"
    yield ["Workload", "Unknowns", "rtol", "Nearest peer", "Distance"]
    for name in WORKLOADS:
        points = [p for p in done(store.points(workload=name)) if p["config"]["solver"] in PEERS]
        for made in done(store.points(workload=name, solver="reference")) if points else ():
            nearest = min(points, key=lambda point: point["error"])
            label = PEERS[nearest["config"]["solver"]]
            yield [name, made["unknowns"], made["rtol"], label, nearest["error"]]
