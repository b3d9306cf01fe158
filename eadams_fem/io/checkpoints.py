"""When a run is checkpointed, what goes in, and whether a checkpoint belongs to this run."""

from __future__ import annotations

import os
import time
from contextlib import AbstractContextManager, ExitStack
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core import signals
from ..core.checks import check_number
from ..core.errors import InputError
from ..stepping.monitor import Keyed
from ..stepping.run import Run
from ..stepping.steps import steps_identity
from ..system.outlook import loads_ahead
from .checkpoint_files import CheckpointFolder, Stored

#: Where in the span the load is compared. Odd fractions miss the zeros of a regular source.
_PROBES = (0.0, 0.2371, 0.5113, 0.7829, 0.9641)


@dataclass(frozen=True)
class Checkpoints:
    """Lets a run be stopped and taken up again, on any number of ranks.

    On SIGTERM or SIGUSR1 the run writes a checkpoint after its current step and raises
    SolveError. A run that finishes removes its checkpoint.

    Args:
        directory: a folder that all ranks can reach.
        every: seconds between checkpoints.
        resume: continue from the checkpoint, or start from the beginning if there is none.
        overwrite: without ``resume``, discard a checkpoint that is there instead of refusing.
    """

    directory: str | os.PathLike[str]
    _: KW_ONLY
    every: float = 600.0
    resume: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        check_number("every", self.every, least=0)


def setting_up(options: Checkpoints | None) -> AbstractContextManager[None]:
    """Around a run and its set-up, so that a queue's early warning waits for the first step."""
    return signals.noting([] if options is None else signals.WARNING)


class Checkpointer:
    """Does nothing without ``Checkpoints``. Every method is collective."""

    def __init__(self, run: Run, options: Checkpoints | None) -> None:
        self._run, self._options = run, options
        self._exits = ExitStack()
        if options is not None:
            self._folder = CheckpointFolder(Path(options.directory), run.system.comm)
            self._keys = run.system.row_keys()

    def __enter__(self) -> Checkpointer:
        if self._options is not None:
            self._folder.open()
            self._exits.callback(self._folder.lock.release)
            self._exits.enter_context(signals.noting(signals.stop_signals()))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def begin(self) -> None:
        """Begin the run, from the checkpoint if that is wanted and there is one."""
        run, options = self._run, self._options
        self._written = time.monotonic()
        if options is None:
            run.begin()
            return
        content = self._folder.read() if options.resume else None
        if content is not None and content["choices"] != run.preparation.choices:
            run.prepare(content["choices"])
        self._identity = {
            "settings": self._settings(),
            "problem": self._fingerprint(),
            "choices": run.preparation.choices,
        }
        if content is None:
            if not options.overwrite:
                self._folder.require_empty()
            run.begin()
            # Only now, so that input which a monitor refuses costs no checkpoint.
            self._folder.remove()
            return
        self._compare(content)
        run.begin(self._unpack(content["run"]))
        if len(self._stateful()) != len(content["monitors"]):
            raise self._mismatch("its monitors")
        for monitor, saved in zip(self._stateful(), content["monitors"], strict=True):
            wanted = monitor.state()
            monitor.restore(
                {
                    name: Keyed(wanted[name].keys, value.fetch(wanted[name].keys))
                    if isinstance(value, Stored)
                    else value
                    for name, value in saved.items()
                }
            )

    def after_step(self) -> None:
        run = self._run
        if self._options is None or run.sweep.finished:
            return
        due = time.monotonic() - self._written >= self._options.every
        due, number = run.system.comm.max(np.array([due, signals.received()], dtype=float))
        if not (due or number):
            return
        state = run.state()
        content = {
            "run": self._pack(state),
            "monitors": [monitor.state() for monitor in self._stateful()],
            "load": self._load(run.sweep.t, state["sweep"]["u"]),
        }
        self._folder.write(self._identity | content)
        self._written = time.monotonic()
        if number:
            raise signals.stop_error(
                int(number),
                f"at t = {run.sweep.t:.10g}. "
                f"A checkpoint is in {self._options.directory}; continue with --resume, "
                "or Checkpoints(resume=True).",
            )

    def discard(self) -> None:
        if self._options is not None:
            self._folder.remove()

    def _stateful(self) -> list[Any]:
        return [monitor for monitor in self._run.monitors if monitor.state()]

    def _settings(self) -> dict[str, Any]:
        run, settings = self._run, self._run.settings
        return {
            "span": list(settings.span),
            **run.lineup.first.identity(),
            "steps": [type(settings.steps).__name__, steps_identity(settings.steps)],
            "save_at": settings.times.tolist(),
            "breakpoints": run.timeline.breakpoints,
            "estimate_error": settings.estimate_error,
            "one_sided_lipschitz": run.system.one_sided_lipschitz,
            "keep": "all" if run.keep_all else "last",
            "number of unknowns": run.unknowns,
        }

    def _fingerprint(self) -> dict[str, Any]:
        """Weighted sums that depend on the problem, but not on how it is partitioned."""
        run, system = self._run, self._run.system
        initial, (start, end) = run.sweep.initial, run.settings.span
        weights = self._weights()
        vectors = {
            "mass matrix": system.mass @ weights,
            "stiffness matrix": system.stiffness @ weights,
            "initial state": initial,
        }
        sums = {name: self._digest(vector) for name, vector in vectors.items()}
        sums["its materials"] = system.signature((start, end))
        for share in _PROBES:
            sums[f"load at {share:.0%} of the span"] = self._load(
                start + share * (end - start), initial
            )
        return sums

    def _weights(self) -> np.ndarray:
        mixed = self._keys * np.uint64(0x9E3779B97F4A7C15)
        return 0.5 + (mixed >> np.uint64(11)) / 2.0**53

    def _digest(self, vector: np.ndarray) -> list[float]:
        weights = self._weights()
        return self._run.system.comm.sum(
            np.array([vector @ weights, np.abs(vector) @ weights])
        ).tolist()

    def _load(self, t: float, state: np.ndarray) -> list[float]:
        return next(map(self._digest, loads_ahead(self._run.system, [t], state)), [0.0, 0.0])

    def _compare(self, content: dict[str, Any]) -> None:
        settings, problem = self._identity["settings"], self._identity["problem"]
        stored = content["settings"]
        if not content.get("all breakpoints", True):
            settings = settings | {
                "breakpoints": _shared(settings["breakpoints"], stored["breakpoints"])
            }
        changed = [name for name, value in stored.items() if settings[name] != value]
        changed += [
            name for name, sums in content["problem"].items() if _differ(sums, problem[name])
        ]
        if not changed:
            saved = content["run"]["sweep"]
            load = self._load(saved["t"], saved["u"].fetch(self._keys))
            changed = ["source"] if _differ(content["load"], load) else []
        if changed:
            raise self._mismatch(changed[0])

    def _mismatch(self, what: str) -> InputError:
        return InputError(
            f"The checkpoint in {self._folder.directory} is of another problem or other "
            f"settings: it differs in {what}. Restore that, or start again."
        )

    def _pack(self, item: Any) -> Any:
        """Give each array its rows' keys."""
        if isinstance(item, dict):
            return {name: self._pack(value) for name, value in item.items()}
        if isinstance(item, list | tuple):
            return [self._pack(value) for value in item]
        return Keyed(self._keys, item) if isinstance(item, np.ndarray) else item

    def _unpack(self, item: Any) -> Any:
        if isinstance(item, dict):
            return {name: self._unpack(value) for name, value in item.items()}
        if isinstance(item, list):
            return [self._unpack(value) for value in item]
        return item.fetch(self._keys) if isinstance(item, Stored) else item


def _shared(times: list[float], stored: list[float]) -> list[float]:
    """Those of the stored times that are, but for rounding, among the others."""
    known, wanted = np.array([-np.inf, *times, np.inf]), np.array(stored, dtype=float)
    above = np.searchsorted(known, wanted)
    gaps = np.minimum(known[above] - wanted, wanted - known[above - 1])
    return wanted[gaps <= 1e-12 * np.abs(wanted)].tolist()


def _differ(one: list[float], other: list[float]) -> bool:
    return bool(np.abs(np.subtract(one, other)).max() > 1e-9 * max(one[1], other[1]))
