"""The ``eadams`` command. Exit codes: 0 done, 2 bad input, 1 the run failed, 130 Ctrl-C."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn

from ..core import signals
from ..core.checks import choices
from ..core.errors import EAdamsError, InputError
from ..core.version import __version__
from .job import Job
from .wording import for_command

#: Each is a module here, with ``add_arguments(parser)`` and ``run(arguments)``.
COMMANDS = {
    "example": "list the examples, or write one into the working folder",
    "check": "show what a case or a mesh file describes, without solving",
    "run": "solve a case file and write its results",
    "study": "refine a case in space or time, and report errors and orders",
    "paper": "recompute the tables and figures of the E-Adams2 paper",
    "doctor": "check the installation: versions, solvers, threads and MPI",
}
EXAMPLE = """\
A case file describes the problem. 'eadams example' lists some to start from. Or save this one as
slab.toml, and type: eadams run slab.toml

  version = 1

  [mesh]
  cells = [20, 10]
  upper = [0.2, 0.1]    # a rectangle of 0.2 m by 0.1 m

  [equation]
  capacity = 3.6e6      # density times specific heat
  diffusion = 45        # the conductivity
  initial = 20

  [boundary.left]
  neumann = 5e4         # a heat flux into the slab

  [boundary.right]
  robin = { h = 500, ambient = 20 }

  [time]                # leave this table out for the steady state
  end = 600

  [probes]
  middle = [0.1, 0.05]
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="eadams",
        description="Heat and reaction-diffusion problems, solved in time with a known error.",
        epilog=f"{EXAMPLE}\nExit codes: 0 done, 2 bad input, 1 the run failed or was stopped, "
        "130 Ctrl-C.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"eadams {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    chosen = argv[0] if argv else "-"
    if not chosen.startswith("-") and chosen not in COMMANDS:
        raise InputError(f"unknown command {chosen!r}. {choices(chosen, COMMANDS)}")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        # Only the chosen command is imported, so that doctor works where the others do not.
        if name == chosen:
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(command)
            if name == "run":
                command.epilog, command.formatter_class = EXAMPLE, parser.formatter_class
            command.set_defaults(run=module.run)
            command.add_argument(
                "--petsc",
                metavar="OPTIONS",
                help='PETSc options, as in --petsc="-eadams_pc_type gamg"',
            )
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Under MPI only rank 0 prints."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Batch jobs often have an ASCII locale, and users' names need not fit it.
        sys.stdout.reconfigure(errors="backslashreplace")
    with signals.as_command():
        return _execute(sys.argv[1:] if argv is None else argv)


def _execute(argv: Sequence[str]) -> int:
    job, arguments = Job(), None
    try:
        with job.quiet_off_root():
            arguments = _parse(argv)
        if arguments.petsc:
            # PETSc reads this when it starts, which is later.
            earlier = os.environ.get("PETSC_OPTIONS", "")
            os.environ["PETSC_OPTIONS"] = f"{earlier} {arguments.petsc}".strip()
        if hasattr(arguments, "case"):
            job.reword = for_command
        job.join()
        with warnings.catch_warnings():
            warnings.showwarning = job.show_warning
            # The total error is often not asked for, so its doubts must never end a run.
            warnings.filterwarnings(
                "default", category=UserWarning, module=r"eadams_fem\.(solve|steady)$"
            )
            arguments.run(arguments)
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    except signals.Interrupted as error:
        return job.fail_together(f"eadams: interrupted. {job.reword(str(error))}", 130)
    except EAdamsError as error:
        return job.fail_together(
            f"eadams: error: {job.reword(str(error))}", 2 if isinstance(error, InputError) else 1
        )
    except KeyboardInterrupt:
        advice = ". Continue with --resume." if hasattr(arguments, "resume") else ""
        return job.fail_alone(f"eadams: interrupted{advice}", 130)
    except MemoryError:
        return job.fail_alone("eadams: error: out of memory; use more ranks or fewer cells", 1)
    except Exception:
        return job.fail_alone(f"{traceback.format_exc()}eadams: an unexpected error", 1)
    return 0
