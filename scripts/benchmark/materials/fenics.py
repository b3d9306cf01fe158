"""DOLFINx: Newton's method on the enthalpy, with BDF2 or Crank–Nicolson on given steps."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

from eadams_fem import Curve
from eadams_fem.fem.materials.laws import Tabulated
from eadams_fem.fem.properties import STEFAN_BOLTZMANN

from ..linear import PREFIX, set_options, solver_options
from ..workloads import laser
from .problems import ABSOLUTE_ZERO, EMISSIVITY, FILM, Material, gas

_COMPILER = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
#: Where Newton's method fails with the tuned settings, it goes on with a line search.
_QUICK_ITERATIONS, _PATIENT_ITERATIONS = 12, 100


def reference(material: Material, goal: float) -> dict[str, Any]:
    return {
        "scheme": "bdf2",
        "tol": material.fine**-2.0 * (goal / 1e-3) ** 1.3,
        "grading": 1.0 if material.dimension == 2 else 1.5,
        "linear": material.solvers[0],
        "snes_rtol": 1e-3,
        "ksp_rtol": 1e-2,
        "keep": 100,
    }


def warm_up(material: Material, config: dict[str, Any]) -> None:
    """Compile the forms, which is not timed."""
    Forms(material, 2)


def _pieces(curve: Curve, u: Any) -> list[tuple[Any, float, float]]:
    """For each piece: how far u has come into it, and the value and slope at its start."""
    return [
        (ufl.min_value(ufl.max_value(u, a), b) - a, low, (high - low) / (b - a))
        for (a, low), (b, high) in pairwise(zip(curve.u, curve.values, strict=True))
        if b > a
    ]


def _value(curve: Curve, u: Any) -> Any:
    return curve.values[0] + sum(slope * way for way, _, slope in _pieces(curve, u))


class Forms:
    """``rate · storage − inflow`` and its derivative. As in ours, a peak of capacity is lumped."""

    def __init__(self, material: Material, cells: int) -> None:
        self._planar = material.dimension == 2
        if self._planar:
            box = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
        else:
            corners = [np.zeros(3), np.full(3, material.side)]
            box = mesh.create_box(MPI.COMM_WORLD, corners, [cells] * 3)
        space = fem.FunctionSpace(box, ("Lagrange", 1))
        self.x = np.ascontiguousarray(space.tabulate_dof_coordinates().T[: material.dimension])
        self.u, self._source = u, source = fem.Function(space), fem.Function(space)
        self.rate, self._gas = (fem.Constant(box, 1.0) for _ in range(2))
        v, least = ufl.TestFunction(space), min(material.capacity.values)
        dx = ufl.dx(metadata={"quadrature_degree": 2})
        centres = ufl.dx(metadata={"quadrature_degree": 1})
        storage = least * u * v * dx
        loss = _value(material.conductivity, u) * ufl.dot(ufl.grad(u), ufl.grad(v)) * centres
        if self._planar:
            loss += (u + u**4) * v * ufl.ds(metadata={"quadrature_degree": 2}) - source * v * dx
        else:
            far = mesh.locate_entities_boundary(
                box, 2, lambda x: np.isclose(x, material.side).any(axis=0)
            )
            # A facet of a plane of symmetry can have all its corners on the exposed edges.
            far = np.sort(
                far[np.isclose(mesh.compute_midpoints(box, 2, far), material.side).any(1)]
            )
            tags = mesh.meshtags(box, 2, far, np.ones(len(far), np.int32))
            ds = ufl.Measure("ds", box, subdomain_data=tags, metadata={"quadrature_degree": 2})
            glow = (u - ABSOLUTE_ZERO) ** 4 - (self._gas - ABSOLUTE_ZERO) ** 4
            loss += (FILM * (u - self._gas) + EMISSIVITY * STEFAN_BOLTZMANN * glow) * v * ds(1)
        whole = self.rate * storage + loss
        self._storage, self._residual, self._jacobian, volumes = (
            fem.form(form, jit_params=_COMPILER)
            for form in (storage, whole, ufl.derivative(whole, u), v * dx)
        )
        # The peak is kept out of the forms: FFCx 0.5 gets its Jacobian wrong under a vertex rule.
        self.peak, self._volumes = Tabulated(material.capacity, least), _vector(volumes)

    def set_time(self, t: float) -> None:
        if self._planar:
            self._source.x.array[:] = laser(self.x)(t)
        self._gas.value = gas(t)

    def storage(self) -> np.ndarray:
        return _vector(self._storage) + self._volumes * self.peak.integral(self.u.x.array)

    def residual(self) -> np.ndarray:
        lumped = self.rate.value * self._volumes * self.peak.integral(self.u.x.array)
        return _vector(self._residual) + lumped

    def new_matrix(self) -> Any:
        return fem.petsc.create_matrix(self._jacobian)

    def jacobian(self, matrix: Any) -> None:
        matrix.zeroEntries()
        fem.petsc.assemble_matrix(matrix, self._jacobian)
        matrix.assemble()
        lumped = self.rate.value * self._volumes * self.peak.value(self.u.x.array)
        matrix.setDiagonal(PETSc.Vec().createWithArray(lumped), PETSc.InsertMode.ADD_VALUES)


def _vector(form: Any) -> np.ndarray:
    return fem.assemble_vector(form).array.copy()


def step_times(material: Material, config: dict[str, Any]) -> list[np.ndarray]:
    """Up to each output. They are even in t^(1/grading), and about tol^(−½) in all."""
    marks = (np.r_[0, material.times] / material.end) ** (1 / config["grading"])
    counts = np.maximum(np.rint(np.diff(marks) * config["tol"] ** -0.5).astype(int), 1)
    return [
        material.end * np.linspace(start, end, count + 1)[1:] ** config["grading"]
        for (start, end), count in zip(pairwise(marks), counts, strict=True)
    ]


def solve(material: Material, config: dict[str, Any]) -> tuple[np.ndarray, Any, dict[str, Any]]:
    forms = Forms(material, material.cells(config["size"]))
    u, known = forms.u.x.array, np.zeros_like(forms.u.x.array)
    quick, patient = (_newton(material, forms, known, config, patient) for patient in (False, True))
    state = forms.u.vector.duplicate()
    u[:] = material.initial
    forms.set_time(0.0)
    forms.rate.value = 0.0
    inflow, stored, older = -forms.residual(), forms.storage(), 0.0
    t, last, slope, outputs = 0.0, np.inf, 0.0, []
    counts = {"steps": 0, "linear_solves": 0, "iterations": 0}
    for ends in step_times(material, config):
        for end in ends:
            k, before = end - t, u.copy()
            if config["scheme"] == "cn":
                rate = 2 / k
                known[:] = rate * stored + inflow
            else:
                r = k / last
                rate = (1 + 2 * r) / (1 + r) / k
                known[:] = ((1 + r) * stored - r**2 / (1 + r) * older) / k
            forms.rate.value = rate
            forms.set_time(end)
            for snes, guess in ((quick, before + k * slope), (patient, before)):
                state.setArray(guess)
                snes.solve(None, state)
                counts["linear_solves"] += snes.getIterationNumber()
                counts["iterations"] += snes.getLinearSolveIterations()
                if snes.getConvergedReason() > 0:
                    break
            else:
                raise RuntimeError(f"Newton failed at t = {end} ({snes.getConvergedReason()})")
            u[:] = state.getArray(readonly=True)
            older, stored = stored, forms.storage()
            inflow = rate * stored - known
            t, last, slope = end, k, (u - before) / k
        counts["steps"] += len(ends)
        outputs.append(u.copy())
    return forms.x, outputs, counts


def _newton(
    material: Material, forms: Forms, known: np.ndarray, config: dict[str, Any], patient: bool
) -> Any:
    def residual(snes: Any, state: Any, out: Any) -> None:
        forms.u.x.array[:] = state.getArray(readonly=True)
        out.setArray(forms.residual() - known)

    def jacobian(snes: Any, state: Any, matrix: Any, _: Any) -> None:
        forms.u.x.array[:] = state.getArray(readonly=True)
        forms.jacobian(matrix)

    def hold_back(state: Any, step: Any) -> bool:
        """As ours does, since Newton's method would swing across the peak of the capacity."""
        old = state.getArray(readonly=True)
        step.setArray(old - forms.peak.held_back(old, old - step.getArray(readonly=True), least))
        return True

    least = min(material.capacity.values)
    set_options(
        solver_options(config, exact=False, flat=material.dimension == 2, symmetric=False)
        | {
            "snes_linesearch_type": "cp" if patient else "basic",
            "snes_linesearch_max_it": 4,
            "snes_max_it": _PATIENT_ITERATIONS if patient else _QUICK_ITERATIONS,
            "snes_rtol": config["snes_rtol"] * (0.1 if patient else 1),
            "snes_stol": 1e-10,
            "snes_lag_preconditioner": 1 if patient else config["keep"],
            "snes_lag_preconditioner_persists": True,
        }
    )
    snes = PETSc.SNES().create()
    snes.setOptionsPrefix(PREFIX)
    snes.setFunction(residual, forms.u.vector.duplicate())
    snes.setJacobian(jacobian, forms.new_matrix())
    snes.setFromOptions()
    snes.setLineSearchPreCheck(hold_back)
    return snes
