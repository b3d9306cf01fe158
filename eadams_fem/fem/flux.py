"""The heat flux vector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .equation import Equation
from .geometry import CellPoints
from .sampling import Sites
from .space import Space


def cell_fluxes(
    space: Space, equations: Sequence[Equation], t: float, field: np.ndarray
) -> np.ndarray:
    """``−diffusion · ∇u`` at the cells' centres, shaped (species, cells, 3). Collective.

    Single precision is ample for a picture, and halves the largest array in the files.
    """
    u = space.halo.spread(field)
    fluxes = np.zeros((len(equations), len(space.cells), 3), dtype=np.float32)
    with space.comm.agree("the heat flux"), np.errstate(all="ignore"):
        for cells, rule in Sites.of(space, None).rules(1, exact=False):
            points = CellPoints(space, cells, rule)
            values = points.interpolate(u)
            for flux, equation, own in zip(fluxes, equations, np.atleast_2d(u), strict=True):
                slopes = rule.slopes[..., 0].T @ own[points.nodes]
                gradient = (points.inverse[..., 0] * slopes).sum(axis=1)
                diffusion = equation.diffusion.at(space, cells, points.x, t, values)[..., 0]
                flux[cells, : space.dim] = -(diffusion * gradient).sum(axis=1).T
    return fluxes
