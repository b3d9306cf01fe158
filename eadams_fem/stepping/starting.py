"""What a pass starts from: the state, the switches, and any error that it inherits."""

from __future__ import annotations

import numpy as np

from ..core.errors import InputError
from ..system.switch import Switch
from .ending import Ending
from .engine import Errors, Output
from .events import Event
from .scan import Scan
from .sentry import Post, Sentry, Value
from .settings import Settings
from .stages import Stages
from .steps import Adaptive
from .timeline import Timeline

#: A quantity that starts within this share of its species' largest value of a level is on it.
_ON_LEVEL = 1e-12


class Start:
    """Made once for a run, whose switches must be live. Every method is collective."""

    def __init__(self, stages: Stages, settings: Settings, after: Ending | None) -> None:
        self._stages, self._settings, self.after = stages, settings, after
        switches, self.stage = stages.board.switches, stages.numbers[0]
        if shared := sorted(set(switches) & set(settings.events)):
            raise InputError(f"{shared[0]!r} names both an event and a switch. Rename one.")
        triggers: dict[str, Event | Switch] = {**switches, **settings.events}
        self._posts = [Post.of(name, trigger, stages.outer) for name, trigger in triggers.items()]

    def output(self) -> Output:
        """At the start of the span. The switches are set for it, and forget their histories."""
        board, t = self._stages.board, self._settings.span[0]
        if board.switches:
            given = {name: bool(switch.initially) for name, switch in board.switches.items()}
            given |= {} if self.after is None else self.after.switches
            with board.held(given):
                field = self._stages.system(self.stage).expand(t, self._output().state)
            for post in self._posts:
                if isinstance(post.trigger, Switch):
                    history = board.histories[post.name]
                    history.initially = post.trigger.state_at(post.read(field), given[post.name])
                    history.times = []
            board.begin_step(t)
        return self._output()

    def sizes(self) -> np.ndarray | float:
        """The solution's largest before the span."""
        return 0.0 if self.after is None else self.after.sizes_in(self._stages.measure(self.stage))

    def scan(self, timeline: Timeline, field: np.ndarray) -> Scan | None:
        """For a pass that starts from this field; None if there is nothing to watch."""
        if not self._posts:
            return None
        comm, histories = self._stages.outer.comm, self._stages.board.histories
        peaks, sentries = comm.max(np.abs(np.atleast_2d(field)).max(axis=1, initial=0.0)), []
        stop = None if self.after is None else self.after.stop
        for post in self._posts:
            band = _ON_LEVEL * float(peaks[post.species])
            if stop is not None and getattr(post.trigger, "level", None) == stop[0]:
                band = max(band, stop[1])
            on = histories[post.name].initially if post.name in histories else None
            sentries.append(Sentry(post, Value(timeline.start, post.read(field)), band, on))
        scan = Scan(sentries, timeline, comm, isinstance(self._settings.steps, Adaptive))
        scan.rest(timeline.start, field)
        return scan

    def _output(self) -> Output:
        system, measure = self._stages.system(self.stage), self._stages.measure(self.stage)
        t, estimated = self._settings.span[0], self._settings.estimate_error
        if self.after is None:
            errors = Errors(np.zeros(len(measure.atol)), 0.0) if estimated else Errors()
            return Output(system.initial(t), errors, None, remainder=0.0)
        output = self.after.inherited(system, measure, t)
        return output if estimated else Output(output.state, Errors(), None)
