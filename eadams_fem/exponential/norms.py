"""The paper's norms: |v|² = vᵀMv, ‖v‖² = vᵀ(K + σM)v and ‖v‖⋆² = (Mv)ᵀ(K + σM)⁻¹(Mv)."""

from __future__ import annotations

import numpy as np

from ..linalg.cg import conjugate_gradients
from ..linalg.protocol import Solver
from ..phi.forcing import State
from ..phi.krylov import QuadraticForm
from ..phi.propagator import Propagator

#: An eigenvalue below this share of the largest cannot be told from zero.
_SINGULAR = 1e-13


class Norms:
    """Every method returns a square, and is collective.

    Attributes:
        sigma: 0 if K is positive definite. Otherwise it lifts the least eigenvalue to 1/(T − t₀).
    """

    def __init__(self, propagator: Propagator, singular: bool) -> None:
        self._propagator, self._pencil = propagator, propagator.pencil
        lowest = min(propagator.lowest(), 0.0)
        self.sigma = 0.0
        if not singular and lowest == 0:
            tiny = _SINGULAR * self._pencil.largest
            self._solver = self._set_up(tiny)
            singular = self._least_eigenvalue() <= 10 * tiny
            if singular:
                self._solver.close()
        if singular or lowest < 0:
            self.sigma = 1 / propagator.horizon - lowest
            self._solver = self._set_up(self.sigma)
        mass = self._pencil.mass
        #: For states, with one product or solve for each direction of the Krylov space.
        self.energy = QuadraticForm(propagator.space, self._operator)
        self.dual = QuadraticForm(propagator.space, lambda u: mass @ self._inverse(mass @ u))

    def dual_of_image(self, state: State) -> float:
        """‖Av‖⋆², without forming Av."""
        square = self.energy(state)
        if self.sigma:
            square += self.sigma * (self.sigma * self.dual(state) - 2 * state.norm() ** 2)
        return max(square, 0.0)

    def energy_product(self, left: np.ndarray, right: np.ndarray) -> float:
        return self._pencil.comm.dot(left, self._operator(right))

    def dual_of_load(self, load: np.ndarray) -> float:
        """‖M⁻¹b‖⋆² for an assembled b."""
        return self._pencil.comm.dot(load, self._inverse(load))

    def close(self) -> None:
        self._solver.close()
        # They refer back to this object, which would keep the basis until a garbage collection.
        del self.energy, self.dual

    def _set_up(self, sigma: float) -> Solver:
        pencil = self._pencil
        solver = pencil.backend.solver(
            pencil.stiffness,
            symmetric=True,
            stiffness=pencil.largest / sigma,
            plus=(sigma, pencil.mass),
        )
        return self._propagator.work.set_up(solver)

    def _least_eigenvalue(self) -> float:
        """Inverse iteration finds a null vector at once."""
        pencil = self._pencil
        vector = pencil.noise()
        for _ in range(2):
            vector = self._precondition(pencil.mass @ vector, 1e-2)
            vector /= pencil.norm(vector)
        return self.energy_product(vector, vector)

    def _operator(self, vector: np.ndarray) -> np.ndarray:
        product = self._pencil.stiffness @ vector
        return product + self.sigma * (self._pencil.mass @ vector) if self.sigma else product

    def _precondition(self, residual: np.ndarray, rtol: float = 1e-7) -> np.ndarray:
        self._propagator.work.linear_solves += 1
        return self._solver.solve(residual, rtol)

    def _inverse(self, rhs: np.ndarray) -> np.ndarray:
        if not self._solver.direct:
            return self._precondition(rhs)
        # The factors are those of a slightly shifted matrix.
        comm = self._pencil.comm
        return conjugate_gradients(self._operator, self._precondition, rhs, 1e-6, comm)
