"""The errors that the package raises on purpose."""

from __future__ import annotations

from typing import Any


class EAdamsError(Exception):
    """Base of every error raised on purpose. Under MPI every rank raises it.

    Attributes:
        time: how far the run had come, or None if it had not begun.
        solution: the ``Solution`` that ``solve`` had saved by then, or None.
        study: the ``Study`` of the finished levels if ``study`` raised it, or None.
    """

    time: float | None = None
    solution: Any = None
    study: Any = None


class InputError(EAdamsError, ValueError):
    """An argument, a mesh or a file cannot be used. The command exits with 2."""


class SolveError(EAdamsError):
    """The run failed, missed its tolerance or was told to stop. The command exits with 1."""


class NotFiniteError(SolveError):
    """A user's function returned NaN or infinity; a shorter step may avoid that."""
