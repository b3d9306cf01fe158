"""Reading and checking case files. docs/case-files.md describes the format."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from datetime import date, time
from functools import partial
from pathlib import Path
from typing import Any

from ..core.checks import by_name
from ..core.comm import Comm
from ..core.errors import InputError
from ..core.text import read_text
from ..linalg.backends import select_backend
from ..linalg.launcher import launcher_size
from . import events, keys, settings, timestamps
from .accuracy import read_accuracy
from .case import Case, in_file
from .conditions import read_boundaries, read_point_sources
from .equations import Formulas
from .expressions import Scope
from .fingerprint import Fingerprints
from .meshes import read_mesh_settings
from .overrides import override
from .reader import FormulaReader
from .start import OwnSteadyState, read_start
from .switching import breakpoints
from .tables import Table, inline_table, read_table

VERSION = 1
MAX_BYTES = 2_000_000
#: Cases that each start from the steady state of the next. A longer chain is a circle, or a slip.
MAX_CHAIN = 10

_SECTIONS = [
    *("version", "title", "parameters", "tables", "mesh", "equation", "boundary", "point_sources"),
    *("species", "initial", "time", "events", "switches", "method", "steps", "steady", "solver"),
    *("output", "probes", "checkpoints", "paper_estimators", "study", "names", "units"),
    "accuracy",
]
_HINTS = {
    "regions": "Call it [mesh.regions].",
    "boundaries": "Conditions go in [boundary.NAME], and new names in [mesh.boundaries].",
    "contact": "Write contact = ... in [boundary.NAME], for the facets between the two parts.",
    "coordinates": "It belongs in [mesh].",
}
_ONLY_IN_TIME = (
    *("events", "switches", "method", "steps", "checkpoints", "paper_estimators"),
    *("output.count", "output.every", "output.times", "solver.phi", "solver.estimate_error"),
    *("equation.one_sided_lipschitz", "accuracy.heat", "accuracy.event_times", "accuracy.since"),
)


def load_case(path: str | os.PathLike[str], *, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case file and its tables. Collective.

    Args:
        path: the TOML file.
        overrides: values that take the place of the file's, by the name of a parameter or by a
            dotted key, as in ``{"power": 20, "mesh.refine": 1}``.

    Returns:
        The case, with its ``problem`` and a method ``solve``.

    Raises:
        InputError: if a file cannot be read, or a key is unknown or has a bad value.

    Examples:
        After ``eadams example plate``:

        >>> case = ea.load_case("plate.toml", overrides={"time.end": 40})
        >>> float(case.solve().t[-1])
        40.0
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_case needs a file name, not a {type(path).__name__}")
    overrides = by_name("overrides", overrides, "{'mesh.refine': 1}")
    # One rank need not start PETSc before the case has said whether it is wanted.
    comm = select_backend().comm if launcher_size() > 1 else Comm()
    with comm.agree("Reading the case"):
        return _load(Path(path), overrides)


def _load(path: Path, overrides: Mapping[str, Any], chain: tuple[Path, ...] = ()) -> Case:
    """``chain`` has the cases that wait for this one's steady state."""
    content = read_text(path, max_bytes=MAX_BYTES, legacy="cp1252", warn=True)
    if len(chain) >= MAX_CHAIN or any(map(path.samefile, chain)):
        raise InputError(f"{path} cannot start from itself, nor from {MAX_CHAIN} cases in a row")
    with in_file(path):
        document = _parse_toml(content)
        for name, value in overrides.items():
            override(document, name, value, _SECTIONS)
        return _read_case(document, path, content, lambda other: _load(other, {}, (*chain, path)))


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


def _read_case(
    document: dict[str, Any], path: Path, text: str, load_other: Callable[[Path], Case]
) -> Case:
    _check_outline(document)

    def section(name: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        with keys.at(name):
            return reader(document.get(name, {}), *arguments)

    species = tuple(section("species", keys.table))
    with keys.at("species"):
        scope = Scope(species or ("u",))
    read, inputs = FormulaReader(scope), [path]
    for name, value in section("tables", keys.table).items():
        with keys.at("tables", name):
            scope.define(name, _read_table(name, value, read, path.parent, inputs))
    slots = []
    for name in section("switches", keys.table):
        with keys.at("switches", name):
            slots.append(scope.define_switch(name))
    for name, value in section("parameters", keys.table).items():
        with keys.at("parameters", name):
            scope.define(name, read.expression(value))

    probes = section("probes", keys.named(read.point))
    switches = section("switches", events.read_switches, read, probes)
    for slot in slots:
        slot.switch = switches[slot.name]
    equations, options = _read_equations(document, read, species)
    mesh = section("mesh", read_mesh_settings, read, path.parent)
    options |= {key: mesh[key] for key in ("degree", "lumped", "coordinates") if key in mesh}
    options |= {"switches": switches} if switches else {}
    span, corners = section("time", settings.read_time, read) if "time" in document else (None, [])
    steady = section("steady", settings.read_steady, read)
    if span is not None:
        corners = [*corners, *_corners(equations, span)]
    elif "t" not in steady:
        _refuse_time(equations)
    start = section("initial", read_start, read, path.parent, equations, load_other, span is None)
    if span is not None and "steady" in document and not isinstance(start, OwnSteadyState):
        raise InputError("[steady] is for a case with no [time], or with initial.steady = true")
    schedule, output = section("output", settings.read_output, span, read)
    for name, others in (("names", ()), ("units", ("time", "length", "power", "energy"))):
        if name in document:
            output[name] = section(
                name, keys.record, dict.fromkeys((*scope.unknowns, *others), keys.text)
            )
    watched, accuracy = section("events", events.read_events, read, probes, switches), {}
    if "accuracy" in document:
        accuracy = section("accuracy", read_accuracy, read, probes, [*watched, *switches])
    paper = section("paper_estimators", settings.read_paper_estimators, read)
    with keys.at("title"):
        title = keys.text(document.get("title", path.stem))
    return Case(
        path=path,
        text=text,
        title=title,
        scope=scope,
        species=species,
        equations=equations,
        mesh_settings=mesh,
        options=options,
        span=span,
        breakpoints=sorted(set(corners)),
        start=start,
        events=watched,
        accuracy=accuracy,
        method=section("method", settings.read_method) if "method" in document else None,
        steps=section("steps", settings.read_steps, read),
        steady=steady,
        solver=section("solver", settings.read_solver),
        paper_estimators=paper if "paper_estimators" in document else None,
        schedule=schedule,
        space_indicator=output.pop("space_indicator", False),
        total_error=output.pop("total_error", None),
        output=output,
        probes=probes,
        checkpoints=section("checkpoints", settings.read_checkpoints, read),
        study=section("study", keys.table),
        inputs=(*inputs, *([mesh["file"]] if "file" in mesh else []), *start.inputs),
        fingerprints=Fingerprints.of(document, scope, mesh.get("file"), start.digest),
    )


def _check_outline(document: dict[str, Any]) -> None:
    with keys.at("version"):
        version = keys.integer(1)(document.get("version", VERSION))
    if version != VERSION:
        raise InputError(f"the case has version {version}, and this eadams reads {VERSION}")
    keys.record(document, dict.fromkeys(_SECTIONS, lambda value: value), ["mesh"], _HINTS)
    if "version" not in document:
        raise InputError(f"the first line must be: version = {VERSION}")
    if "accuracy" in document and "paper_estimators" in document:
        raise InputError("[paper_estimators] are for one mesh, and cannot go with [accuracy]")
    for dotted in () if "time" in document else _ONLY_IN_TIME:
        name, _, key = dotted.partition(".")
        given = document.get(name)
        if (isinstance(given, dict) and key in given) if key else given is not None:
            raise InputError(
                f"{dotted if key else f'[{name}]'} is for a run in time, but a case with no [time] "
                "is a steady state. Add [time] with its end, or leave this out"
            )


def _corners(equations: dict[str, Formulas], span: tuple[float, float]) -> Iterator[float]:
    for equation in equations.values():
        for name, tree, window in equation.timed_expressions():
            start, end = max(span[0], window[0]), min(span[1], window[1])
            if name != "initial" and start < end:
                with keys.at(name):
                    yield from breakpoints(tree, (start, end))


def _refuse_time(equations: dict[str, Formulas]) -> None:
    """A forgotten [time] must not pass for a steady state at t = 0."""
    for equation in equations.values():
        timed = [name for name, tree in equation.expressions() if "t" in tree.variables]
        for name in timed + ["a boundary condition"] * equation.has_spells:
            raise InputError(
                f"{name} depends on the time, but a case with no [time] is a steady state. Add "
                "[time] with its end, or say in [steady] at which t the data are to be read"
            )


def _read_equations(
    document: dict[str, Any], read: FormulaReader, species: tuple[str, ...]
) -> tuple[dict[str, Formulas], dict[str, Any]]:
    shared: dict[str, keys.Reader] = {
        "source_at": keys.one_of("auto", "nodes", "quadrature"),
        "stabilize": keys.flag,
        "one_sided_lipschitz": read.constant,
    }
    own: dict[str, keys.Reader] = {
        "boundary": partial(read_boundaries, read=read),
        "point_sources": partial(read_point_sources, read=read),
    }

    def formulas(terms: dict[str, Any]) -> Formulas:
        conditions = terms.pop("boundary", {})
        return Formulas(**terms, **conditions)

    if not species:
        with keys.at("equation"):
            terms = read.record(document.get("equation", {}), {**read.terms(), **shared})
        terms |= keys.record({key: document[key] for key in own if key in document}, own)
        options = {key: terms.pop(key) for key in shared if key in terms}
        return {"u": formulas(terms)}, options
    if "boundary" in document:
        raise InputError("with species, conditions go in [species.NAME.boundary.BOUNDARY]")
    if "point_sources" in document:
        raise InputError("with species, point sources go in [species.NAME.point_sources]")
    with keys.at("equation"):
        hints = dict.fromkeys(read.terms(), "With species, it goes in each [species.NAME].")
        options = keys.record(document.get("equation", {}), shared, hints=hints)
    equations = {}
    for name in species:
        with keys.at("species", name):
            terms = read.record(document["species"][name], read.terms(coupled=True) | own)
        equations[name] = formulas(terms)
    if len({equation.exact is None for equation in equations.values()}) > 1:
        raise InputError("give an exact solution for every species, or for none")
    return equations, options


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
        "file": keys.path_from(folder),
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
