"""A case's [initial] table: initial data that are no formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..core.checks import check_name
from ..core.errors import InputError, SolveError
from ..io.loading import Result, load_result
from ..io.ownership import SUMMARY
from ..mesh.reading.file_data import file_data
from ..steady import steady
from ..stepping.solution import Solution
from ..studies.to_accuracy import solve_to_accuracy
from . import keys
from .accuracy import for_start
from .equations import Formulas
from .fingerprint import file_digests
from .reader import FormulaReader

if TYPE_CHECKING:
    from .case import Case

_HINTS = dict.fromkeys(("u", "value", "temperature"), "Write initial = ... in [equation].")


@dataclass(frozen=True, kw_only=True)
class Start:
    """This one leaves the initial data to the equations.

    Attributes:
        unknowns: those that it gives values to.
        inputs, digest: the files that it reads, and what changes when they do.
    """

    unknowns: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    digest: bytes = b""
    #: Whether ``values`` solves for a steady state.
    is_solved = False

    @property
    def is_given(self) -> bool:
        return bool(self.unknowns)

    def values(self, case: Case, mesh: Any, refine: int) -> dict[str, Any]:
        """By unknown, the argument ``initial``. Collective."""
        return {}


@dataclass(frozen=True, kw_only=True)
class OwnSteadyState(Start):
    is_solved = True

    def values(self, case: Case, mesh: Any, refine: int) -> dict[str, Any]:
        options = case.steady_arguments()
        equations = {name: e.just_before(options["t"]) for name, e in case.equations.items()}
        problem = case.variant(
            mesh=mesh, refine=refine, equations=equations, started=False, switches=None
        )
        with _naming_the_start():
            if wishes := for_start(case.accuracy):
                state: Solution = solve_to_accuracy(problem, **wishes, **options)
            else:
                state = steady(problem, total_error=_total_error(case), **options)
        return dict.fromkeys(self.unknowns, state)


@dataclass(frozen=True, kw_only=True)
class OtherSteadyState(Start):
    other: Case
    is_solved = True

    def values(self, case: Case, mesh: Any, refine: int) -> dict[str, Any]:
        # Both must live on the same ranks.
        solver = {key: value for key, value in case.solver.items() if key == "backend"}
        with _naming_the_start():
            state = replace(self.other, solver=solver, total_error=_total_error(case)).solve()
        return dict.fromkeys(self.unknowns, state)


@dataclass(frozen=True, kw_only=True)
class EarlierResult(Start):
    result: Result

    def values(self, case: Case, mesh: Any, refine: int) -> dict[str, Any]:
        return dict.fromkeys(self.unknowns, self.result)


@dataclass(frozen=True, kw_only=True)
class PointData(Start):
    #: One for each of the unknowns.
    arrays: tuple[str, ...]

    def values(self, case: Case, mesh: Any, refine: int) -> dict[str, Any]:
        known = file_data(case.mesh).point_data
        for array in self.arrays:
            check_name("point_data", array, "nodal array of the mesh file", known)
        return {name: known[array] for name, array in zip(self.unknowns, self.arrays, strict=True)}


def _total_error(case: Case) -> bool | Literal["auto"]:
    """The start needs one whenever the run does, to hand it on."""
    return bool(case.accuracy) or case.total_error or False


@contextmanager
def _naming_the_start() -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise SolveError(f"The steady state to start from was not found. {error}") from None


def read_start(
    value: Any,
    read: FormulaReader,
    folder: Path,
    equations: dict[str, Formulas],
    load_other: Callable[[Path], Case],
    is_steady: bool,
) -> Start:
    if not isinstance(value, dict):
        raise InputError(f"this must be a table. {_HINTS['u']}")
    path = keys.path_from(folder)
    readers: dict[str, keys.Reader] = {
        "steady": lambda given: given if isinstance(given, bool) else path(given),
        "result": path,
        "t": read.constant,
        "point_data": lambda given: _arrays(given, list(equations)),
    }
    given = {k: v for k, v in keys.record(value, readers, hints=_HINTS).items() if v is not False}
    t = given.pop("t", None)
    if t is not None and "result" not in given:
        raise InputError("'t' picks a saved time of a 'result'. A steady state has it in [steady]")
    if len(given) > 1:
        raise InputError(f"give only one of {' and '.join(given)}")
    if not given:
        return Start()
    ((key, source),) = given.items()
    if source is True:
        if is_steady:
            raise InputError("steady = true is the start of a run in time, but there is no [time]")
        return OwnSteadyState(unknowns=tuple(equations))
    lacking = tuple(name for name, equation in equations.items() if equation.initial is None)
    unknowns = tuple(source) if key == "point_data" else lacking
    if not unknowns or not set(unknowns) <= set(lacking):
        raise InputError(f"{key} gives the initial data, and so does 'initial'; leave one out")
    if key == "point_data":
        return PointData(unknowns=unknowns, arrays=tuple(source.values()))
    with keys.at(key):
        if key == "result":
            result = load_result(source) if t is None else load_result(source).at(t)
            # The summary may change while the field does not, as when that run is continued.
            digest = file_digests(file for file in result.files if file.name != SUMMARY)
            files = tuple(result.files)
            return EarlierResult(unknowns=unknowns, inputs=files, digest=digest, result=result)
        other = load_other(source)
        if other.span is not None:
            raise InputError(
                f"{source} has a [time], so it is no steady state. To start where it ends, run it "
                'and give result = "its folder"'
            )
    digest = other.fingerprint.encode()
    return OtherSteadyState(unknowns=unknowns, inputs=other.inputs, digest=digest, other=other)


def _arrays(value: Any, unknowns: list[str]) -> dict[str, str]:
    if not isinstance(value, dict) and len(unknowns) == 1:
        return {unknowns[0]: keys.text(value)}
    if not (isinstance(value, dict) and value):
        raise InputError(f'name an array for each species, as in {{ {unknowns[0]} = "T" }}')
    return keys.record(value, dict.fromkeys(unknowns, keys.text))
