"""One linear combination of φ-products, for users with their own exponential integrator."""

from __future__ import annotations

from collections.abc import Sequence
from math import factorial
from typing import TYPE_CHECKING

import numpy as np

from ..core.checks import check_number, finite_vector
from ..core.errors import InputError, SolveError
from ..linalg.backends import select_backend
from ..linalg.inputs import Matrices, communicator
from ..linalg.pencil import Pencil
from ..linalg.threads import one_thread
from ..linalg.work import Work
from .forcing import Forcing, State
from .plan import PhiMethod, plan_krylov
from .propagator import Propagator

if TYPE_CHECKING:
    from mpi4py import MPI
    from numpy.typing import ArrayLike

    from ..linalg.inputs import GivenMatrix

#: Beyond this the powers of θ in a polynomial can no longer be told apart.
_MAX_VECTORS = 20
#: γ over k. With it a single product takes the same few iterations on any mesh.
_SHIFT = 0.1
#: A rounding floor above this is a failure.
_HIGHEST_FLOOR = 1e-5


def phi_combination(
    mass: GivenMatrix,
    stiffness: GivenMatrix,
    k: float,
    vectors: Sequence[ArrayLike],
    *,
    rtol: float = 1e-8,
    phi: PhiMethod = "auto",
    backend: str | None = None,
    comm: MPI.Comm | None = None,
    stats: dict[str, int | str] | None = None,
) -> np.ndarray:
    """Σ_j k^j φ_j(−k M⁻¹K) vectors[j]. Collective.

    Here φ₀(z) = exp(z), and φ_{j+1}(z) = (φ_j(z) − 1/j!) / z.

    Args:
        mass: M, as for ``MatrixProblem``.
        stiffness: K, likewise.
        k: the length of the step.
        vectors: one for each j, from 0 up.
        rtol: the error allowed in the M-norm, relative to the largest k^j vectors[j] / j!.
            Rounding sets a floor, at worst machine epsilon times k·λmax. A floor above
            both ``rtol`` and 1e-5 raises.
        phi: forces a method.
        backend: "petsc" or "scipy"; by default PETSc if it is installed.
        comm: an mpi4py communicator; by default that of the matrices, or all ranks.
        stats: a dictionary to fill with ``linear_solves``, ``factorizations``,
            ``phi_substeps``, ``phi`` and ``linear_solver``.

    Returns:
        The sum, laid out as the vectors are.

    Raises:
        SolveError: if the tolerance cannot be met.

    Examples:
        >>> ea.phi_combination(np.eye(2), np.diag([1, 2]), 1.0, [[1, 1]]).round(4).tolist()
        [0.3679, 0.1353]
    """
    check_number("k", k, least=0)
    check_number("rtol", rtol, least=1e-15, below=1)
    chosen = select_backend(backend, communicator(mass, comm))
    matrices = Matrices(chosen, mass, stiffness)
    with chosen.comm.agree("Reading the vectors"):
        if not hasattr(vectors, "__len__") or not 1 <= len(vectors) <= _MAX_VECTORS:
            raise InputError(f"vectors must be a list of 1 to {_MAX_VECTORS} vectors: [v0, v1, …].")
        if all(np.isscalar(vector) for vector in vectors) and matrices.length > 1:
            raise InputError("vectors must be a list of vectors. Put a single one in a list: [v].")
        terms = [
            finite_vector(f"vectors[{j}]", matrices.own_part(f"vectors[{j}]", vector))
            * (float(k) ** j / factorial(j))
            for j, vector in enumerate(vectors)
        ]
    result, work = terms[0], Work()
    with one_thread():
        pencil = Pencil(chosen, matrices.mass, matrices.stiffness)
        peak = chosen.comm.max(max(float(np.abs(term).max(initial=0.0)) for term in terms))
        if k > 0 and peak > 0:
            plan = plan_krylov(pencil, phi, step=k, horizon=k, shift=_SHIFT * k, relaxing=True)
            propagator = Propagator(pencil, plan, k, work)
            try:
                result = peak * _combine(propagator, [term / peak for term in terms], k, rtol)
            finally:
                propagator.close()
    if stats is not None:
        stats.update(work.summary())
    return matrices.as_given(result)


def _combine(propagator: Propagator, terms: list[np.ndarray], k: float, rtol: float) -> np.ndarray:
    pencil, space = propagator.pencil, propagator.space
    size = max(map(pencil.norm, terms))
    # An error in a mode that grows must be that much smaller when it is made.
    tight = rtol * float(np.exp(-k * propagator.covered))
    propagator.set_tolerance(0.5 * tight * size, tight)
    start = space.add_state(terms[0])
    # The sum is u(k) for u' + Au = Σ_j (j/k) θ^(j−1) terms[j].
    loads = [space.add_load(pencil.mass @ term) for term in terms[1:]]
    forcing = Forcing(loads, np.diag(np.arange(1, len(terms)) / k))
    if not loads:
        forcing = Forcing.constant(State(np.zeros(0)))
    flow = propagator.flow(start, forcing, k)
    error = (flow.truncation + flow.rest).total / max(size, flow.state.norm())
    if not error <= max(rtol, _HIGHEST_FLOOR):
        raise SolveError(
            f"Rounding leaves a relative error of up to {error:.1e}, as k·λmax is about "
            f"{k * pencil.largest:.0e}. Use phi='shift-invert', which suffers least from that."
        )
    return space.vector(flow.state)
