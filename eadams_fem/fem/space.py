"""A rank's part of the mesh and of the finite element space.

There are two local numberings. *Dofs* are scikit-fem's on ``Space.mesh``, where a periodic box
is cut open. *Nodes* carry the unknowns: first this rank's own, which make up its part of a
field, then its ghosts. In a serial run that is not periodic the two are the same. Along a
contact each side has its own dofs and nodes, which follow all the others.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from ..core.comm import Comm
from ..core.errors import InputError
from ..mesh.box import BoxMesh, refined_box, wrap
from ..mesh.cells import chunks
from ..mesh.contacts import split_nodes
from ..mesh.halo import share
from ..mesh.numbering import number_dofs, rank_columns
from ..mesh.partition import distribute
from ..mesh.sides import side_keys
from ..mesh.size import cell_shape, check_memory, check_size
from .coordinates import Radial, check_coordinates
from .elements import can_lump

#: Basis values in a chunk for a user's form; with their gradients they take at most 16 MB.
_BASIS_ENTRIES = 2**19


def _degree(element: Any, dim: int) -> int:
    """Along an edge."""
    return 1 + [element.interior_dofs, element.facet_dofs, element.edge_dofs][dim - 1]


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
        coordinates, radial: the kind of coordinates, and the factor that it puts into measures.
        contacts: the boundaries across which u may jump; ``cells.contacts`` has their facets.
        lumpable: whether the rows of the mass matrix have positive sums.
        warnings: about regions and patches of a ``BoxMesh``, and contacts, that the cells miss.
    """

    def __init__(
        self,
        comm: Comm,
        mesh: Any,
        element: Any,
        refine: int = 0,
        quadrature: tuple[np.ndarray, np.ndarray] | None = None,
        *,
        coordinates: str = "cartesian",
        contacts: Sequence[str] = (),
    ) -> None:
        self.comm, self.refine = comm, refine
        check_coordinates(coordinates, mesh)
        self.coordinates, self.contacts = coordinates, tuple(dict.fromkeys(contacts))
        self.total_cells = check_size(mesh, refine, comm.size)
        self.dim = cell_shape(mesh).dim
        check_memory(mesh, self.total_cells, _degree(element, self.dim), 1, comm)
        self.box = refined_box(mesh, refine) if isinstance(mesh, BoxMesh) else None
        cells = distribute(mesh, refine, comm, self.contacts)
        self.radial = radial = Radial.of(comm, coordinates, cells)
        if radial.power:
            cells = cells.without_outer(cells.outer[radial.on_axis(cells, cells.outer)])
        self.cells, self.warnings = cells, list(cells.warnings)
        self._place(element, quadrature)

    def derived(self, element: Any, splits: int = 0) -> Space:
        """With another element, and each cell split so often on its own rank. Collective."""
        other = copy.copy(self)
        vars(other).pop("mesh", None)
        other.refine, other.total_cells = (
            self.refine + splits,
            self.total_cells << self.dim * splits,
        )
        other.box, other.warnings = self.box and refined_box(self.box, splits), []
        for _ in range(splits):
            other.cells = other.cells.refined(self.comm)
        other._place(element, None)
        return other

    def _place(self, element: Any, quadrature: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Put the element on the cells, and number its nodes."""
        comm, cells, radial, self.element = self.comm, self.cells, self.radial, element
        self.degree = _degree(element, self.dim)
        self.lumpable = can_lump(cells.shape, element) and (
            self.degree == 1 or radial.is_clear_of_axis(comm, cells)
        )
        self.order = 2 * (element.maxdeg if cells.shape.simplex else self.degree)
        self.order += radial.power if cells.curved is None else 2 + 2 * radial.power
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
        if self.contacts:
            keys, points = self._split(keys, points)
        order, self.halo = share(comm, keys)
        self.own, self.total = self.halo.own, self.halo.total
        if periodic or self.contacts or comm.size > 1:
            self.dof_nodes = np.argsort(order).astype(np.int32)[self.dof_nodes]
            self.cell_nodes = self.dof_nodes[self.cell_dofs]
            keys, points = keys[order], self.halo.spread(points[:, order[: self.own]])
        self.node_keys, self.points = keys, np.ascontiguousarray(points)
        self.points.flags.writeable = False
        self._choices: dict[tuple[str | None, ...], np.ndarray] = {}

    def _split(self, keys: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each side of the contacts its own dofs; return the nodes' keys and places."""
        cells, dofs = self.cells, self.cell_dofs.ravel()
        old = self.dof_nodes[self.cell_dofs]
        on_sides, sides = cells.shape.on_sides(self.element), side_keys(self.comm, cells, self.box)
        new = split_nodes(self.comm, cells, on_sides, keys[old], sides).ravel()
        self._warn_of_unsplit(new.reshape(old.shape), on_sides)
        numbers, first = rank_columns(np.array([new, dofs]))
        self.cell_dofs, self.dof_points = (
            numbers.reshape(old.shape),
            self.dof_points[:, dofs[first]],
        )
        keys, one, self.dof_nodes = np.unique(new[first], return_index=True, return_inverse=True)
        return keys, points[:, old.ravel()[first[one]]]

    def _warn_of_unsplit(self, nodes: np.ndarray, on_sides: np.ndarray) -> None:
        for name, pairs in self.cells.contacts.items():
            (near, far), (side, _) = np.divmod(pairs, len(on_sides))
            apart = (nodes[:, None, near] != nodes[:, far]).all(axis=1) & on_sides[side].T
            if not self.comm.any(apart.any()):
                self.warnings.append(
                    f"The contact {name!r} has no effect, since all its nodes lie on its rim, "
                    "where u cannot jump. Refine the mesh."
                )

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
        """Likewise for vertices. ``node_keys`` joins periodic ends, and splits contacts."""
        return self.cells.vertex_keys.view(np.uint64)

    @property
    def cell_origins(self) -> np.ndarray:
        """The cell of the user's mesh in which each cell lies; for a box, in the refined box."""
        return self.cells.keys >> (0 if self.box and not self.contacts else self.dim * self.refine)

    def check_lumping(self) -> None:
        """Refuse to lump by rows where the axis would leave masses that are not positive."""
        if not self.lumpable:
            raise InputError(
                f"in {self.coordinates} coordinates, lumping at degree {self.degree} gives masses "
                "that are not positive where the radius is near zero; use lumped=False or degree 1"
            )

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
        ends are no boundary, and the outer one holds no contact and no axis. The names are the
        keys of ``cells.boundaries``. Inner facets of a contact come with their near cells.
        """
        facets = self.cells.outer if boundary is None else self.cells.boundaries[boundary]
        return np.divmod(facets, len(self.cells.shape.sides))

    def is_on_axis(self, boundary: str) -> bool:
        """Whether any facet of a boundary lies on the axis, or at the centre. Collective."""
        facets = self.cells.boundaries[boundary]
        return bool(self.radial.power) and self.comm.any(
            self.radial.on_axis(self.cells, facets).any()
        )

    def has_area(self, boundary: str) -> bool:
        """Whether any facet of a boundary lies off the axis. Collective."""
        facets = self.cells.boundaries[boundary]
        return self.comm.any(not self.radial.on_axis(self.cells, facets).all())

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

        The bases number their dofs as ``dof_values`` does, and their ``dx`` has the factor of the
        coordinates. Ranks differ in their number of chunks.
        """
        if self.mesh is None:
            return
        rule = self.quadrature if intorder is None else self.cells.shape.quadrature(intorder)
        dofs = skfem.assembly.Dofs(self.mesh, self.element)
        dofs.element_dofs, dofs.N = self.cell_dofs, len(self.dof_nodes)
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
            basis = skfem.CellBasis(self.mesh, self.element, mapping, None, which, **options)
            if self.radial.power:
                basis.dx = basis.dx * self.radial(np.asarray(basis.global_coordinates())[0])
            yield which, basis
