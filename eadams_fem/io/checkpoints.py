"""When a run is checkpointed, and what goes in."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core import signals
from ..core.checks import check_number
from ..core.errors import InputError
from ..stepping.monitor import Keyed, Monitor
from ..stepping.run import Run
from .checkpoint_files import CheckpointFolder, Stored
from .checkpoint_identity import Identity


@dataclass(frozen=True)
class Checkpoints:
    """Lets a run be stopped and taken up again, on any number of ranks.

    On SIGTERM or SIGUSR1 the run writes a checkpoint after its current step and raises
    SolveError. A run that finishes removes its checkpoint, unless it is to ``keep`` one.

    Args:
        directory: a folder that all ranks can reach.
        every: seconds between checkpoints.
        resume: continue from the checkpoint, or start from the beginning if there is none.
        overwrite: without ``resume``, discard a checkpoint that is there instead of refusing.
        keep: leave a checkpoint of the finished run. With ``resume`` and a later end, another
            run goes on from it.

    Examples:
        >>> checkpoints = ea.Checkpoints("checkpoint", every=300, resume=True)
        >>> solution = ea.solve(bar, (0, 0.1), checkpoints=checkpoints)
    """

    directory: str | os.PathLike[str]
    _: KW_ONLY
    every: float = 600.0
    resume: bool = False
    overwrite: bool = False
    keep: bool = False

    def __post_init__(self) -> None:
        check_number("every", self.every, least=0)


def setting_up(options: Checkpoints | None) -> AbstractContextManager[None]:
    """Around a run and its set-up, so that a queue's early warning waits for the first step."""
    return signals.noting([] if options is None else signals.WARNING)


class Checkpointer:
    """Does nothing without ``Checkpoints``. Every method is collective."""

    def __init__(
        self, run: Run, options: Checkpoints | None, own: Mapping[str, Monitor] | None = None
    ) -> None:
        """``own`` are monitors that the user did not give, and that older checkpoints may lack."""
        self._run, self._options, self._own = run, options, dict(own or {})
        self._exits = ExitStack()
        if options is not None:
            self._folder = CheckpointFolder(Path(options.directory), run.system.comm)
            self._keys = {system: system.row_keys() for system in run.stages.systems}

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
        self._identity = Identity(run)
        if content is None:
            if not options.overwrite:
                self._folder.require_empty()
            run.begin()
            # Only now, so that input which a monitor refuses costs no checkpoint.
            self._folder.remove()
            return
        # Earlier checkpoints name no stages.
        state, first = content["run"], run.stages.numbers[0]
        state["sweep"].setdefault("stage", first)
        state.setdefault("field_stages", [first] * len(state["fields"]))
        if changed := self._identity.difference(content):
            raise self._mismatch(changed)
        state = self._by_stage(state, self._unpack)
        if self._identity.source_differs(content["load"], state["sweep"]):
            raise self._mismatch("source")
        run.begin(state)
        if len(self._stateful()) != len(content["monitors"]):
            raise self._mismatch("its monitors")
        for monitor, saved in zip(self._stateful(), content["monitors"], strict=True):
            _restore(monitor, saved)
        for name, monitor in self._own.items():
            if content.get(name):
                _restore(monitor, content[name])

    def after_step(self) -> None:
        run = self._run
        if self._options is None or run.sweep.finished:
            return
        due = time.monotonic() - self._written >= self._options.every
        due, number = run.system.comm.max(np.array([due, signals.received()], dtype=float))
        if due or number:
            self._write()
        if number:
            raise signals.stop_error(
                int(number),
                f"at t = {run.sweep.t:.10g}. "
                f"A checkpoint is in {self._options.directory}; continue with --resume, "
                "or Checkpoints(resume=True).",
            )

    def before_end(self) -> None:
        """The run has met its tolerance, and its monitors are still open."""
        if self._options is not None and self._options.keep:
            self._write()

    def after_end(self) -> None:
        if self._options is not None and not self._options.keep:
            self._folder.remove()

    def discard(self) -> None:
        if self._options is not None:
            self._folder.remove()

    def _write(self) -> None:
        state = self._run.state()
        content = {
            "run": self._by_stage(state, self._pack),
            "monitors": [monitor.state() for monitor in self._stateful()],
            "load": self._identity.load(state["sweep"]),
            **{name: monitor.state() for name, monitor in self._own.items()},
        }
        self._folder.write(self._identity.entries | content)
        self._written = time.monotonic()

    def _stateful(self) -> list[Monitor]:
        given = [m for m in self._run.monitors if all(m is not own for own in self._own.values())]
        return [monitor for monitor in given if monitor.state()]

    def _mismatch(self, what: str) -> InputError:
        return InputError(
            f"The checkpoint in {self._folder.directory} is of another problem or other "
            f"settings: it differs in {what}. Restore that, or start again."
        )

    def _by_stage(self, state: dict[str, Any], convert: Any) -> dict[str, Any]:
        """Convert the arrays of a run's state, each with the keys of its stage's rows."""
        sweep, system = state["sweep"], self._run.stages.system
        fields = zip(state["fields"], state["field_stages"], strict=True)
        return state | {
            "sweep": convert(sweep, self._keys[system(sweep["stage"])]),
            "fields": [convert(field, self._keys[system(stage)]) for field, stage in fields],
        }

    def _pack(self, item: Any, keys: np.ndarray) -> Any:
        if isinstance(item, dict):
            return {name: self._pack(value, keys) for name, value in item.items()}
        if isinstance(item, list | tuple):
            return [self._pack(value, keys) for value in item]
        return Keyed(keys, item) if isinstance(item, np.ndarray) else item

    def _unpack(self, item: Any, keys: np.ndarray) -> Any:
        if isinstance(item, dict):
            return {name: self._unpack(value, keys) for name, value in item.items()}
        if isinstance(item, list):
            return [self._unpack(value, keys) for value in item]
        return item.fetch(keys) if isinstance(item, Stored) else item


def _restore(monitor: Monitor, saved: dict[str, Any]) -> None:
    """Distributed values that the monitor no longer keeps are left out."""
    wanted, state = monitor.state(), {}
    for name, value in saved.items():
        if not isinstance(value, Stored):
            state[name] = value
        elif name in wanted:
            state[name] = Keyed(wanted[name].keys, value.fetch(wanted[name].keys))
    monitor.restore(state)
