"""Count the silent misses among seeded problems. Exits with 1 if it finds any fault."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from .judging import KINDS, Verdict, examine

_OUTCOMES = ("met", "warned", "raised", "slow", "unjudged", "missed")


def verdicts(kinds: Sequence[str], seeds: range, processes: int) -> Iterator[Verdict]:
    """The kinds take turns."""
    turns = [kinds[seed % len(kinds)] for seed in seeds]
    if processes == 1:
        yield from map(examine, turns, seeds)
    else:
        with ProcessPoolExecutor(processes) as pool:
            yield from pool.map(examine, turns, seeds)


def line(verdict: Verdict) -> str:
    label = verdict.outcome.upper() if verdict.fault else verdict.outcome
    command = f"python -m scripts.stress --kinds {verdict.kind} --first {verdict.seed} --count 1"
    figures = f"{verdict.error_over_tolerance:.2g} of the tolerance, {verdict.seconds:.1f} s"
    return f"{label} ({verdict.text}; {figures}) {' '.join(verdict.detail.split())} [{command}]"


def table(found: Sequence[Verdict]) -> str:
    """The two ratios are those of the runs that gave no warning of a fault."""

    def row(name: str, group: Sequence[Verdict]) -> str:
        counts = Counter(verdict.outcome for verdict in group)
        silent = [verdict for verdict in group if verdict.outcome != "warned"]
        errors = [v.error_over_tolerance for v in silent if np.isfinite(v.error_over_tolerance)]
        estimates = [v.estimate_over_error for v in silent if np.isfinite(v.estimate_over_error)]
        worst = f"{max(errors):.2f}" if errors else "-"
        spread = f"{min(estimates):.2f} to {max(estimates):.3g}" if estimates else "-"
        cells = "".join(f"{counts[outcome]:9}" for outcome in _OUTCOMES)
        return f"{name:12}{cells}{worst:>11}{spread:>16}{np.mean([v.seconds for v in group]):8.1f}"

    head = "".join(f"{outcome:>9}" for outcome in _OUTCOMES)
    rows = [f"{'kind':12}{head}{'error/tol':>11}{'estimate/error':>16}{'mean s':>8}"]
    for kind in KINDS:
        if group := [verdict for verdict in found if verdict.kind == kind]:
            rows.append(row(kind, group))
    return "\n".join([*rows, row("all", found)])


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.stress", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="of problems; 1000 by default")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="print a line for every problem")
    options = parser.parse_args(arguments)
    if min(options.count, options.processes) < 1 or options.first < 0:
        parser.error("--count and --processes must be at least 1, and --first at least 0")
    seeds, found = range(options.first, options.first + options.count), []
    for verdict in verdicts(options.kinds, seeds, options.processes):
        found.append(verdict)
        if options.verbose or verdict.outcome not in ("met", "warned"):
            print(line(verdict), flush=True)
    faults = sum(verdict.fault for verdict in found)
    misses = sum(verdict.outcome == "missed" for verdict in found)
    print(table(found))
    print(f"Silent misses: {misses}. Unfair refusals and slow runs: {faults - misses}.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
