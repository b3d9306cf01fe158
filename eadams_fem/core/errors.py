"""The errors that the package raises on purpose."""

from __future__ import annotations

from typing import Any


class EAdamsError(Exception):
    """Base of every error raised on purpose. Under MPI every rank raises it.

    Attributes:
        time: how far the run had come, or None if it had not begun.
        solution: the ``Solution`` that ``solve`` had saved by then, or None.
        study: the ``Study`` of the finished levels if ``study`` raised it, or None.

    Examples:
        >>> try:
        ...     ea.solve(bar, (0, 1), steps=ea.Adaptive(max_steps=2))
        ... except ea.EAdamsError as error:
        ...     print(error.solution.t)
        [0.]
    """

    time: float | None = None
    solution: Any = None
    study: Any = None


class InputError(EAdamsError, ValueError):
    """An argument, a mesh or a file cannot be used. The command exits with 2.

    Examples:
        >>> try:
        ...     ea.Problem(ea.BoxMesh([4]), diffusion=-1)
        ... except ea.InputError as error:
        ...     print(error)
        diffusion must be non-negative, but is -1.0
    """


class SolveError(EAdamsError):
    """The run failed, missed its tolerance or was told to stop. The command exits with 1.

    An exception in a function of your own becomes its ``__cause__``.

    Examples:
        >>> try:
        ...     ea.steady(ea.Problem(ea.BoxMesh([4]), source=1))
        ... except ea.SolveError as error:
        ...     print("no steady state" in str(error))
        True
    """


class NotFiniteError(SolveError):
    """A user's function returned NaN or infinity; a shorter step may avoid that."""
