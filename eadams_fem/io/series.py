"""The ParaView time series. Each rank writes its own piece of each time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.errors import InputError
from . import vtk
from .files import PARTIAL, write_atomically
from .piece import piece_of

if TYPE_CHECKING:
    from ..fem.space import Space


class Layout(NamedTuple):
    """The file that ParaView opens, and the folder of those that it lists."""

    index_file: str
    folder: str


FIELDS, ERRORS = Layout("solution.pvd", "fields"), Layout("total_error.pvd", "total_error")
INDEX = FIELDS.index_file
#: The point array with each node's place in a serial run, if the points have another order.
NUMBERS = "node_number"
_OURS = re.compile(rf"t(\d{{6,}})(_rank\d+\.vtu|\.pvtu|\.vtu)({re.escape(PARTIAL)})?")


def field_files(folder: Path, first: int = 0) -> list[Path]:
    """Our files, whole or partial, of the saved times from number ``first`` on."""
    matches = [(path, _OURS.fullmatch(path.name)) for path in folder.glob("t*")]
    return [path for path, match in matches if match and int(match[1]) >= first]


class Series:
    """Making one and ``write`` are collective; the other methods are for rank 0."""

    def __init__(
        self, directory: Path, space: Space, names: Sequence[str], layout: Layout = FIELDS
    ) -> None:
        self._index, self._folder = layout
        self._directory, self._space, self._names = directory, space, names
        self._files: list[str] = []
        self._writers = np.flatnonzero(space.comm.allgather(len(space.cells)))
        with space.comm.agree("Preparing the result files"):
            self._encoder = vtk.PieceEncoder(piece_of(space))
        self._fixed, self._numbers = {}, {}
        if space.comm.size > 1 or space.contacts or len(space.dof_nodes) > space.total:
            self._numbers[NUMBERS] = space.node_keys[space.dof_nodes].astype(np.int64)
        if space.cells.regions:
            region = self._fixed["region"] = np.full(len(space.cells), -1, dtype=np.int32)
            for number, cells in enumerate(space.cells.regions.values()):
                region[cells] = number

    def load(self, count: int) -> None:
        """Find the first ``count`` times, which any number of ranks may have written."""
        self._files = []
        for index in range(count):
            names = [f"{self._folder}/t{index:06d}.{suffix}" for suffix in ("vtu", "pvtu")]
            found = [name for name in names if (self._directory / name).is_file()]
            if not found:
                raise InputError(
                    f"cannot resume: {self._directory / names[0]} (or .pvtu), which the "
                    "checkpoint covers, is missing. Restore it, or start again"
                )
            self._files.append(found[0])

    def write(
        self,
        index: int,
        field: np.ndarray,
        cell_data: vtk.Arrays,
        point_fields: vtk.Arrays | None = None,
    ) -> None:
        """Write one time. It joins the series at the next ``publish``.

        ``point_fields`` are further values at the own nodes. Cell data may be vectors (cells, 3).
        """
        space, stem = self._space, f"t{index:06d}"
        comm, folder = space.comm, self._directory / self._folder
        point_data = dict(zip(self._names, np.atleast_2d(space.dof_values(field)), strict=True))
        for name, values in (point_fields or {}).items():
            point_data.setdefault(name, space.dof_values(values))
        point_data = point_data | self._numbers | point_data
        with comm.agree("Writing the results"):
            cell_data = {**self._fixed, **self._checked(cell_data)}
            folder.mkdir(exist_ok=True)
            if comm.rank in self._writers:
                name = f"{stem}_rank{comm.rank}.vtu" if comm.size > 1 else f"{stem}.vtu"
                write_atomically(folder / name, self._encoder.vtu(point_data, cell_data))
            if comm.rank == 0 and comm.size > 1:
                name = f"{stem}.pvtu"
                pieces = [f"{stem}_rank{rank}.vtu" for rank in self._writers]
                write_atomically(folder / name, vtk.pvtu(pieces, point_data, cell_data))
            if comm.rank == 0:
                self._files.append(f"{self._folder}/{name}")

    def publish(self, times: Sequence[float]) -> None:
        write_atomically(
            self._directory / self._index, vtk.pvd(zip(times, self._files, strict=True))
        )

    def _checked(self, cell_data: vtk.Arrays) -> dict[str, np.ndarray]:
        count = len(self._space.cells)
        for name, values in cell_data.items():
            if np.shape(values) not in ((count,), (count, 3)):
                raise InputError(
                    f"cell data {name!r} has shape {np.shape(values)}, but there are {count} cells"
                )
        arrays = {name: np.asarray(values) for name, values in cell_data.items()}
        return {n: a if a.dtype == np.float32 else a.astype(float) for n, a in arrays.items()}
