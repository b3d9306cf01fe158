"""Sources that depend on u: windows, jumps, stiff chemistry, ignition and fronts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import eadams_fem as ea

from .draw import Draw, Settings
from .signals import pulses
from .trial import Trial
from .volumes import Bar, fick

#: The documented resolution in u, as a share of its range.
_LEVEL = 1 / 40
#: A decay is stopped here, as LSODA fails once it reaches the smallest numbers.
_UNDERFLOW = 1e-100


def _mixture(
    names: str, rates: Callable[..., Any], initial: np.ndarray, diffusions: list[float]
) -> dict[str, Any]:
    def species(i: int) -> ea.Species:
        return ea.Species(
            diffusion=diffusions[i], initial=initial[i], source=lambda t, x, u: rates(t, u)[i]
        )

    return {"species": {name: species(i) for i, name in enumerate(names)}}


def window(draw: Draw, settings: Settings) -> Trial:
    """A product forms only while a cooling or a rising temperature passes through a window."""
    x, top = np.linspace(0, 1, draw.count(2, 8) + 1), draw.one_of(1.0, 1000.0)
    width, square = top * draw.scale(_LEVEL, 0.3), draw.chance(0.3)
    centre, cooling = draw.between(0.2, 0.75) * top, draw.chance(0.6)
    end, gain = draw.scale(3, 1e4) if cooling else 1.0, draw.scale(1e-2, 10) * top**2 / width

    def rate(heat: np.ndarray) -> np.ndarray:
        apart = 2 * (heat - centre) / width
        return gain * (np.abs(apart) < 1 if square else np.exp(-(apart**2)))

    tilt = draw.one_of(0.0, 0.1) * top * x
    initial = np.array([top - tilt if cooling else tilt, 0 * x])
    sizes = {"T": top, "c": gain * width / top}
    bar = Bar(
        x,
        initial,
        fick(0.1, 0.01),
        lambda t, u: np.array(
            [-u[0] * (u[0] > _UNDERFLOW) if cooling else top + 0 * x, rate(u[0])]
        ),
        marks=[3.0],
        looks=400,
        floor=[1e-2 * size for size in sizes.values()],
    )
    drive = {"reaction": 1.0} if cooling else {"source": top}
    species = {
        "T": ea.Species(diffusion=0.1, initial=initial[0], **drive),
        "c": ea.Species(diffusion=0.01, source=lambda t, x, u: rate(u[0])),
    }
    text = f"a {'square' if square else 'smooth'} window of {width / top:.2g}, until {end:.3g}"
    return bar.trial(text, end, {"species": species}, species=sizes)


def switch(draw: Draw, settings: Settings) -> Trial:
    """Pulses in time, in a source that also depends on u."""
    x, diffusion = np.linspace(0, 1, draw.count(2, 20) + 1), draw.scale(1e-2, 1)
    signal, saved, text = pulses(draw, 1.0, 10)
    height = draw.scale(0.3, 5) / signal.response(np.zeros(1), np.array([0, 1.0]))[1, 0]
    loss, form = draw.scale(0.3, 10), draw.one_of("f − u", "f − u³", "f·(2 − u)")
    source = {
        "f − u": lambda t, u: height * signal(t) - loss * u,
        "f − u³": lambda t, u: height * signal(t) - loss * u**3,
        "f·(2 − u)": lambda t, u: height * signal(t) * (2 - u),
    }[form]
    initial = draw.one_of(0.0, 1.0) + draw.one_of(0.0, 0.5) * np.cos(np.pi * x)
    terms = {"diffusion": diffusion, "source": lambda t, x, u: source(t, u)}
    terms["one_sided_lipschitz"] = draw.one_of(None, 0.0)
    bar = Bar(x, initial, fick(diffusion), source, marks=signal.marks)
    return bar.trial(f"{form}, with {text}", 1.0, terms, saved=saved)


def threshold(draw: Draw, settings: Settings) -> Trial:
    """A source jumps as u passes a level. It never turns u back, so nothing chatters."""
    x, diffusion = np.linspace(0, 1, draw.count(2, 12) + 1), draw.scale(1e-3, 1)
    level, after, loss = draw.between(0.3, 0.8), draw.scale(0.2, 20), draw.between(0, 0.2)

    def source(t: float, u: np.ndarray) -> np.ndarray:
        return np.where(u > level, after, 1.0) - loss * u

    # Diffusion could hold a node at the level if the source fell there.
    initial = draw.one_of(0.0, 0.25) * (after > 1) * x**2
    terms = {"diffusion": diffusion, "source": lambda t, x, u: source(t, u)}
    bar = Bar(x, initial, fick(diffusion), source, floor=[0.1])
    return bar.trial(f"from 1 to {after:.2g} at u = {level:.2g}", draw.scale(1, 10), terms)


def chemistry(draw: Draw, settings: Settings) -> Trial:
    """Robertson's reactions, a fast binding, or the Brusselator."""
    x, scheme = (
        np.linspace(0, 1, draw.count(2, 12) + 1),
        draw.one_of("Robertson", "binding", "cycle"),
    )
    fast, feed, bump = (
        draw.scale(1e2, 1e8),
        draw.between(1.5, 4),
        draw.between(0, 0.5) * np.cos(3 * x),
    )

    def robertson(t: float, u: np.ndarray) -> np.ndarray:
        first, second = 0.04 * u[0] - 1e4 * u[1] * u[2], 3e7 * u[1] ** 2
        return np.array([-first, first - second, second])

    def binding(t: float, u: np.ndarray) -> np.ndarray:
        return fast * (u[0] ** 2 - u[1]) * np.array([[-2], [1]])

    def cycle(t: float, u: np.ndarray) -> np.ndarray:
        made = u[0] ** 2 * u[1] - feed * u[0]
        return np.array([1 - u[0] + made, -made])

    rates, initial, sizes, end = {
        "Robertson": (robertson, [1 + bump, 0 * x, 0 * x], [1, 3e-5, 1], draw.scale(1, 4e7)),
        "binding": (binding, [1 + bump, 0 * x], [1, 1], draw.scale(0.1, 10)),
        "cycle": (cycle, [1 + bump, 3 + 0 * x], [1, 1], draw.between(2, 15)),
    }[scheme]
    names, diffusions = "abc"[: len(sizes)], [draw.scale(1e-2, 1) / end for _ in sizes]
    bar = Bar(x, np.array(initial), fick(*diffusions), rates, floor=1e-3 * np.array(sizes))
    terms = _mixture(names, rates, bar.initial, diffusions)
    species = dict(zip(names, sizes, strict=True))
    return bar.trial(f"{scheme} until {end:.2g}", end, terms, species=species)


def ignition(draw: Draw, settings: Settings) -> Trial:
    """An Arrhenius source runs away, or nearly does, until its fuel is spent."""
    x, energy = np.linspace(0, 1, draw.count(4, 24) + 1), draw.between(5, 20)
    strength, end = draw.scale(0.7, 10), draw.scale(0.5, 4)

    def source(t: float, u: np.ndarray) -> np.ndarray:
        return strength / energy * (2 - u) * np.exp(energy * (1 - 1 / np.maximum(u, 0.1)))

    terms = {"source": lambda t, x, u: source(t, u), "dirichlet": {"left": 1.0}}
    bar = Bar(x, 1 + 0 * x, fick(1), source, held=[0])
    text = f"activation {energy:.3g}, strength {strength:.2g}"
    return bar.trial(text, end / strength, terms)


def front(draw: Draw, settings: Settings) -> Trial:
    """A Fisher front, ahead of which errors grow. It may reach the far end, where they fade."""
    length = draw.scale(15, 100)
    x, end = np.linspace(0, length, int(length * draw.between(0.7, 1.5))), draw.between(3, 40)
    initial = draw.one_of(1.0 * (x < 5), np.exp(-((x / 3) ** 2)), draw.scale(1e-8, 0.1) * (x < 3))
    terms = {
        "source": lambda t, x, u: u * (1 - u),
        "one_sided_lipschitz": draw.one_of(None, None, 1),
    }
    if terms["one_sided_lipschitz"]:
        # The slope of the source is above 1 where u is negative.
        terms["source"] = lambda t, x, u: u * (1 - np.abs(u))
    bar = Bar(x, initial, fick(1), lambda t, u: u * (1 - u), floor=[1e-3 * np.exp(-end)])
    return bar.trial(f"length {length:.3g}, until {end:.3g}, from {initial[0]:.1g}", end, terms)
