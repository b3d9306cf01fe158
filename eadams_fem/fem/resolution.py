"""Before a run: integrate data that jump properly, and warn of those that the mesh misses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..core.errors import EAdamsError
from .assembly import ONE
from .data import Datum
from .equation import Equation, Regional
from .geometry import CellPoints, Domain
from .loads import Integrand
from .roughness import Roughness, Sampler
from .sampling import Sites, points_each
from .space import Space
from .totals import DENSE, NODAL, PLAIN, Comparison, Plan, Totals

#: Data that stay within this share of their range from the interpolant are resolved.
_RESOLVED = 0.1
#: Beyond this share they are sharp, like data that jump: a few nodes decide their total.
_SHARP = 0.3
#: The error of a total that is worth a warning. Smooth data get more room, since their error is
#: the ordinary one of a coarse mesh, and falls with h².
_SHARP_LIMIT, _SMOOTH_LIMIT = 0.05, 0.15
#: Likewise for the sum of the cells' errors, which a mere shift by part of a cell also raises.
_MISPLACED_LIMIT = 0.5
#: Data whose offset means nothing are judged by their variation, and get this much more room.
_LEVEL_ROOM = 2.0
#: An error below this share of the rough cells' own total needs no further look.
_HARMLESS = 0.01
#: The points that the cut cells share, and the fewest and most for one. Every load pays for them.
_DENSE_POINTS, _FEWEST, _MOST = 2**15, 16, 2**12
#: The finer quadrature has this many times more.
_FINER = 4
#: It takes over while it changes the cut cells' integrals by this share, up to so many points.
_AIM, _FINEST_POINTS = 0.01, 2**18
#: With more points than this in the assembly's rule, smooth cells keep the cheaper nodal values.
_MOST_PLAIN_POINTS = 2**21


@dataclass(frozen=True)
class _Subject:
    """Data to look at. ``number`` is that of their integrand, if they are part of the load."""

    kind: Literal["source", "flux", "ambient", "transfer", "initial"]
    species: int
    domain: Domain
    datum: Datum
    nodal: bool
    weight: Datum | Regional = ONE
    number: int | None = None

    def weights(self, chunk: CellPoints) -> np.ndarray:
        try:
            if isinstance(self.weight, Datum):
                return chunk.evaluate(self.weight)
            return self.weight.at(chunk.space, chunk.cells, chunk.x)
        except EAdamsError:
            return np.full((1, 1), np.nan)

    def levels(self, survey: Roughness) -> tuple[float, float] | None:
        """The range of data whose offset means nothing."""
        return (survey.low, survey.high) if self.kind in ("initial", "ambient") else None


@dataclass(frozen=True)
class Shortfall:
    """Data that enter with a notable error: a load, or else the initial heat."""

    species: int
    comparison: Comparison
    initial: bool


class Resolution:
    """One look at all data of a problem. Making it is collective.

    Attributes:
        plans: by the number of an integrand, how it is to be integrated instead.
        choices: JSON values from which the same plans are made again.
    """

    def __init__(
        self,
        space: Space,
        equations: Sequence[Equation],
        integrands: Sequence[Integrand],
        state: np.ndarray,
        times: Sequence[float],
        choices: dict[str, Any] | None,
        *,
        automatic: bool,
        together: bool,
        care: int = 1,
    ) -> None:
        """``state`` stands in for u. ``together`` gives all sources of u the same points.

        ``care`` multiplies the points of the cells in which data jump.
        """
        self._care = care
        self._space, self._automatic = space, automatic and choices is None
        self.plans: dict[int, Plan] = {}
        self.warnings: list[str] = []
        self.shortfalls: list[Shortfall] = []
        times = [float(t) for t in (choices or {}).get("times", times)]
        surveys: list[tuple[_Subject, Roughness]] = []
        for subject in _subjects(space, equations, integrands):
            sampler, sites = Sampler(subject.datum, state), Sites.of(space, subject.domain)
            when = times[:1] if subject.number is None else times
            if sites.dim and subject.datum.constant is None:
                surveys.append((subject, Roughness(sampler, sites, when)))
        if self._automatic:
            # Each point that a moving edge passes is a jump in time, so more would stall the steps.
            standing = [s for s, survey in surveys if survey.jump and not survey.moving]
            rough = [s.number for s in standing if s.number is not None]
        else:
            rough = (choices or {}).get("rough", [])
        self.choices: dict[str, Any] = {"rough": rough, "times": times} if rough else {}
        joined = [
            (s, survey)
            for s, survey in surveys
            if together and s.kind == "source" and s.datum.takes_u
        ]
        if any(subject.number in rough for subject, _ in joined):
            self._plan_together(joined)
        for subject, survey in surveys:
            if subject.number in rough and subject.number not in self.plans:
                self.plans[subject.number] = self._plan(subject, survey)
            if survey.jump or survey.departure > _RESOLVED:
                for t in survey.times if survey.moving else [survey.time]:
                    if self._judge(subject, survey, t):
                        break

    def _plan(self, subject: _Subject, survey: Roughness) -> Plan:
        sites = survey.sites
        ways = np.full(len(sites), PLAIN, dtype=np.int8)
        if isinstance(subject.weight, Datum) and subject.weight.constant is None:
            return Plan(ways)  # A varying h must meet the same points as in the matrix.
        points = sites.total() * len(self._space.quadrature[1])
        if subject.kind == "source" and points > _MOST_PLAIN_POINTS:
            ways[~survey.departing] = NODAL
        cut = survey.cut
        ways[cut] = DENSE
        plan, cut_count = Plan(ways, _dense_count(sites[cut])), sites[cut].total()
        while 0 < _FINER * plan.count * cut_count <= _FINEST_POINTS and plan.count <= _MOST:
            finer = Plan(ways, _FINER * plan.count)
            comparison = Comparison(survey.sampler, sites, subject.weights, plan, finer)
            if not max(_errors(comparison.totals(survey.time, cut, subject.levels(survey)))) > _AIM:
                break
            plan = finer
        return Plan(ways, max(plan.count, _dense_count(sites[cut], self._care)))

    def _plan_together(self, surveys: list[tuple[_Subject, Roughness]]) -> None:
        """A bound on the sources' joint slope survives only a rule that they all share."""
        cut = np.zeros(len(self._space.cells), dtype=bool)
        for _, survey in surveys:
            if survey.jump and not survey.moving:
                cut[survey.sites.cells] |= survey.cut
        count = _dense_count(Sites.of(self._space, np.flatnonzero(cut)))
        for subject, survey in surveys:
            assert subject.number is not None
            self.plans[subject.number] = Plan(
                np.where(cut[survey.sites.cells], DENSE, PLAIN), count
            )

    def _judge(self, subject: _Subject, survey: Roughness, t: float) -> bool:
        """Note what is wrong with the data at this time, and say whether they are far off."""
        sites, rough = survey.sites, survey.departing | survey.cut
        plan = None if subject.number is None else self.plans.get(subject.number)
        used = plan or Plan(np.full(len(sites), NODAL if subject.nodal else PLAIN))
        count = _FINER * max(_dense_count(sites[rough]), used.count)
        fine = Plan(np.where(rough, DENSE, PLAIN), count)
        comparison = Comparison(survey.sampler, sites, subject.weights, used, fine)
        levels = subject.levels(survey)
        if not max(_errors(comparison.totals(t, rough, levels))) > _HARMLESS:
            return False
        totals = comparison.totals(t, np.ones_like(rough), levels)
        error, misplaced = _errors(totals)
        sharp = survey.jump or survey.departure > _SHARP
        limit = (_SHARP_LIMIT if sharp else _SMOOTH_LIMIT) * (_LEVEL_ROOM if levels else 1)
        far_off = error > limit or misplaced > _MISPLACED_LIMIT
        if far_off:
            self.warnings.append(_warning(subject, survey, t, totals, plan is not None, limit))
        notable = far_off or (sharp and error > _HARMLESS)
        noted = any(known.comparison.sampler is survey.sampler for known in self.shortfalls)
        if notable and not noted and subject.kind != "transfer":
            initial = subject.kind == "initial"
            self.shortfalls.append(Shortfall(subject.species, comparison, initial))
        return far_off


def _subjects(
    space: Space, equations: Sequence[Equation], integrands: Sequence[Integrand]
) -> Iterator[_Subject]:
    for number, term in enumerate(integrands):
        kind: Any = "flux" if term.weight is ONE else "ambient"
        kind = kind if isinstance(term.domain, str) else "source"
        yield _Subject(kind, term.species, term.domain, term.datum, term.nodal, term.weight, number)
    for species, equation in enumerate(equations):
        for name, (transfer, _) in equation.robin.items():
            yield _Subject("transfer", species, name, transfer, nodal=False)
        if isinstance(equation.initial, Regional):
            for cells, datum in equation.initial.pieces(space):
                yield _Subject("initial", species, cells, datum, True, equation.weight)


def _dense_count(sites: Sites, care: int = 1) -> int:
    return points_each(care * _DENSE_POINTS, sites.total(), _FEWEST, care * _MOST)


def _errors(totals: Totals) -> tuple[float, float]:
    """Those of the two parts' totals, and of the cells, as shares of the data's size."""
    size = float(np.abs(totals.right).sum()) or float(np.abs(totals.used).sum()) or 1.0
    return float(np.abs(totals.used - totals.right).sum()) / size, totals.misplaced / size


def _warning(
    subject: _Subject, survey: Roughness, t: float, totals: Totals, replanned: bool, limit: float
) -> str:
    used, right = totals.used, totals.right
    size = np.abs([used, right]).sum(axis=1).max()

    def show(value: float, base: float = 0.0) -> str:
        """To four digits of the size, however large the base line is."""
        digits = 4 + int(np.log10(max(abs(base) / size, 1)))
        return f"{round(value + base, 4 - int(np.floor(np.log10(size)))) + 0.0:.{digits}g}"

    nodal = subject.nodal and not replanned
    what = "its heat content" if subject.kind == "initial" else "its total"
    when = "" if subject.number is None else f"at t = {t:.6g} "
    if subject.datum.takes_u:
        when += f"and u = {', '.join(f'{u:.4g}' for u in np.ravel(survey.sampler.state))} "
    text = (
        f"The mesh does not resolve {subject.datum.label}: {when}{what} is "
        f"{show(used.sum(), totals.base)} from the {'nodes' if nodal else 'quadrature points'}, "
        f"but {show(right.sum(), totals.base)} by a fine quadrature."
    )
    if abs(used.sum() - right.sum()) <= limit * size:
        text += (
            f" Errors cancel in that total: its positive and negative parts are {show(used[0])} "
            f"and {show(used[1])} for {show(right[0])} and {show(right[1])}, and the errors of "
            f"the cells add up to {show(totals.misplaced)}."
        )
    remedy = "Refine the mesh where it varies"
    if survey.moving:
        return f"{text} {remedy}, or smooth its moving edge over a few cells."
    if survey.jump:
        group = "region" if survey.sites.sides is None else "boundary"
        remedy += f", or give its patch a {group} of its own"
    if subject.number is not None and not replanned and (survey.jump or nodal):
        remedy += f', or use source_at="{"auto" if survey.jump else "quadrature"}"'
    return f"{text} {remedy}."
