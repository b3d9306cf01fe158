"""Read from a callback's signature what it depends on."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np

from .errors import InputError

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
#: Names by which a function can reach its arguments without naming them, as numexpr does.
_INDIRECT = {"locals", "vars", "eval", "exec", "evaluate", "query", "_getframe", "currentframe"}
_BROADCASTING: WeakSet[Callable[..., Any]] = WeakSet()

F = TypeVar("F", bound=Callable[..., Any])


def argument_count(label: str, function: Callable[..., Any], arguments: str) -> int:
    """How many of ``arguments`` ("x", "tx" or "txu") to pass; only u may be left out.

    Parameters with defaults, as in ``lambda t, x, a=a:``, are the function's own business.
    """
    least = len(arguments.rstrip("u"))
    forms = " or ".join(f"f({', '.join(arguments[:n])})" for n in range(least, len(arguments) + 1))
    unclear = InputError(f"cannot tell whether {label} depends on u; write it as {forms}")
    try:
        inner = function.pyfunc if isinstance(function, np.vectorize) else function
        parameters = list(inspect.signature(inner).parameters.values())
    except (TypeError, ValueError):
        parameters = [inspect.Parameter("args", inspect.Parameter.VAR_POSITIONAL)]
    positional = [p for p in parameters if p.kind in _POSITIONAL]
    required = [p.name for p in positional if p.default is p.empty]
    open_ended = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    count = max(least, len(required))
    misplaced = any(
        p.name in ("t", "x", "u") and p.name != wanted
        for p, wanted in zip(positional[:count], arguments, strict=False)
    )
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is p.empty]
    if (
        count > len(arguments)
        or misplaced
        or keywords
        or len(positional) < least * (not open_ended)
    ):
        given = ", ".join(required + keywords)
        raise InputError(f"{label} must be {forms}, not f({given})")
    if count < len(arguments):
        spare = positional[count:]
        if spare and spare[0].name == "u" and spare[0].default is None:
            return count + 1
        if (open_ended and not spare) or any(p.name == "u" for p in spare):
            raise unclear
    return count


def coefficient_arguments(label: str, function: Callable[..., Any]) -> str:
    """Whether a coefficient takes "x", as a function of the place alone, or "txu"."""
    for arguments in ("x", "txu"):
        with suppress(InputError):
            argument_count(label, function, arguments)
            return arguments
    raise InputError(
        f"{label} must be f(x), f(t, x) or f(t, x, u), with its parameters in that order. One that "
        "depends on u alone is f(t, x, u) too, or a Curve"
    )


def ignores_time(function: Callable[..., Any]) -> bool:
    """Whether it is a plain function whose code never mentions its first argument."""
    if not inspect.isfunction(function) or not (code := function.__code__).co_argcount:
        return False
    name = code.co_varnames[0]
    if name in code.co_cellvars or _INDIRECT.intersection(code.co_names):
        return False
    # Newer Pythons load two variables in one instruction.
    operands = (step.argval for step in dis.get_instructions(code))
    return not any(name in (part if isinstance(part, tuple) else (part,)) for part in operands)


def broadcasting(function: F) -> F:
    """Mark one of our own as taking a column of times too, for which it gives as many rows."""
    _BROADCASTING.add(function)
    return function


def broadcasts(function: Any) -> bool:
    return inspect.isfunction(function) and function in _BROADCASTING
