"""Linear problems: growth, pulses, tables, offsets and trapping."""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem

import eadams_fem as ea

from .draw import Draw, Settings
from .modal import EPSILON, Modes, assembled, mass_matrix
from .signals import RESOLUTION, Bells, Signal, Table, Wave, boxes, pulses
from .trial import Check, Reference, Trial
from .volumes import Bar, fick

#: An amplification by more than e to this power may fairly be refused.
_FAIR_GROWTH = 12
#: The documented warning comes at an estimate of 3% of the range; twice that is far off.
_NOTABLE = 0.06


class Wall:
    """A uniform wall in drawn units, at rest until it is driven."""

    def __init__(self, draw: Draw, end: float, offset: float) -> None:
        self.end, self.offset, self.cells = end, offset, draw.count(2, 60)
        self.length, self.capacity = draw.one_of((1.0, 1.0), (draw.scale(1e-3, 1), 2e6))
        self.diffusion = draw.scale(1e-2, 1e2) * self.capacity * self.length**2 / end
        self.lumped, self.x = draw.chance(0.4), np.linspace(0, self.length, self.cells + 1)
        widths = np.diff(self.x)
        self.volumes = mass_matrix(widths, self.lumped)
        stiffness = assembled(self.diffusion / widths, -self.diffusion / widths)
        self.modes = Modes(self.capacity * self.volumes, stiffness, 0 * self.x, offset)
        self.terms: dict[str, Any] = {}
        if draw.chance(0.5):
            self.terms["dirichlet"], self.modes.held[0] = {"left": offset}, []

    def drive(self, draw: Draw, parts: list[tuple[float, Signal]], time: float) -> str:
        """Apply the sum of heights times signals. Heat is scaled to a rise of 1 in ``time``."""
        place = draw.one_of("source", "source", "flux", "ambient", "Dirichlet value")
        last, heat = 1.0 * (self.x == self.x[-1]), self.capacity / time

        def total(t: float) -> float:
            return sum(height * signal(t) for height, signal in parts)

        if place == "Dirichlet value":
            held = {"right": lambda t, x: self.offset + total(t)}
            self.terms["dirichlet"] = self.terms.get("dirichlet", {}) | held
            self.modes.held[self.cells] = parts
            return place
        if place == "source":
            waves = draw.one_of(0, draw.between(0, 6)) / self.length
            self.terms["source"] = lambda t, x: heat * total(t) * (1 + np.cos(waves * x[0]))
            vector = heat * self.volumes @ (1 + np.cos(waves * self.x))
        elif place == "flux":
            self.terms["neumann"] = {"right": lambda t, x: heat * self.length * total(t)}
            vector = heat * self.length * last
        else:
            film = draw.scale(0.1, 100) * self.diffusion / self.length
            self.terms["robin"] = {"right": (film, lambda t, x: self.offset + total(t))}
            self.modes.stiffness[-1, -1] += film
            vector = film * last
        self.modes.loads += [(height * vector, signal) for height, signal in parts]
        return place

    def trial(self, text: str, **options: Any) -> Trial:
        problem = ea.Problem(
            ea.BoxMesh((self.cells,), upper=self.length),
            capacity=self.capacity,
            diffusion=self.diffusion,
            initial=self.offset + self.modes.initial,
            lumped=self.lumped,
            **self.terms,
        )
        text = f"{text}, offset {self.offset:g}, {len(self.x)} nodes"
        return Trial(text, problem, self.end, self.volumes, self.modes, **options)

    def case(self, source: str, signal: Signal, tables: str = "", **files: str) -> dict[str, str]:
        """The files of a case with this uniform source, which is ``signal`` times the capacity."""
        self.modes.loads.append((self.modes.mass.sum(axis=1), signal))
        lines = [
            f"version = 1\n{tables}\n[mesh]\ncells = [{self.cells}]\nupper = [{self.length!r}]",
            f"lumped = {str(self.lumped).lower()}\n[time]\nend = {self.end!r}",
            f"[equation]\ncapacity = {self.capacity!r}\ndiffusion = {self.diffusion!r}",
            f'initial = {self.offset!r}\nsource = "{self.capacity!r} * ({source})"',
            f"[boundary.left]\ndirichlet = {self.offset!r}\n" * bool(self.modes.held),
        ]
        return {"case.toml": "\n".join(lines), **files}


def seed(draw: Draw, settings: Settings) -> Trial:
    """A mode that the initial values have hardly any of outgrows the others."""
    cells, lumped, mode = draw.count(8, 500), draw.chance(0.5), draw.count(2, 5)
    x, gain, size = np.linspace(0, 1, cells + 1), draw.scale(12, 100), draw.scale(1e-10, 1e-2)
    exponent = draw.between(2, 22)
    # Sines are the exact modes of this mesh.
    angles = np.pi * np.array([1, mode]) / cells
    rates = (2 * cells * np.sin(angles / 2)) ** 2 / (1 if lumped else (2 + np.cos(angles)) / 3)
    shapes = np.array([size * np.sin(np.pi * x), np.sin(mode * np.pi * x)])
    mass, initial = mass_matrix(np.diff(x), lumped), shapes.sum(axis=0)

    def reference(times: np.ndarray, accuracy: float) -> Reference:
        growth = np.exp(np.outer(times, gain - rates))
        u = growth @ shapes
        # The rounding of the initial values is a seed too, and that of K moves the rates.
        doubt = EPSILON * (4 * growth[:, :1] + (10 + 12 * cells**2 * times[:, None]) * np.abs(u))
        return Reference(u[:, None], doubt[:, None])

    terms = {"reaction": -gain} if draw.chance(0.7) else {"source": lambda t, x, u: gain * u}
    problem = ea.Problem(
        ea.BoxMesh((cells,)), lumped=lumped, dirichlet={"boundary": 0.0}, initial=initial, **terms
    )
    return Trial(
        f"a seed of {size:.1g} grows by e^{exponent:.0f} through the {next(iter(terms))}",
        problem,
        exponent / (gain - np.pi**2),
        mass,
        reference,
        benign=exponent < _FAIR_GROWTH,
    )


def patch(draw: Draw, settings: Settings) -> Trial:
    """A patch that amplifies lies far from the initial bump."""
    x = np.linspace(0, 1, draw.count(20, 200) + 1)
    gain, diffusion = draw.between(4, 28), draw.scale(1e-4, 1e-2)
    first = int(draw.between(0.55, 0.8) * len(x))
    low, high = x[first], x[first + max(1, int(draw.between(0.03, 0.15) * len(x)))]

    def reaction(x: np.ndarray) -> np.ndarray:
        return 1 - gain * ((low < x) & (x < high))

    cells = np.pad(reaction((x[1:] + x[:-1]) / 2), 1, "edge")
    nodal = (cells[1:] + cells[:-1]) / 2
    initial = np.exp(-(((x - draw.between(0.1, 0.4)) / draw.between(0.05, 0.2)) ** 2))
    bar = Bar(x, initial, fick(diffusion), lambda t, u: -nodal * u, floor=[np.exp(-gain)])
    terms = {"diffusion": diffusion, "reaction": lambda x: reaction(x[0])}
    return bar.trial(f"a patch gains {gain:.3g}", 1.0, terms, benign=gain < _FAIR_GROWTH)


def pulse(draw: Draw, settings: Settings) -> Trial:
    """Pulses in a source, a flux, an ambient or a Dirichlet value, some on a slow wave."""
    end = draw.one_of(1.0, draw.scale(1e-9, 1e7))
    wall = Wall(draw, end, draw.one_of(0.0, 0.0, 20.0, 300.0))
    signal, saved, text = pulses(draw, end, 6 if settings.bdf else 30)
    height, share = draw.scale(1, 300), signal.response(np.zeros(1), np.array([0, end]))[1, 0] / end
    parts: list[tuple[float, Signal]] = [(height, signal)]
    if draw.chance(0.35):
        parts.append((height * share * draw.scale(0.1, 10), Wave(draw.scale(1, 30) / end)))
        text += ", on a wave"
    place = wall.drive(draw, parts, share * end)
    return wall.trial(f"{text}, in the {place}", marks=signal.marks, saved=saved)


def schedule(draw: Draw, settings: Settings) -> Trial:
    """A case file switches a source with ``mod``, for however short a time, or has a bell."""
    period, count = (
        draw.one_of(24.0, 1.0, draw.scale(1e-3, 1e5)),
        draw.count(1, 8 if settings.bdf else 40),
    )
    wall = Wall(draw, period * count, draw.one_of(0.0, 20.0))
    width = period * draw.scale(1e-5, 0.5)
    start = draw.between(0, period - width)
    signal: Signal = boxes(start + period * np.arange(count), width)
    source = f"{start!r} < mod(t, {period!r}) < {start + width!r}"
    if draw.chance(0.25):
        width, centre = wall.end * draw.scale(RESOLUTION, 0.1) / 2, draw.between(0, wall.end)
        signal, source = Bells(np.array([centre]), width), f"exp(-((t - {centre!r}) / {width!r})^2)"
    files = wall.case(f"({source}) / {width!r}", signal)
    wall.modes.loads = [(vector / width, signal) for vector, signal in wall.modes.loads]
    return Trial(source, files, wall.end, wall.volumes, wall.modes, signal.marks)


def table(draw: Draw, settings: Settings) -> Trial:
    """A logger's record, as a function with or without breakpoints, or as a case's table."""
    way = draw.one_of("breakpoints", "breakpoints", "breakpoints", "case file", "no breakpoints")
    # The implicit engine ends a step at each row.
    rows = draw.count(30, 150 if settings.bdf else 3000 if way == "no breakpoints" else 9000)
    end = draw.one_of(3600.0 * rows, draw.scale(1, 1e5))
    times = np.linspace(0, end, rows)
    if draw.chance(0.3):
        times[1:-1] += draw.generator.uniform(-0.45, 0.45, rows - 2) * times[1]
    noise = draw.scale(1e-3, 3)
    values = 5 * np.sin(draw.scale(3, rows / 4) * times / end)
    record = Table(times, values + noise * draw.generator.normal(size=rows))
    wall, text = (
        Wall(draw, end, draw.one_of(0.0, 10.0, 283.0)),
        f"{rows} rows, noise {noise:.1g}, {way}",
    )
    if way == "case file":
        record.values = record.values * 10 / end
        lines = [f"{t!r},{value!r}" for t, value in np.c_[times, record.values].tolist()]
        tables, content = '[tables]\nrecord = { file = "log.csv" }', "\n".join(["t,value", *lines])
        files = wall.case("record(t)", record, tables, **{"log.csv": content})
        return Trial(text, files, end, wall.volumes, wall.modes, times)
    parts: list[tuple[float, Signal]] = [(1.0, record)]
    marks, saved = times, np.zeros(0)
    if draw.chance(0.4):
        extra, saved, words = pulses(draw, end, 3)
        parts.append((draw.scale(3, 300), extra))
        marks, text = np.r_[times, extra.marks], f"{text}, and {words}"
    text += f", in the {wall.drive(draw, parts, end / 10)}"
    given = times[1:-1] if way == "breakpoints" else ()
    return wall.trial(text, marks=marks, breakpoints=given, saved=saved)


def swing(draw: Draw, settings: Settings) -> Trial:
    """A small wave on a large offset, which a tolerance relative to u may not resolve."""
    wall = Wall(draw, draw.one_of(86400.0, 1.0), draw.one_of(293.0, 1000.0, 1e5))
    height, wave = wall.offset * draw.scale(1e-6, 1e-2), Wave(draw.scale(3, 100) / wall.end)
    place = wall.drive(draw, [(height, wave)], 1 / wave.frequency)

    def fault(times: np.ndarray, u: np.ndarray) -> str | None:
        spread = np.ptp(wall.modes(np.linspace(0, wall.end, 500), 0).u)
        error = (u - wall.modes(times, 0).u)[:, 0]
        share = np.sqrt(((error @ wall.volumes) * error).sum(axis=1).max() / wall.length) / spread
        return f"wrong by {share:.0%} of the swing" if share > _NOTABLE else None

    return wall.trial(f"{height:.2g} in the {place}", check=Check(fault, "not small beside"))


def film(draw: Draw, settings: Settings) -> Trial:
    """A thin good conductor on a poor one cools towards air at a large offset."""
    thick, thin, below, above = 1e-3, draw.scale(1e-8, 1e-5), draw.count(4, 30), draw.count(2, 12)
    x = np.r_[np.linspace(0, thick, below + 1), thick + np.linspace(0, thin, above + 1)[1:]]
    metal, lumped = np.arange(below + above) >= below, draw.chance(0.3)
    air, rise, h = draw.one_of(0.0, 293.15, 300.0, 1200.0), draw.scale(1, 300), draw.scale(2, 1e3)
    mass = mass_matrix(np.diff(x) * np.where(metal, 3.4e6, 2e6), lumped)
    # K's rows cancel, but its inverse is a sum of resistances, which loses nothing.
    to_air = 1 / h + np.r_[np.cumsum((np.diff(x) / np.where(metal, 400, 1))[::-1])[::-1], 0]
    root = np.linalg.cholesky(mass)
    lags, shapes = np.linalg.eigh(root.T @ np.minimum.outer(to_air, to_air) @ root)
    modes = np.linalg.solve(root.T, shapes)

    def reference(times: np.ndarray, accuracy: float) -> Reference:
        decays = np.exp(-np.outer(times, 1 / np.maximum(lags, EPSILON * lags[-1])))
        u = air + (decays * (rise * mass.sum(axis=0) @ modes)) @ modes.T
        return Reference(u[:, None], np.full_like(u, 1e-11 * (air + rise))[:, None])

    regions = {"glass": lambda x: x[0] < thick, "metal": lambda x: x[0] > thick}
    problem = ea.Problem(
        skfem.MeshLine(x).with_subdomains(regions),
        capacity={"glass": 2e6, "metal": 3.4e6},
        diffusion={"glass": 1, "metal": 400},
        initial=air + rise,
        robin={"right": (h, air)},
        lumped=lumped,
    )
    end = float(lags[-1]) * draw.scale(0.1, 50)
    return Trial(f"{thin:.1g} m of copper, air at {air:g}", problem, end, mass, reference)


def trap(draw: Draw, settings: Settings) -> Trial:
    """A species diffuses, and is caught and released at rates that may be far apart."""
    x = np.linspace(0, 1, draw.count(5, 50) + 1)
    catch, release = draw.scale(1, 1e5), draw.one_of(0.0, *[draw.scale(0.1, 1e3)] * 4)
    end = draw.scale(0.05, 50)
    initial, exchange = np.array([x == 0, 0 * x]), np.array([[-catch, release], [catch, -release]])
    sizes = {"free": 1.0, "held": catch / max(release, 1 / end)}
    floor = [1e-3 * size for size in sizes.values()]
    bar = Bar(x, initial, fick(1, 0), lambda t, u: exchange @ u, held=[0, -1], floor=floor)
    ends = {"left": 1, "right": 0}
    species = {
        "free": ea.Species(reaction=catch, coupling={"held": -release}, dirichlet=ends),
        "held": ea.Species(diffusion=0, reaction=release, coupling={"free": -catch}),
    }
    text = f"caught at {catch:.2g}, released at {release:.2g}, until {end:.2g}"
    return bar.trial(text, end, {"species": species}, species=sizes)
