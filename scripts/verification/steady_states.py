"""Published steady problems."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import eadams_fem as ea

from .figures import Figure


def graded(edges: list[float], cells: int) -> np.ndarray:
    """An axis with so many cells between each two edges, which crowd towards both."""
    share = np.linspace(0, 1, cells + 1)[1:]
    share = share**3 / (share**3 + (1 - share) ** 3)
    return np.concatenate([edges[:1], *(a + (b - a) * share for a, b in pairwise(edges))])


def nafems_t2() -> Iterator[Figure]:
    bar = ea.Problem(
        ea.BoxMesh((4,), upper=(0.1,)),
        diffusion=55.6,
        dirichlet={"left": 1000},
        radiation={"right": ea.Radiation(0.98, 300, sigma=5.67e-8)},
    )
    yield Figure("The radiating end, K", "927.008", ea.steady(bar, rtol=1e-10).probe([0.1])[0, 0])


def nafems_t4() -> Iterator[Figure]:
    plate = ea.Problem(
        ea.BoxMesh((graded([0, 0.6], 24), graded([0, 0.2, 1], 20)), cell="cube"),
        degree=2,
        diffusion=52,
        dirichlet={"bottom": 100},
        robin={"right": (750, 0), "top": (750, 0)},
    )
    solution = ea.steady(plate)
    yield Figure("u at (0.6, 0.2), °C", "18.254", solution.probe([0.6, 0.2])[0, 0])
    yield Figure("Flow through the held edge, W/m", "10288", solution.flow("bottom")[0])


def tpna01() -> Iterator[Figure]:
    tube = ea.Problem(
        ea.BoxMesh((10,), lower=(0.3,), upper=(0.391,)),
        coordinates="axisymmetric",
        degree=2,
        diffusion=40,
        radiation={"left": ea.Radiation(0.6, 500, absolute_zero=-273.15, sigma=5.73e-8)},
        robin={"right": (142, 20)},
    )
    solution = ea.steady(tube, rtol=1e-10)
    inside, outside = solution.probe([0.3, 0.391])[0]
    yield Figure("Inner face, °C", "105.5594", inside)
    yield Figure("Outer face, °C", "82.5558", outside)
    yield Figure("Inner flux, W/m²", "11577.42", solution.flow("left")[0] / (2 * np.pi * 0.3))


def ttlp100() -> Iterator[Figure]:
    hot, cold = ((0.495,), (0.99,)), ((0,), (0.495,))
    mesh = ea.BoxMesh(
        (6,), upper=(0.99,), regions={"hot": hot, "cold": cold}, boundaries={"gap": ("hot", "cold")}
    )
    solution = ea.steady(
        ea.Problem(mesh, diffusion=40, contact={"gap": 80}, dirichlet={"left": 100, "right": 300})
    )
    yield Figure("The cold plate's face, °C", "166.442953", solution.maximum("cold")[0])
    yield Figure("The hot plate's face, °C", "233.557047", solution.minimum("hot")[0])
    yield Figure("Flux across the gap, W/m²", "5369.1275", solution.flow("gap")[0])


def iso_10211() -> Iterator[Figure]:
    def aluminium(x: np.ndarray) -> np.ndarray:
        flange = (x[0] < 0.015) & (x[1] > 0.035)
        return (x[1] < 0.0365) & ((x[1] < 0.0015) | (x[0] < 0.0015) | flange)

    axes = graded([0, 1.5, 15, 500], 12), graded([0, 1.5, 35, 36.5, 41.5, 47.5], 6)
    regions = {
        "concrete": ((0, 0.0415), (0.5, 0.0475)),
        "wood": ((0, 0.0365), (0.015, 0.0415)),
        "aluminium": aluminium,
    }
    roof = ea.Problem(
        ea.BoxMesh([axis / 1000 for axis in axes], cell="cube", regions=regions),
        degree=2,
        diffusion={"concrete": 1.15, "wood": 0.12, "aluminium": 230, "rest": 0.029},
        robin={"top": (1 / 0.06, 0), "bottom": (1 / 0.11, 20)},
    )
    solution = ea.steady(roof)
    published = {(0, 47.5): 7.1, (500, 47.5): 0.8, (0, 41.5): 7.9, (15, 41.5): 6.3}
    published |= {(500, 41.5): 0.8, (0, 36.5): 16.4, (15, 36.5): 16.3, (0, 0): 16.8, (500, 0): 18.3}
    for point, value in published.items():
        yield Figure(
            f"u at {point} mm, °C", str(value), solution.probe(np.divide(point, 1e3))[0, 0]
        )
    yield Figure("Flow, W/m", "9.5", solution.flow("bottom")[0])
