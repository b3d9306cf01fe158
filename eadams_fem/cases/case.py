"""A checked case file, and the ``Problem`` and ``solve`` arguments that it stands for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..exponential.methods import EAdams, EAdams2
from ..exponential.paper import PaperEstimators
from ..fem.problem import Problem, Species
from ..implicit.scheme import BDF
from ..linalg.backends import select_backend
from ..mesh.box import BoxMesh
from ..mesh.reading import read_mesh
from ..mesh.size import cell_shape, check_memory, check_size
from ..solve import solve
from ..stepping.solution import Solution
from ..stepping.steps import Adaptive, Algorithm1, Grid, Uniform
from . import keys
from .equations import Formulas, check_coordinates, evaluate
from .expressions import Scope


@dataclass(frozen=True)
class Case:
    """A checked case file. Nothing is assembled, and the mesh is read on first use.

    ``title``, ``span``, ``probes``, ``problem`` and ``solve`` are public; the rest is internal.

    Attributes:
        scope: parses more expressions with the case's parameters and tables.
        equations: by the unknown's name, which is "u" unless there are ``species``.
        mesh_settings: the keys of [mesh], with ``file`` as a Path.
        options: the keywords of ``Problem`` that are neither mesh nor equation.
        method, steps: a kind, as in the file, and its keywords. With no [method], None.
        output, checkpoints: keywords for ``Results`` and ``Checkpoints``.
        study: the [study] table, unchecked; ``keys.record`` can check it.
        inputs: the files that it reads, itself among them.
        fingerprint: changes when the case, its mesh file or one of its tables does.
    """

    path: Path
    title: str
    scope: Scope
    species: tuple[str, ...]
    equations: dict[str, Formulas]
    mesh_settings: dict[str, Any]
    options: dict[str, Any]
    span: tuple[float, float]
    breakpoints: list[float]
    method: tuple[str, dict[str, Any]] | None
    steps: tuple[str, dict[str, Any]]
    solver: dict[str, Any]
    paper_estimators: dict[str, float] | None
    save_at: np.ndarray
    output: dict[str, Any]
    space_indicator: bool
    probes: dict[str, list[float]]
    checkpoints: dict[str, Any]
    study: dict[str, Any]
    inputs: tuple[Path, ...]
    fingerprint: str

    @cached_property
    def mesh(self) -> Any:
        """The unrefined ``skfem.Mesh`` or ``BoxMesh``. Collective."""
        box = ("cells", "lower", "upper", "cell", "periodic")
        with select_backend(self.solver.get("backend")).comm.agree("Reading the mesh"):
            if "file" in self.mesh_settings:
                return read_mesh(self.mesh_settings["file"])
            with in_file(self.path), keys.at("mesh"):
                return BoxMesh(**{k: v for k, v in self.mesh_settings.items() if k in box})

    @property
    def refine(self) -> int:
        return self.mesh_settings.get("refine", 0)

    @property
    def dimension(self) -> int:
        return cell_shape(self.mesh).dim

    @cached_property
    def problem(self) -> Problem:
        """The ``Problem`` that the file describes. Collective on first use."""
        return self.variant()

    def solve(self, **options: Any) -> Solution:
        """Solve it as the file says, and write no files. Collective.

        Args:
            options: keywords of ``solve``, which replace the file's.
        """
        return solve(self.problem, self.span, **(self.solve_arguments() | options))

    def variant(
        self,
        *,
        mesh: Any = None,
        refine: int | None = None,
        equations: dict[str, Formulas] | None = None,
        **options: Any,
    ) -> Problem:
        """A ``Problem`` in which each argument replaces what the file says. Collective."""
        mesh = self.mesh if mesh is None else mesh
        refine = self.refine if refine is None else refine
        equations = self.equations if equations is None else equations
        with in_file(self.path):
            self._check(mesh, refine, equations)
        terms = {
            name: equation.arguments(self.species, name, self.span[0])
            for name, equation in equations.items()
        }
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
        """Keywords for ``solve(problem, case.span, ...)``, with no monitors or checkpoints."""
        controls: dict[str, Any] = {
            "adaptive": Adaptive,
            "uniform": lambda count: Uniform(count),
            "grid": Grid,
            "algorithm1": Algorithm1,
        }
        methods: dict[str, Any] = {"eadams": EAdams, "eadams2": EAdams2, "bdf": BDF}
        arguments = {**self.solver, "method": None, "save_at": self.save_at}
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
