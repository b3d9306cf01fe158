"""Reading and checking case files. docs/case-files.md describes the format."""

from __future__ import annotations

import hashlib
import json
import os
import re
import tomllib
from contextlib import suppress
from datetime import date, time
from functools import partial
from pathlib import Path
from typing import Any

from ..core.comm import Comm
from ..core.errors import InputError
from ..core.text import read_text
from ..linalg.backends import select_backend
from ..linalg.launcher import launcher_size
from . import keys, settings, timestamps
from .case import Case, in_file
from .equations import FormulaReader, Formulas
from .expressions import COORDINATES, Scope
from .switching import breakpoints
from .tables import Table, inline_table, read_table

VERSION = 1
MAX_BYTES = 2_000_000

_SECTIONS = [
    "version",
    "title",
    "parameters",
    "tables",
    "mesh",
    "equation",
    "boundary",
    "species",
    "time",
    "method",
    "steps",
    "solver",
    "output",
    "probes",
    "checkpoints",
    "paper_estimators",
    "study",
]
# Changing these does not change what a checkpoint or an output file holds.
_FREE_ON_RESUME = ("title", "checkpoints", "study")


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case file and its tables. Collective.

    Returns:
        The case, with its ``problem`` and a method ``solve``.

    Raises:
        InputError: if a file cannot be read, or a key is unknown or has a bad value.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_case needs a file name, not a {type(path).__name__}")
    path = Path(path)
    # One rank need not start PETSc before the case has said whether it is wanted.
    comm = select_backend().comm if launcher_size() > 1 else Comm()
    with comm.agree("Reading the case"):
        content = read_text(path, max_bytes=MAX_BYTES, legacy="cp1252", warn=True)
        with in_file(path):
            return _read_case(_parse_toml(content), path)


def _parse_toml(content: str) -> dict[str, Any]:
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = content.split("\n")[int(place[1]) - 1] if place else ""
        hints = {
            r"[“”‘’„]": 'Use straight quotes (").',
            r"[\xa0\u200b\u202f\u3000]": "It holds a special space; type a plain one.",
            r"\\": "Write paths with /.",
            r"=\s*-?\d+,\d": "Write decimals with a point.",
            r"=\s*(-?\.\d|-?\d+\.(\s|$))": "A number needs digits on both sides of its point.",
            r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
            r"=\s*[^\s\"'\[{][^\"']*$": "Expressions and other text go in quotes.",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
        shown = f": {line.strip()!r:.120}" if line.strip() else ""
        raise InputError(f"not valid TOML: {error}{shown}. {hint}".strip()) from None


def _read_case(document: dict[str, Any], path: Path) -> Case:
    with keys.at("version"):
        version = keys.integer(1)(document.get("version", VERSION))
    if version != VERSION:
        raise InputError(f"the case has version {version}, and this eadams reads {VERSION}")
    keys.record(document, dict.fromkeys(_SECTIONS, lambda value: value), ["mesh", "time"])
    if "version" not in document:
        raise InputError(f"the first line must be: version = {VERSION}")

    def section(name: str, reader: keys.Reader, default: Any = None) -> Any:
        with keys.at(name):
            return reader(document.get(name, {} if default is None else default))

    species = tuple(section("species", keys.table))
    with keys.at("species"):
        scope = Scope(species or ("u",))
    read, inputs = FormulaReader(scope), [path]
    for name, value in section("tables", keys.table).items():
        with keys.at("tables", name):
            scope.define(name, _read_table(name, value, read, path.parent, inputs))
    for name, value in section("parameters", keys.table).items():
        with keys.at("parameters", name):
            scope.define(name, read.expression(value))

    equations, options = _read_equations(document, read, species)
    mesh = section("mesh", partial(_read_mesh, read=read, folder=path.parent))
    options.update({key: mesh[key] for key in ("degree", "lumped") if key in mesh})
    span, corners = section("time", partial(settings.read_time, read=read))
    for equation in equations.values():
        for name, tree in equation.expressions():
            if name != "initial":
                with keys.at(name):
                    corners.extend(breakpoints(tree, span))
    save_at, output = section("output", partial(settings.read_output, span=span, read=read))
    paper = section("paper_estimators", partial(settings.read_paper_estimators, read=read))
    point = keys.list_of(read.constant)
    return Case(
        path=path,
        title=section("title", keys.text, path.stem),
        scope=scope,
        species=species,
        equations=equations,
        mesh_settings=mesh,
        options=options,
        span=span,
        breakpoints=sorted(set(corners)),
        method=section("method", settings.read_method) if "method" in document else None,
        steps=section("steps", partial(settings.read_steps, read=read)),
        solver=section("solver", settings.read_solver),
        paper_estimators=paper if "paper_estimators" in document else None,
        save_at=save_at,
        space_indicator=output.pop("space_indicator", False),
        output=output,
        probes=section("probes", keys.named(lambda p: point(p if isinstance(p, list) else [p]))),
        checkpoints=section("checkpoints", partial(keys.record, readers={"every": read.positive})),
        study=section("study", keys.table),
        inputs=(*inputs, *([mesh["file"]] if "file" in mesh else [])),
        fingerprint=_fingerprint(document, scope, mesh.get("file")),
    )


def _read_equations(
    document: dict[str, Any], read: FormulaReader, species: tuple[str, ...]
) -> tuple[dict[str, Formulas], dict[str, Any]]:
    shared: dict[str, keys.Reader] = {
        "source_at": keys.one_of("auto", "nodes", "quadrature"),
        "one_sided_lipschitz": read.constant,
    }
    if not species:
        with keys.at("equation"):
            terms = read.record(document.get("equation", {}), {**read.terms(), **shared})
        with keys.at("boundary"):
            terms.update(read.boundaries(document.get("boundary", {})))
        options = {key: terms.pop(key) for key in shared if key in terms}
        return {"u": Formulas(**terms)}, options
    if "boundary" in document:
        raise InputError("with species, conditions go in [species.NAME.boundary.BOUNDARY]")
    with keys.at("equation"):
        hints = dict.fromkeys(read.terms(), "With species, it goes in each [species.NAME].")
        options = keys.record(document.get("equation", {}), shared, hints=hints)
    equations = {}
    for name in species:
        readers = read.terms(coupled=True)
        readers["boundary"] = read.boundaries
        with keys.at("species", name):
            terms = read.record(document["species"][name], readers)
        conditions = terms.pop("boundary", {})
        equations[name] = Formulas(**terms, **conditions)
    if len({equation.exact is None for equation in equations.values()}) > 1:
        raise InputError("give an exact solution for every species, or for none")
    return equations, options


def _read_mesh(value: Any, read: FormulaReader, folder: Path) -> dict[str, Any]:
    def entries(item: keys.Reader) -> keys.Reader:
        return lambda v: tuple(keys.list_of(item)(v if isinstance(v, list) else [v]))

    box: dict[str, keys.Reader] = {
        "cells": entries(keys.integer(1)),
        "lower": entries(read.constant),
        "upper": entries(read.constant),
        "cell": keys.one_of("simplex", "cube"),
        "periodic": entries(lambda axis: COORDINATES.index(keys.one_of(*COORDINATES)(axis))),
    }
    readers: dict[str, keys.Reader] = {
        "file": partial(_resolve, folder=folder),
        **box,
        "refine": keys.integer(0, 30),
        "max_cells": keys.integer(1),
        "degree": keys.integer(1, 2),
        "lumped": keys.flag,
    }
    mesh = keys.record(value, readers)
    if "file" in mesh and (extra := [key for key in box if key in mesh]):
        raise InputError(f"{extra[0]!r} describes a box, and cannot go with 'file'")
    if "file" not in mesh and "cells" not in mesh:
        raise InputError('give file = "part.msh", or cells = [nx, ny] for a box')
    return mesh


def _read_table(
    name: str, value: Any, read: FormulaReader, folder: Path, inputs: list[Path]
) -> Table:
    def column(choice: Any) -> str | int:
        return choice if isinstance(choice, str) else keys.integer(1)(choice)

    def moment(when: Any) -> str:
        return when.isoformat() if isinstance(when, date | time) else keys.text(when)

    of_any: dict[str, keys.Reader] = {
        "interpolation": keys.one_of("linear", "previous"),
        "outside": keys.one_of("error", "hold"),
        "breakpoints": keys.flag,
        "period": read.positive,
    }
    of_files: dict[str, keys.Reader] = {
        "file": partial(_resolve, folder=folder),
        "time": column,
        "argument": column,
        "value": column,
        "decimal": keys.one_of(".", ","),
        "origin": moment,
        "unit": keys.one_of(*timestamps.UNITS),
        "dates": keys.one_of(*timestamps.ORDERS),
    }
    if isinstance(value, str | list):
        value = {"file" if isinstance(value, str) else "rows": value}
    if "rows" in keys.table(value):
        rows = keys.list_of(keys.list_of(read.constant))
        hints = dict.fromkeys(of_files, "It is for a file, and cannot go with 'rows'.")
        return inline_table(name, **keys.record(value, {"rows": rows, **of_any}, hints=hints))
    hints = dict.fromkeys(("u", "t", "values"), "Write rows = [[0, 1.5], [200, 0.7]].")
    options = keys.record(value, {**of_files, **of_any, "rows": keys.table}, ["file"], hints)
    if "argument" in options:
        if "time" in options:
            raise InputError("'argument' and 'time' are two names for one key; give one")
        options["time"] = options.pop("argument")
    inputs.append(options["file"])
    return read_table(options.pop("file"), **options)


def _resolve(value: Any, folder: Path) -> Path:
    return folder / os.path.expanduser(keys.text(value).replace("\\", "/"))


def _fingerprint(document: dict[str, Any], scope: Scope, mesh_file: Path | None) -> str:
    kept = {name: value for name, value in document.items() if name not in _FREE_ON_RESUME}
    kept["steps"] = {k: v for k, v in document.get("steps", {}).items() if k != "max_steps"}
    digest = hashlib.sha256(json.dumps(kept, sort_keys=True, default=str).encode())
    for table in scope.tables.values():
        digest.update(table.times.tobytes() + table.values.tobytes())
    if mesh_file is not None:
        # The mesh reader has the better message for a file that cannot be opened.
        with suppress(OSError, ValueError):
            if mesh_file.is_file():
                with mesh_file.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
