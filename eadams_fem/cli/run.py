"""``eadams run``: solve a case file and write its results."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..accuracy.indicator import SpatialIndicator
from ..cases import keys
from ..cases.case import Case, in_file
from ..cases.loader import load_case
from ..core.errors import EAdamsError, InputError, NotFiniteError, SolveError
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
from ..system.system import System, discretize

CHECKPOINTS = "checkpoint"
_PROBES_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the result folder")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    mode.add_argument(
        "--resume",
        action="store_true",
        help="continue from the checkpoint in DIR, or start if there is none",
    )
    parser.add_argument("--quiet", action="store_true", help="print nothing but errors")


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out
    case = load_case(arguments.case)
    backend = select_backend(case.solver.get("backend"))
    comm, finished = backend.comm, False
    with FolderLock(out, comm):
        with comm.agree("Looking for earlier results"):
            if comm.rank == 0:
                finished = _is_finished(case, arguments)
        if comm.broadcast(finished):
            lead = f"Nothing to resume: the run in {out} has finished."
        else:
            _solve(case, arguments, backend)
            lead = f"Finished. The results are in {out}."
        if comm.rank == 0 and not arguments.quiet:
            print("\n".join([lead, *_report(RUN.summary(out) or {}, out)]))


def _is_finished(case: Case, arguments: argparse.Namespace) -> bool:
    """Refuses a folder that must not be used, before any work is spent."""
    out = arguments.out
    outputs = {name: case.output.get(name, True) for name in ("fields", "plots")}
    RUN.claim(out, planned(**outputs, probes=bool(case.probes)), case.inputs)
    earlier = RUN.summary(out)
    if earlier is None or arguments.overwrite:
        return False
    finished = earlier.get("status") == "finished"
    if not arguments.resume:
        resume = "" if finished else "--resume to continue it, "
        raise InputError(
            f"{out} already holds a result. Add {resume}--overwrite to replace it, "
            "or choose another --out"
        )
    if earlier.get("notes", {}).get("fingerprint") != case.fingerprint:
        raise InputError(
            f"cannot resume: the run in {out} is of another case, or the case, its mesh or its "
            "tables have changed since. Restore them, or start again with --overwrite"
        )
    return finished


def _solve(case: Case, arguments: argparse.Namespace, backend: Backend) -> None:
    out, comm = arguments.out, backend.comm
    settings, problem = case.solve_arguments(), case.problem
    notes = {"case": case.path.name, "fingerprint": case.fingerprint}
    extras = [SpatialIndicator()] if case.space_indicator else []
    results = Results(
        out,
        probes=case.probes,
        overwrite=arguments.overwrite or arguments.resume,
        exact=case.exact(),
        title=case.title,
        extras=extras,
        notes=notes,
        inputs=case.inputs,
        **case.output,
    )
    checkpoints = Checkpoints(
        out / CHECKPOINTS,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        **case.checkpoints,
    )
    try:
        _try_out(case, discretize(problem, backend.name))
        solve(
            problem,
            case.span,
            monitors=[*extras, results],
            keep="last",
            progress=not arguments.quiet,
            checkpoints=checkpoints,
            **settings,
        )
    except SolveError as error:
        if comm.rank == 0:
            with suppress(EAdamsError, OSError):
                _note_early_failure(out, error, notes, arguments.resume)
        raise
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                (out / CHECKPOINTS).rmdir()


def _note_early_failure(out: Path, error: SolveError, notes: dict[str, str], resume: bool) -> None:
    """A run that fails before its first step leaves a summary too, unless another's is there."""
    earlier = RUN.summary(out)
    if earlier is None or (resume and earlier.get("status") != "finished"):
        content = {**(earlier or {"files": []}), **heading("failed", str(error)), "notes": notes}
        write_json(out / SUMMARY, content)


def _try_out(case: Case, system: System) -> None:
    """Meet bad data and misplaced probes before ``solve`` discards an earlier checkpoint."""
    start = case.span[0]
    if system.varying and case.method is not None and case.method[0] != "bdf":
        raise InputError(
            f"{case.path}: method: {case.method[0]!r} needs fixed coefficients, but "
            f'{system.varying}. Set kind = "bdf", or leave out [method]'
        )
    if case.probes:
        with in_file(case.path), keys.at("probes"):
            system.probe(np.transpose(list(case.probes.values())))
    try:
        state = system.initial(start)
        system.load(start, None if system.linear else state)
    except NotFiniteError as error:
        raise InputError(f"{case.path}: {error}") from None


def _report(summary: dict[str, Any], out: Path) -> list[str]:
    stats, rows = summary["stats"], []
    rows.append(
        ("unknowns", f"{stats['unknowns']:,} on {stats['ranks']} rank(s), {stats['backend']}")
    )
    # Summaries of the first release do not name their engine.
    if "engine" in stats:
        rows.append(("engine", f"{stats['engine']}, as {printable(stats['engine_reason'])}"))
    rows.append(("steps", f"{stats['steps']:,}, with {stats['linear_solves']:,} linear solves"))
    figures = {"estimate": "error_estimate", "bound": "error_bound", "tolerance": "tolerance"}
    known = [
        f"{name} {summary[key]:.3g}" for name, key in figures.items() if summary[key] is not None
    ]
    rows.append(
        (
            "time error",
            ", ".join(known) if summary["error_estimate"] is not None else "not estimated",
        )
    )
    if summary["error_to_exact"] is not None:
        rows.append(("total error", f"{summary['error_to_exact']:.3g} against the exact solution"))
    if space := summary.get("space_error"):
        size = "" if space["rms"] is None else f"roughly {space['rms']:.2g}. "
        rows.append(("mesh error", size + space["advice"]))
    for name, value in list(summary["probes"].items())[:_PROBES_SHOWN]:
        rows.append((printable(name), f"{value:.6g} at t = {summary['saved_times'][-1]:g}"))
    if (out / "solution.pvd").exists():
        rows.append(("ParaView", str(out / "solution.pvd")))
    width = max(len(label) for label, _ in rows)
    return [f"  {label:<{width}}  {text}" for label, text in rows]
