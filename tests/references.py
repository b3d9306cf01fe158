"""Dense references and test problems that share no code with the package."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.linalg import eigh

import eadams_fem as ea


def line(nodes, lumped=False, fixed=True, velocity=0.0):
    """P1 matrices on a line, and the nodes of the unknowns."""
    x = np.linspace(0, 1, nodes) if np.isscalar(nodes) else nodes
    h = np.diff(x)
    own, ones = np.append(h, 0) + np.append(0, h), np.ones(len(h))
    mass = sp.diags(own / 2) if lumped else sp.diags([h / 6, own / 3, h / 6], [-1, 0, 1])
    stiffness = sp.diags([-1 / h, np.append(1 / h, 0) + np.append(0, 1 / h), -1 / h], [-1, 0, 1])
    ends = np.append(0, ones) - np.append(ones, 0)
    stiffness = stiffness + velocity / 2 * sp.diags([-ones, ends, ones], [-1, 0, 1])
    free = slice(1, -1) if fixed else slice(None)
    return mass.tocsr()[free, free], stiffness.tocsr()[free, free], x[free]


def square(nodes, **options):
    """Q1 matrices on the unit square."""
    mass, stiffness, x = line(nodes, **options)
    points = np.array([np.repeat(x, len(x)), np.tile(x, len(x))])
    stiffness = sp.kron(mass, stiffness) + sp.kron(stiffness, mass)
    return sp.kron(mass, mass).tocsr(), stiffness.tocsr(), points


def norm(mass, vectors):
    return np.sqrt(np.sum(vectors * (mass @ np.transpose(vectors)).T, axis=-1))


def rms(mass, vectors):
    return norm(mass, vectors) / np.sqrt(mass.sum())


def rate(steps, errors):
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


@dataclass
class Case:
    """M u' + K u = M source(t, u), whose reference is SciPy's Radau method."""

    mass: Any
    stiffness: Any
    initial: Any
    source: Any
    end: float = 1.0
    linear: bool = True
    mu: float | None = None
    breakpoints: tuple = ()

    def problem(self):
        def load(t, u=None):
            return self.mass @ (self.source(t, u) + 0 * self.initial)

        return ea.MatrixProblem(
            mass=self.mass,
            stiffness=self.stiffness,
            initial=self.initial,
            load=(lambda t: load(t)) if self.linear else load,
            one_sided_lipschitz=self.mu,
        )

    def solve(self, **options):
        options.setdefault("save_at", np.linspace(0, self.end, 21))
        return ea.solve(self.problem(), (0, self.end), **options)

    def reference(self, times):
        if not hasattr(self, "_pieces"):
            self._integrate()
        index = np.clip(np.searchsorted(self._edges, times) - 1, 0, len(self._pieces) - 1)
        return np.array([self._pieces[i](t) for i, t in zip(index, times, strict=True)])

    def errors(self, solution):
        return rms(self.mass, solution.gather() - self.reference(solution.t))

    def _integrate(self):
        operator = np.linalg.solve(self.mass.toarray(), self.stiffness.toarray())
        self._edges, self._pieces, u = [0, *self.breakpoints, self.end], [], self.initial
        for start, end in pairwise(self._edges):
            inside = start + 1e-14, end - 1e-14
            result = solve_ivp(
                lambda t, u, inside=inside: self.source(np.clip(t, *inside), u) - operator @ u,
                (start, end),
                u,
                "Radau",
                jac=-operator,
                rtol=1e-11,
                atol=1e-13,
                max_step=self.end / 200,
                dense_output=True,
            )
            assert result.success
            self._pieces.append(result.sol)
            u = result.y[:, -1]


def harmonic(mass, stiffness, initial, loads, frequencies, times):
    """The closed form for the load Σ Re(loads[i]·exp(i·frequencies[i]·t)), for symmetric K."""
    values, modes = eigh(stiffness.toarray(), mass.toarray())
    decay = np.exp(-np.outer(times, values))
    result = decay * (modes.T @ (mass @ initial))
    for load, frequency in zip(loads, frequencies, strict=True):
        waves = np.exp(1j * frequency * np.asarray(times))[:, None]
        result = result + ((waves - decay) * (modes.T @ load) / (values + 1j * frequency)).real
    return result @ modes.T


@cache
def zoo():
    """Ten problems that differ in kind. They are shared, so each reference is computed once."""
    mass, stiffness, x = line(41)
    free = line(31, fixed=False)
    flat, point = square(11), lambda x, at: np.exp(-(((x - at) / 0.1) ** 2))
    wave, one = np.sin(np.pi * x), sp.identity(1, format="csr")
    bump = x * (1 - x)
    phases = np.sin(3 * np.pi * flat[2][0]) * np.sin(2 * np.pi * flat[2][1])

    def brusselator(t, y):
        u, v = np.split(y, 2)
        return np.concatenate([1 - 4 * u + u * u * v, 3 * u - u * u * v])

    pair = [sp.block_diag([matrix] * 2, format="csr") for matrix in line(16, fixed=False)[:2]]
    start = np.concatenate([1 + np.sin(2 * np.pi * np.linspace(0, 1, 16)), np.full(16, 3.0)])
    return {
        "oscillating": Case(
            mass, stiffness, wave, lambda t, u: 40 * np.sin(30 * t) * point(x, 0.3)
        ),
        "moving": Case(
            mass, 0.1 * stiffness, 0 * x, lambda t, u: point(x, 0.5 + 0.3 * np.sin(9 * t))
        ),
        "pulse": Case(mass, stiffness, 0 * x, lambda t, u: np.exp(-900 * (t - 0.4) ** 2) * bump),
        "rough": Case(
            mass, stiffness, 1.0 * (x < 0.4), lambda t, u: 30 * np.cos(25 * t) * (x > 0.6)
        ),
        "insulated": Case(
            free[0], 0.05 * free[1], free[2], lambda t, u: 9 * np.sin(20 * t * t + 4 * free[2])
        ),
        "advected": Case(
            mass,
            0.05 * line(41, velocity=20)[1],
            point(x, 0.3),
            lambda t, u: 10 * np.sin(18 * t) * point(x, 0.2),
        ),
        "allen-cahn": Case(
            flat[0], 1e-3 * flat[1], 0.1 * phases, lambda t, u: u - u**3, 8.0, False, 1.0
        ),
        "fisher": Case(
            free[0], 0.01 * free[1], point(free[2], 0), lambda t, u: 10 * u * (1 - u), 2.0, False
        ),
        "brusselator": Case(pair[0], 0.02 * pair[1], start, brusselator, 10.0, False),
        "scalar": Case(
            one, one, np.ones(1), lambda t, u: 5 * np.cos(12 * t) - u**3, 3.0, False, 0.0
        ),
    }
