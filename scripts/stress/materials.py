"""Coefficients that depend on t or u."""

from __future__ import annotations

from typing import Any

import numpy as np

import eadams_fem as ea

from .draw import Draw, Settings
from .signals import pulses
from .trial import Trial
from .volumes import Bar, Integral, fick

_SIGMA, _ZERO = 5.670374419e-8, -273.15


def coefficient(draw: Draw, settings: Settings) -> Trial:
    """Pulses in the diffusion, the reaction or a film coefficient."""
    x, base = np.linspace(0, 1, draw.count(3, 20) + 1), draw.scale(1e-2, 0.3)
    signal, saved, text = pulses(draw, 1.0, 5)
    height = draw.scale(0.05, 3) / signal.response(np.zeros(1), np.array([0, 1.0]))[1, 0]
    place = draw.one_of("diffusion", "reaction", "film")

    def value(t: float, x: Any = None) -> float:
        return base + height * signal(t)

    bar = Bar(x, 1 + np.cos(3 * x), fick(base), marks=signal.marks)
    terms: dict[str, Any] = {"diffusion": base, place: lambda t, x: value(t)}
    if place == "diffusion":
        bar.flux = lambda t, left, right: value(t) * (left - right)
    elif place == "reaction":
        bar.source = lambda t, u: -value(t) * u
    else:
        bar.inflow, terms["robin"] = (
            lambda t, u: value(t) * (3 - u),
            {"right": (terms.pop(place), 3)},
        )
    return bar.trial(f"{text}, in the {place}", 1.0, terms, saved=saved)


def properties(draw: Draw, settings: Settings) -> Trial:
    """Conductivity and capacity as functions or tables of u, under a wavering flux."""
    x, scale = np.linspace(0, 1, draw.count(4, 30) + 1), draw.scale(0.03, 3)
    power, frequency = draw.scale(0.3, 2), draw.scale(1, 20)

    def inflow(t: float, _: Any) -> float:
        return power * (1 + np.sin(frequency * t))

    bar = Bar(x, draw.between(0, 0.5) * (1 + np.cos(3 * x)), fick(1), inflow=inflow, floor=[0.1])
    terms: dict[str, Any] = {"neumann": {"right": inflow}}
    if tabulated := draw.chance(0.5):
        knots = np.sort(draw.generator.uniform(0, 2, draw.count(2, 6)))
        k, c = (np.array([draw.scale(0.3, 3) for _ in knots]) for _ in range(2))
        potential, heat = Integral(knots, scale * k), Integral(knots, c)
        bar.flux = lambda t, left, right: potential(left) - potential(right)
        bar.enthalpy, bar.inverse = heat, heat.inverse
        terms |= {"diffusion": ea.Curve(knots, scale * k), "capacity": ea.Curve(knots, c)}
    else:
        slope, growth = draw.scale(0.1, 10), draw.scale(0.1, 2)
        bar.flux = lambda t, a, b: scale * (1 + slope * (a + b) / 2) * (a - b)
        bar.enthalpy = lambda u: np.expm1(growth * u) / growth
        bar.inverse = lambda h: np.log1p(growth * h) / growth
        terms["diffusion"] = lambda t, x, u: scale * (1 + slope * u)
        terms["capacity"] = lambda t, x, u: np.exp(growth * u)
    return bar.trial("tables" if tabulated else "functions", draw.scale(0.3, 2), terms)


def melting(draw: Draw, settings: Settings) -> Trial:
    """A bar melts or freezes through a film, over a range that may be narrow."""
    x, latent = np.linspace(0, 1, draw.count(3, 12) + 1), draw.scale(0.1, 10)
    width, film, offset = draw.scale(1e-3, 0.3), draw.scale(1, 30), draw.one_of(0.0, 0.0, 10.0)
    low, high = offset + 0.4, offset + 0.4 + width
    start, air = draw.one_of((offset, offset + 1.5), (offset + 1, offset - 0.5))
    heat = Integral([low, low, high, high], [1, 1 + latent / width, 1 + latent / width, 1])
    bar = Bar(x, start + 0 * x, fick(1), inflow=lambda t, u: film * (air - u), floor=[0.1])
    bar.enthalpy, bar.inverse = heat, heat.inverse
    terms = {"latent_heat": ea.LatentHeat(latent, low, high), "robin": {"right": (film, air)}}
    text = f"latent heat {latent:.2g} over {width:.2g}, from {start:g} to {air:g}"
    return bar.trial(text, draw.scale(0.1, 2) * (1 + latent), terms)


def surface(draw: Draw, settings: Settings) -> Trial:
    """A slab in a fire, or cooling, by radiation and a film coefficient that may change."""
    x = np.linspace(0, draw.scale(0.005, 0.2), draw.count(3, 30) + 1)
    k, c, end = draw.scale(0.5, 50), draw.scale(1e6, 4e6), draw.scale(300, 2e4)
    emissivity, h, fire = (
        draw.one_of(0.0, draw.between(0.1, 1), 0.8),
        draw.scale(2, 200),
        draw.chance(0.5),
    )
    law, frequency = draw.one_of("constant", "wavering", "natural"), draw.scale(2, 40) / end

    def gas(t: float, _: Any = None) -> float:
        return 20 + fire * 345 * np.log10(8 * t / 60 + 1)

    def film(t: float, _: Any, u: Any) -> Any:
        if law == "natural":
            return h * np.abs((u - gas(t)) / 100) ** 0.25
        return h * (1 + 0.9 * np.sin(frequency * t) * (law == "wavering"))

    def inflow(t: float, u: float) -> float:
        radiated = emissivity * _SIGMA * ((gas(t) - _ZERO) ** 4 - (u - _ZERO) ** 4)
        return (film(t, None, u) * (gas(t) - u) + radiated) / c

    given = {"constant": h, "wavering": lambda t, x: film(t, x, None), "natural": film}[law]
    terms = {"capacity": c, "diffusion": k, "robin": {"right": (given, lambda t, x: gas(t))}}
    if emissivity:
        radiation = ea.Radiation(emissivity, lambda t, x: gas(t), absolute_zero=_ZERO)
        terms["radiation"] = {"right": radiation}
    start = 20.0 if fire else draw.between(200, 1500)
    bar = Bar(x, start + 0 * x, fick(k / c), inflow=inflow, floor=[1.0])
    return bar.trial(f"from {start:.0f}, emissivity {emissivity:.2g}, {law} film", end, terms)
