"""Taking a finished run on to a later end, from the checkpoint that it has left.

That checkpoint rests in a folder of its own, so that ``checkpoint`` always means an unfinished run.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..cases.case import Case
from ..core.comm import Comm
from ..core.errors import EAdamsError, InputError
from ..io.checkpoint_files import CheckpointFolder
from ..io.folder import RUN

CHECKPOINT, RESTART = "checkpoint", "restart"
#: Larger runs keep their last state only if asked to: it takes a few hundred bytes a node.
KEPT_UP_TO = 1_000_000
_MANIFEST = "checkpoint.json"


def earlier_ends(case: Case, summary: dict[str, Any], out: Path) -> list[float]:
    """The ends that the run in a folder has had, if this case only moves the last one on.

    Raises:
        InputError: if the case has changed in another way, or that run cannot go on.
    """
    notes, span = summary.get("notes", {}), summary.get("span")
    longer = case.span is not None and span is not None and case.span[1] > span[1]
    if not longer or notes.get("fingerprint_without_end") != case.fingerprints.endless:
        unknown = longer and "fingerprint_without_end" not in notes
        raise InputError(
            f"cannot resume: the run in {out} is of another case, or the case, its mesh or its "
            "tables have changed since. Restore them, or start again with --overwrite"
            + ". An older release wrote it, so it cannot go on to a later end"
            * unknown
        )
    assert span is not None and case.span is not None
    ends, lead = [*notes.get("earlier_ends", []), span[1]], f"cannot continue the run in {out}"
    if case.accuracy:
        raise InputError(
            f"{lead}: its mesh was chosen for the accuracy of the shorter span. Start again with "
            "--overwrite"
        )
    if summary.get("status") != "finished":
        raise InputError(
            f"{lead}: it has not finished. Resume it with its own end, {span[1]:g}, and then "
            "again with the later one"
        )
    if summary["reached"] < span[1] - 1e-12 * (span[1] - span[0]):
        raise InputError(
            f"{lead}: an event stopped it at t = {summary['reached']:g}, and a later end changes "
            "nothing. Take 'stop' from the event, and start again with --overwrite"
        )
    if not any((out / name / _MANIFEST).exists() for name in (CHECKPOINT, RESTART)):
        raise InputError(
            f"{lead}: it has not kept its last state in {out / RESTART}. Start again with "
            "--overwrite and checkpoints.keep = true; or let a new run, in another folder, begin "
            f'at time.start = {span[1]:g} with initial.result = "{out.as_posix()}"'
        )
    times = saved_times(case, ends)
    if times[times <= span[1]].tolist() != summary["saved_times"] or times[-1] <= span[1]:
        raise InputError(
            f"{lead}: [output] must keep the times that it has saved, up to t = {span[1]:g}, and "
            "add later ones"
        )
    return ends


def saved_times(case: Case, ends: Sequence[float]) -> np.ndarray:
    """Each part of the run keeps the times that were planned when its end was the last."""
    assert case.span is not None
    times, reached = np.zeros(0), -np.inf
    for end in (*ends, case.span[1]):
        planned = case.schedule.within((case.span[0], end))
        times, reached = (
            np.r_[times, planned[planned > reached]],
            end + 1e-12 * (end - case.span[0]),
        )
    return times


def take_up(out: Path) -> bool:
    """Make the kept state the checkpoint, unless there is one. For rank 0, as is all below."""
    if (out / CHECKPOINT / _MANIFEST).exists() or (RUN.summary(out) or {})["status"] != "finished":
        return False
    (out / RESTART).replace(out / CHECKPOINT)
    return True


def tidy(out: Path, finished: bool, taken: bool) -> None:
    """Put the checkpoint away if the run has finished, or was refused after ``take_up``."""
    refused = taken and (RUN.summary(out) or {}).get("status") == "finished"
    try:
        if finished:
            _remove(out / RESTART)
        if (finished or refused) and (out / CHECKPOINT / _MANIFEST).exists():
            (out / CHECKPOINT).replace(out / RESTART)
    except (OSError, EAdamsError) as error:
        warnings.warn(f"The last state stays in {out / CHECKPOINT}: {error}", stacklevel=2)
    with suppress(OSError):
        (out / CHECKPOINT).rmdir()


def discard(out: Path) -> None:
    """Remove the states of a run in time that has been replaced by one that keeps none."""
    for name in (CHECKPOINT, RESTART):
        _remove(out / name)


def _remove(directory: Path) -> None:
    """Files that are not a checkpoint's stay."""
    if not (directory / _MANIFEST).exists():
        return
    folder = CheckpointFolder(directory, Comm())
    with folder.lock:
        folder.remove()
    with suppress(OSError):
        directory.rmdir()
