"""One pass of BDF: attempt a step, judge it, and take its error along."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import NotFiniteError
from ..stepping.engine import Brief, Engine, Errors, Output, Stride
from ..stepping.steps import Adaptive
from ..system.balance import Point
from .allowance import Allowance
from .companion import Close, Companion
from .controller import Controller
from .foresight import outlook, pushes
from .gauge import Gauge
from .history import Node, error_at, local_error, stage_after, state_at, times, velocity_at
from .judge import Judge
from .jumps import jumps_between
from .newton import Newton, NoConvergence
from .polynomials import combine, slope
from .stage import Goal, Stage
from .starting import Start
from .strategy import choose_strategy
from .tinder import growth_at_rest

#: Newton iterations after which a shorter step is cheaper; and those allowed where there is no
#: such choice. A melting front can need a few for each cell that it passes.
_ITERATIONS, _GRID_ITERATIONS = 10, 300
#: A given step that fails is led up to from one that is so many halvings shorter.
_HALVINGS = 12
#: By how much a failure of Newton's method shortens the step, and how many may come in a row.
_RETREAT, _MOST_FAILURES = 0.3, 14
#: The rate, in units of that of the span, at which a jump in the data takes no time.
_INSTANT = 1e30
#: Past a corner the companion keeps up to a third of U's error, so W − U is raised by this.
_CORNER_MARGIN = 1.5
#: The rest of the span is scouted after so many steps, if it would take so many more.
_SCOUT_AFTER, _SCOUT_BEFORE = 25, 200
#: Growth in the parts at rest is looked for once in so many attempts.
_GROWTH_LOOKS = 8
#: A rate that has been held for so many steps is likely to last.
_LONG_HOLD = 20

_NEWTON_ADVICE = (
    "A source or a property probably jumps there as a function of u, or the solution runs away. "
    "Spread a jump over a small range of u, as (1 + tanh((u − u0)/width))/2 does"
)
_JUMP_WARNING = (
    "Near t = {t:.6g}, u passes a value at which a source or a property jumps. That can multiply "
    "the time error by more than the implicit engine's estimate shows. Spread the jump over a "
    "small range of u, or check the result with a smaller rtol."
)


class ImplicitEngine(Engine):
    def __init__(self, brief: Brief, orders: range, symmetric: bool) -> None:
        self._brief, self._timeline, self._measure = brief, brief.timeline, brief.measure
        system, self.top_order = brief.system, orders[-1]
        self._adaptive = isinstance(brief.settings.steps, Adaptive)
        self._gauge = gauge = Gauge(system, brief.measure)
        self._allowance = Allowance(brief, gauge, self.top_order)
        self._controller = Controller(brief, orders, self._allowance.tolerances)
        unknowns = int(system.comm.sum(float(len(brief.initial))))
        self.strategy = choose_strategy(unknowns, symmetric, self._adaptive)
        self._balance = system.balance(brief.span)
        self._newton = Newton(system, self._balance, gauge, self.strategy, brief.work)
        self._companion = Companion(self._newton, gauge, self.strategy.rough)
        self._judge = Judge(gauge, self._allowance, self._controller, not system.linear)
        #: Oldest first. After a breakpoint only the last counts, until the next step is taken.
        self._nodes: list[Node] = []
        #: Those of them that make the dense output of the last step.
        self._window: list[Node] = []
        #: The companion's own steps in that one, if it took several.
        self._fine: Close | None = None
        #: For how many more steps the polynomials may hold a corner of u. A rejection is a sign.
        self._wary = 0
        #: The estimate over W − U.
        self._margin = 1.0
        self._starting, self._failures = True, 0
        #: Steps since the start; None once the rest has been scouted, or if its size is known.
        self._unscouted = 0 if self._adaptive and brief.sizes is None else None
        if system.switches or system.changes or any(e.stop for e in brief.settings.events.values()):
            self._unscouted = None  # The run would not go where a scout does.
        #: By how much the errors of loose solves may grow, and the attempts until the next look.
        self._growth, self._growth_due = 1.0, 0
        self._doubts: dict[str, str] = {}

    def begin(self) -> None:
        t, state = self._brief.start, self._brief.initial
        zero = np.zeros_like(state) if self._brief.settings.estimate_error else None
        self._nodes = self._window = [Node(t, state, state, None, zero, zero)]
        self._allowance.reach(t, state)
        for push in pushes(self._brief, self._newton, self._allowance, self._controller.max_step):
            self._allowance.expect(push)

    def resume(self, t: float, solution: np.ndarray, saved: dict[str, Any]) -> None:
        self._controller.restore(saved["controller"])
        self._allowance.restore(saved["allowance"])
        self._starting, self.lost, self._wary = saved["starting"], saved["lost"], saved["wary"]
        self._unscouted, self._margin = saved["unscouted"], saved["margin"]
        # The storage has an arbitrary constant, so it is not kept.
        for node in saved["nodes"]:
            side = +1 if node["t"] < t else -1
            point = self._newton.at(self._timeline.beside(node["t"], side), node["state"])
            made = Node.of(node["t"], point, self._balance)
            self._nodes.append(replace(made, error=node["error"], gap=node["gap"]))
        self._window, self._point = self._nodes[-1:], point

    def take_over(self, t: float, output: Output, reached: np.ndarray) -> None:
        state, error, gap, fresh = output.state, output.deviation, None, not self._nodes
        self.lost = self.lost or output.lost
        if self.lost or not self._brief.settings.estimate_error:
            error = None
        else:
            error = np.zeros_like(state) if error is None else error
            error = self._widened(error, output.unplaced) if fresh else error
            gap = self._stored(self._timeline.beside(t, +1), state, error)
        self._nodes = self._window = [Node(t, state, state, None, error, gap)]
        self._fine, self._starting = None, True
        self._allowance.recall(reached)
        self._allowance.reach(t, state)

    def state(self) -> dict[str, Any]:
        kept = self._nodes[-1:] if self._starting else self._nodes
        return {
            "nodes": [{"t": n.t, "state": n.state, "error": n.error, "gap": n.gap} for n in kept],
            "starting": self._starting,
            "lost": self.lost,
            "wary": self._wary,
            "margin": self._margin,
            "unscouted": self._unscouted,
            "controller": self._controller.state(),
            "allowance": self._allowance.state(),
        }

    def propose(self, stop: float) -> float:
        return self._controller.next_time(times(self._nodes), stop)

    def attempt(self, end: float) -> Stride | None:
        if self.strategy.rough:
            self._watch_growth()
        try:
            stride = self._start(end) if self._starting else self._step(end)
        except NoConvergence as failure:
            self._failures += 1
            if not self._adaptive or self._failures > _MOST_FAILURES:
                remedy = "" if self._adaptive else "; or take shorter steps"
                raise NotFiniteError(f"{failure}. {_NEWTON_ADVICE}{remedy}") from None
            self._controller.retreat(_RETREAT * (end - self._nodes[-1].t))
            return None
        self._failures *= stride is None
        self._wary = max(self._wary - 1, 0) if stride else self._controller.order + 1
        if stride and self._unscouted is not None:
            self._unscouted += 1
            self._scout(self._unscouted)
        return stride

    def retreat(self, k: float) -> None:
        self._controller.retreat(k)

    def restart(self) -> None:
        self._starting = True

    def dense(self, t: float) -> np.ndarray:
        last = self._window[-1]
        return last.state if t == last.t else state_at(self._dense_nodes(t), t)

    def storing(self, t: float) -> np.ndarray | None:
        if len(self._window) < 3:
            return None
        nodes = self._dense_nodes(t)
        rate = combine(slope(times(nodes), t), [node.storage for node in nodes])
        if nodes[-1].position is not None:
            rate += self._balance.drag(t, self.dense(t), velocity_at(nodes, t))
        return rate

    def _dense_nodes(self, t: float) -> list[Node]:
        """One node fewer than the companion has, so that the difference shows this error too."""
        return self._window[1:] if t >= self._window[1].t else self._window[:-1]

    def output(self, t: float) -> Output:
        state, window = self.dense(t), self._window
        if window[-1].error is None:
            return Output(state, self._errors(None), None)
        error = error_at(window, t) if self._fine is None else self._companion.inside(self._fine, t)
        deviation = error + (state_at(window, t) - state)
        unplaced = (self._margin - 1) * self._norm(deviation) if self._margin > 1 else 0.0
        if self._brief.system.switches or self._brief.settings.events:
            # W has U's order, and may be a step's error out. A slow crossing magnifies that.
            unplaced += self._norm(local_error(window))
        return Output(state, self._errors(deviation), deviation, unplaced)

    @property
    def assumed_sizes(self) -> np.ndarray:
        return self._allowance.groups

    def doubts(self) -> list[str]:
        return list(self._doubts.values())

    def close(self) -> None:
        self._newton.close()

    def _norm(self, change: np.ndarray) -> float:
        system = self._brief.system
        return float(np.sqrt(max(system.comm.dot(change, system.mass @ change), 0.0)))

    def _widened(self, error: np.ndarray, unplaced: float) -> np.ndarray:
        """W can carry only errors that have a direction, so one that has none is given W's."""
        if not unplaced:
            return error
        direction = error if self._norm(error) else np.ones_like(error)
        return error + unplaced / self._norm(direction) * direction

    def _stored(self, t: float, state: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The storage of W less that of U."""
        try:
            return self._newton.at(t, state + error).storage - self._newton.at(t, state).storage
        except NotFiniteError:
            # W may lie where a function has no value.
            return self._balance.tangent(t, state, self._allowance.floors()).storage @ error

    def _scout(self, steps: int) -> None:
        """A solution that is still growing is followed more closely than its tolerance asks."""
        last, allowance = self._nodes[-1], self._allowance
        long = self._timeline.end - last.t > _SCOUT_BEFORE * self._controller.k
        if steps >= _SCOUT_AFTER and long and allowance.is_growing:
            self._unscouted = None
            end = outlook(self._timeline, self._newton, self._gauge, allowance.floors(), last)
            if end is not None:
                allowance.expect(end)

    def _watch_growth(self) -> None:
        if self._growth_due == 0:
            last, timeline = self._nodes[-1], self._timeline
            now = timeline.beside(last.t, +1), last.state, self._allowance.floors()
            left = timeline.end - last.t
            self._growth = growth_at_rest(self._brief.system, self._balance, *now, left)
        self._growth_due = (self._growth_due - 1) % _GROWTH_LOOKS

    def _look_for_jump(self, last: Node, point: Point, k: float) -> None:
        """In a step that has been rejected."""
        system = self._brief.system
        if system.linear or self.misfit or last.error is None:
            return
        states, least = (last.state, point.state), self._allowance.local() / k
        if jumps_between(system, self._balance, self._gauge, point.t, states, least):
            self.misfit = "a function of u has a jump"
            self._doubts["jump"] = _JUMP_WARNING.format(t=last.t)

    def _goal(self, accompanied: Node | None = None) -> Goal:
        """For U, or for W beside a node of U."""
        allowance = self._allowance
        allowed = (
            allowance.newton() if accompanied is None else allowance.companion(accompanied.state)
        )
        iterations = _ITERATIONS if self._adaptive else _GRID_ITERATIONS
        allowed = np.maximum(allowed / self._growth, np.minimum(allowed, allowance.finest()))
        estimating = self._brief.settings.estimate_error
        return Goal(allowed, allowance.floors(), iterations, estimating, growth=self._growth)

    def _solve(self, stage: Stage, guesses: list[np.ndarray]) -> Point:
        if not self._adaptive:
            point = self._newton.persist(stage, guesses, self._goal(), _HALVINGS)
        else:
            try:
                point = self._newton.solve(stage, guesses[0], self._goal())
            except NotFiniteError as error:
                # A prediction may overshoot to where a function has no value.
                if isinstance(error, NoConvergence) or len(guesses) == 1:
                    raise
                point = self._newton.solve(stage, guesses[-1], self._goal())
        self._doubts = self._balance.verify(point.t, point.state) | self._doubts
        return point

    def _first_node(self) -> Node:
        """The last node as it is once the data have jumped."""
        node, timeline = self._nodes[-1], self._timeline
        before, after = timeline.beside(node.t, -1), timeline.beside(node.t, +1)
        point = self._newton.at(after, node.state)
        later = node.t > self._brief.start
        kept = self._balance.carried(before, after, node.state) if later else None
        if kept is not None:
            origin = self._balance.position(before, node.state)
            point = self._solve(
                Stage(after, _INSTANT / timeline.length, kept, origin), [node.state]
            )
        return replace(Node.of(node.t, point, self._balance), error=node.error, gap=node.gap)

    def _start(self, end: float) -> Stride | None:
        first, order = self._first_node(), 1 if self._adaptive else self.top_order
        parts, after = max(order, 2), self._timeline.beside(first.t, +1)
        self._controller.begin(order)
        start = Start(self._newton, self._companion, first, after)
        start.take(end, self._timeline.beside(end, -1), parts, self._solve)
        if order > 1:
            start.correct(self._gauge, self._goal())
        nodes = start.nodes
        if not self._judge.allows_step(nodes, [order], parts):
            return None
        if first.error is not None:
            nodes = start.accompanied(first, self._goal(nodes[-1]))
        if not self._judge.allows_error(first, nodes[-1]):
            return None
        stride = self._accept(nodes, len(nodes), start.points[-1], order)
        if not self._adaptive:
            # A given step need not resolve rough data, which would then spoil later polynomials.
            self._nodes = self._nodes[1:]
        return stride

    def _step(self, end: float) -> Stride | None:
        history, last = self._nodes, self._nodes[-1]
        order = min(self._controller.order, len(history) - self._adaptive)
        stage = stage_after(history[-order:], end, self._timeline.beside(end, -1))
        guess = self._balance.limited(last.state, state_at(history[-order - 1 :], end) - last.state)
        point = self._solve(stage, [guess, last.state])
        nodes, fine = [*history, Node.of(end, point, self._balance)], None
        corner = self._balance.crosses_corner(last.state, point.state)
        cornered = corner or (self._wary > 0 and self._balance.cornered)
        if not self._judge.allows_step(
            nodes, self._controller.candidates(len(nodes) - 2, cornered)
        ):
            self._look_for_jump(last, point, end - last.t)
            return None
        if corner:
            self._wary, self._margin = order + 1, _CORNER_MARGIN
        if last.error is not None:
            task = nodes, order, (self._point, point), self._goal(nodes[-1])
            if self._wary and not self._balance.constant_tangent:
                nodes, fine = self._companion.follow_closely(*task)
            else:
                nodes = self._companion.follow(*task)
        if not self._judge.allows_error(last, nodes[-1]):
            return None
        if self._balance.fixed_part is not None and self._adaptive:
            self._hold(stage.rate, (self._timeline.next_stop(last.t) - end) / (end - last.t))
        return self._accept(nodes[-self.top_order - 2 :], order + 2, point, order, fine)

    def _hold(self, rate: float, steps_to_come: float) -> None:
        self._controller.hold(rate)
        if self._controller.held >= _LONG_HOLD:
            self._newton.expect(steps_to_come * (1 + self._brief.settings.estimate_error))

    def _accept(
        self, nodes: list[Node], used: int, point: Point, order: int, fine: Close | None = None
    ) -> Stride:
        self._judge.accept()
        sizes = self._allowance.reach(point.t, point.state)
        errors = self._errors(nodes[-1].error)
        if errors.estimates is not None:
            self._allowance.observe(
                errors.estimates, cornered=fine is not None and self._balance.cornered
            )
            far = self._measure.whole(errors.estimates) > self._measure.whole(self.assumed_sizes)
            if not np.isfinite(errors.estimates).all() or (far and self._adaptive):
                self.lost, nodes = True, [node.with_error(None, None) for node in nodes]
                errors = self._errors(None)
        self._nodes, self._window, self._fine = nodes, nodes[-used:], fine
        self._point, self._starting = point, False
        of_steps = 0 * sizes if errors.estimates is None else errors.estimates
        return Stride(order, sizes, errors, of_steps, np.zeros_like(sizes))

    def _errors(self, deviation: np.ndarray | None) -> Errors:
        if deviation is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                errors = self._margin * self._measure.errors(deviation)
                return Errors(np.fmin(errors, np.inf))
        return Errors(np.full(len(self._measure.atol), np.inf) if self.lost else None)
