"""``eadams study``: refine a case, and report errors and orders. See docs/studies.md."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from ..errors import EAdamsError, InputError
from ..linalg.backends import launcher_size, select_backend
from ..linalg.comm import Comm
from ..studies.outcome import Study
from ..studies.refinement import KINDS, study
from . import keys
from .case import Case, in_file
from .equations import EquationReader, callback
from .expressions import COORDINATES
from .loader import load_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the study's folder")
    parser.add_argument("--refine", choices=KINDS, help="what to refine, in place of the case's")
    parser.add_argument("--levels", type=int, help="how many levels, in place of the case's")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--overwrite", action="store_true", help="replace an earlier study in DIR")
    mode.add_argument("--resume", action="store_true", help="go on from the levels in DIR")
    parser.add_argument("--quiet", action="store_true", help="print nothing but errors")


def run(arguments: argparse.Namespace) -> None:
    comm = select_backend().comm if launcher_size() > 1 else Comm()
    with comm.agree("Reading the case"):
        case = load_case(arguments.case)
    dimension = case.dimension
    with in_file(case.path), keys.at("study"):
        settings = _read_settings(case, dimension)
    comm = select_backend(case.solver.get("backend")).comm
    talks = comm.rank == 0 and not arguments.quiet
    for name in ("refine", "levels"):
        if getattr(arguments, name) is not None:
            settings[name] = getattr(arguments, name)
    if arguments.refine not in (None, "adaptive"):
        settings.pop("target", None)
    problem = _problem(case, settings.pop("manufacture", None))
    try:
        result = study(
            problem,
            case.span,
            exact=case.exact(),
            probes=case.probes,
            max_cells=case.mesh_settings.get("max_cells"),
            directory=arguments.out,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            title=case.title,
            on_level=_announce if talks else None,
            **settings,
            **case.solve_arguments(),
        )
    except EAdamsError as error:
        finished = getattr(error, "study", None)
        if talks and finished and finished.levels:
            print(f"{finished}\nThese levels are kept in {arguments.out}; --resume goes on.")
        raise
    if talks:
        print(f"{result}\nThe tables and plots are in {arguments.out}.")


def _read_settings(case: Case, dimension: int) -> dict[str, Any]:
    read = EquationReader(case.scope)

    def formula(value: Any) -> Any:
        tree = read.expression(value)
        if absent := tree.variables.intersection(COORDINATES[dimension:]):
            raise InputError(f"this uses {min(absent)}, but the mesh is {dimension}D")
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
    }
    return keys.record(case.study, readers)


def _problem(case: Case, manufactured: bool | None) -> Any:
    if manufactured is None:
        # An exact solution with no data of its own can only be meant for this.
        manufactured = case.exact() is not None and not any(
            (e.source, e.initial, e.dirichlet, e.neumann, e.robin) != (None, None, {}, {}, {})
            for e in case.equations.values()
        )
    if not manufactured:
        return case.problem()
    from .manufactured import manufacture

    with in_file(case.path), keys.at("study", "manufacture"):
        mesh, equations = manufacture(case)
    # A derived source may be singular at a node, as at a re-entrant corner.
    return case.problem(
        mesh=mesh, equations=equations, **{"source_at": "quadrature", **case.options}
    )


def _announce(result: Study) -> None:
    figures = result.levels[-1].figures
    sizes = f"{figures['nodes']:,} nodes, {figures['steps']:,} steps"
    print(f"level {len(result.levels)}: {sizes}", file=sys.stderr, flush=True)
