"""How much of a run's error the richer space has too, judged by the jumps of its heat flux.

The errors of means, flows and distant values go as the square of the error's energy norm. For the
run, that norm is known from the difference of the two solutions. For the rich solution, the jumps
of the flux between cells stand for it. Their ratio vanishes with h for a smooth solution. It stays
at a singularity, and is large wherever the mesh is too coarse for either space.
"""

from __future__ import annotations

import numpy as np

from ..accuracy.facets import Facets
from ..fem.equation import Equation
from ..fem.geometry import CHUNK_ENTRIES, CellPoints, Rule
from ..fem.space import Space
from ..fem.system import FemSystem
from ..mesh.cells import chunks
from ..mesh.shapes import tabulate

#: Coefficients are read this share of the way from a facet to the centre, on the cell's own side.
_INSET = 1e-6
#: The RMS of an interpolation error over the kink that it leaves, as for a parabola.
_KINK_SHARE = 120**-0.5


class FluxJumps:
    """On the rich space. Fields are (species, own nodes). Everything here is collective."""

    def __init__(self, system: FemSystem, space: Space) -> None:
        self._system, self._space = system, space
        self._facets = facets = Facets(space, centres_only=False)
        centre = space.cells.shape.refdom.p.mean(axis=1, keepdims=True)
        self._rule = Rule(space, facets.reference + _INSET * (centre - facets.reference))
        self._slopes = tabulate(space.element, facets.reference)[1]
        self._shape = (len(space.cells), facets.reference.shape[1])
        self._inner = facets.add_neighbours(np.ones(self._shape)) > 1.5
        self._fixed: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def energies(self, t: float, rich: np.ndarray, difference: np.ndarray) -> np.ndarray:
        """Squared energy norms of the difference and of the jumps, (2, species, cells)."""
        local, changes = self._space.halo.spread(rich), self._space.halo.spread(difference)
        found = np.zeros((2, len(rich), self._shape[0]))
        for species, (u, change) in enumerate(zip(local, changes, strict=True)):
            conormals, own, both = self._conduction(species, t, local)
            flux = self._flux(conormals, change)
            # A jump that both solutions share is a source on the facet, and no error.
            jump = np.minimum(self._jump(self._flux(conormals, u)) ** 2, self._jump(flux) ** 2)
            found[:, species] = [np.einsum("cq,cq->c", *p) for p in ((flux**2, own), (jump, both))]
        return found

    def roughness(self, t: float, field: np.ndarray) -> np.ndarray:
        """Each species' mean square error of interpolation in each cell, roughly."""
        local, found = self._space.halo.spread(field), []
        for species, u in enumerate(local):
            conormals, _, both = self._conduction(species, t, local)
            kinks = 2 * both * self._jump(self._flux(conormals, u))
            found.append(_KINK_SHARE**2 * (kinks**2).mean(axis=1))
        return np.array(found)

    def _jump(self, flux: np.ndarray) -> np.ndarray:
        return self._facets.add_neighbours(flux) * self._inner

    def _flux(self, conormals: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The heat that each point of each cell's sides lets in."""
        values = u[self._space.cell_nodes.T]
        flux = np.zeros(self._shape)
        for axis, conormal in enumerate(conormals):
            flux += conormal * (values @ self._slopes[:, axis])
        return flux

    def _conduction(
        self, species: int, t: float, u: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What turns reference gradients into flows; the resistance of a cell, and of a pair."""
        if species in self._fixed:
            return self._fixed[species]
        space, equation = self._space, self._system.equations[species]
        conormals, conductance = np.zeros((space.dim, *self._shape)), np.zeros(self._shape)
        each = CHUNK_ENTRIES // (self._shape[1] * space.dim**2) + 1
        with space.comm.agree("the diffusion"):
            for part in chunks(len(space.cells), each):
                points = CellPoints(space, np.arange(part.start, part.stop), self._rule)
                conormals[:, part], conductance[part] = self._conduct(equation, points, t, u)
        both = self._facets.add_neighbours(conductance)
        found = conormals, _reciprocal(conductance), _reciprocal(both)
        if not equation.diffusion.varies:
            self._fixed[species] = found
        return found

    def _conduct(
        self, equation: Equation, points: CellPoints, t: float, u: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = None
        if equation.diffusion.varies:
            values = points.interpolate(u if self._system.species else u[0])
        tensor = equation.diffusion.at(self._space, points.cells, points.x, t, values)
        inverse = np.broadcast_to(points.inverse, tensor.shape)
        normals = np.einsum("ikcq,kq->icq", inverse, self._facets.normals)
        pulled = np.einsum("ijcq,icq->jcq", tensor, normals) * points.scale
        return np.einsum("jcq,jkcq->kcq", pulled, inverse), (pulled * normals).sum(axis=0)


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 1e-290)
