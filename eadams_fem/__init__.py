"""Exponential Adams time stepping, with error control, for ``M u' + K u = b(t, u)``."""

from .errors import EAdamsError, InputError, SolveError

__version__ = "0.1.0"

__all__ = ["EAdamsError", "InputError", "SolveError"]
