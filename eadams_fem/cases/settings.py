"""The tables of a case that say how to solve it and what to save."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from . import keys
from .reader import FormulaReader

MAX_OUTPUTS = 100_000
MAX_FIELD_OUTPUTS = 10_000
MAX_FIXED_STEPS = 10_000_000
DEFAULT_OUTPUTS = 21


def read_time(value: Any, read: FormulaReader) -> tuple[tuple[float, float], list[float]]:
    """The span and the user's own breakpoints."""
    readers = {
        "start": read.constant,
        "end": read.constant,
        "breakpoints": keys.list_of(read.constant),
    }
    hints = dict.fromkeys(("rtol", "atol", "tolerance", "dt", "steps"), "It belongs in [steps].")
    time = keys.record(value, readers, hints=hints)
    if "end" not in time:
        raise InputError("the key 'end' is missing. For the steady state, leave out [time]")
    start, end = time.get("start", 0.0), time["end"]
    if not 0 < end - start < math.inf:
        raise InputError(f"end ({end:g}) must be later than start ({start:g})")
    return (start, end), [t for t in time.get("breakpoints", []) if start < t < end]


def read_steady(value: Any, read: FormulaReader) -> dict[str, Any]:
    """Keywords of ``steady``."""
    return keys.record(value, {"t": read.constant, "rtol": read.constant, "atol": read.by_species})


def read_checkpoints(value: Any, read: FormulaReader) -> dict[str, Any]:
    return keys.record(value, {"every": read.positive, "keep": keys.flag})


def read_method(value: Any) -> tuple[str, dict[str, Any]]:
    """The method's kind and keywords."""
    kinds: dict[str, dict[str, keys.Reader]] = {
        "eadams": {"order": keys.integer(1, 5)},
        "eadams2": {"start": keys.one_of("trapezoidal", "exponential")},
        "bdf": {"order": keys.integer(1, 5)},
    }
    return _read_kind(value, kinds, required={})


def read_steps(value: Any, read: FormulaReader) -> tuple[str, dict[str, Any]]:
    """The step control's kind and keywords."""
    lengths = dict.fromkeys(["first_step", "max_step"], read.positive)
    factors = dict.fromkeys(["delta1", "delta2", "delta3"], read.positive)
    kinds: dict[str, dict[str, keys.Reader]] = {
        "adaptive": {
            "rtol": read.constant,
            "atol": read.by_species,
            "norm": keys.one_of("rms", "max"),
            **lengths,
            "max_steps": keys.integer(1),
            "caution": read.positive,
        },
        "uniform": {"count": keys.integer(1, MAX_FIXED_STEPS)},
        "grid": {"times": keys.list_of(read.constant)},
        "algorithm1": {"tol": read.positive, **lengths, **factors, "max_steps": keys.integer(1)},
    }
    required = {"uniform": ["count"], "grid": ["times"], "algorithm1": ["tol", *lengths]}
    return _read_kind(value, kinds, required)


def _read_kind(
    value: Any, kinds: dict[str, dict[str, keys.Reader]], required: dict[str, list[str]]
) -> tuple[str, dict[str, Any]]:
    """A table whose ``kind``, by default the first, decides which keys it has."""
    with keys.at("kind"):
        kind = keys.one_of(*kinds)(keys.table(value).get("kind", next(iter(kinds))))
    hints = {
        k: f'It goes with kind = "{other}".' for other in reversed(kinds) for k in kinds[other]
    }
    options = keys.record(value, {"kind": keys.text, **kinds[kind]}, required.get(kind, ()), hints)
    options.pop("kind", None)
    return kind, options


def read_solver(value: Any) -> dict[str, Any]:
    readers = {
        "backend": keys.one_of("petsc", "scipy"),
        "phi": keys.one_of("auto", "shift-invert", "polynomial", "pade"),
        "estimate_error": keys.flag,
    }
    return keys.record(value, readers)


def read_paper_estimators(value: Any, read: FormulaReader) -> dict[str, float]:
    names = ["epsilon", "theta", "lam", "mu", "lipschitz"]
    return keys.record(value, dict.fromkeys(names, read.constant))


@dataclass(frozen=True)
class Schedule:
    """When to save: so many times, at an interval, or at those in a list."""

    count: int = DEFAULT_OUTPUTS
    every: float | None = None
    times: list[float] | None = None

    def within(self, span: tuple[float, float]) -> np.ndarray:
        start, end = span
        if self.times is not None:
            times = np.unique(self.times)
            return times[times <= end]
        if self.every is None:
            return _tidy(np.linspace(start, end, self.count)[1:-1], span)
        intervals = (end - start) / self.every
        _check_count(intervals + 1)
        inner = np.arange(1, math.ceil(intervals * (1 - 1e-12)))
        return _tidy(start + self.every * inner, span)


def read_output(
    value: Any, span: tuple[float, float] | None, read: FormulaReader
) -> tuple[Schedule, dict[str, Any]]:
    """When to save, and the other keys that were given."""
    schedules = {
        "count": keys.integer(2, MAX_OUTPUTS),
        "every": read.positive,
        "times": keys.list_of(read.constant),
    }
    flags = dict.fromkeys(["fields", "plots", "space_indicator"], keys.flag)
    output = keys.record(value, {**schedules, **flags, "total_error": _flag_or_auto})
    if len(output.keys() & schedules.keys()) > 1:
        raise InputError("give only one of count, every and times")
    schedule = Schedule(**{key: output.pop(key) for key in schedules if key in output})
    if span is None:
        return schedule, output
    if (listed := schedule.times) is not None:
        _check_count(len(set(listed)))
        if not listed or min(listed) < span[0] or max(listed) > span[1]:
            raise InputError(f"times must hold one or more times from {span[0]:g} to {span[1]:g}")
    count = len(schedule.within(span))
    if output.get("fields", True) and count > MAX_FIELD_OUTPUTS:
        raise InputError(
            f"this asks for {count:,} field files; the limit is {MAX_FIELD_OUTPUTS:,}. "
            "Save fewer times, or set fields = false to keep only the probes"
        )
    return schedule, output


def _flag_or_auto(value: Any) -> bool | str:
    if value != "auto" and not isinstance(value, bool):
        raise InputError(f'expected true, false or "auto", but found {value!r:.60}')
    return value


def _check_count(count: float) -> None:
    if count > MAX_OUTPUTS:
        raise InputError(f"this asks for {count:,.0f} output times; the limit is {MAX_OUTPUTS:,}")


def _tidy(inner: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Add the ends, and turn 0.30000000000000004 into the 0.3 that was meant."""
    return np.unique([*span, *np.clip([float(f"{t:.15g}") for t in inner], *span)])
