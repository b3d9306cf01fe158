"""Data and flows that the mesh may not resolve."""

from __future__ import annotations

from math import erf, pi, sqrt
from typing import Any

import numpy as np
import skfem

import eadams_fem as ea

from .draw import Draw, Settings
from .trial import Check, Trial
from .volumes import Bar

#: The documented limits on a total, for data that jump and for others; twice these for initial
#: values. The package's own fine quadrature is allowed a fifth more.
_JUMPING, _SMOOTH, _MARGIN = 0.05, 0.15, 1.2
#: The narrowest patch, by dimension, that the documented search cannot miss.
_NARROWEST = {1: 1 / 2000, 2: 1 / 120}
#: An overshoot by this share of the range is far off.
_OVERSHOOT = 0.1


def heater(draw: Draw, settings: Settings) -> Trial:
    """A small source, flux or hot spot in an insulated body, judged by the heat it brings."""
    place = draw.one_of("source", "source", "flux", "initial value")
    dim = 2 if place == "flux" else draw.one_of(1, 2)
    line = np.linspace(0, 1, draw.count(4, 60 if dim == 1 else 24) + 1)
    mesh = skfem.MeshLine(line) if dim == 1 else skfem.MeshTri.init_tensor(line, line)
    # The cells are equal, so a node's share of the volume goes by how many it is in.
    shares = np.bincount(mesh.t.ravel()) / mesh.t.size
    axes, square = [1] if place == "flux" else list(range(dim)), draw.chance(0.6)
    half = draw.scale(_NARROWEST[dim], 0.4) / 2
    centres = [draw.between(half, 1 - half) for _ in axes]
    if square and draw.chance(0.3):
        half = line[1] * draw.one_of(0.5, 1)
        centres = [draw.one_of(*line[:-2]) + half for _ in axes]
    sides = [sqrt(pi) / 2 * half * (erf((1 - c) / half) + erf(c / half)) for c in centres]
    area = (2 * half) ** len(axes) if square else float(np.prod(sides))
    background, offset = draw.one_of(0.0, 0.0, draw.scale(0.01, 1)), draw.one_of(0.0, 20.0)

    def density(x: np.ndarray) -> np.ndarray:
        apart = np.abs(x[axes] - np.array(centres)[:, None]) / half
        shape = (apart < 1).all(axis=0) if square else np.exp(-(apart**2).sum(axis=0))
        return 100 * (shape / area + background) / (1 + background)

    terms: dict[str, Any] = {
        "source": {"source": lambda t, x: density(x)},
        "flux": {"neumann": {"right": lambda t, x: density(x)}},
        "initial value": {"initial": lambda x: offset + density(x)},
    }[place]
    limit = _MARGIN * (_JUMPING if square else _SMOOTH) * (1 + (place == "initial value"))

    def fault(times: np.ndarray, u: np.ndarray) -> str | None:
        heat = float(shares @ u[-1, 0] - offset)
        return f"heat {heat:.4g} for 100" if abs(heat / 100 - 1) > limit else None

    return Trial(
        f"a {'square' if square else 'smooth'} {place} of {2 * half / line[1]:.2g} cells in {dim}D",
        ea.Problem(mesh, **{"initial": offset, **terms}),
        1.0,
        check=Check(fault, "does not resolve"),
    )


def advection(draw: Draw, settings: Settings) -> Trial:
    """A front is carried into a cold wall or out of the end, at any cell Péclet number."""
    x = np.linspace(0, 1, draw.one_of(*[draw.count(6, 80)] * 7, draw.count(80, 500)) + 1)
    speed, peclet = draw.scale(0.1, 100), draw.one_of(draw.scale(0.05, 2), draw.scale(0.5, 1000))
    diffusion, ends = speed * x[1] / 2 / peclet, draw.one_of({"left": 1, "right": 0}, {"left": 1})
    bar = Bar(
        x,
        1.0 * (x == 0),
        lambda t, left, right: diffusion * (left - right) + speed * x[1] * (left + right) / 2,
        inflow=lambda t, u: -speed * u,
        held=[0, -1][: len(ends)],
    )

    def fault(times: np.ndarray, u: np.ndarray) -> str | None:
        beyond = max(-u.min(), u.max() - 1)
        return f"u runs from {u.min():.3g} to {u.max():.3g}" if beyond > _OVERSHOOT else None

    terms = {"advection": [speed], "diffusion": diffusion, "dirichlet": ends}
    end, check = draw.scale(0.2, 10) / speed, Check(fault, "Péclet")
    text = f"cell Péclet number {peclet:.2g}"
    if draw.chance(0.3):
        # With nothing held at the inlet, the symmetric part of K is indefinite.
        text, inlet = f"{text}, open inlet", 2 * speed / x[1] * (x == 0)
        terms["dirichlet"] = {side: value for side, value in ends.items() if side != "left"}
        bar.initial, bar.held = np.sin(np.pi * x) ** 2 * (x < 1), bar.held[1:]
        bar.source = lambda t, u: inlet * u
    return bar.trial(text, end, terms, check=check)
