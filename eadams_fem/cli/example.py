"""``eadams example``: list the shipped examples, or write one with the files that it reads."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from ..cases.examples import EXAMPLES, example_files, write_example
from ..core.comm import Comm
from ..linalg.backends import select_backend
from ..linalg.launcher import launcher_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the example to write; leave it out to list them"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="the folder to write it into (default: the working folder)",
    )


def run(arguments: argparse.Namespace) -> None:
    comm = select_backend().comm if launcher_size() > 1 else Comm()
    with comm.agree("Writing the example"):
        if comm.rank == 0:
            name = arguments.name
            print("\n".join(_listing() if name is None else _write(name, arguments.out)))


def _listing() -> list[str]:
    width = max(map(len, EXAMPLES))
    rows = [f"  {name:<{width}}  {example.purpose}" for name, example in EXAMPLES.items()]
    return ["The examples:", *rows, "To write one into this folder, type: eadams example plate"]


def _write(name: str, folder: Path) -> list[str]:
    name = name.removesuffix(".toml")
    written = write_example(name, folder)
    paths = [folder / file for file in example_files(name)]
    kept = [path for path in paths if path not in written]
    lines = [f"Wrote {' and '.join(map(str, written))}."] if written else []
    lines += [f"Already there, and unchanged: {' and '.join(map(str, kept))}."] if kept else []
    case = shlex.quote(str(paths[0]))
    return [
        *lines,
        "The comments in the case explain it. Next, type:",
        f"  eadams check {case}   # shows what it describes, without solving",
        f"  eadams run {case}     # solves it",
    ]
