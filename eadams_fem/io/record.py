"""A folder that is being written: its lock, and the summary that says how far the work is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..core import signals
from ..core.comm import Comm
from ..core.errors import EAdamsError
from .files import write_json
from .lock import FolderLock
from .ownership import SUMMARY


class Record:
    """``open`` and ``held`` are collective. Only rank 0 writes.

    Attributes:
        files: the names that the summary lists as ours. Each is listed before it is written.
    """

    def __init__(self, directory: Path, comm: Comm, advice: str) -> None:
        self.lock = FolderLock(directory, comm)
        self.files: set[str] = set()
        self._path, self._advice = directory / SUMMARY, advice
        #: The summary, while it says "running" and is not being replaced.
        self._running: dict[str, Any] | None = None
        self._exits = ExitStack()

    def open(self) -> None:
        self._exits.enter_context(self.lock)
        self._exits.enter_context(signals.observed(self._note_stop))

    def close(self, error: BaseException | None = None) -> None:
        """Waits for no other rank, since an exception may have reached only this one."""
        with self._exits, suppress(EAdamsError):
            if error is not None:
                self._note_stop(signals.cause(error))
        self._running = None

    @contextmanager
    def held(self) -> Iterator[None]:
        self.open()
        try:
            yield
        except BaseException as error:
            self.close(error)
            raise
        self.close()

    def write(self, content: dict[str, Any]) -> None:
        running, self._running = self._running, None
        try:
            write_json(self._path, {**content, "files": sorted(self.files)})
            running = content if content["status"] == "running" else None
        finally:
            self._running = running

    def _note_stop(self, cause: str) -> None:
        if (content := self._running) is not None:
            self.write({**content, "status": "failed", "message": f"{cause} {self._advice}"})
