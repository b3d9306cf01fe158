"""A rank's part of the mesh and of the finite element space.

There are two local numberings. *Dofs* are scikit-fem's on ``Space.mesh``, where a periodic box
is cut open. *Nodes* carry the unknowns: first this rank's own, which make up its part of a
field, then its ghosts. In a serial run that is not periodic the two are the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from ..core.comm import Comm
from ..mesh.box import BoxMesh, box_cells, refined_box, wrap
from ..mesh.cells import chunks
from ..mesh.halo import share
from ..mesh.numbering import number_dofs
from ..mesh.partition import distribute
from ..mesh.size import cell_shape, check_memory, check_size

#: Basis values in a chunk for a user's form; with their gradients they take at most 16 MB.
_BASIS_ENTRIES = 2**19


class Space:
    """This rank's cells, without overlap, and the nodes on them. Making one is collective.

    Attributes:
        cells: the ``Cells``. Their ``shape.name``, ``points``, ``corners``, ``curved`` and
            ``regions`` (name → local cells) need no scikit-fem mesh.
        element: the scikit-fem element.
        quadrature: reference points and weights of the assembly.
        cell_dofs, cell_nodes: each cell's dofs and nodes, (functions, cells).
        dof_points: where the dofs lie, (dim, dofs).
        dof_nodes: the node of each dof.
        points: where the nodes lie, (dim, own + ghosts).
        node_keys: each node's place in the field of a serial run.
        own, total: the number of nodes that this rank owns, and that all do.
        total_cells: the number of cells on all ranks.
        box: the ``BoxMesh`` after refinement, or None.
    """

    def __init__(
        self,
        comm: Comm,
        mesh: Any,
        element: Any,
        refine: int = 0,
        quadrature: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.comm, self.element, self.refine = comm, element, refine
        self.total_cells = check_size(mesh, refine, comm.size)
        self.dim = cell_shape(mesh).dim
        #: The element's degree along an edge.
        self.degree: int = (
            1 + [element.interior_dofs, element.facet_dofs, element.edge_dofs][self.dim - 1]
        )
        check_memory(mesh, self.total_cells, self.degree, 1, comm)
        self.box = refined_box(mesh, refine) if isinstance(mesh, BoxMesh) else None
        self.cells = box_cells(self.box, comm) if self.box else distribute(mesh, refine, comm)
        cells = self.cells
        self.order = 2 * (element.maxdeg if cells.shape.simplex else self.degree)
        self.order += 2 * (cells.curved is not None)
        self.quadrature = quadrature or cells.shape.quadrature(self.order)

        self.cell_dofs, keys = number_dofs(
            comm, element, cells.corners, cells.vertex_keys, cells.keys
        )
        self.dof_points = points = cells.locate(element, self.cell_dofs, len(keys))
        self.dof_nodes: np.ndarray = np.arange(len(keys), dtype=np.int32)
        self.cell_nodes = self.cell_dofs
        periodic = self.box is not None and bool(self.box.periodic)
        if self.box and periodic:
            keys, points = wrap(self.box, self.degree, points)
            keys, first, self.dof_nodes = np.unique(keys, return_index=True, return_inverse=True)
            points = points[:, first]
        order, self.halo = share(comm, keys)
        self.own, self.total = self.halo.own, self.halo.total
        if periodic or comm.size > 1:
            self.dof_nodes = np.argsort(order).astype(np.int32)[self.dof_nodes]
            self.cell_nodes = self.dof_nodes[self.cell_dofs]
            keys, points = keys[order], self.halo.spread(points[:, order[: self.own]])
        self.node_keys, self.points = keys, np.ascontiguousarray(points)
        self.points.flags.writeable = False
        self._choices: dict[tuple[str | None, ...], np.ndarray] = {}

    @property
    def size(self) -> int:
        """The number of local nodes, ghosts included."""
        return len(self.node_keys)

    @property
    def cell_keys(self) -> np.ndarray:
        """Each cell's number in the whole refined mesh, the same on any number of ranks."""
        return self.cells.keys.view(np.uint64)

    @property
    def vertex_keys(self) -> np.ndarray:
        """Likewise for vertices, the first dofs. ``node_keys[dof_nodes]`` joins periodic ends."""
        return self.cells.vertex_keys.view(np.uint64)

    @property
    def cell_origins(self) -> np.ndarray:
        """The cell of the user's mesh in which each cell lies; for a box, in the refined box."""
        return self.cells.keys >> (0 if self.box else self.dim * self.refine)

    def region_choices(self, names: tuple[str | None, ...]) -> np.ndarray:
        """For each cell, the last of these regions that holds it, or −1. None holds them all."""
        if names not in self._choices:
            choices = np.full(len(self.cells), -1, dtype=np.min_scalar_type(-len(names) - 1))
            for index, name in enumerate(names):
                choices[slice(None) if name is None else self.cells.regions[name]] = index
            self._choices[names] = choices
        return self._choices[names]

    def facets(self, boundary: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The local (cells, sides) of a named boundary, or of the whole outer one.

        Their scikit-fem numbers are ``mesh.t2f[sides, cells]``. Cuts between ranks and periodic
        ends are no boundary. The names are the keys of ``cells.boundaries``.
        """
        facets = self.cells.outer if boundary is None else self.cells.boundaries[boundary]
        return np.divmod(facets, len(self.cells.shape.sides))

    def dof_values(self, field: np.ndarray) -> np.ndarray:
        """From a field (..., own nodes) to its values at all dofs (..., dofs). Collective."""
        return self.halo.spread(field)[..., self.dof_nodes]

    def gather(self, fields: np.ndarray) -> np.ndarray:
        """Join the last axis on every rank, in the order of a serial run. Collective."""
        whole = np.empty((*fields.shape[:-1], self.total))
        for keys, part in self.comm.each(self.node_keys[: self.own], fields):
            whole[..., keys] = part
        return whole

    @cached_property
    def mesh(self) -> Any:
        """This rank's cells as a scikit-fem mesh without names; None if it has no cells."""
        cells = self.cells
        if not len(cells):
            return None
        points = cells.points
        if cells.curved is not None:
            numbering = (cells.corners, cells.vertex_keys, cells.keys)
            dofs, keys = number_dofs(Comm(), cells.geometry, *numbering)
            points = cells.locate(cells.geometry, dofs, len(keys))
        return cells.shape.meshes[cells.curved is not None](points, cells.corners, sort_t=False)

    def bases(self, intorder: int | None = None) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield (local cells, ``skfem.CellBasis`` on them), in chunks of bounded memory.

        The bases number their dofs as ``dof_values`` does. Ranks differ in their number of chunks.
        """
        if self.mesh is None:
            return
        rule = self.quadrature if intorder is None else self.cells.shape.quadrature(intorder)
        dofs = skfem.assembly.Dofs(self.mesh, self.element)
        for part in chunks(
            len(self.cells), _BASIS_ENTRIES // (len(rule[1]) * len(self.cell_dofs)) + 1
        ):
            which = np.arange(part.start, part.stop)
            # An isoparametric mapping keeps every Jacobian that it has computed, so make new ones.
            mapping = (
                self.mesh.mapping()
                if self.mesh.affine
                else skfem.MappingIsoparametric(self.mesh, self.mesh.elem(), self.mesh.bndelem)
            )
            options = {"quadrature": rule, "dofs": dofs, "disable_doflocs": True}
            yield which, skfem.CellBasis(self.mesh, self.element, mapping, None, which, **options)
