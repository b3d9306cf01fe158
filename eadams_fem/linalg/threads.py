"""BLAS threads. Ranks already fill the cores, and our dense work is small or bound by memory."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """It is entered at every step, for which threadpoolctl's own ``limit`` is too slow."""
    libraries = _controller(len(sys.modules)).lib_controllers
    busy = [(lib, count) for lib in libraries if (count := lib.get_num_threads()) not in (1, None)]
    for library, _ in busy:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in busy:
            library.set_num_threads(count)


@lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """Finding the libraries is too slow for every step, and only an import brings new ones."""
    return ThreadpoolController()
