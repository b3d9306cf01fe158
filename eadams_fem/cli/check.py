"""``eadams check``: show what a case or a mesh file describes, without solving."""

from __future__ import annotations

import argparse
import re
import warnings
from pathlib import Path
from typing import cast

from ..cases.case import Case
from ..cases.preview import stamp
from ..cases.preview.layout import Layout
from ..cases.preview.trial import Unassembled, rehearse
from ..cases.start import OtherSteadyState
from ..core.comm import Comm
from ..core.errors import InputError, SolveError
from ..core.memory import available_memory
from ..fem.problem import Problem
from ..io.files import printable, write_atomically
from ..io.labels import Labels
from ..linalg.backends import select_backend
from ..linalg.launcher import launcher_size
from ..mesh.reading import read_mesh
from ..mesh.size import cell_shape, check_size, least_memory
from ..stepping.sentry import Post
from ..system.system import System, discretize
from .case_arguments import RESULTS, add_case_arguments, case_of
from .check_mesh import Conditions, Section, lines, mesh_sections
from .check_physics import Forecast, physics_sections
from .run import try_out

#: Up to about so many unknowns, assembling takes no more than a few seconds.
ASSEMBLED_UP_TO = 50_000
_CASE_LINE = re.compile(rb"^[\s\xef\xbb\xbf\xff\xfe]*(version\s*=\s*\d|\[mesh[].])", re.MULTILINE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.epilog = "In place of a case, it also takes a mesh file, and shows its names."
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help=f"the picture's .png file, or a folder for it (default: {RESULTS}/CASE-check.png)",
    )
    where.add_argument("--no-picture", action="store_true", help="write no file")
    parser.add_argument(
        "--full",
        action="store_true",
        help=f"assemble even a case of over {ASSEMBLED_UP_TO:,} unknowns, to give all the errors "
        "and warnings of a run's start",
    )


def run(arguments: argparse.Namespace) -> None:
    if _is_case(arguments.case):
        _check_case(case_of(arguments), arguments)
        return
    if arguments.set:
        raise InputError(f"--set changes a case, but {arguments.case} is not a case file")
    comm = select_backend().comm if launcher_size() > 1 else Comm()
    with comm.agree("Checking the mesh"):
        if comm.rank == 0:
            layout = Layout(read_mesh(arguments.case))
            labels = Labels.checked(arguments.case.name, ["u"], None, None, layout.space)
            sections = mesh_sections(layout, labels, None)
            _show(arguments, sections, layout, labels, dict.fromkeys(layout.names, ""), {})


def _is_case(path: Path) -> bool:
    """Like ``run``, it takes a case of any name."""
    try:
        with path.open("rb") as file:
            start = file.read(2**16).replace(b"\0", b"")
    except OSError:
        return path.suffix.lower() in ("", ".toml")
    return path.suffix.lower() == ".toml" or _CASE_LINE.search(start) is not None


def _check_case(case: Case, arguments: argparse.Namespace) -> None:
    backend = select_backend(case.solver.get("backend"))
    comm, problem = backend.comm, case.variant(started=not case.start.is_solved)
    case.solve_arguments()
    cells, species = check_size(case.mesh, case.refine, comm.size), len(case.equations)
    size, memory = least_memory(cell_shape(case.mesh), cells, problem.degree, species)
    forecast, skipped = None, ""
    if isinstance(case.start, OtherSteadyState):
        skipped = "it starts from the steady state of another case, which is not solved here."
    elif size > ASSEMBLED_UP_TO and not arguments.full:
        skipped = "the case is large. Add --full for that."
    else:
        system = discretize(problem, backend.name)
        try_out(case, system)
        engine = rehearse(case, system)
        rows = len(system.during(case.first_time).row_keys())
        forecast = Forecast(*engine, int(comm.sum(float(rows))))
    available = available_memory(comm)
    with comm.agree("Checking the case"):
        if comm.rank == 0:
            contacts = list(problem._drafts[0][0].contact)
            layout = Layout(case.mesh, case.refine, problem.coordinates, contacts)
            forecast = forecast or _unassembled(case, problem, layout, skipped)
            words = case.output.get("names"), case.output.get("units")
            labels = Labels.checked(case.title, list(case.equations), *words, layout.space)
            conditions = Conditions(case, layout)
            sections = mesh_sections(layout, labels, conditions)
            sections += physics_sections(case, layout, labels, forecast, memory, available)
            _show(arguments, sections, layout, labels, conditions.notes(), case.probes)


def _unassembled(case: Case, problem: Problem, layout: Layout, skipped: str) -> Forecast:
    stand_in = Unassembled(problem, layout.space)
    system = cast(System, stand_in)
    try_out(case, system)
    for name, trigger in [*case.events.items(), *system.switches.items()]:
        Post.of(name, trigger, system)
    for text in layout.space.warnings:
        warnings.warn(text, stacklevel=1)
    unknowns = layout.node_count(problem.degree) * len(case.equations)
    return Forecast(*stand_in.engine(case), unknowns, skipped)


def _show(
    arguments: argparse.Namespace,
    sections: list[Section],
    layout: Layout,
    labels: Labels,
    notes: dict[str, str],
    probes: dict[str, list[float]],
) -> None:
    print("\n".join([printable(labels.title), *lines(sections)]), flush=True)
    if arguments.no_picture:
        return
    from ..cases.preview.picture import picture

    path = arguments.out or RESULTS
    if path.suffix.lower() != ".png" or path.is_dir():
        path /= f"{arguments.case.stem}-check.png"
    stamp.claim(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SolveError(f"cannot make the folder {path.parent}: {error.strerror}") from error
    write_atomically(path, stamp.stamped(picture(layout, labels, notes, probes)))
    print(f"\nThe picture of the regions and boundaries is {printable(str(path))}.")
