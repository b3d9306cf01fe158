"""A Krylov space that is kept from step to step.

With S = M + γK, the space is built with T = S⁻¹M; for γ = 0, with A = M⁻¹K itself.
Its basis has two parts. States lie in the *known* part, whose image under T has been
computed. Those images, and S⁻¹b for each load b, also reach into the *frontier*.
So the residual of a projected solution lies in the frontier, and is known without a solve.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..linalg.cg import Operator
from ..linalg.pencil import EPS, Pencil
from ..linalg.work import Work
from .basis import Basis
from .forcing import Forcing, Load, State, length, stack
from .projected import Diagonalised, Modal, Projected, Triangularised
from .shifted import ShiftedSolver

#: When the basis is cut back, so many solutions are looked at, each counting for this share of
#: the next: the newest are the most like those to come.
_RECENT, _AGEING = 32, 0.8


class KrylovSpace:
    """Every method that touches long vectors is collective."""

    def __init__(
        self, pencil: Pencil, shift: float, work: Work, capacity: int, lasting: bool
    ) -> None:
        self.pencil, self._work = pencil, work
        self.solver = ShiftedSolver(pencil, shift, work, lasting)
        #: The relative residual asked of the next solves.
        self.precision = 1e-12
        #: The largest that such a solve has left; and for each known column, that of a looser one.
        self._residual, self.loose_residuals = 0.0, np.zeros(0)
        self.basis = Basis(pencil.comm, pencil.count, capacity, pencil.mass)
        self.loads = Basis(pencil.comm, pencil.count, capacity // 2)
        #: Whether the basis spans everything, so that loads need no solve.
        self.complete = False
        #: The first ``known`` columns of this orthogonal matrix span the known part.
        self.frame = np.zeros((0, 0))
        self.known = 0
        #: The coordinates of T times each known column, and of S⁻¹ times each row of ``loads``.
        self.images = np.zeros((0, 0))
        self.load_images = np.zeros((0, 0))
        #: Every state and load that a change of basis must carry along.
        self.live: list[State | Load] = []
        #: Recent solutions: what is worth keeping when the basis is cut back.
        self.recent: deque[State] = deque(maxlen=_RECENT)
        self.forms: list[QuadraticForm] = []
        #: Called before the basis is replaced, by those who hold coordinates that it would lose.
        self.before_change: list[Callable[[], None]] = []
        self._projected: Projected | None = None
        self._modal: Modal | None = None

    @property
    def shift(self) -> float:
        return self.solver.shift

    @property
    def projected(self) -> Projected:
        if self._projected is None:
            operator = self.frame[:, : self.known].T @ self.images
            kind = Diagonalised if self.pencil.symmetric or not self.known else Triangularised
            self._projected = kind(operator, self.shift)
        return self._projected

    @property
    def modal(self) -> Modal:
        projected, modal = self.projected, self._modal
        if modal is None or modal.projected is not projected or modal.images is not self.images:
            self._modal = modal = Modal(projected, self.frame, self.images)
        return modal

    @property
    def inexactness(self) -> float:
        """The relative error of T on the known part, but for the ``loose_residuals``."""
        return self.solver.rounding + self._residual * self.basis.size**0.5

    def track(self, coordinates: np.ndarray) -> State:
        """A state from coordinates that lie in the known part."""
        state = State(coordinates)
        self.live.append(state)
        return state

    def add_state(self, vector: np.ndarray) -> State:
        state = self.track(self._absorb(np.array(vector, dtype=float)))
        self._make_known(state)
        return state

    def add_load(self, vector: np.ndarray, tolerance: float = 0.0) -> Load:
        """Take in a load, which is overwritten. It costs a solve only if it has a new direction."""
        vector *= self.pencil.load_scaling
        load = Load(*self.loads.absorb(vector, tolerance))
        self.live.append(load)
        self._solve_new_loads()
        return load

    def vector(self, item: State | Load) -> np.ndarray:
        if isinstance(item, State):
            return self.basis.combine(item.coordinates)
        return self.loads.combine(item.coordinates) / self.pencil.load_scaling

    def load_vector(self, constant: Forcing) -> np.ndarray:
        """The assembled value of a constant that is made of loads."""
        return self.vector(Load(constant.weights[:, 0] @ stack(constant.terms, self.loads.size)))

    def image(self, forcing: Forcing) -> np.ndarray:
        """The coordinates of S⁻¹ times each coefficient of the polynomial, as rows."""
        if State not in map(type, forcing.terms):
            return forcing.weights.T @ stack(forcing.terms, self.loads.size) @ self.load_images.T
        images = np.zeros((len(forcing.terms), self.basis.size))
        for row, term in zip(images, forcing.terms, strict=True):
            if isinstance(term, Load):
                row[:] = self.load_images[:, : len(term.coordinates)] @ term.coordinates
            else:
                row[: len(term.coordinates)] = term.coordinates
                if self.shift:
                    row[:] = self.images @ (row @ self.frame[:, : self.known])
        return forcing.weights.T @ images

    def promote(self, direction: np.ndarray, looser: float = 0.0) -> None:
        """Make one direction of the frontier, given in its coordinates, known: one solve.

        If it will weigh little in any solution, the residual ``looser`` may replace ``precision``.
        """
        mirror = direction / length(direction)
        mirror[0] += np.copysign(1.0, mirror[0])
        frontier = self.frame[:, self.known :]
        frontier -= np.outer(frontier @ mirror, mirror * (2 / (mirror @ mirror)))
        vector = self.basis.combine(frontier[:, 0])
        rhs = (self.pencil.mass if self.shift else self.pencil.stiffness) @ vector
        size = 1.0 if self.shift else 0.0
        image = self._absorb(self.solver.solve(rhs, max(looser, self.precision), size))
        loose = self.solver.residual if looser > self.precision else 0.0
        if not loose:
            self._residual = max(self._residual, self.solver.residual)
        if self.pencil.symmetric and (loose or self.loose_residuals.any()):
            # Symmetry would spread this error to the earlier columns, so they overrule this one.
            known = self.frame[:, : self.known]
            image += known @ (self.frame[:, self.known] @ self.images - image @ known)
        self.loose_residuals = np.append(self.loose_residuals, loose)
        self.images = np.column_stack([self.images, image])
        self.known += 1
        self._projected = None

    def compress(self, tolerance: float, load_tolerance: float, most: int) -> None:
        """Cut back to the live states and loads, and up to ``most`` recent directions."""
        self._compress_loads(load_tolerance)
        if self.known == self.pencil.size:
            return
        self._announce_change()
        known = self.frame[:, : self.known]
        kept = _span(stack(self._states(), self.basis.size) @ known)
        recent = stack(self.recent, self.basis.size) @ known
        recent *= _AGEING ** np.arange(len(recent))[::-1, None]
        useful = _span(recent - recent @ kept @ kept.T, tolerance)[:, :most]
        kept = np.linalg.qr(np.column_stack([kept, useful]))[0]
        images = self.images @ kept
        columns = np.linalg.qr(np.column_stack([known @ kept, images, self.load_images]))[0]
        columns[:, : kept.shape[1]] = known @ kept
        for form in self.forms:
            form.restrict(kept)
        self._rotate(columns)
        self.images, self.load_images = columns.T @ images, columns.T @ self.load_images
        self.known = kept.shape[1]
        self.loose_residuals = np.full(self.known, length(self.loose_residuals))

    def restart(self, shift: float) -> None:
        """Begin again from the live states and loads, with another γ."""
        self._forget(shift)
        self._rotate(_span(stack(self._states(), self.basis.size)))
        self.images = self.load_images = np.zeros((self.basis.size, 0))
        for state in self._states():
            self._make_known(state)
        self._solve_new_loads()

    def saturate(self) -> None:
        """Grow until every direction is known, so that flows have no truncation error."""
        pencil = self.pencil
        rows = np.arange(pencil.count) + pencil.comm.offsets(pencil.count)[pencil.comm.rank]
        for row in range(pencil.size):
            if self.basis.size < pencil.size:
                self._absorb(1.0 * (rows == row))
        while self.known < self.basis.size:
            self.promote(np.eye(1, self.basis.size - self.known)[0])

    def fill(self) -> None:
        """Take the whole space as the basis: the dense fallback for small systems."""
        pencil = self.pencil
        self._forget(0.0)
        mass, stiffness = (
            np.vstack(pencil.comm.allgather(matrix.rows().toarray()))
            for matrix in (pencil.mass, pencil.stiffness)
        )
        rows = solve_triangular(cholesky(mass, lower=True), np.eye(pencil.size), lower=True)
        first = pencil.comm.offsets(pencil.count)[pencil.comm.rank]
        own = np.ascontiguousarray(rows[:, first : first + pencil.count])
        for state in self._states():
            state.coordinates = pencil.comm.sum(own @ (pencil.mass @ self.vector(state)))
        self.basis.replace(own)
        self.frame, self.images = np.eye(pencil.size), rows @ stiffness @ rows.T
        self.known, self.complete, self.loose_residuals = pencil.size, True, np.zeros(pencil.size)
        self.load_images = np.zeros((pencil.size, 0))
        self._solve_new_loads()

    def _states(self) -> list[State]:
        return [item for item in self.live if isinstance(item, State)]

    def _announce_change(self) -> None:
        for listener in self.before_change:
            listener()

    def _forget(self, shift: float) -> None:
        self._announce_change()
        self.solver.close()
        bearable, self.solver = self.solver.bearable, ShiftedSolver(self.pencil, shift, self._work)
        self.solver.bearable = bearable
        self._compress_loads(0.0)
        self.recent.clear()
        self.known, self._projected = 0, None
        self._residual, self.loose_residuals = 0.0, np.zeros(0)
        for form in self.forms:
            form.matrix = np.zeros((0, 0))

    def _rotate(self, columns: np.ndarray) -> None:
        states = list(dict.fromkeys([*self._states(), *self.recent]))
        for state, row in zip(states, stack(states, self.basis.size) @ columns, strict=True):
            state.coordinates = row
        self.basis.rotate(columns)
        self.frame, self._projected = np.eye(self.basis.size), None

    def _compress_loads(self, tolerance: float) -> None:
        loads = [item for item in self.live if isinstance(item, Load)]
        rows = stack(loads, self.loads.size)
        columns = _span(rows, tolerance)
        for load, row in zip(loads, rows, strict=True):
            load.coordinates = row @ columns
            load.missed += length(row - columns @ load.coordinates)
        self.loads.rotate(columns)
        self.load_images = self.load_images @ columns

    def _make_known(self, state: State) -> None:
        outside = stack([state], self.basis.size)[0] @ self.frame[:, self.known :]
        if length(outside) > 16 * EPS * state.norm():
            self.promote(outside)

    def _solve_new_loads(self) -> None:
        for row in self.loads.rows[self.load_images.shape[1] :]:
            load = row / self.pencil.load_scaling
            if self.complete:
                image = self.basis.dots(load)
            else:
                image = self._absorb(self.solver.solve(load, self.precision))
                self._residual = max(self._residual, self.solver.residual)
            self.load_images = np.column_stack([self.load_images, image])

    def _absorb(self, vector: np.ndarray) -> np.ndarray:
        coordinates, _ = self.basis.absorb(vector)
        if self.basis.size > len(self.frame):
            frame = np.eye(self.basis.size)
            frame[:-1, :-1] = self.frame
            self.frame = frame
            self.images, self.load_images = (
                np.vstack([block, np.zeros(block.shape[1])])
                for block in (self.images, self.load_images)
            )
        return coordinates


class QuadraticForm:
    """uᵀ operator(u) for states u, at one product for each known direction, not for each u."""

    def __init__(self, space: KrylovSpace, operator: Operator) -> None:
        self._space, self._operator = space, operator
        self.matrix = np.zeros((0, 0))
        space.forms.append(self)

    def __call__(self, state: State) -> float:
        self._extend()
        space = self._space
        known = state.coordinates @ space.frame[: len(state.coordinates), : space.known]
        return max(float(known @ self.matrix @ known), 0.0)

    def restrict(self, columns: np.ndarray) -> None:
        self._extend()
        self.matrix = columns.T @ self.matrix @ columns

    def _extend(self) -> None:
        space = self._space
        for index in range(len(self.matrix), space.known):
            product = self._operator(space.basis.combine(space.frame[:, index]))
            row = space.basis.dots(product) @ space.frame[:, : index + 1]
            self.matrix = np.pad(self.matrix, (0, 1))
            self.matrix[index] = self.matrix[:, index] = row


def _span(rows: Sequence[np.ndarray] | np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Orthonormal columns that span these rows down to ``tolerance``, or to rounding."""
    rows = np.asarray(rows)
    if not rows.size:
        return np.zeros((rows.shape[1], 0))
    _, values, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[values > max(tolerance, 4 * EPS * values[0])].T
