"""Initial data that were given as nodal values, on the meshes of later levels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...fem.initial import initial_values
from ...fem.problem import Problem
from ...fem.space import Space
from ...fem.system import on_mesh
from ...fem.transfer import nudges, transfer
from ...system.system import discretize


class NodalStart:
    """Nodal values stand for the function that the first mesh makes of them, which every finer
    mesh can hold exactly. Making one and ``onto`` are collective."""

    def __init__(self, first: Problem, backend: str | None) -> None:
        system = on_mesh(discretize(first, backend), "solve_to_accuracy")
        self._space = system.space
        self._fields = {
            number: initial_values(system.space, system.equations[number], first.bare_mesh)
            for number, equation in enumerate(first._drafts[0])
            if isinstance(equation.initial, np.ndarray)
        }

    def onto(self, problem: Problem) -> Problem:
        if not self._fields:
            return problem
        old = self._space
        options: dict[str, Any] = {"coordinates": old.coordinates, "contacts": old.contacts}
        new = Space(old.comm, problem.mesh, old.element, problem.refine, **options)
        places = new.points[:, : new.own], nudges(new)
        values = {k: new.gather(transfer(old, u, *places)) for k, u in self._fields.items()}
        if problem.species is None:
            return replace(problem, initial=values[0])
        species = {
            name: replace(terms, initial=values.get(number, terms.initial))
            for number, (name, terms) in enumerate(problem.species.items())
        }
        return replace(problem, species=species)
