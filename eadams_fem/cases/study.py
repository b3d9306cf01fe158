"""A case's [study] table, and the problem that it refines."""

from __future__ import annotations

from typing import Any

from ..fem.problem import Problem
from ..studies.arguments import KINDS
from . import keys
from .case import Case, in_file
from .equations import callback
from .meshes import region_or_body
from .reader import FormulaReader


def read_settings(case: Case) -> dict[str, Any]:
    read, dimension = FormulaReader(case.scope), case.dimension

    def formula(value: Any) -> Any:
        tree = read.expression(value)
        tree.check_coordinates("this", dimension)
        return callback(tree, case.species)

    def integrand(value: Any) -> Any:
        return (keys.named(formula) if isinstance(value, dict) else formula)(value)

    readers: dict[str, keys.Reader] = {
        "refine": keys.one_of(*KINDS),
        "levels": keys.integer(1, 100),
        "target": read.positive,
        "fraction": read.positive,
        "manufacture": keys.flag,
        "integrals": keys.named(integrand),
        "means": keys.list_of(lambda name: region_or_body(keys.text(name), case.mesh)),
        "flows": keys.list_of(keys.text),
    }
    with in_file(case.path), keys.at("study"):
        return keys.record(case.study, readers)


def first_problem(case: Case, manufactured: bool | None) -> Problem:
    if manufactured is None:
        # An exact solution with no data of its own can only be meant for this.
        has_data = case.start.is_given or any(
            (e.source, e.initial) != (None, None) or e.has_conditions or e.point_sources
            for e in case.equations.values()
        )
        manufactured = case.exact() is not None and not has_data
    if not manufactured:
        return case.problem
    from .manufactured import manufacture

    with in_file(case.path), keys.at("study", "manufacture"):
        mesh, equations = manufacture(case)
    # A derived source may be singular at a node, as at a re-entrant corner.
    return case.variant(
        mesh=mesh, equations=equations, **{"source_at": "quadrature", **case.options}
    )
