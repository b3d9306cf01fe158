"""Compare the total error and its bars with the truth: python -m scripts.total_error.campaign"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import eadams_fem as ea
from eadams_fem.fem.geometry import CellPoints, Rule

from .others import OTHERS
from .problems import LADDERS, Known

#: Runs whose true RMS error is above this share of the solution's range are not judged.
COARSE = 0.05
#: An error below this share of the RMS of its kind in the same run is passing through zero.
PASSING = 0.3
PROBES = 20


@dataclass(frozen=True)
class Sample:
    """Values of one kind from one run, flattened: true errors, estimates and bars."""

    true: np.ndarray
    estimate: np.ndarray
    bar: np.ndarray
    #: Those whose true error is not passing through zero.
    clear: np.ndarray

    @classmethod
    def of(cls, true: Any, estimate: Any, bar: Any, scale: Any) -> Sample:
        clear = np.abs(true) > PASSING * scale
        return cls(*(np.ravel(values) for values in (true, estimate, bar, clear)))

    @classmethod
    def joined(cls, samples: list[Sample]) -> Sample:
        names = ("true", "estimate", "bar", "clear")
        return cls(*(np.concatenate([getattr(s, name) for s in samples]) for name in names))

    @property
    def ratios(self) -> np.ndarray:
        return self.estimate[self.clear] / self.true[self.clear]

    @property
    def widths(self) -> np.ndarray:
        """The bars over the true errors."""
        return self.bar / np.maximum(np.abs(self.true), 1e-300)


@dataclass(frozen=True)
class Outcome:
    solution: ea.Solution
    #: The true RMS error over the solution's range, and the estimate over the true error.
    coarseness: np.ndarray
    ratios: np.ndarray
    samples: dict[str, Sample]


def solved(known: Known, **options: Any) -> ea.Solution:
    options = {"total_error": True, **known.options, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not known.times:
            return ea.steady(known.problem, **options)
        return ea.solve(known.problem, (0, known.times[-1]), save_at=known.times, **options)


def truth(known: Known, solution: ea.Solution, t: float, u: np.ndarray) -> np.ndarray:
    """By species: the RMS error, the mean error and the range, by a much finer quadrature."""
    space = solution._system.space
    sums, ends = 0, []
    order = {1: 80, 2: 12, 3: 8}[space.dim]
    for index in np.array_split(np.arange(len(space.cells)), len(space.cells) // 500 + 1):
        chunk = CellPoints(space, index, Rule(space, *space.cells.shape.quadrature(order)))
        exact = np.atleast_2d(known.exact(t, chunk.x.reshape(space.dim, -1)))
        error = chunk.interpolate(np.atleast_2d(u)).reshape(exact.shape) - exact
        sums += np.array([error**2, error, np.ones_like(error)]) @ chunk.dx.ravel()
        ends += [exact.min(axis=1), exact.max(axis=1)]
    return np.array([np.sqrt(sums[0] / sums[2]), sums[1] / sums[2], np.ptp(ends, axis=0)])


def probes(solution: ea.Solution, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """Points anywhere in the cells, and vertices, which users often pick."""
    cells, random = solution._system.space.cells, np.random.default_rng(seed)
    corners = cells.nodes(random.integers(len(cells), size=PROBES))
    weights = random.dirichlet(np.ones(corners.shape[1]), PROBES).T
    yield "probes", (corners * weights).sum(axis=1)
    # A hair inside the cell, since u may jump at a vertex.
    yield "vertices", corners[:, 0] + 1e-5 * (corners.mean(axis=1) - corners[:, 0])


def judge(known: Known, seed: int = 0, **options: Any) -> Outcome:
    solution = solved(known, **options)
    rows = slice(1 if known.times else 0, None)
    times = solution.t[rows]
    found = [truth(known, solution, t, u) for t, u in zip(times, solution.u[rows], strict=True)]
    rms, mean, spread = np.moveaxis(found, 1, 0)
    samples = {}
    for kind, points in probes(solution, seed):
        exact = np.array([known.exact(t, points) for t in times])
        samples[kind] = Sample.of(
            solution.probe(points)[rows] - exact,
            solution.probe_error(points, signed=True)[rows],
            solution.probe_error(points)[rows],
            rms[..., None] if solution.species else rms,
        )
    estimate, bar = solution.mean_error(signed=True)[rows], solution.mean_error()[rows]
    samples["means"] = Sample.of(mean, estimate, bar, PASSING * rms)
    for name, flow in known.flows.items():
        true = solution.flow(name)[rows] - [flow(t) for t in times]
        estimate, bar = (solution.flow_error(name, signed=s)[rows] for s in (True, False))
        scale = max(np.sqrt((true**2).mean()), 1e-8)
        samples["flows"] = Sample.of(true, estimate, bar, scale)
    return Outcome(solution, rms / spread, solution.total_error_by_species[rows] / rms, samples)


def span(values: np.ndarray) -> str:
    return f"{values.min():5.2f}..{values.max():5.2f}" if values.size else f"{'-':^12}"


def within(values: np.ndarray, low: float, high: float) -> str:
    return f"{np.mean((values >= low) & (values <= high)):6.1%} of {values.size:<5}"


def summarize(title: str, outcomes: list[Outcome], low: float, high: float) -> None:
    if not outcomes:
        return
    ratios = np.concatenate([outcome.ratios.ravel() for outcome in outcomes])
    print(f"\n{title}, {len(outcomes)} runs: RMS estimate over error {span(ratios)}")
    print(f"{'':9} estimate in {low}..{high}   bar in {low}..{high}   bar holds   median bar/error")
    for kind in ("probes", "vertices", "means", "flows"):
        if samples := [outcome.samples[kind] for outcome in outcomes if kind in outcome.samples]:
            joined = Sample.joined(samples)
            widths = joined.widths
            print(
                f"{kind:9} {within(joined.ratios, low, high)}       "
                f"{within(widths[joined.clear], low, high)}    {within(widths, 1, np.inf)}  "
                f"{np.median(widths):.2f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the problems whose names start so")
    parser.add_argument("--seed", type=int, default=0, help="of the probe points")
    parser.add_argument("--others", action="store_true", help="problems judged by finer runs")
    arguments = parser.parse_args()
    judged: dict[bool, list[Outcome]] = {False: [], True: []}
    print(f"{'problem':18} size  error    RMS ratio     at probes     for flows   held  doubts")
    for name, (make, sizes) in (OTHERS if arguments.others else LADDERS).items():
        for size in sizes if name.startswith(tuple(arguments.names) or "") else ():
            known = make(size)
            outcome = judge(known, arguments.seed)
            samples, flows = outcome.samples, outcome.samples.get("flows")
            held = (Sample.joined(list(samples.values())).widths >= 1).mean()
            print(
                f"{name:18} {size:4} {outcome.coarseness.max():7.1e} {span(outcome.ratios)}  "
                f"{span(samples['probes'].ratios)}  {span(flows.ratios if flows else np.zeros(0))}"
                f"  {held:4.0%}  {' '.join(outcome.solution._total.doubts)}",
                flush=True,
            )
            if outcome.coarseness.max() < COARSE:
                judged[known.singular].append(outcome)
    summarize("Regular problems", judged[False], 0.8, 1.25)
    summarize("Singular problems and latent heat", judged[True], 0.5, 2)


if __name__ == "__main__":
    main()
