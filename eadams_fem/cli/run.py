"""``eadams run``: solve a case file and write its results."""

from __future__ import annotations

import argparse
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..accuracy.indicator import SpatialIndicator
from ..cases import keys
from ..cases.case import Case, in_file
from ..cases.overrides import parse_assignments
from ..core.comm import Comm
from ..core.errors import EAdamsError, InputError, NotFiniteError, SolveError
from ..fem.system import on_mesh
from ..io.checkpoints import Checkpoints
from ..io.files import printable, write_json
from ..io.folder import RUN, planned
from ..io.lock import FolderLock
from ..io.ownership import SUMMARY
from ..io.results import Results
from ..io.summary import heading
from ..linalg.backends import select_backend
from ..linalg.protocol import Backend
from ..solve import solve
from ..steady import steady
from ..stepping.solution import Solution
from ..studies.to_accuracy import AccuracyRecord
from ..system.switch import all_on
from ..system.system import System, discretize
from ..total.assessment import added_seconds
from . import continuing
from .case_arguments import RESULTS, add_case_arguments, case_of
from .findings import findings
from .wording import for_command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the result folder (default: {RESULTS}/CASE)"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    mode.add_argument(
        "--resume",
        action="store_true",
        help="continue from the checkpoint in DIR, or start if there is none; after a finished "
        "run, go on to a later time.end",
    )
    parser.add_argument(
        "--total-error",
        action=argparse.BooleanOptionalAction,
        help="give each figure an error bar that covers the mesh and the steps "
        "(default: if that adds no more than about ten seconds)",
    )
    parser.add_argument(
        "--accuracy",
        type=float,
        metavar="ERROR",
        help="refine the mesh and the steps until every probe's error is below this; with no "
        "probes, the RMS error of u",
    )
    parser.add_argument("--quiet", action="store_true", help="print nothing but errors")


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out = arguments.out or RESULTS / arguments.case.stem
    case = _case_with_flags(arguments)
    backend = select_backend(case.solver.get("backend"))
    comm, ends, forecast = backend.comm, None, None
    with FolderLock(out, comm):
        with comm.agree("Looking for earlier results"):
            if comm.rank == 0:
                ends = _ends_so_far(case, arguments)
        if (ends := comm.broadcast(ends)) is None:
            lead = f"Nothing to resume: the run in {out} has finished."
        else:
            solution = _solve(case, arguments, backend, ends)
            lead = f"Finished. The results are in {out}."
            if case.total_error == "auto" and solution.total_error is None:
                forecast = added_seconds(solution)
        summary = (RUN.summary(out) or {}) if comm.rank == 0 else {}
        if comm.rank == 0 and not arguments.quiet:
            print("\n".join([lead, *findings(summary, case, out, forecast)]), flush=True)
        if miss := comm.broadcast(summary.get("accuracy", {}).get("message")):
            raise SolveError(miss)


def _case_with_flags(arguments: argparse.Namespace) -> Case:
    """``--accuracy`` becomes a ``--set``, and is recorded as one."""
    if arguments.accuracy is not None:
        arguments.set.append(f"accuracy.field={arguments.accuracy}")
    case = case_of(arguments)
    if arguments.accuracy is not None and case.probes:
        arguments.set[-1] = f"accuracy.probes={arguments.accuracy}"
        case = case_of(arguments)
    wishes: tuple[Any, ...] = (arguments.total_error, case.total_error, "auto")
    case = replace(case, total_error=next(wish for wish in wishes if wish is not None))
    if case.accuracy and not case.total_error:
        raise InputError(
            "an accuracy is checked by the total error, so it cannot go with --no-total-error or "
            "output.total_error = false"
        )
    return case


def _ends_so_far(case: Case, arguments: argparse.Namespace) -> list[float] | None:
    """The earlier ends of a run that is being continued; None if nothing is left to do.

    It refuses a folder that must not be used, before any work is spent.
    """
    out = arguments.out
    outputs = {name: case.output.get(name, True) for name in ("fields", "plots")}
    RUN.claim(out, planned(**outputs, probes=bool(case.probes)), case.inputs)
    earlier = RUN.summary(out)
    if earlier is None or arguments.overwrite:
        return []
    finished, notes = earlier.get("status") == "finished", earlier.get("notes", {})
    if not arguments.resume:
        longer = notes.get("fingerprint_without_end") == case.fingerprints.endless
        longer &= notes.get("fingerprint") != case.fingerprint
        resume = "--resume to continue it, " if longer or not finished else ""
        raise InputError(
            f"{out} already holds a result. Add {resume}--overwrite to replace it, "
            "or choose another --out"
        )
    if notes.get("fingerprint") != case.fingerprint:
        return continuing.earlier_ends(case, earlier, out)
    return None if finished else notes.get("earlier_ends", [])


def _solve(
    case: Case, arguments: argparse.Namespace, backend: Backend, ends: list[float]
) -> Solution:
    out, notes = arguments.out, _notes(case, arguments, ends)
    indicators = [SpatialIndicator()] if case.space_indicator else []
    record = AccuracyRecord()
    results = Results(
        out,
        probes=case.probes,
        overwrite=arguments.overwrite or arguments.resume,
        exact=case.exact(),
        title=case.title,
        extras=[*indicators, record] if case.accuracy else indicators,
        notes=notes,
        inputs=case.inputs,
        case_text=case.text + "".join(f"\n# --set {printable(text)}" for text in arguments.set),
        wording=for_command,
        **case.output,
    )
    options: dict[str, Any] = case.solve_arguments() | {
        "monitors": [*indicators, results],
        "progress": not arguments.quiet,
        "total_error": case.total_error,
    }
    try:
        system = discretize(case.problem, backend.name)
        try_out(case, system)
        if case.accuracy:
            solution = _to_accuracy(case, options | {"on_level": record}, out, backend.comm)
        elif case.span is None:
            solution = steady(case.problem, **options)
        else:
            return _in_time(case, arguments, system, ends, options)
        with backend.comm.agree("Removing an earlier state"):
            if backend.comm.rank == 0:
                continuing.discard(out)
        return solution
    except SolveError as error:
        if backend.comm.rank == 0:
            with suppress(EAdamsError, OSError):
                _note_early_failure(out, error, notes, arguments.resume)
        raise


def _to_accuracy(case: Case, options: dict[str, Any], out: Path, comm: Comm) -> Solution:
    """A miss is left to the summary, so that the best result is shown before it."""
    try:
        return case.solve(
            **options, **({} if case.span is None else {"keep": "last", "track": True})
        )
    except SolveError as error:
        summary = RUN.summary(out) or {}
        noted = summary.get("accuracy", {}).get("message") in (str(error), for_command(str(error)))
        if not comm.broadcast(noted and summary["status"] == "finished"):
            raise
        return error.solution


def _in_time(
    case: Case,
    arguments: argparse.Namespace,
    system: System,
    ends: list[float],
    options: dict[str, Any],
) -> Solution:
    assert case.span is not None
    out, comm, solution = arguments.out, system.comm, None
    size = on_mesh(system, "a case").space.total * len(case.equations)
    checkpoints = Checkpoints(
        out / continuing.CHECKPOINT,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        **({"keep": size <= continuing.KEPT_UP_TO} | case.checkpoints),
    )
    options |= {"save_at": continuing.saved_times(case, ends), "checkpoints": checkpoints}
    with comm.agree("Taking up the finished run"):
        taken = bool(ends) and comm.rank == 0 and continuing.take_up(out)
    try:
        solution = solve(case.problem, case.span, keep="last", track=True, **options)
    finally:
        if comm.rank == 0:
            continuing.tidy(out, finished=solution is not None, taken=taken)
    return solution


def _notes(case: Case, arguments: argparse.Namespace, ends: list[float]) -> dict[str, Any]:
    notes: dict[str, Any] = {
        "case": case.path.name,
        "fingerprint": case.fingerprint,
        "fingerprint_without_end": case.fingerprints.endless,
    }
    if arguments.set:
        notes["set"] = json.loads(json.dumps(parse_assignments(arguments.set), default=str))
    return notes | ({"earlier_ends": ends} if ends else {})


def _note_early_failure(out: Path, error: SolveError, notes: dict[str, Any], resume: bool) -> None:
    """A run that fails before its first step leaves a summary too, unless another's is there."""
    earlier = RUN.summary(out)
    if earlier is None or (resume and earlier.get("status") != "finished"):
        content = {
            **(earlier or {"files": []}),
            **heading("failed", for_command(str(error))),
            "notes": notes,
        }
        write_json(out / SUMMARY, content)


def try_out(case: Case, system: System) -> None:
    """Meet bad data and misplaced probes before ``solve`` discards an earlier checkpoint."""
    start = case.first_time
    first = system.during(start)
    if first.varying and case.method is not None and case.method[0] != "bdf":
        raise InputError(
            f"{case.path}: method: {case.method[0]!r} needs fixed coefficients, but "
            f'{first.varying}. Set kind = "bdf", or leave out [method]'
        )
    if case.probes:
        with in_file(case.path), keys.at("probes"):
            system.probe(np.transpose(list(case.probes.values())))
    try:
        with all_on(system):
            state = first.initial(start)
            first.load(start, None if first.linear else state)
    except NotFiniteError as error:
        raise InputError(f"{case.path}: {error}") from None
