"""Checks of users' numbers and names, with messages that name the argument."""

from __future__ import annotations

import difflib
import math
import operator
import reprlib
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError


def choices(word: str, valid: Iterable[str]) -> str:
    """A did-you-mean, if any choice is close, and the list of choices."""
    names = list(valid)
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word.lower(), lowered, n=1)
    guess = f"Did you mean {lowered[close[0]]!r}? " if close else ""
    return f"{guess}The choices are: {', '.join(names)}." if names else "There are none."


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {reprlib.repr(value)}.")
    limits = (
        (above, operator.gt, "above"),
        (least, operator.ge, "at least"),
        (below, operator.lt, "below"),
    )
    for limit, holds, words in limits:
        if limit is not None and not holds(float(value), limit):
            raise InputError(f"{name} must be {words} {limit:g}, not {value}.")


def check_count(name: str, value: Any, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        reach = "of at least 1" if most == math.inf else f"from 1 to {most}"
        raise InputError(f"{name} must be a whole number {reach}, not {reprlib.repr(value)}.")


def real_array(label: str, given: Any) -> np.ndarray:
    """``given`` as floats. The entries of a list may be a mixture of numbers and arrays."""
    if type(given) is np.ndarray and given.dtype == float:
        return given
    try:
        if isinstance(given, list | tuple) and not all(map(np.isscalar, given)):
            parts = [real_array(label, part) for part in given]
            shape = max((part.shape for part in parts), key=len)
            if any(part.ndim and len(part) != shape[0] for part in parts):
                raise ValueError
            padded = [part.reshape(part.shape + (1,) * (len(shape) - part.ndim)) for part in parts]
            return np.array([np.broadcast_to(part, shape) for part in padded])
        array = np.asarray(given)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{label} has parts of different lengths") from None
    if array.dtype.kind == "c":
        raise InputError(f"{label} is complex; split it into two real parts, such as two species")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{label} must be real numbers, not {reprlib.repr(given)}")
    if np.ma.is_masked(given):
        raise InputError(f"{label} has masked entries; fill them")
    return array.astype(float, copy=False)


def real_vector(name: str, values: Any) -> np.ndarray:
    """``values`` as a new one-dimensional array of floats, which may not be finite."""
    array = np.array(real_array(name, values), ndmin=1)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}.")
    return array


def finite_vector(name: str, values: Any) -> np.ndarray:
    array = real_vector(name, values)
    if not np.isfinite(array).all():
        index = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{name} has NaN or infinity at index {index}. It must be finite.")
    return array


def increasing_times(name: str, values: Any) -> np.ndarray:
    times = finite_vector(name, values)
    if np.any(np.diff(times) <= 0):
        index = int(np.argmax(np.diff(times) <= 0))
        raise InputError(f"{name} must increase, but {times[index + 1]} follows {times[index]}.")
    return times


def check_name(label: str, name: str, what: str, known: Collection[str]) -> None:
    if name in known:
        return
    raise InputError(f"{label} names an unknown {what}, {name!r}. {choices(name, known)}")


def by_name(label: str, given: Any, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{label} must be a dict such as {example}")
    return {str(name): value for name, value in given.items()}
