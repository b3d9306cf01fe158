"""``solution.plot()``, and what a loaded result shares with it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.checks import check_number
from ...core.errors import InputError
from ...fem.system import FemSystem
from ...stepping.display import figure_of
from ...system.system import System
from ..labels import Labels
from .film import Field, shoot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...stepping.solution import Solution

#: Times are the same but for rounding within this share of the largest.
_SAME = 1e-10
#: For each time that is shown, so many are sampled to choose from.
_CANDIDATES = 3
#: Of a problem with no mesh, the first so many unknowns are drawn.
_MOST_UNKNOWNS = 10


def saved_index(times: np.ndarray, t: Any) -> int:
    check_number("t", t)
    nearest = np.argsort(np.abs(times - t))[:2]
    if not len(nearest) or abs(times[nearest[0]] - t) > _SAME * np.abs(times).max():
        options = " and ".join(map(repr, np.sort(times[nearest]).tolist())) or "none"
        raise InputError(f"there is no saved field at t = {t:g}. Nearest: {options}")
    return int(nearest[0])


def field_figure(
    which: Any,
    times: np.ndarray,
    highs: np.ndarray,
    read: Callable[[int], Field],
    peaks: Callable[[], Field],
    labels: Labels,
    steady: bool,
) -> Figure:
    """``which`` is None for several times, one time, or "peak". Collective."""
    from . import fields

    if not len(times):
        raise InputError("there is no saved field to plot")
    if isinstance(which, str):
        if which != "peak":
            raise InputError(f"plot takes a saved time or 'peak', not {which!r}")
        if not steady:
            return fields.peaks(shoot(times, highs, read, 0, peaks()), labels)
    elif which is not None:
        index = saved_index(times, which)
        film = shoot(times[[index]], highs[[index]], lambda _: read(index), 1)
        return fields.several_times(film, labels, steady)
    film = shoot(times, highs, read, _CANDIDATES * fields.times_shown(labels))
    return fields.several_times(film, labels, steady)


@figure_of.register(FemSystem)
def _on_a_mesh(
    system: FemSystem, solution: Solution, which: Any, title: str, words: Mapping[str, Any]
) -> Figure:
    space, species = system.space, solution.species or ("u",)
    labels = Labels.checked(title, species, words["names"], words["units"], space)
    times = solution.t[len(solution.t) - len(solution.u) :]
    return field_figure(
        which,
        times,
        solution.maximum().reshape(len(times), len(species))[:, 0],
        lambda index: (space, solution.u[index]),
        lambda: (space, solution.peak_field()),
        labels,
        solution.stats.engine == "steady",
    )


@figure_of.register(System)
def _without_a_mesh(
    system: System, solution: Solution, which: Any, title: str, words: Mapping[str, Any]
) -> Figure:
    from .charts import Line, marked, over_time

    if which is not None or not len(solution.u):
        raise InputError("a MatrixProblem has no field to draw; plot() draws its saved unknowns")
    labels = Labels.checked(title, ["u"], words["names"], words["units"], None)
    times, keys = solution.t[len(solution.t) - len(solution.u) :], system.row_keys()
    count = min(solution.stats.unknowns, _MOST_UNKNOWNS)
    values = np.zeros((count, len(times)))
    values[keys[keys < count]] = solution.u[:, keys < count].T
    rows = enumerate(system.comm.sum(values))
    lines = [Line(f"u[{index}]", times, row, style=marked(len(times))) for index, row in rows]
    heading = f"The first {count} unknowns" if count < solution.stats.unknowns else "The unknowns"
    return over_time(heading, [(labels.field("u"), lines)], labels)
