"""A bar on a terminal, or plain lines in a log, from rank 0."""

from __future__ import annotations

import os
import sys
import time
from typing import Any

from ..core.errors import EAdamsError
from ..system.system import System
from .monitor import Monitor
from .solution import Solution
from .step import Step

#: A log gets a line for each tenth of the span, and at least this often, in seconds.
_LOG_EVERY = 60.0


class Progress(Monitor):
    def __init__(self) -> None:
        self._bar: Any = None
        self._passes = 0

    def begin(self, system: System, span: tuple[float, float], saved: int) -> None:
        self._close()
        self._span, self._silent = span, system.comm.rank != 0
        self._tenths = 0
        self._began = self._logged = time.monotonic()
        self._passes += 1
        if self._silent:
            return
        if self._passes > 1:
            print("Starting again, with shorter steps or the other engine.", file=sys.stderr)
        if terminal := _terminal():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(total=1.0, bar_format=layout, file=terminal, ncols=90)

    def step(self, step: Step) -> None:
        if self._silent:
            return
        done = (step.t - self._span[0]) / (self._span[1] - self._span[0])
        text = f"t = {step.t:.5g}, step {step.number}"
        if step.error_estimate is not None:
            text += f", error {step.error_estimate:.1e}"
        now = time.monotonic()
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(min(done, 1.0) - self._bar.n)
        elif int(10 * done) > self._tenths or now - self._logged > _LOG_EVERY:
            self._tenths, self._logged = int(10 * done), now
            print(f"{done:4.0%}  {text}, {now - self._began:.0f} s", file=sys.stderr, flush=True)

    def end(self, solution: Solution, error: EAdamsError | None) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _terminal() -> Any:
    """The stream to draw on. A launcher pipes its ranks' output, so ask where its own goes."""
    if sys.stderr.isatty():
        return sys.stderr
    if "OMPI_COMM_WORLD_RANK" in os.environ or "PMI_RANK" in os.environ:
        try:
            if os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty")):
                return sys.stderr
        except OSError:
            pass
    return None
