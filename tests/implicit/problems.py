"""Nonlinear problems on a line, each with a reference that shares no code with the package.

With a lumped mass, degree 1 on a line is a finite volume scheme. The references write that down
for the enthalpy, and hand it to SciPy.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import eadams_fem as ea

SIGMA = 5.670374419e-8


def same(u):
    return u


def nothing(*_):
    return 0.0


@dataclass
class Bar:
    """``h(u)' = −∂flux/∂x + source`` on equal cells. Its ``terms`` say the same to the package."""

    terms: dict
    end: float
    initial: Callable
    #: Of t and of u at the cells' two ends: the flux times the cell's length.
    flux: Callable = lambda t, left, right: left - right
    enthalpy: Callable = same
    inverse: Callable = same
    source: Callable = nothing
    #: Of t and u: the inflow at the right end.
    inflow: Callable = nothing
    #: Of t: the value at the left end, if that is held.
    held: Callable | None = None
    #: Of t and u: a capacity by which the slope of the enthalpy is divided.
    divisor: Callable = lambda t, u: 1.0
    length: float = 1.0
    cells: int = 24
    integrator: str = "LSODA"
    breakpoints: tuple = ()
    smooth: bool = True
    times: np.ndarray = field(init=False)

    def __post_init__(self):
        self.times = np.linspace(0, self.end, 14)
        self.x = np.linspace(0, self.length, self.cells + 1)
        self.masses = np.r_[0.5, np.ones(self.cells - 1), 0.5] * self.length / self.cells

    def problem(self, **options):
        held = {"dirichlet": {"left": lambda t, x: self.held(t)}} if self.held else {}
        mesh = ea.BoxMesh((self.cells,), upper=self.length)
        initial = {} if "species" in self.terms else {"initial": lambda x: self.initial(x[0])}
        return ea.Problem(mesh, lumped=True, **initial, **held, **self.terms, **options)

    def solve(self, **options):
        options = {"method": ea.BDF(), "save_at": self.times, **options}
        return ea.solve(self.problem(), (0, self.end), **options)

    def errors(self, solution):
        """The RMS error at each saved time."""
        squares = (solution.gather() - self.reference) ** 2 @ self.masses / self.length
        return np.sqrt(squares.reshape(len(self.times), -1).mean(axis=1))

    @cached_property
    def reference(self):
        start = self.enthalpy(self.initial(self.x) + 0 * self.x)
        shape, scale = start.shape, np.abs(start).max() or 1.0

        def field(t, h):
            u = np.array(self.inverse(h.reshape(shape)))
            if self.held:
                u[0] = self.held(t)
            return u

        def slope(t, h, inside):
            u = field(t := np.clip(t, *inside), h)
            flux = self.flux(t, u[..., :-1], u[..., 1:]) * self.cells / self.length
            net = -np.diff(flux, prepend=0, append=0)
            net[..., -1] += self.inflow(t, u[..., -1])
            rates = (net / self.masses + self.source(t, self.x, u)) / self.divisor(t, u)
            rates[..., 0] *= self.held is None
            return rates.ravel()

        rows, h = [field(0, start)], start.ravel()
        for a, b in pairwise(np.union1d(self.times, self.breakpoints)):
            inside = a + 1e-13 * self.end, b - 1e-13 * self.end
            options = {"rtol": 1e-12, "atol": 1e-13 * scale, "args": (inside,)}
            result = solve_ivp(slope, (a, b), h, self.integrator, **options)
            assert result.success
            h = result.y[:, -1]
            rows += [field(b, h)] * (b in self.times)
        return np.array(rows)


def piecewise(knots, values):
    """The integral of a piecewise linear function that is constant beyond, and its inverse."""
    knots, values = np.r_[-1e5, knots, 1e5], np.r_[values[0], values, values[-1]]
    widths = np.diff(knots)
    slopes = np.diff(values) / np.where(widths > 0, widths, np.inf)
    sums = np.r_[0, np.cumsum(widths * (values[1:] + values[:-1]) / 2)]
    sums -= sums[1]

    def integral(u):
        i = np.searchsorted(knots, u, side="right") - 1
        way = u - knots[i + 1]
        return sums[i + 1] + way * (values[i + 1] + slopes[i] * way / 2)

    def inverse(h):
        i = np.searchsorted(sums, h, side="right") - 1
        rest, last = h - sums[i + 1], values[i + 1]
        near = np.where(i == len(knots) - 2, knots[-2] + (h - sums[-2]) / values[-1], np.nan)
        way = 2 * rest / (last + np.sqrt(last**2 + 2 * slopes[i] * rest))
        return np.where(np.isnan(near), knots[i + 1] + way, near)

    return integral, inverse


def melting(width):
    knots = [0.5, 0.5, 0.5 + width, 0.5 + width]
    enthalpy, inverse = piecewise(knots, [1, 1 + 1 / width, 1 + 1 / width, 1])
    terms = {"latent_heat": ea.LatentHeat(1.0, solidus=0.5, liquidus=0.5 + width)}
    return Bar(
        terms | {"neumann": {"right": 3.0}},
        0.5,
        lambda x: 0.2 * x,
        enthalpy=enthalpy,
        inverse=inverse,
        inflow=lambda t, u: 3.0,
        cells=12,
        smooth=False,
    )


def concrete():
    """A slab in the standard fire, with a peak of capacity where its water boils."""
    conductivity = [0, 200, 1000], [1.5, 0.7, 0.5]
    capacity = [99.9, 100, 120], 2400 * np.array([1089, 5790, 1000])
    potential = piecewise(*conductivity)[0]

    def gas(t, x=None):
        return 20 + 345 * np.log10(8 * t / 60 + 1)

    terms = {
        "diffusion": ea.Curve(*conductivity),
        "capacity": ea.Curve(*capacity),
        "robin": {"right": (10, gas)},
        "radiation": {"right": ea.Radiation(0.8, gas, absolute_zero=-273.15)},
    }
    return Bar(
        terms,
        3600,
        lambda x: 20.0,
        lambda t, left, right: potential(left) - potential(right),
        *piecewise(*capacity),
        inflow=lambda t, u: (
            10 * (gas(t) - u) + 0.8 * SIGMA * ((gas(t) + 273.15) ** 4 - (u + 273.15) ** 4)
        ),
        length=0.1,
        cells=12,
        smooth=False,
    )


def pair(first, second, **options):
    """Two species with these terms, and uniform or given initial values."""
    initial = options["initial"]
    species = {
        name: ea.Species(initial=lambda x, i=i: initial(x[0])[i], **terms)
        for i, (name, terms) in enumerate([("a", first), ("b", second)])
    }
    return Bar({"species": species}, **options)


@cache
def bars():
    def arrhenius(u):
        return 0.25 * (2 - u) * np.exp(15 * (1 - 1 / u))

    def brusselator(t, x, u):
        a, b = u
        return np.array([1 - 4 * a + a * a * b, 3 * a - a * a * b])

    def binding(t, x, u):
        return 1e7 * (u[0] ** 2 - u[1]) * np.array([[-2], [1]])

    def switched(t):
        return 1.0 + 4.0 * (t > 0.4)

    def film(t, u):
        return (2 + np.sin(9 * t)) * (1 + u**2)

    def one_of(function, row):
        return lambda t, x, u: function(t, x, u)[row]

    return {
        "conductivity and radiation": Bar(
            {
                "diffusion": lambda t, x, u: 0.1 * (1 + u),
                "radiation": {"right": ea.Radiation(0.9, 0.3, sigma=1.0)},
            },
            2.0,
            lambda x: 1.0,
            lambda t, left, right: 0.1 * (1 + (left + right) / 2) * (left - right),
            inflow=lambda t, u: 0.9 * (0.3**4 - u**4),
            held=lambda t: 1 + np.sin(4 * t) ** 2,
        ),
        "capacity": Bar(
            {
                "capacity": lambda t, x, u: np.exp(2 * u),
                "source": lambda t, x: 9 * np.cos(7 * t) * x[0],
            },
            1.5,
            lambda x: np.cos(3 * x),
            enthalpy=lambda u: np.exp(2 * u) / 2 + 1,
            inverse=lambda h: np.log(2 * (h - 1)) / 2,
            source=lambda t, x, u: 9 * np.cos(7 * t) * x,
        ),
        "changing in time": Bar(
            {
                "capacity": lambda t, x, u: 2 + np.sin(5 * t) * u,
                "diffusion": lambda t, x: 0.2 + t * t,
                "reaction": lambda t, x, u: 3 * t * u,
            },
            1.0,
            lambda x: x**2,
            lambda t, left, right: (0.2 + t * t) * (left - right),
            source=lambda t, x, u: -3 * t * u * u,
            divisor=lambda t, u: 2 + np.sin(5 * t) * u,
            held=lambda t: np.sin(6 * t),
        ),
        "film": Bar(
            {"robin": {"right": (lambda t, x, u: film(t, u), lambda t, x: np.cos(3 * t))}},
            2.0,
            lambda x: 0.0,
            inflow=lambda t, u: film(t, u) * (np.cos(3 * t) - u),
        ),
        "ignition": Bar(
            {"source": lambda t, x, u: arrhenius(u), "dirichlet": {"left": 1.0}},
            0.6,
            lambda x: 1.0,
            source=lambda t, x, u: arrhenius(u),
            divisor=lambda t, u: np.r_[np.inf, np.ones(24)],
        ),
        "fisher": Bar(
            {"source": lambda t, x, u: u * (1 - u)},
            8.0,
            lambda x: np.exp(-((x / 3) ** 2)),
            source=lambda t, x, u: u * (1 - u),
            length=24,
        ),
        "brusselator": pair(
            *({"diffusion": 0.02, "source": one_of(brusselator, row)} for row in (0, 1)),
            end=6.0,
            initial=lambda x: np.array([1 + np.sin(2 * np.pi * x), 3 + 0 * x]),
            flux=lambda t, left, right: 0.02 * (left - right),
            source=brusselator,
            cells=12,
        ),
        "fast binding": pair(
            {"source": one_of(binding, 0)},
            {"diffusion": 0.01, "source": one_of(binding, 1)},
            end=0.5,
            initial=lambda x: np.array([1 + np.cos(3 * x), 0 * x]),
            flux=lambda t, left, right: np.array([[1], [0.01]]) * (left - right),
            source=binding,
            integrator="Radau",
            cells=12,
        ),
        "coupled capacity": pair(
            {"capacity": lambda t, x, u: 1 + u[1] ** 2, "diffusion": lambda t, x, u: u[1]},
            {"diffusion": 0.1, "reaction": lambda t, x, u: u[0]},
            end=1.0,
            initial=lambda x: np.array([2 * x, 2 - x]),
            flux=lambda t, a, b: np.array([(a[1] + b[1]) / 2, 0.1 + 0 * a[1]]) * (a - b),
            source=lambda t, x, u: np.array([0 * x, -u[0] * u[1]]),
            divisor=lambda t, u: np.array([1 + u[1] ** 2, 1 + 0 * u[1]]),
            cells=12,
        ),
        "switched": Bar(
            {
                "capacity": lambda t, x: switched(t),
                "diffusion": lambda t, x, u: 1 + u,
                "breakpoints": [0.4, 0.7],
            },
            1.0,
            lambda x: 0.0,
            lambda t, left, right: (1 + (left + right) / 2) * (left - right),
            divisor=lambda t, u: switched(t),
            held=lambda t: 1.0 * (t < 0.7),
            breakpoints=(0.4, 0.7),
            cells=12,
        ),
        "porous medium": Bar(
            {"diffusion": ea.Curve([0, 2], [0, 4])},
            0.05,
            lambda x: np.maximum(1 - (4 * x) ** 2, 0),
            lambda t, left, right: np.maximum(left, 0) ** 2 - np.maximum(right, 0) ** 2,
            smooth=False,
        ),
        "melting": melting(0.1),
        "sharp melting": melting(0.005),
        "concrete": concrete(),
    }
