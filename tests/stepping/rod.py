"""A rod of linear elements, assembled by hand and solved exactly in time by its modes."""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import brentq

import eadams_fem as ea

CELLS = 20
X = np.linspace(0, 1, CELLS + 1)
METHODS = [ea.EAdams(), ea.BDF()]


def mesh():
    return ea.BoxMesh((CELLS,))


def _assembled(diagonal, beside):
    matrix = np.zeros((CELLS + 1, CELLS + 1))
    for cell in range(CELLS):
        matrix[cell : cell + 2, cell : cell + 2] += [[diagonal, beside], [beside, diagonal]]
    return matrix


MASS, STIFFNESS = _assembled(2, 1) / (6 * CELLS), _assembled(1, -1) * CELLS
WEIGHTS = MASS.sum(axis=0)
LEFT, RIGHT = np.eye(CELLS + 1)[[0, -1]]


def rms(errors):
    return np.sqrt(np.einsum("ti,ij,tj->t", errors, MASS, errors))


def path(start, u, load=0 * X, film=0.0, held=None, swing=(0 * X, 1.0)):
    """u(t) from ``start`` on, under ``load + shape · sin(ω t)`` for ``swing = (shape, ω)``.

    The right end has a film coefficient, and the left one may be held at a value.
    """
    free = slice(held is not None, None)
    stiffness, base = STIFFNESS + film * np.outer(RIGHT, RIGHT), (held or 0.0) * LEFT
    rates, modes = eigh(stiffness[free, free], MASS[free, free])
    steady = modes.T @ (load - stiffness @ base)[free] / rates
    shape, omega = modes.T @ swing[0][free], swing[1]

    def forced(t):
        wave = rates * np.sin(omega * t) - omega * np.cos(omega * t)
        return steady + shape * wave / (rates**2 + omega**2)

    rest = modes.T @ MASS[free, free] @ u[free] - forced(start)

    def at(t):
        field = base.copy()
        field[free] = modes @ (forced(t) + rest * np.exp(-rates * (t - start)))
        return field

    return at


def roots(function, times):
    values = np.array([function(t) for t in times])
    changes = np.flatnonzero(values[:-1] * values[1:] < 0)
    return np.array([brentq(function, times[i], times[i + 1], xtol=1e-15) for i in changes])


def thermostat(spell, sensor, levels, end, spacing):
    """The switching times and u(t) of a heater that starts on, with u = 0.

    ``spell(start, u, on)`` is a ``path``, and ``sensor`` weighs the nodes.
    """
    times, paths, on = [0.0], [spell(0.0, 0 * X, True)], True
    t = 0.0
    while t < end:

        def gap(s, level=levels[on]):
            return sensor @ paths[-1](s) - level

        if (gap(t + spacing) > 0) != on:
            t += spacing
            continue
        t, on = brentq(gap, t, t + spacing, xtol=1e-15), not on
        if t < end:
            times.append(t)
            paths.append(spell(t, paths[-1](t), on))
    return np.array(times[1:]), lambda t: paths[max(np.searchsorted(times, t) - 1, 0)](t)


def errors(solution, exact):
    return rms(solution.gather() - np.array([exact(t) for t in solution.t]))
