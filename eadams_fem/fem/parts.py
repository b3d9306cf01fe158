"""Named parts of the mesh, for means and extreme values. Everything here is collective."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.checks import check_name
from ..core.errors import InputError
from .assembly import ONE, Assembler
from .geometry import Domain
from .space import Space


def domain_of(space: Space, name: str | None) -> Domain:
    """A region, or else a boundary, by its name. None is the whole body."""
    if name is None:
        return None
    cells = space.cells
    check_name("the part", name, "region or boundary", {**cells.regions, **cells.boundaries})
    return cells.regions.get(name, name)


def nodes_of(space: Space, domain: Domain) -> np.ndarray:
    """A mask of the local nodes in a domain, though its cells be another rank's."""
    if isinstance(domain, str):
        cells, sides = space.facets(domain)
        nodes = space.cell_nodes[:, cells][space.cells.shape.on_sides(space.element)[sides].T]
    else:
        nodes = space.cell_nodes if domain is None else space.cell_nodes[:, domain]
    marks = np.zeros(space.size)
    marks[nodes] = 1
    return space.halo.spread(space.halo.collect(marks)) > 0


def averaging(space: Space, name: str | None) -> Callable[[np.ndarray], np.ndarray]:
    """The map from fields to their means over a region's volume, or a boundary's area."""
    domain = domain_of(space, name)
    weights = space.halo.collect(Assembler(space, False).moments([(domain, ONE)]))
    size = space.comm.sum(float(weights.sum()))
    if size <= 0:
        raise InputError(f"{name!r} has no volume or area to take a mean over")
    nodes = slice(None) if name is None else np.flatnonzero(weights)
    weights = weights[nodes] / size
    return lambda fields: space.comm.sum(np.asarray(fields[..., nodes] @ weights))
