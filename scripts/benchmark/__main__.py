"""Time to accuracy against PETSc TS, SUNDIALS, fixed steps, SLEPc and SciPy; and scaling.

Every point is stored when it is measured, so a command that was interrupted goes on where it was.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

from . import headline
from .campaign import Campaign
from .materials.problems import CALCULIX_SIZE, MATERIALS
from .report import report
from .series import measure_phi, measure_scaling
from .store import ROOT, Store
from .tune import SETTINGS, read_settings, tune
from .workloads import FULL_SIZE, GOALS, MATERIAL_PEERS, OURS, PEERS, WORKLOADS, goals_of

_TUNING_SIZE = 72
_COMMANDS = {
    "headline": "race ours against the fastest peer, as in the manual",
    "tune": "choose the peers' settings on a small mesh",
    "run": "measure the workloads on one rank",
    "ranks": "measure ours and the best PETSc TS on two ranks (after run)",
    "phi": "measure the φ-product",
    "scaling": "measure time and memory against ranks and size",
    "pairs": "choose the pairs of headline from the points of run and phi",
    "report": "write report.md and work-precision.png",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    add = parser.add_argument
    add("command", choices=_COMMANDS, help="; ".join(f"{k}: {v}" for k, v in _COMMANDS.items()))
    add("--out", type=Path, default=ROOT / "benchmark-results", help="the results folder")
    add("--size", type=int, help=f"cells a side in 2D ({FULL_SIZE}; {_TUNING_SIZE} to tune)")
    names = [*WORKLOADS, *MATERIALS, "phi", "ours", "peers", *OURS, *PEERS, *MATERIAL_PEERS]
    add("--only", nargs="+", choices=names, default=[], metavar="NAME", help=", ".join(names))
    add("--loose", action="store_true", help="only for the error of 1e-3")
    add("--two-ranks", action="store_true", help="have headline race two ranks against one")
    add("--redo", action="store_true", help="first forget the points that are selected")
    add("--jobs", type=int, default=1, help="workloads that run measures at once")
    add("--cutoff", type=float, default=10.0, help="a peer's limit, in multiples of our time")
    add("--repeats", type=int, default=3, help="how often headline runs each pair")
    add("--record", action="store_true", help="keep the runs of headline for the manual")
    add("--thorough", action="store_true", help="more linear solvers, rows and points")
    add("--settings", type=Path, default=SETTINGS, help="the file that tune writes and run reads")
    return parser


def main() -> int:
    options = _parser().parse_args()
    command, only = options.command, set(options.only)
    store = Store(options.out, options.size or (_TUNING_SIZE if command == "tune" else FULL_SIZE))
    named = [name for name in (*WORKLOADS, *MATERIALS, "phi") if name in only]
    names = [name for name in named if name != "phi"] or list(WORKLOADS)
    solvers = [row for row in OURS if {row, "ours"} & only]
    solvers += [family for family in PEERS | MATERIAL_PEERS if {family, "peers"} & only]
    solvers = solvers or [*OURS, *PEERS, *MATERIAL_PEERS]
    goals = {name: goals_of(name)[: 1 if options.loose else None] for name in names}

    if command == "tune":
        for name in names:
            peers = MATERIALS[name].peers_at(store.size) if name in MATERIALS else PEERS
            tune(
                store,
                name,
                [family for family in solvers if family in peers],
                goals[name],
                options.settings,
            )
        return 0
    if command == "pairs":
        for name in named or [*WORKLOADS, "phi"]:
            headline.update(headline.PAIRS, list(headline.choose(store, name)))
        return 0
    if command == "headline":
        wanted = named or [*WORKLOADS, "phi"]
        pairs = [pair for pair in headline.read(headline.PAIRS) if pair["workload"] in wanted]
        pairs = [pair for pair in pairs if not options.loose or pair["goal"] == GOALS[0]]
        record, raced = headline.RECORDED, []
        if options.two_ranks:
            large = [pair for pair in pairs if pair["size"] > CALCULIX_SIZE]
            record, pairs = headline.RECORDED_RANKS, list(map(headline.on_two_ranks, large))
        for pair in pairs:
            raced.append(headline.race(options.out, pair, options.repeats))
            if options.record:
                headline.update(record, raced[-1:])
        print(headline.table(raced))
        return 0
    if command == "report":
        print(report(store))
        return 0
    if command == "phi":
        if options.redo:
            store.forget(workload="phi", **({"solver": "default"} if "ours" in only else {}))
        measure_phi(store, options.cutoff)
    elif command == "scaling":
        if options.redo:
            store.forget(workload="scaling")
        measure_scaling(store)
    else:
        settings, ranks = read_settings(options.settings), 2 if command == "ranks" else 1

        # Before the jobs start, since each reads the points of all.
        for name, solver in product(names, solvers) if options.redo else ():
            store.forget(workload=name, solver=solver, ranks=ranks)

        def measure(name: str) -> None:
            Campaign(
                store, name, ranks, settings, options.cutoff, options.thorough, goals[name]
            ).run(solvers)

        with ThreadPoolExecutor(options.jobs if ranks == 1 else 1) as pool:
            list(pool.map(measure, names))
    return int(store.failed)


if __name__ == "__main__":
    raise SystemExit(main())
