"""One writer at a time in a folder, also between the machines of a cluster.

A writer puts a claim in the folder: a file under a name of its own. It goes on only if no other
claim is there afterwards. No name is used twice, so removing a dead claim cannot hit a live one.

``flock`` shows that a claim lives, but some file systems lack it and others keep it to one
machine. So the owner also counts up in the file, and a claim from elsewhere is dead once its count
stands still. An owner that was merely held up finds its claim gone, and writes no more.
"""

from __future__ import annotations

import hashlib
import os
import random
import re
import secrets
import socket
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

from ..core.comm import Comm
from ..core.errors import InputError, SolveError
from .ownership import require_writable

_PREFIX = ".eadams-lock."
_NAME = re.compile(rf"{re.escape(_PREFIX)}(?P<host>.*)\.(?P<pid>\d{{1,9}})\.(?P<machine>\w+)\.\w+")
#: Seconds between counts: no load on a file server, and a second run is refused promptly.
_BEAT = 2.0
#: Seconds without a count that mean death. A busy file server may stall for a good many beats.
_SILENCE = 30.0
#: Writers that claim at the same moment both withdraw, for a random time of up to these seconds.
_BACK_OFF = 0.2
_ATTEMPTS = 20

#: By folder, process and thread, since a run's results and checkpoints may share one folder.
_claims: dict[tuple[str, int, int], _Claim] = {}


class FolderLock:
    """Rank 0 holds it for all. ``acquire`` is collective; the other methods are not."""

    def __init__(self, directory: Path, comm: Comm) -> None:
        self._directory, self._comm = directory, comm
        self._claim: _Claim | None = None

    def __enter__(self) -> FolderLock:
        self.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def acquire(self) -> None:
        """Raises InputError if another run is at work in the folder."""
        with self._comm.agree(f"Locking {self._directory}"):
            if self._comm.rank == 0 and self._claim is None:
                self._key = os.path.realpath(self._directory), os.getpid(), threading.get_ident()
                if self._key not in _claims:
                    _claims[self._key] = _win(self._directory)
                self._claim = _claims[self._key]
                self._claim.users += 1

    def verify(self) -> None:
        """To be called before writing."""
        if self._claim is not None:
            self._claim.verify()

    def release(self) -> None:
        claim, self._claim = self._claim, None
        if claim is not None:
            claim.users -= 1
            if not claim.users:
                del _claims[self._key]
                claim.withdraw()


def verify_locks(path: Path) -> None:
    """Of the folders around this file, those that we have locked must still be ours."""
    for (_, pid, _), claim in list(_claims.items()):
        if pid == os.getpid() and path.absolute().is_relative_to(claim.path.parent):
            claim.verify()


class _Claim:
    def __init__(self, directory: Path) -> None:
        self.users, self._name, directory = 0, str(directory), directory.absolute()
        self._made = [path for path in (directory, *directory.parents) if not path.exists()]
        directory.mkdir(parents=True, exist_ok=True)
        host = re.sub(r"[^\w.-]", "_", socket.gethostname())[:64]
        self.path = directory / f"{_PREFIX}{host}.{os.getpid()}.{_machine()}.{secrets.token_hex(6)}"
        self._file = self.path.open("xb", buffering=0)
        #: True if somebody came upon it before it was locked, and so takes it for dead.
        self.doubted = _try_flock(self._file.fileno(), exclusive=True) is False
        self._over = threading.Event()
        self._counter = threading.Thread(target=self._count, daemon=True)
        self._counter.start()

    def verify(self) -> None:
        try:
            # Opening asks the file server, where a look at the name may be answered from a cache.
            self.path.open("rb").close()
        except OSError:
            raise SolveError(
                f"this run's lock on {self._name} is gone: it was deleted, or the run was held "
                "up so long that another took the folder. Nothing more is written there"
            ) from None

    def withdraw(self) -> None:
        self._over.set()
        self._counter.join()
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            self.path.unlink()
            for directory in self._made:
                directory.rmdir()

    def _count(self) -> None:
        count = 0
        while not self._over.wait(_BEAT):
            count += 1
            with suppress(OSError):
                self._file.seek(0)
                self._file.write(b"%d\n" % count)
                os.fsync(self._file.fileno())


def _win(directory: Path) -> _Claim:
    require_writable(directory)
    try:
        for _ in range(_ATTEMPTS):
            for path in _claims_in(directory):
                _remove_if_dead(path)
            # A writer that leaves may take the empty folder with it.
            with suppress(FileNotFoundError):
                claim = _Claim(directory)
                if not claim.doubted and [p.name for p in _claims_in(directory)] == [
                    claim.path.name
                ]:
                    return claim
                claim.withdraw()
            time.sleep(random.SystemRandom().uniform(0, _BACK_OFF))
    except OSError as error:
        raise SolveError(f"cannot write in {directory}: {error.strerror or error}") from None
    raise InputError(f"{directory} is in use: other runs keep claiming it. Choose another folder")


def _claims_in(directory: Path) -> list[Path]:
    return [path for path in directory.glob(_PREFIX + "*") if _NAME.fullmatch(path.name)]


def _remove_if_dead(path: Path) -> None:
    owner = _NAME.fullmatch(path.name)
    assert owner is not None
    who, here = f"process {owner['pid']} on {owner['host']}", owner["machine"] == _machine()
    with suppress(FileNotFoundError):
        with path.open("rb") as file:
            free = _try_flock(file.fileno(), exclusive=False)
            if here and free:
                # While we hold it, so that an owner who is only starting cannot miss the loss.
                path.unlink()
                return
        ended = here and _has_ended(int(owner["pid"]))
        if not ended and (free is False or _is_counting(path, who)):
            raise InputError(
                f"{path.parent} is in use by another run, {who}. Wait for it, stop it, or choose "
                f"another folder. If that machine is down, delete {path}"
            )
        path.unlink()


def _is_counting(path: Path, who: str) -> bool:
    first, start, told = path.read_bytes(), time.monotonic(), False
    while (waited := time.monotonic() - start) < _SILENCE:
        if waited > 2 * _BEAT and not told:
            told = True
            warnings.warn(
                f"{path.parent} is locked by {who}, which shows no sign of life. "
                f"The folder is taken over after {_SILENCE:g} s of silence.",
                stacklevel=2,
            )
        time.sleep(_BEAT / 10)
        if path.read_bytes() != first:
            return True
    return False


def _try_flock(descriptor: int, *, exclusive: bool) -> bool | None:
    """Whether the lock was free and is now ours; None where there are no such locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _has_ended(pid: int) -> bool:
    # On Windows, signal 0 is Ctrl-C.
    if sys.platform != "win32":
        try:
            os.kill(pid, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def _machine() -> str:
    """The same for processes that share a kernel and its process numbers."""
    facts = [socket.gethostname()]
    with suppress(OSError):
        facts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        facts.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]
