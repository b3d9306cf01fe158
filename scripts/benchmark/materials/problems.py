"""The weld and the furnace: P1 on a box, with assembly in every solver's time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import eadams_fem as ea

from ..workloads import OUTPUTS, cube_cells, laser

#: The furnace's surface, from SFPE verification case 13.
FILM, EMISSIVITY, ABSOLUTE_ZERO = 10.0, 0.8, -273.15
DENSITY = 2400.0
#: The largest size that CalculiX finishes in minutes: it cuts its step at each peak of capacity.
CALCULIX_SIZE = 8


def gas(t: Any) -> Any:
    """The standard fire."""
    return 20 + 345 * np.log10(8 * t / 60 + 1)


@dataclass(frozen=True, kw_only=True)
class Material:
    """``capacity`` includes any latent heat. A peer's reference for 1e-3 has ``fine`` steps."""

    dimension: int
    side: float
    end: float
    initial: float
    #: About the solution's largest norm.
    scale: float
    conductivity: ea.Curve
    capacity: ea.Curve
    solvers: tuple[str, ...]
    peers: tuple[str, ...]
    fine: int

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.end, OUTPUTS + 1)[1:]

    def peers_at(self, size: int) -> list[str]:
        return [peer for peer in self.peers if peer != "calculix" or size <= CALCULIX_SIZE]

    def cells(self, size: int) -> int:
        return size if self.dimension == 2 else cube_cells(size)


MATERIALS = {
    "weld": Material(
        dimension=2,
        side=1.0,
        end=1.0,
        initial=0.0,
        scale=0.5,
        # 0.1 (1 + u), wherever u goes.
        conductivity=ea.Curve([-0.5, 9.0], [0.05, 1.0]),
        capacity=ea.Curve([0.6, 0.6, 0.7, 0.7], [1.0, 6.0, 6.0, 1.0]),
        solvers=("hypre", "lu", "ilu"),
        peers=("dolfinx", "ts"),
        fine=2500,
    ),
    "furnace": Material(
        dimension=3,
        side=0.1,
        end=3600.0,
        initial=20.0,
        scale=600.0,
        conductivity=ea.Curve([0, 200, 1000], [1.5, 0.7, 0.5]),
        capacity=ea.Curve([99.9, 100, 120], DENSITY * np.array([1089, 5790, 1000])),
        solvers=("ilu", "hypre"),
        peers=("dolfinx", "ts", "calculix"),
        fine=1000,
    ),
}


def problem(name: str, size: int) -> ea.Problem:
    return {"weld": weld, "furnace": furnace}[name](MATERIALS[name].cells(size))


def weld(cells: int) -> ea.Problem:
    return ea.Problem(
        ea.BoxMesh((cells, cells)),
        diffusion=MATERIALS["weld"].conductivity,
        latent_heat=ea.LatentHeat(0.5, solidus=0.6, liquidus=0.7),
        source=lambda t, x: laser(x)(t),
        neumann={"boundary": lambda t, x, u: -(u + u**4)},
    )


def furnace(cells: int) -> ea.Problem:
    material = MATERIALS["furnace"]
    mesh = ea.BoxMesh((cells,) * 3, upper=(material.side,) * 3)
    exposed = ("right", "top", "back")
    fire = ea.Radiation(EMISSIVITY, lambda t, x: gas(t), absolute_zero=ABSOLUTE_ZERO)
    return ea.Problem(
        mesh,
        capacity=material.capacity,
        diffusion=material.conductivity,
        initial=material.initial,
        robin=dict.fromkeys(exposed, (FILM, fire.ambient)),
        radiation=dict.fromkeys(exposed, fire),
    )
