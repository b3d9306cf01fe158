"""The same problem in the richer space, with its data sampled afresh."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..fem import kernels
from ..fem.assembly import Assembler
from ..fem.equation import Regional
from ..fem.initial import initial_values
from ..fem.problem import Problem
from ..fem.roughness import Roughness, Sampler
from ..fem.sampling import Sites, points_each
from ..fem.space import Space
from ..fem.system import FemSystem
from ..stepping.solution import Solution
from ..system.system import Stored
from .pair import Pair

#: Initial data that leave the rich interpolant by this share of their range are projected.
_ROUGH = 0.01
#: From this share on, they are too sharp for the rich quadrature too.
_SHARP = 0.1
#: Sources that jump get this many times the run's points, or both would sample them as poorly.
#: Elements with many functions get fewer, so that points times functions grow at most so much.
_CARE, _CARE_ENTRIES = 16, 128
#: The points that the rough cells share in a projection, and the fewest and most for one.
_POINTS, _FEWEST, _MOST = 2**20, 64, 2**12
#: The projection's relative residual, and a limit to its iterations that masses never need.
_RTOL, _ITERATIONS = 1e-10, 500


def richer_problem(problem: Problem, system: FemSystem, pair: Pair, start: Any = None) -> Problem:
    """``system`` is the problem's. A solution ``start`` replaces the initial data. Collective."""
    space, rich = pair.space, pair.home

    def initial(index: int, given: Any) -> Any:
        equation = system.equations[index]
        if isinstance(given, Solution):
            if (better := better_than(given)) is not None or not same_nodes(given, space):
                return better or given
            names = given.species
            row = names.index(system.species[index]) if len(names) > 1 else 0
            return pair.raised(np.atleast_2d(given.u[-1])[row])
        if not isinstance(equation.initial, Regional):
            # Nodal values stand for the function that the run's own space makes of them.
            return pair.raised(initial_values(space, equation, problem.bare_mesh))
        if rich is not pair.rich or is_smooth(rich, equation.initial):
            return given
        guess = initial_values(rich, equation, problem.bare_mesh)
        # A projection overshoots, which the split cells are meant to avoid.
        return guess if pair.splits else _projected(rich, equation.initial, equation.weight, guess)

    starts = [initial(index, start or given) for index, given in enumerate(initial_data(problem))]
    changes: dict[str, Any] = {"initial": starts[0]}
    if problem.species is not None:
        pairs = zip(problem.species.items(), starts, strict=True)
        changes = {"initial": 0.0, "species": {n: replace(s, initial=u) for (n, s), u in pairs}}
    richer = replace(
        problem,
        mesh=problem.bare_mesh,
        lumped=problem.lumped and pair.splits > 0,
        one_sided_lipschitz=None,
        source_at="auto" if problem.source_at == "nodes" else problem.source_at,
        **changes,
    )
    object.__setattr__(richer, "_space", rich)
    object.__setattr__(
        richer, "_care", int(np.clip(_CARE_ENTRIES // len(rich.cell_nodes), 1, _CARE))
    )
    return richer


def initial_data(problem: Problem) -> list[Any]:
    """What the user gave for each species."""
    shared = isinstance(problem.initial, Stored)
    return [problem.initial if shared else terms.initial for terms in problem._terms]


def better_than(solution: Stored) -> Solution | None:
    """The rich solution that judged this one, if any did."""
    total = solution._total if isinstance(solution, Solution) else None
    return None if total is None else total.better


def same_nodes(earlier: Solution, space: Space) -> bool:
    return not space.comm.any(
        not np.array_equal(np.asarray(earlier.x), space.points[:, : space.own])
    )


def is_smooth(space: Space, initial: Regional) -> bool:
    """Whether values at the rich nodes can stand for the data."""
    if None not in initial.data:
        return False
    if initial.data[None].constant is not None:
        return True
    survey = Roughness(Sampler(initial.data[None], np.zeros(())), Sites.of(space, None), [0.0])
    return not survey.jump and survey.departure <= _ROUGH


def _projected(space: Space, initial: Regional, weight: Regional, guess: np.ndarray) -> np.ndarray:
    """The field with the same heat as the data in every basis function.

    Values at nodes would misplace a jump by part of a cell, in any degree.
    """
    heat, halo = np.zeros(space.size), space.halo
    for cells, datum in initial.pieces(space):
        sites = Sites.of(space, cells)
        rough = np.zeros(len(sites), dtype=bool)
        if datum.constant is None:
            survey = Roughness(Sampler(datum, np.zeros(())), sites, [0.0])
            rough = survey.cut | (survey.departing & (survey.departure > _SHARP))
        count = points_each(_POINTS, sites[rough].total(), _FEWEST, _MOST)
        with space.comm.agree(initial.label):
            for part, each in ((sites[~rough], None), (sites[rough], count)):
                for chunk in part.points(each) if len(part) else ():
                    density = chunk.evaluate(datum) * weight.at(space, chunk.cells, chunk.x)
                    np.add.at(heat, chunk.nodes.T, kernels.moments(chunk, density))
    with space.comm.agree("assembly"):
        mass = Assembler(space, lumped=False).mass(weight.pieces(space))
    diagonal, field = halo.collect(mass.diagonal()), np.array(guess)
    residual = halo.collect(heat - mass @ halo.spread(field))
    direction = residual / diagonal
    first = square = space.comm.dot(residual, direction)
    for _ in range(_ITERATIONS):
        if square <= _RTOL**2 * first:
            break
        image = halo.collect(mass @ halo.spread(direction))
        length = square / space.comm.dot(direction, image)
        field += length * direction
        residual -= length * image
        before, square = square, space.comm.dot(residual, residual / diagonal)
        direction = residual / diagonal + square / before * direction
    return field
