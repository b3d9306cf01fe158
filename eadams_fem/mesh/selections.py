"""The ways to pick a part of a mesh: a box, a condition in x, or the two regions beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import by_name
from ..core.errors import EAdamsError, InputError

#: A box as its lower and its upper corner, or a condition in x.
GivenPart = tuple[ArrayLike, ArrayLike] | Callable[[np.ndarray], ArrayLike]
#: The region of the cells that no other holds.
REST = "rest"


class Box(NamedTuple):
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def flat_axes(self) -> list[int]:
        return np.flatnonzero(np.equal(self.lower, self.upper)).tolist()


class Between(NamedTuple):
    near: str
    far: str


Shaped = Box | Callable[[np.ndarray], Any]
Selection = Shaped | Between


def read_regions(given: Any, dim: int) -> dict[str, Shaped]:
    regions: dict[str, Shaped] = {}
    for name, entry in by_name("regions", given, "{'chip': (lower, upper)}").items():
        label = f"the region {name!r}"
        if name == REST:
            raise InputError(f"{label} is made of the cells that are left; choose another name")
        regions[name] = part = entry if callable(entry) else _box(label, entry, dim)
        if isinstance(part, Box) and part.flat_axes:
            raise InputError(f"{label} is flat; its lower corner must be below its upper one")
    return regions


def read_boundaries(given: Any, dim: int) -> dict[str, Selection]:
    boundaries: dict[str, Selection] = {}
    for name, entry in by_name("boundaries", given, "{'patch': (lower, upper)}").items():
        label = f"the boundary {name!r}"
        if callable(entry):
            boundaries[name] = entry
        elif isinstance(entry, tuple | list) and [isinstance(e, str) for e in entry] == [True] * 2:
            if entry[0] == entry[1]:
                raise InputError(f"{label} must lie between two different regions")
            boundaries[name] = Between(*entry)
        else:
            boundaries[name] = box = _box(label, entry, dim)
            if len(box.flat_axes) > 1:
                raise InputError(f"{label} has no area: its box is flat along more than one axis")
    return boundaries


def refuse_taken(kind: str, names: Mapping[str, Any], taken: Any) -> None:
    for name in names:
        if name in taken:
            raise InputError(f"the mesh already has a {kind} {name!r}; choose another name")


def _box(label: str, given: Any, dim: int) -> Box:
    try:
        corners = [np.atleast_1d(corner).astype(float, casting="same_kind") for corner in given]
        lower, upper = np.array(corners).reshape(2, dim)
        if len(corners) != 2:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"{label} must be a box (lower, upper) with {dim} coordinates for each corner, or a "
            f"condition f(x), not {given!r:.60}"
        ) from None
    box = Box(tuple(lower.tolist()), tuple(upper.tolist()))
    if not (lower <= upper).all():
        raise InputError(f"{label}: lower {box.lower} must not be above upper {box.upper}")
    return box


def holds(label: str, part: Shaped, x: np.ndarray, slack: Any = 0.0) -> np.ndarray:
    """Whether a part holds points (dim, ...). A box is widened by the ``slack``."""
    if isinstance(part, Box):
        lower, upper = np.reshape(part, (2, len(x)) + (1,) * (x.ndim - 1))
        return ((x >= lower - slack) & (x <= upper + slack)).all(axis=0)
    flat = x.reshape(len(x), -1).copy()
    try:
        found = np.asarray(part(flat))
    except EAdamsError:
        raise
    except Exception as error:
        raise InputError(f"{label} failed: {type(error).__name__}: {error}") from error
    fits = found.ndim == 0 or found.shape in (flat.shape[1:], (1, flat.shape[1]))
    if not fits or not np.isin(found, (0, 1)).all():
        raise InputError(
            f"{label} must give True or False for each of {flat.shape[1]} points, as x[0] < 0.5 "
            f"does, but gave {found.dtype} of shape {found.shape}"
        )
    return np.broadcast_to(found.ravel() != 0, flat.shape[1]).reshape(x.shape[1:])
