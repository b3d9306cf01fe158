"""The arguments of every command that takes a case file."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..cases.case import Case
from ..cases.loader import load_case
from ..cases.overrides import parse_assignments

#: Results go into a folder in this one, unless --out says otherwise.
RESULTS = Path("results")


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="replace a parameter or a key of the case, as in --set h=25 or --set mesh.refine=1; "
        "may be repeated",
    )


def case_of(arguments: argparse.Namespace) -> Case:
    return load_case(arguments.case, overrides=parse_assignments(arguments.set))
