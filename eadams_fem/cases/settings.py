"""The tables of a case that say how to solve it and what to save."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.errors import InputError
from . import keys
from .equations import FormulaReader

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
    time = keys.record(value, readers, required=["end"], hints=hints)
    start, end = time.get("start", 0.0), time["end"]
    if not 0 < end - start < math.inf:
        raise InputError(f"end ({end:g}) must be later than start ({start:g})")
    return (start, end), [t for t in time.get("breakpoints", []) if start < t < end]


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
            "atol": lambda value: (
                keys.named(read.constant) if isinstance(value, dict) else read.constant
            )(value),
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


def read_output(
    value: Any, span: tuple[float, float], read: FormulaReader
) -> tuple[np.ndarray, dict[str, bool]]:
    """The times to save, and the switches that were given."""
    schedules = {
        "count": keys.integer(2, MAX_OUTPUTS),
        "every": read.positive,
        "times": keys.list_of(read.constant),
    }
    switches = dict.fromkeys(["fields", "plots", "space_indicator"], keys.flag)
    output = keys.record(value, {**schedules, **switches})
    if len(output.keys() & schedules.keys()) > 1:
        raise InputError("give only one of count, every and times")
    start, end = span
    if "times" in output:
        times = np.unique(output["times"])
        _check_count(len(times))
        if not len(times) or times[0] < start or times[-1] > end:
            raise InputError(f"times must hold one or more times from {start:g} to {end:g}")
    elif "every" in output:
        intervals = (end - start) / output["every"]
        _check_count(intervals + 1)
        inner = np.arange(1, math.ceil(intervals * (1 - 1e-12)))
        times = _tidy(start + output["every"] * inner, span)
    else:
        times = _tidy(np.linspace(start, end, output.get("count", DEFAULT_OUTPUTS))[1:-1], span)
    if output.get("fields", True) and len(times) > MAX_FIELD_OUTPUTS:
        raise InputError(
            f"this asks for {len(times):,} field files; the limit is {MAX_FIELD_OUTPUTS:,}. "
            "Save fewer times, or set fields = false to keep only the probes"
        )
    return times, {key: output[key] for key in switches if key in output}


def _check_count(count: float) -> None:
    if count > MAX_OUTPUTS:
        raise InputError(f"this asks for {count:,.0f} output times; the limit is {MAX_OUTPUTS:,}")


def _tidy(inner: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Add the ends, and turn 0.30000000000000004 into the 0.3 that was meant."""
    return np.unique([*span, *np.clip([float(f"{t:.15g}") for t in inner], *span)])
