"""A result folder, loaded back into Python."""

from __future__ import annotations

import copy
import json
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..core.checks import check_name
from ..core.comm import Comm
from ..core.errors import InputError
from ..fem.probe import make_probe
from ..fem.search import candidates, invert
from ..mesh.shapes import tabulate
from ..system.system import Stored
from . import folder, series
from .drawing.plotting import field_figure, saved_index
from .files import printable, read_table
from .labels import Labels
from .ownership import SUMMARY
from .saved import SavedSeries, SavedSpace
from .summary import FORMAT, VERSION
from .vtk_reading import pieces_of, reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Places are the same but for rounding within this share of the body.
_SAME = 1e-10
#: A point this share of a cell outside it may be meant to lie on its side.
_ON_SIDE = 1e-6


def load_result(directory: str | os.PathLike[str]) -> Result:
    """Open the folder that ``eadams run`` or ``Results`` wrote, on any number of ranks.

    The fields are read only when they are asked for. A run that failed or is still going gives
    the times that it has saved, with a warning.

    Args:
        directory: the result folder.

    Returns:
        A ``Result``.

    Raises:
        InputError: if it is no result folder, or if a file in it is damaged.

    Examples:
        >>> _ = ea.solve(bar, (0, 0.1), monitors=[ea.Results("out", plots=False)])
        >>> result = ea.load_result("out")
        >>> print(result.probe([0.5]).round(2).tolist())
        [[1.0], [0.37]]
        >>> later = ea.Problem(ea.BoxMesh([200]), initial=result)
    """
    if not isinstance(directory, str | os.PathLike):
        raise InputError(f"load_result needs a folder's name, not a {type(directory).__name__}")
    result = Result(Path(directory))
    if (status := result.summary["status"]) != "finished":
        reason = f": {result.summary.get('message')}" if status == "failed" else "."
        state = "failed" if status == "failed" else "is still going, or was killed"
        warnings.warn(
            f"Only {len(result.t)} saved times are there, with no check of their tolerance, "
            f"since the run in {directory} {state}{reason}",
            stacklevel=2,
        )
    return result


@dataclass(frozen=True)
class _Holder:
    space: SavedSpace
    species: tuple[str, ...]


class Result(Stored):
    """What ``load_result`` returns. No method is collective, and each gives the whole body.

    As ``Problem(initial=result)`` it gives its last field, of which each rank reads a share.

    Attributes:
        directory: the folder.
        summary: the content of summary.json.
        t: the saved times.
        species: the names along the second axis of ``u``; empty for a single field.
        tables: for each CSV file, by its name without ".csv", its columns by their headings.

    Examples:
        >>> _ = ea.solve(bar, (0, 0.1), monitors=[ea.Results("out", plots=False)])
        >>> result = ea.load_result("out")
        >>> print(result.tables["heat_flows"]["flow(left)"][-1].round(2))
        -1.17
        >>> result.at(0.1).u.shape
        (1, 51)
    """

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.summary: dict[str, Any] = _read_summary(directory)
        self._names: list[str] = self.summary["species"]
        self.species = () if self._names == ["u"] else tuple(self._names)
        listed = folder.RUN.recorded(self.summary)
        # A name is listed before its file is written.
        if "files" not in self.summary or self.summary["status"] != "finished":
            listed = [name for name in listed if (directory / name).exists()]
        self.tables: dict[str, dict[str, np.ndarray]] = {}
        for name in sorted({folder.HISTORY, *(n for n in listed if n.endswith(".csv"))}):
            with reading(directory / name):
                self.tables[name.removesuffix(".csv")] = read_table(directory / name)
        # A later change of the working folder must not lose the fields.
        self._series = {n: SavedSeries(directory.absolute() / n) for n in listed if ".pvd" in n}
        fields = self._series.get(series.INDEX)
        self.t: np.ndarray = self.tables["history"]["t"] if fields is None else fields.times
        if self.summary["status"] == "finished":
            self._check_complete()
        self._rows = list(range(len(self.t)))
        self._shares: dict[int, tuple[_Holder, np.ndarray]] = {}

    def __repr__(self) -> str:
        times = f", from t = {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        status = self.summary["status"]
        return f"<Result in {self.directory}: {status}, {len(self.t)} saved times{times}>"

    @property
    def x(self) -> np.ndarray:
        """Where the nodes lie, shaped (dim, nodes)."""
        return self._nodes[0]

    @cached_property
    def u(self) -> np.ndarray:
        """One row a saved time, with an axis for the species if there are any.

        It holds all times at once. Of a large run take one, as in ``result.at(t).u[0]``.
        """
        values = self._arrays(self._fields, self._names)
        return values if self.species else values[:, 0]

    @property
    def files(self) -> list[Path]:
        """The files that the last field is read from."""
        head = self._fields.heads[self._rows[-1]]
        return list(dict.fromkeys([self.directory / SUMMARY, head, *pieces_of(head)]))

    def at(self, t: float) -> Result:
        """The result at one of the saved times.

        Args:
            t: that time. The fields are not interpolated between the saved ones.

        Returns:
            A ``Result`` whose ``t`` and ``u`` have one row. Its tables and summary are the same.
        """
        index, one = saved_index(self.t, t), copy.copy(self)
        one.__dict__.pop("u", None)
        one.t, one._rows, one._shares = self.t[[index]], [self._rows[index]], {}
        return one

    def field(self, name: str) -> np.ndarray:
        """One of the fields on the nodes that ParaView shows.

        Args:
            name: a species, or such as ``"peak(u)"`` and ``"error(u)"``.

        Returns:
            Its values, shaped (times, nodes).
        """
        last, every = self._rows[-1:], [self._fields, *self._series.values()]
        known = {n: s for s in every for row in last if row < len(s.times) for n in s.names(row)}
        check_name("field", printable(str(name)), "field", known)
        return self._arrays(known[printable(name)], [name])[:, 0]

    def probe(self, points: ArrayLike) -> np.ndarray:
        """Values at any points of the body, which need not have been probes of the run.

        Args:
            points: shaped (dim, n).

        Returns:
            An array shaped (times, n), or (times, species, n).
        """
        rows, known = [], None
        for row in self._rows:
            space, values = self._fields.read(row, self._names, Comm())
            if space is not known:
                known, probe = space, make_probe(space, points)
                self._warn_of_degree(space)
                self._warn_of_contacts(space, np.reshape(points, (space.dim, -1)).astype(float))
            rows.append(probe(values if self.species else values[0]))
        return np.array(rows)

    def plot(self, t: float | Literal["peak"] | None = None) -> Figure:
        """Draw the field, with the title, names and units of the run.

        Args:
            t: a saved time, or "peak" for the highest value that each place has had. By default
                several times are drawn.

        Returns:
            A Matplotlib figure. A notebook shows it, and its ``savefig`` writes it to a file.
        """
        saved, comm, rows = self._fields, Comm(), self._rows
        peaks = [f"peak({name})" for name in self._names]

        def read_peaks() -> tuple[SavedSpace, np.ndarray]:
            if printable(peaks[0]) not in saved.names(rows[-1]):
                raise InputError(f"the run in {self.directory} did not track its peaks")
            return saved.read(rows[-1], peaks, comm)

        with reading(self.directory / folder.HISTORY):
            highs = self.tables["history"][printable(f"max({self._names[0]})")][rows]
        return field_figure(
            t,
            self.t,
            highs,
            lambda index: saved.read(rows[index], self._names, comm),
            read_peaks,
            Labels.of(self.summary),
            bool(self.summary.get("steady")),
        )

    def _last_field(self, comm: Comm) -> tuple[_Holder, np.ndarray]:
        # It is kept, as the new run may replace the folder and then ask again.
        if id(comm.mpi) not in self._shares:
            space, values = self._fields.read(self._rows[-1], self._names, comm)
            self._warn_of_degree(space)
            self._shares[id(comm.mpi)] = _Holder(space, self.species), values
        return self._shares[id(comm.mpi)]

    @property
    def _fields(self) -> SavedSeries:
        if series.INDEX not in self._series:
            raise InputError(
                f"{self.directory} holds tables but no fields. Run it again with fields turned on"
            )
        if not self._rows:
            raise InputError(f"the run in {self.directory} has saved no field")
        return self._series[series.INDEX]

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, bool]:
        """Their places, and whether they are in the order of a serial run."""
        space, values = self._fields.read(len(self._fields.times) - 1, self._names, Comm())
        known = self._numbers(space)
        numbers = _joined(space, values) if known is None else known
        x = np.full((space.dim, numbers.max() + 1), np.inf)
        for axis, places in zip(x, space.points, strict=True):
            np.minimum.at(axis, numbers, places)  # A periodic node counts as at the lower end.
        return x, known is not None

    def _numbers(self, space: SavedSpace) -> np.ndarray | None:
        if space.numbers is not None:
            return space.numbers
        whole = len(space.starts) == 1 and space.own == self.summary["mesh"]["nodes"]
        return space.dof_nodes if whole else None

    def _arrays(self, source: SavedSeries, names: Sequence[str]) -> np.ndarray:
        (x, ordered), known = self._nodes, None
        found = np.empty((len(self._rows), len(names), x.shape[1]))
        for target, row in zip(found, self._rows, strict=True):
            space, values = source.read(row, names, Comm())
            if space is not known:
                known, numbers = space, self._numbers(space)
                if ordered and numbers is not None:
                    picks = np.unique(numbers, return_index=True)[1]
                else:
                    picks = cKDTree(space.points.T).query(x.T)[1]
            with reading(source.heads[row]):
                target[:] = values[:, picks]
        return found

    def _check_complete(self) -> None:
        times = {name: saved.times for name, saved in self._series.items()}
        times |= {f"{name}.csv": table["t"] for name, table in self.tables.items()}
        others = folder.CURVES, series.ERRORS.index_file
        for name, found in times.items():
            with reading(self.directory / name):
                if name not in others and found.tolist() != self.summary.get("saved_times"):
                    raise ValueError(f"its times are not the saved times of {SUMMARY}")

    def _warn_of_degree(self, space: SavedSpace) -> None:
        if (degree := self.summary["mesh"]["degree"]) > space.degree:
            warnings.warn(
                f"The run in {self.directory} had elements of degree {degree}, which its files "
                f"cannot hold. Between the nodes, the field is read at degree {space.degree}.",
                stacklevel=3,
            )

    def _warn_of_contacts(self, space: SavedSpace, x: np.ndarray) -> None:
        """A point is on a contact if the cells around it would read different nodes."""
        if space.numbers is None or not self.summary["mesh"].get("contacts"):
            return
        cell, point = candidates(space.cells, x)
        reference, outside = invert(space.cells, cell, x[:, point])
        near = outside <= _ON_SIDE
        marks = np.sin(space.numbers[space.cell_nodes[:, cell[near]]] * 1.0)
        read = (tabulate(space.element, reference[:, near])[0] * marks).sum(axis=0)
        for number in range(x.shape[1]):
            own = read[point[near] == number]
            if len(own) and np.ptp(own) > 100 * _ON_SIDE:
                where = ", ".join(f"{value:.9g}" for value in x[:, number])
                warnings.warn(
                    f"The probe point ({where}) lies on a contact, where u has two values. Move "
                    "it a little into the body that you mean.",
                    stacklevel=3,
                )
                return


def _joined(space: SavedSpace, values: np.ndarray) -> np.ndarray:
    """Numbers for the nodes of unnumbered pieces: those that two pieces share get the same."""
    slack = _SAME * np.ptp(space.points, axis=1).max()
    pairs = cKDTree(space.points.T).query_pairs(slack, output_type="ndarray").T
    first, second = np.searchsorted(space.starts, pairs, side="right")
    pairs = pairs[:, (first != second) & (values[:, pairs[0]] == values[:, pairs[1]]).all(axis=0)]
    links = coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(space.own,) * 2)
    return connected_components(links, directed=False)[1]


def _read_summary(directory: Path) -> dict[str, Any]:
    path = directory / SUMMARY
    if not directory.is_dir():
        what = "is a file" if directory.exists() else "does not exist"
        raise InputError(f"{directory} {what}. Give the folder that holds a run's {SUMMARY}")
    if not path.exists():
        raise InputError(f"{directory} is not a result folder: it has no {SUMMARY}")
    with reading(path):
        content = json.loads(path.read_bytes())
        if (kind := content.get("format") if isinstance(content, dict) else None) != FORMAT:
            what = "a study" if kind == "eadams-study" else "something else"
            raise InputError(f"{directory} is not the result of a run: its {SUMMARY} is of {what}")
        if (version := content["version"]) != VERSION:
            raise InputError(
                f"{directory} is a result folder of version {version!r}, and this eadams_fem "
                f"reads version {VERSION}. Install a newer one"
            )
        if content["status"] == "failed" and "species" not in content:
            raise InputError(
                f"the run in {directory} failed before it saved anything: {content['message']}"
            )
        names, mesh = content["species"], content.get("mesh", {"nodes": 0, "degree": 0})
        if not (names and isinstance(names, list) and all(isinstance(n, str) for n in names)):
            raise ValueError("its species are no list of names")
        if not (isinstance(mesh["nodes"], int) and isinstance(mesh["degree"], int)):
            raise ValueError("its mesh is not described")
    return content
