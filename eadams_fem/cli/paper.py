"""``eadams paper``: the paper's tables beside the published values, and its figures."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..core.errors import InputError, SolveError
from ..io import plots
from ..io.files import write_atomically
from ..linalg.backends import select_backend
from ..studies import paper

_QUICK_ROWS = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        default=Path("results/paper"),
        help="where paper_tables.md and the figures go (default: results/paper)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="only the first two rows of each table"
    )
    parser.add_argument("--backend", choices=("petsc", "scipy"), help="default: PETSc if installed")


def run(arguments: argparse.Namespace) -> None:
    comm, out = select_backend(arguments.backend).comm, arguments.out
    with comm.agree("Making the folder"):
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use the folder {out}: {error.strerror}. Choose another --out."
            ) from None
    texts, misses = [], 0
    for example, kind in paper.TABLES:
        count = _QUICK_ROWS if arguments.quick else None
        rows = list(paper.recompute(example, kind, count, backend=arguments.backend))
        misses += sum(not cell.agrees for row in rows for cell in row.cells)
        texts.append(paper.table(example, kind, rows))
        with comm.agree("Writing the results"):
            if comm.rank == 0:
                print(texts[-1], flush=True)
                write_atomically(out / "paper_tables.md", "\n".join(texts))
                plots.save(paper.figure(example, kind, rows), out / f"example_{example}_{kind}.png")
    if misses:
        raise SolveError(
            f"{misses} figures, marked (!), disagree with the paper. Run 'eadams doctor'."
        )
    if comm.rank == 0:
        print(f"All checked figures agree with the paper. The tables and pictures are in {out}.")
