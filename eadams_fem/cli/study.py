"""``eadams study``: refine a case, and report errors and orders. See docs/studies.md."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..cases.study import first_problem, read_settings
from ..core.errors import EAdamsError, InputError
from ..linalg.backends import select_backend
from ..studies.arguments import KINDS
from ..studies.outcome import Study
from ..studies.refinement import study
from .case_arguments import RESULTS, add_case_arguments, case_of
from .wording import for_command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help=f"the study's folder (default: {RESULTS}/CASE-study)",
    )
    parser.add_argument("--refine", choices=KINDS, help="what to refine, in place of the case's")
    parser.add_argument("--levels", type=int, help="how many levels, in place of the case's")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--overwrite", action="store_true", help="replace an earlier study in DIR")
    mode.add_argument("--resume", action="store_true", help="go on from the levels in DIR")
    parser.add_argument("--quiet", action="store_true", help="print nothing but errors")


def run(arguments: argparse.Namespace) -> None:
    case = case_of(arguments)
    arguments.out = arguments.out or RESULTS / f"{arguments.case.stem}-study"
    settings = read_settings(case)
    comm = select_backend(case.solver.get("backend")).comm
    talks = comm.rank == 0 and not arguments.quiet
    for name in ("refine", "levels"):
        if getattr(arguments, name) is not None:
            settings[name] = getattr(arguments, name)
    if arguments.refine not in (None, "adaptive"):
        settings.pop("target", None)
    if case.span is None and settings.get("refine") in ("time", "both"):
        raise InputError(
            f"{case.path}: a case with no [time] is a steady state, and has no steps to refine. "
            'Refine by "space" or "adaptive", or add [time]'
        )
    problem = first_problem(case, settings.pop("manufacture", None))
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
            title=case.title + (f" ({', '.join(arguments.set)})" if arguments.set else ""),
            inputs=case.inputs,
            on_level=_announce if talks else None,
            progress=not arguments.quiet,
            **settings,
            **case.solve_arguments(),
        )
    except EAdamsError as error:
        finished = error.study
        if talks and finished and finished.levels:
            print(for_command(str(finished)))
            print(f"These levels are kept in {arguments.out}; --resume goes on.")
        raise
    if talks:
        print(f"{for_command(str(result))}\nThe tables and plots are in {arguments.out}.")


def _announce(result: Study) -> None:
    figures = result.levels[-1].figures
    sizes = f"{figures['nodes']:,} nodes" + (
        "" if result.steady else f", {figures['steps']:,} steps"
    )
    print(f"level {len(result.levels)}: {sizes}", file=sys.stderr, flush=True)
