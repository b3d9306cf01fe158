"""PETSc TS BDF on our own residual and Jacobian, with differences of the enthalpy as ours has."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from eadams_fem.system.system import discretize

from ..case import petsc_matrix
from ..linear import PREFIX, set_options, solver_options
from ..ts import march
from .problems import Material, problem

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)


class _Jacobian:
    """Applied without assembly, as we apply it. Only the preconditioner's copy is assembled."""

    def mult(self, matrix: Any, vector: Any, out: Any) -> None:
        out.setArray(self.tangent.apply(self.shift, vector.getArray(readonly=True)))


def solve(material: Material, config: dict[str, Any]) -> tuple[np.ndarray, Any, dict[str, Any]]:
    system = discretize(problem(config["workload"], config["size"]))
    balance, initial = system.balance((0.0, material.end)), system.initial(0.0)
    floors = np.array([1e-5 * max(material.initial, 1.0)])
    first = config["first"] * material.end
    lagged = petsc_matrix(balance.tangent(0.0, initial, floors).rows(1 / first))
    exact, counts = _Jacobian(), {"factorizations": 1, "age": 0, "shift": 1 / first}
    shell = PETSc.Mat().createPython(lagged.getSizes(), exact)
    shell.setUp()

    def residual(ts: Any, t: float, u: Any, storing: Any, out: Any) -> None:
        inflow = balance.inflow(t, u.getArray(readonly=True))
        out.setArray(storing.getArray(readonly=True) - inflow)

    def jacobian(ts: Any, t: float, u: Any, storing: Any, shift: float, *matrices: Any) -> None:
        exact.tangent = balance.tangent(t, u.getArray(readonly=True), floors)
        exact.shift, counts["age"] = shift, counts["age"] + 1
        shell.assemble()
        if counts["age"] > config["keep"] or not 1 / 3 < shift / counts["shift"] < 3:
            fresh = petsc_matrix(exact.tangent.rows(shift))
            fresh.copy(lagged, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            fresh.destroy()
            counts.update(age=0, shift=shift, factorizations=counts["factorizations"] + 1)

    def hold_back(u: Any, step: Any) -> bool:
        """Newton's method would otherwise swing across the peak of the capacity."""
        state = u.getArray(readonly=True)
        step.setArray(state - balance.limited(state, -step.getArray(readonly=True)))
        return True

    set_options(
        solver_options(config, exact=False, flat=material.dimension == 2, symmetric=False)
        | {
            "ts_type": "bdf",
            "ts_bdf_order": config["scheme"],
            "ts_adapt_type": "basic",
            "ts_max_reject": 100,
            "ts_max_snes_failures": -1,
            "snes_linesearch_type": "basic",
            "snes_rtol": config["snes_rtol"],
            "snes_max_it": 12,
        }
    )
    u = lagged.createVecLeft()
    u.setArray(initial)
    ts = PETSc.TS().create()
    ts.setOptionsPrefix(PREFIX)
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setIFunction(residual, u.duplicate())
    ts.setIJacobian(jacobian, shell, lagged)
    kept = _difference(ts, len(initial), lambda state: balance.storage(ts.getTime(), state))
    ts.getSNES().setLineSearchPreCheck(hold_back)
    ts.setSolution(u)
    ts.setTimeStep(first)
    ts.setMaxTime(2 * material.end)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setTolerances(rtol=1e-15, atol=config["tol"] * material.scale)
    ts.setFromOptions()
    ts.setUp()
    outputs, stats = march(ts, material.times, config)
    del kept
    fields = [system.expand(t, state) for t, state in zip(material.times, outputs, strict=True)]
    return system.coordinates(), fields, stats | {"factorizations": counts["factorizations"]}


def _difference(ts: Any, count: int, storage: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Have TS take differences of ``storage(u)``, for as long as the result is kept.

    petsc4py does not wrap ``TSSetTransientVariable``.
    """
    library = ctypes.CDLL(PETSc.__file__)

    def convert(_: int, u: int, out: int, context: int) -> int:
        vectors = ctypes.c_void_p(u), ctypes.c_void_p(out)
        given, wanted = (ctypes.POINTER(ctypes.c_double)() for _ in vectors)
        library.VecGetArrayRead(vectors[0], ctypes.byref(given))
        library.VecGetArray(vectors[1], ctypes.byref(wanted))
        source, target = (np.ctypeslib.as_array(array, (count,)) for array in (given, wanted))
        target[:] = storage(source)
        library.VecRestoreArrayRead(vectors[0], ctypes.byref(given))
        return library.VecRestoreArray(vectors[1], ctypes.byref(wanted))

    callback = _CALLBACK(convert)
    library.TSSetTransientVariable(ctypes.c_void_p(ts.handle), callback, None)
    return callback
