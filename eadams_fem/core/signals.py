"""Signals that ask a run to stop. They are noted here, and acted on between steps."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .errors import EAdamsError, SolveError

#: What a queue sends ahead of its time limit. It waits for the first step, however long that takes.
WARNING = [signal.SIGUSR1] if hasattr(signal, "SIGUSR1") else []


class Interrupted(SolveError):
    """The command stopped in good order on Ctrl-C. It exits with 130."""


class _State:
    received = 0
    #: Only the command turns Ctrl-C into an orderly stop; a script gets its KeyboardInterrupt.
    command = False


_observers: list[Callable[[str], None]] = []


def received() -> int:
    """The number of the signal that this rank has been asked to stop by, or 0."""
    return _State.received


def stop_error(number: int, rest: str) -> SolveError:
    kind = Interrupted if number == signal.SIGINT else SolveError
    return kind(f"Stopped by {_name(number)} {rest}")


def cause(error: BaseException) -> str:
    """What a summary says of an exception that is not one of ours."""
    if isinstance(error, KeyboardInterrupt):
        return "Stopped by Ctrl-C."
    if isinstance(error, EAdamsError):
        return str(error).rstrip(".") + "."
    return f"Ended by {type(error).__name__}: {error}".rstrip(": ") + "."


@contextmanager
def noting(numbers: list[signal.Signals]) -> Iterator[None]:
    """Note these signals instead of dying. Blocks may nest, and share what was noted."""
    ours = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, _note) for number in numbers if ours}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
            if handler is not _note and _State.received == number:
                _State.received = 0


def stop_signals() -> list[signal.Signals]:
    """All those on which work that can be resumed stops in good order."""
    interrupt = _State.command and signal.getsignal(signal.SIGINT) is not signal.SIG_IGN
    return [*WARNING, signal.SIGTERM, *([signal.SIGINT] if interrupt else [])]


@contextmanager
def observed(observer: Callable[[str], None]) -> Iterator[None]:
    """Tell the observer at once, as a launcher may kill us before the step is over."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


@contextmanager
def as_command() -> Iterator[None]:
    _State.command = True
    try:
        with noting(WARNING):
            yield
    finally:
        _State.command = False


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Around the start of a library that puts its own handlers in the place of ours."""
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number in stop_signals():
                if signal.getsignal(number) is _note:
                    signal.signal(number, _note)


def _name(number: int) -> str:
    return "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name


def _note(number: int, _: Any) -> None:
    if number == signal.SIGINT == _State.received:
        raise KeyboardInterrupt
    # A warning must not hide an order to end: only the warning lets a job queue itself again.
    if not (_State.received and number in WARNING):
        _State.received = number
    for observer in tuple(_observers):
        with suppress(EAdamsError):
            observer(f"Stopped by {_name(number)}.")


def _is_command() -> bool:
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m":
        return sys.orig_argv[-len(arguments) :][:1] == ["eadams_fem"]
    return os.path.basename(arguments[0]) == "eadams"


# The package imports this first. The rest can take a minute to load from a shared file system.
if _is_command() and threading.current_thread() is threading.main_thread():
    for _number in WARNING:
        signal.signal(_number, _note)
