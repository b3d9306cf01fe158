"""Cartesian, axisymmetric and spherical coordinates. In the last two, x[0] is the radius."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.checks import check_name
from ..core.comm import Comm
from ..core.errors import InputError
from ..mesh.box import BoxMesh
from ..mesh.cells import Cells
from ..mesh.size import cell_shape

#: For each kind, the power of the radius in the measure, and the most dimensions of a mesh.
_KINDS = {"cartesian": (0, 3), "axisymmetric": (1, 2), "spherical": (2, 1)}
#: A radius below this share of the largest is a rounded zero.
_ROUNDED_ZERO = 1e-12
#: A negative one may be this large: files hold few digits, and no mesh is meant to be there.
_ROUNDED_NEGATIVE = 1e-7
#: Quadratic cells have positive row sums beyond this many of their widths from the axis. The
#: limit is 1/√10 in a sphere, and less in a cylinder.
_CLEAR_OF_AXIS = 1 / 3


def check_coordinates(coordinates: Any, mesh: Any) -> None:
    """Refuse coordinates that do not suit a ``BoxMesh`` or a scikit-fem mesh."""
    check_name("coordinates", str(coordinates), "kind", _KINDS)
    (power, most), dim = _KINDS[coordinates], cell_shape(mesh).dim
    if dim > most:
        remedy = "use 'axisymmetric' on a half disc" if dim == 2 else "leave out coordinates"
        raise InputError(
            f"{coordinates} coordinates need a {('1D', '1D or 2D')[most - 1]} mesh with x[0] the "
            f"radius, but this one is {dim}D; {remedy}"
        )
    if power and isinstance(mesh, BoxMesh) and 0 in mesh.periodic:
        raise InputError(
            f"in {coordinates} coordinates axis 0 is the radius; it cannot be periodic"
        )


@dataclass(frozen=True)
class Radial:
    """The measure 2πr or 4πr², or 1 where the ``power`` is 0. Radii up to ``axis`` are zero."""

    power: int = 0
    axis: float = 0.0

    @classmethod
    def of(cls, comm: Comm, coordinates: str, cells: Cells) -> Radial:
        """Negative radii are refused. Collective."""
        power = _KINDS[coordinates][0]
        if not power:
            return cls()
        radii = cells.points[0] if cells.curved is None else cells.curved[0]
        least = comm.min(float(radii.min(initial=np.inf)))
        largest = comm.max(float(radii.max(initial=-np.inf)))
        if least < -_ROUNDED_NEGATIVE * largest:
            raise InputError(
                f"in {coordinates} coordinates x[0] is the radius, but the mesh reaches "
                f"x[0] = {least:.6g}; mesh only the part with x[0] ≥ 0"
            )
        return cls(power, max(_ROUNDED_ZERO * largest, -2 * least))

    def __call__(self, radii: np.ndarray) -> np.ndarray:
        if not self.power:
            return np.ones_like(radii)
        return 2 * self.power * np.pi * np.where(radii > self.axis, radii, 0.0) ** self.power

    def on_axis(self, cells: Cells, facets: np.ndarray) -> np.ndarray:
        """A mask of the facets that have no area."""
        cell, side = np.divmod(facets, len(cells.shape.sides))
        elsewhere = ~cells.shape.on_sides(cells.geometry)[side].T
        return ((self(cells.nodes(cell)[0]) == 0) | elsewhere).all(axis=0)

    def is_clear_of_axis(self, comm: Comm, cells: Cells) -> bool:
        """Whether the measure leaves the row sums of quadratic cells positive. Collective."""
        if not self.power:
            return True
        radii = cells.points[0, cells.corners]
        return not comm.any((radii.min(axis=0) < _CLEAR_OF_AXIS * np.ptp(radii, axis=0)).any())
