"""The checkpoint files.

``checkpoint.json`` holds the scalars and names one ``.npz`` part for each rank, with its SHA-256.
A part holds vectors beside partition-independent keys, so any number of ranks can read them.
The JSON file is replaced last, in one step: a kill leaves the old checkpoint or the new one.
"""

from __future__ import annotations

import hashlib
import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.comm import Comm
from ..core.errors import InputError
from ..stepping.monitor import Keyed
from .checkpoint_upgrade import upgraded
from .files import PARTIAL, write_atomically
from .lock import FolderLock

FORMAT, VERSION = "eadams_fem checkpoint", 2

_MANIFEST = "checkpoint.json"
_PART = re.compile(rf"part-(\d+)-\d+\.npz({re.escape(PARTIAL)})?")


@dataclass(frozen=True)
class Stored:
    """A ``Keyed`` that is still on disk."""

    folder: CheckpointFolder
    values: str
    keys: str

    def fetch(self, keys: np.ndarray) -> np.ndarray:
        """Its values for these keys. Collective."""
        with self.folder.comm.agree("Reading the checkpoint"):
            return self.folder.fetch(self, keys)


class CheckpointFolder:
    """Every method but ``fetch`` is collective."""

    def __init__(self, directory: Path, comm: Comm) -> None:
        self.directory, self.comm = directory, comm
        self.lock = FolderLock(directory, comm)
        self._generation = 0
        self._parts: list[str] = []
        self._matches: dict[str, list[tuple[str, np.ndarray, np.ndarray]]] = {}

    def open(self) -> None:
        """Make the folder and take its lock, which the caller releases."""
        with self.comm.agree(f"Making {self.directory}"):
            if self.comm.rank == 0:
                self.directory.mkdir(parents=True, exist_ok=True)
        self.lock.acquire()

    def require_empty(self) -> None:
        with self.comm.agree(f"Reading {self.directory}"):
            if self.comm.rank == 0 and (self.directory / _MANIFEST).exists():
                raise InputError(
                    f"{self.directory} holds the checkpoint of an earlier run. Resume it "
                    "with resume=True, discard it with overwrite=True, or use another folder."
                )

    def write(self, content: dict[str, Any]) -> None:
        arrays: dict[str, Any] = {}
        key_names: dict[int, str] = {}

        def encode(item: Any) -> Any:
            if not isinstance(item, Keyed):
                return item.tolist()
            keys = key_names.setdefault(id(item.keys), f"keys{len(key_names)}")
            values = f"values{len(arrays)}"
            arrays.update({keys: item.keys, values: item.values})
            return {"$values": values, "$keys": keys}

        with self.comm.agree("Writing the checkpoint"):
            self.lock.verify()
        self._generation += 1
        name = f"part-{self._generation}-{self.comm.rank}.npz"
        with self.comm.agree("Writing the checkpoint"):
            plain = json.loads(json.dumps(content, default=encode))
            buffer = io.BytesIO()
            np.savez(buffer, **arrays)
            data = buffer.getvalue()
            write_atomically(self.directory / name, data)
        parts = dict(self.comm.allgather((name, hashlib.sha256(data).hexdigest())))
        with self.comm.agree("Writing the checkpoint"):
            if self.comm.rank == 0:
                body = {"generation": self._generation, "parts": parts, "content": plain}
                manifest = {"format": FORMAT, "version": VERSION, "sha256": _checksum(body)}
                write_atomically(self.directory / _MANIFEST, json.dumps(manifest | {"body": body}))
                self._remove_parts(but=parts)

    def read(self) -> dict[str, Any] | None:
        """The content, with a ``Stored`` for each ``Keyed``; None if there is no checkpoint."""
        body, version = None, VERSION
        with self.comm.agree("Reading the checkpoint"):
            if self.comm.rank == 0 and (self.directory / _MANIFEST).exists():
                body, version = self._read_manifest()
        body, version = self.comm.broadcast((body, version))
        if body is None:
            return None
        self._generation, self._parts = body["generation"], list(body["parts"])
        with self.comm.agree("Reading the checkpoint"):
            for name in self._parts[self.comm.rank :: self.comm.size]:
                if not _PART.fullmatch(name) or not (self.directory / name).is_file():
                    raise self._damaged(f"{name} is missing")
                with (self.directory / name).open("rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() != body["parts"][name]:
                        raise self._damaged(f"{name} does not match its checksum")

        def decode(item: dict[str, Any]) -> Any:
            return Stored(self, item["$values"], item["$keys"]) if "$values" in item else item

        return upgraded(json.loads(json.dumps(body["content"]), object_hook=decode), version)

    def fetch(self, stored: Stored, keys: np.ndarray) -> np.ndarray:
        if stored.keys not in self._matches:
            self._matches[stored.keys] = self._match(stored.keys, keys)
        result = None
        for name, wanted, held in self._matches[stored.keys]:
            with np.load(self.directory / name) as part:
                values = part[stored.values]
            if result is None:
                result = np.empty((len(keys), *values.shape[1:]), values.dtype)
            result[wanted] = values[held]
        assert result is not None
        return result

    def remove(self) -> None:
        with self.comm.agree("Removing the checkpoint"):
            if self.comm.rank == 0 and self.directory.is_dir():
                self.lock.verify()
                (self.directory / _MANIFEST).unlink(missing_ok=True)
                self._remove_parts(but={})

    def _match(self, name: str, keys: np.ndarray) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Which parts hold these keys, and where. The likeliest part is opened first."""
        likeliest = self.comm.rank * len(self._parts) // self.comm.size
        matches: list[tuple[str, np.ndarray, np.ndarray]] = []
        found = 0
        for index in sorted(range(len(self._parts)), key=lambda index: abs(index - likeliest)):
            with np.load(self.directory / self._parts[index]) as part:
                _, wanted, held = np.intersect1d(keys, part[name], return_indices=True)
            if len(wanted) or not matches:
                matches.append((self._parts[index], wanted, held))
            found += len(wanted)
            if found == len(keys):
                return matches
        raise InputError(f"The checkpoint in {self.directory} is of another mesh. Start again.")

    def _read_manifest(self) -> tuple[dict[str, Any], int]:
        try:
            manifest = json.loads((self.directory / _MANIFEST).read_bytes())
            if manifest["format"] == FORMAT and manifest["version"] not in range(1, VERSION + 1):
                raise InputError(
                    f"The checkpoint in {self.directory} has format {manifest['version']}, and "
                    f"this release reads formats 1 to {VERSION}. Upgrade eadams_fem."
                )
            intact = manifest["format"] == FORMAT and manifest["sha256"] == _checksum(
                manifest["body"]
            )
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            intact = False
        if not intact:
            raise self._damaged(f"{_MANIFEST} is cut short or has been changed")
        return manifest["body"], manifest["version"]

    def _remove_parts(self, but: dict[str, str]) -> None:
        for path in self.directory.iterdir():
            if (
                _PART.fullmatch(path.name) and path.name not in but
            ) or path.name == _MANIFEST + PARTIAL:
                path.unlink()

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"The checkpoint in {self.directory} is damaged: {cause}. Restore it, or start again."
        )


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body).encode()).hexdigest()
