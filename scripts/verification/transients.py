"""Problems in time, with a published answer or a closed form."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.special import erfc, erfcx

import eadams_fem as ea

from .figures import Figure


def nafems_t3() -> Iterator[Figure]:
    bar = ea.Problem(
        ea.BoxMesh((20,), upper=(0.1,)),
        degree=2,
        capacity=7200 * 440.5,
        diffusion=35,
        dirichlet={"left": 0, "right": lambda t, x: 100 * np.sin(np.pi * t / 40)},
    )
    yield Figure("u at x = 0.08, t = 32, °C", "36.6", ea.solve(bar, (0, 32)).probe([0.08])[-1, 0])


def rosenthal() -> Iterator[Figure]:
    """The torch runs along the axis of a whole space, which takes twice the half-space's power."""
    radii = 1e-3 * np.array([0, 0.25, 0.5, 0.75, 1, 1.4, 2, 2.8, 4, 6, 10])
    along = 1e-3 * np.concatenate([[-24, -19, -16.5], np.arange(-15, 1.9, 1 / 3), [2.5, 4]])
    steel = ea.Problem(
        ea.BoxMesh((radii, along), cell="cube"),
        coordinates="axisymmetric",
        degree=2,
        capacity=6.08e6,
        diffusion=35,
        initial=300,
        point_sources={"torch": (lambda t: (0, t / 60), 2 * 840)},
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "u falls")  # Beside the point, where u is infinite.
        solution = ea.solve(steel, (-0.9, 0), steps=ea.Adaptive(rtol=1e-3))
    for (w, y), value in {(-5, 0): 1063.944, (0, 1): 1198.128, (-5, 2): 706.146}.items():
        ours = solution.probe([y / 1000, w / 1000])[-1, 0]
        yield Figure(
            f"u at w = {w}, y = {y} mm, K", f"{value:.0f}", ours, 0.02 * (value - 300) - 0.5
        )


def ogata_banks() -> Iterator[Figure]:
    def exact(x: np.ndarray) -> np.ndarray:
        ahead, behind = (x - 0.5) / np.sqrt(2e-3), (x + 0.5) / np.sqrt(2e-3)
        return (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(behind)) / 2

    errors = []
    for cells in (50, 100, 200, 400):
        terms = {"diffusion": 1e-3, "advection": [1], "dirichlet": {"left": 1}}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "u falls")  # By how much is what we report.
            solution = ea.solve(ea.Problem(ea.BoxMesh((cells,)), stabilize=True, **terms), (0, 0.5))
        if not errors:
            yield Figure("Least value, cell Péclet 10", "0.00", solution.minimum()[-1], 0.05)
            yield Figure("Largest value, cell Péclet 10", "1.00", solution.maximum()[-1], 0.05)
        errors.append(np.abs(solution.u[-1] - exact(solution.x[0])).max())
        allowed = errors[-2] / 2 if len(errors) > 1 else 0.15
        yield Figure(f"Largest error, {cells} cells", "0.00", errors[-1], allowed)


def robertson() -> Iterator[Figure]:
    def slow(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return -0.04 * u[0] + 1e4 * u[1] * u[2]

    def fast(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return 3e7 * u[1] ** 2

    species = {
        "y1": ea.Species(initial=1, source=slow),
        "y2": ea.Species(source=lambda t, x, u: -slow(t, x, u) - fast(t, x, u)),
        "y3": ea.Species(source=fast),
    }
    events = {
        "made": ea.Event("mean", 0.01, species="y3"),
        "spent": ea.Event("mean", 1e-4, species="y1", stop=True),
    }
    problem, steps = ea.Problem(ea.BoxMesh((1,)), species=species), ea.Adaptive(rtol=1e-8)
    found = ea.solve(problem, (0, 1e8), method=ea.BDF(), steps=steps, events=events).events
    yield Figure("y3 passes 0.01", "0.264019", found["made"][0], 1e-4 * 0.264019)
    yield Figure("y1 passes 1e-4", "2.07955e+07", found["spent"][0], 1e-4 * 2.07955e7)


def thermostat() -> Iterator[Figure]:
    """A room that tends to 30 °C with the heater on and to 10 °C without, within an hour."""
    heater = ea.Switch("mean", on_below=19, off_above=21)
    room = ea.Problem(
        ea.BoxMesh((2, 2)),
        capacity=3600,
        reaction=1,
        source=lambda t, x: 10 + 20 * heater(t),
        initial=15,
        switches={"heater": heater},
    )
    times = ea.solve(room, (0, 9500), steps=ea.Adaptive(rtol=1e-8)).events["heater"]
    for number in (1, 2, 3, 10):
        right = 3600 * (np.log(15 / 9) + (number - 1) * np.log(11 / 9))
        yield Figure(f"Switching {number}, s", f"{right:.2f}", times[number - 1], 0.01)


def flow_orders() -> Iterator[Figure]:
    def exact(t: float, x: np.ndarray) -> np.ndarray:
        return np.exp(x[0] + 0.5 * x[1] + 1.25 * t)

    for degree, sizes in ((1, (8, 16)), (2, (4, 8))):
        errors = []
        for cells in sizes:
            problem = ea.Problem(
                ea.BoxMesh((cells, cells)),
                degree=degree,
                initial=lambda x: exact(0, x),
                dirichlet={"boundary": exact},
            )
            flow = ea.solve(problem, (0, 0.8), steps=ea.Adaptive(rtol=1e-9)).flow("right")[-1]
            errors.append(abs(flow - 2 * np.e**2 * (np.exp(0.5) - 1)))
        order = np.log2(errors[0] / errors[1])
        yield Figure(f"Order of a flow at degree {degree}", f"{degree + 1}.0", order, 0.2)
