"""A checked case file, and the ``Problem`` and ``solve`` arguments that it stands for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..core.errors import InputError
from ..exponential.methods import EAdams, EAdams2
from ..exponential.paper import PaperEstimators
from ..fem.problem import Problem, Species
from ..implicit.scheme import BDF
from ..linalg.backends import select_backend
from ..mesh.size import cell_shape, check_memory, check_size
from ..solve import solve
from ..steady import steady
from ..stepping.events import Event
from ..stepping.solution import Solution
from ..stepping.steps import Adaptive, Algorithm1, Grid, Uniform
from ..studies.to_accuracy import solve_to_accuracy
from . import keys
from .accuracy import on_mesh_parts
from .equations import Formulas, check_coordinates, evaluate
from .expressions import Scope
from .fingerprint import Fingerprints
from .meshes import build_mesh, read_mesh_file
from .settings import Schedule

if TYPE_CHECKING:
    from .start import Start


@dataclass(frozen=True)
class Case:
    """A checked case file. Nothing is assembled, and the mesh is read on first use.

    ``title``, ``span``, ``probes``, ``problem`` and ``solve`` are public; the rest is internal.

    Attributes:
        span: ``(start, end)``, or None if the case is of a steady state.
        text: that of the file, before any overrides.
        scope: parses more expressions with the case's parameters and tables.
        equations: by the unknown's name, which is "u" unless there are ``species``.
        mesh_settings: the keys of [mesh], with ``file`` as a Path.
        options: the keywords of ``Problem`` that are neither mesh nor equation.
        start: where the initial data come from, if not from the equations.
        accuracy: keywords for ``solve_to_accuracy``; empty if the mesh is to stay as it is.
        method, steps: a kind, as in the file, and its keywords. With no [method], None.
        steady, output, checkpoints: keywords for ``steady``, ``Results`` and ``Checkpoints``.
        total_error: that argument of ``solve``, or None if the file does not say.
        study: the [study] table, unchecked; ``keys.record`` can check it.
        inputs: the files that it reads, itself among them.
    """

    path: Path
    text: str
    title: str
    scope: Scope
    species: tuple[str, ...]
    equations: dict[str, Formulas]
    mesh_settings: dict[str, Any]
    options: dict[str, Any]
    span: tuple[float, float] | None
    breakpoints: list[float]
    start: Start
    events: dict[str, Event]
    accuracy: dict[str, Any]
    method: tuple[str, dict[str, Any]] | None
    steps: tuple[str, dict[str, Any]]
    steady: dict[str, Any]
    solver: dict[str, Any]
    paper_estimators: dict[str, float] | None
    schedule: Schedule
    output: dict[str, Any]
    space_indicator: bool
    total_error: bool | Literal["auto"] | None
    probes: dict[str, list[float]]
    checkpoints: dict[str, Any]
    study: dict[str, Any]
    inputs: tuple[Path, ...]
    fingerprints: Fingerprints

    @property
    def fingerprint(self) -> str:
        """It changes when the case does, or one of the files that it reads."""
        return self.fingerprints.whole

    @property
    def first_time(self) -> float:
        """The start of the span, or the time at which a steady state reads its data."""
        return self.steady.get("t", 0.0) if self.span is None else self.span[0]

    @property
    def save_at(self) -> np.ndarray:
        return np.array([self.first_time]) if self.span is None else self.schedule.within(self.span)

    @cached_property
    def mesh(self) -> Any:
        """The unrefined ``skfem.Mesh`` or ``BoxMesh``. Collective."""
        with select_backend(self.solver.get("backend")).comm.agree("Reading the mesh"):
            from_file = read_mesh_file(self.mesh_settings)
            with in_file(self.path), keys.at("mesh"):
                return build_mesh(self.mesh_settings, from_file)

    @property
    def refine(self) -> int:
        return self.mesh_settings.get("refine", 0)

    @property
    def dimension(self) -> int:
        return cell_shape(self.mesh).dim

    @cached_property
    def problem(self) -> Problem:
        """The ``Problem`` that the file describes. Collective on first use.

        If the case starts from a steady state, that is solved for now.
        """
        return self.variant()

    def solve(self, **options: Any) -> Solution:
        """Solve it as the file says, and write no files. Collective.

        Args:
            options: keywords of ``solve``, or of ``steady`` if there is no span, or of
                ``solve_to_accuracy`` if the file has [accuracy]. They replace the file's.
        """
        if self.accuracy:
            wishes = on_mesh_parts(self.accuracy, self.mesh)
            options = {**wishes, **self.solve_arguments(), **options}
            return solve_to_accuracy(self.problem, self.span, **options)
        options = {"total_error": self.total_error or False, **self.solve_arguments(), **options}
        # A steady state to start from needs its own total error, to hand it on.
        same = not self.start.is_solved or options["total_error"] == (self.total_error or False)
        problem = (self if same else replace(self, total_error=options["total_error"])).problem
        if self.span is None:
            return steady(problem, **options)
        return solve(problem, self.span, **options)

    def variant(
        self,
        *,
        mesh: Any = None,
        refine: int | None = None,
        equations: dict[str, Formulas] | None = None,
        started: bool = True,
        **options: Any,
    ) -> Problem:
        """A ``Problem`` in which each argument replaces what the file says. Collective.

        Args:
            started: False leaves out what [initial] says, so that nothing is solved or loaded.
        """
        mesh = self.mesh if mesh is None else mesh
        refine = self.refine if refine is None else refine
        equations = self.equations if equations is None else equations
        with in_file(self.path):
            self._check(mesh, refine, equations)
        terms = {
            name: equation.arguments(self.species, name, self.first_time)
            for name, equation in equations.items()
        }
        if started:
            with in_file(self.path), keys.at("initial"):
                for name, initial in self.start.values(self, mesh, refine).items():
                    terms[name]["initial"] = initial
        if self.species:
            data = {"species": {name: Species(**terms[name]) for name in self.species}}
        else:
            data = terms["u"]
        keywords = {**data, **self.options, "breakpoints": self.breakpoints, **options}
        return Problem(mesh, refine=refine, **keywords)

    def exact(self) -> Any:
        """The exact solution as f(t, x), with a row for each species; None if it is not given."""
        trees = [equation.exact for equation in self.equations.values()]
        if any(tree is None for tree in trees):
            return None
        return lambda t, x: evaluate(trees if self.species else trees[0], x, t=t)

    def solve_arguments(self) -> dict[str, Any]:
        """Keywords for ``solve`` or ``steady``, with no monitors, checkpoints or total error."""
        if self.span is None:
            return self.steady_arguments()
        controls: dict[str, Any] = {
            "adaptive": Adaptive,
            "uniform": lambda count: Uniform(count),
            "grid": Grid,
            "algorithm1": Algorithm1,
        }
        methods: dict[str, Any] = {"eadams": EAdams, "eadams2": EAdams2, "bdf": BDF}
        arguments = {**self.solver, "method": None, "save_at": self.save_at}
        arguments |= {"events": self.events} if self.events else {}
        with in_file(self.path):
            if self.method is not None:
                with keys.at("method"):
                    arguments["method"] = methods[self.method[0]](**self.method[1])
            with keys.at("steps"):
                arguments["steps"] = controls[self.steps[0]](**self.steps[1])
            if self.paper_estimators is not None:
                with keys.at("paper_estimators"):
                    arguments["paper_estimators"] = PaperEstimators(
                        exact=self.exact(), **self.paper_estimators
                    )
        return arguments

    def steady_arguments(self) -> dict[str, Any]:
        backend = {key: value for key, value in self.solver.items() if key == "backend"}
        return {"t": self.first_time, **self.steady, **backend}

    def _check(self, mesh: Any, refine: int, equations: dict[str, Formulas]) -> None:
        dimension, comm = cell_shape(mesh).dim, select_backend(self.solver.get("backend")).comm
        limit = self.mesh_settings.get("max_cells")
        try:
            cells = check_size(mesh, refine, comm.size, limit)
        except InputError as error:
            raise InputError(f"{error}{', or raise mesh.max_cells' if limit else ''}") from None
        check_memory(mesh, cells, self.options.get("degree", 1), len(equations), comm)
        check_coordinates(equations, dimension)
        for name, point in self.probes.items():
            if len(point) != dimension:
                raise InputError(
                    f"probes.{name}: {len(point)} coordinate(s), but the mesh is {dimension}D"
                )


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
