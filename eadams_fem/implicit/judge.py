"""Whether a step that has been solved may stand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .allowance import Allowance
from .controller import Controller
from .gauge import Gauge
from .history import Node, local_errors

#: In one step the global error may double, and grow by so many local tolerances more. Beyond
#: that, the inside of the step holds something that its ends did not show.
_LEEWAY = 3.0
#: Where a function of u might have a narrow window, a step aims to move the solution by at most
#: this share of its size, and is rejected for moving it twice as far.
_LONGEST_MOVE = 0.06


class Judge:
    """Tells the controller what it finds. Given steps always stand. Every method is collective."""

    def __init__(
        self, gauge: Gauge, allowance: Allowance, controller: Controller, nonlinear: bool
    ) -> None:
        self._gauge, self._allowance, self._controller = gauge, allowance, controller
        self._nonlinear, self._adaptive = nonlinear, bool(allowance.tolerances)

    def allows_step(self, nodes: list[Node], orders: Sequence[int], parts: int = 1) -> bool:
        """By its local error at these orders, and by how far it has moved the solution.

        The step is made of the last ``parts`` intervals between the nodes; a start has several.
        """
        before, after = nodes[-1 - parts], nodes[-1]
        self._k, self._parts, self._room = after.t - before.t, parts, np.inf
        allowance, change = self._allowance, after.state - before.state
        if parts > 1 or allowance.peaks.min() == 0:
            # Nothing else tells how large a species will be that has only now appeared.
            allowance.expect(change)
        limits, ratio = (
            allowance.apparent() if self._adaptive else allowance.newton(),
            self._gauge.ratio,
        )
        self._errors = {
            order: parts * ratio(error, limits)
            for order, error in zip(orders, local_errors(nodes, orders), strict=True)
        }
        if not self._adaptive:
            return True
        if self._nonlinear and (move := self._gauge.norms(change).max()):
            self._room = _LONGEST_MOVE * allowance.largest / move
        if self._errors[min(self._controller.order, max(self._errors))] > 1:
            self._controller.reject(self._k, self._errors, starting=parts > 1)
        elif self._room < 0.5:
            self._controller.retreat(self._k * self._room)
        else:
            return True
        return False

    def allows_error(self, before: Node, after: Node) -> bool:
        """By what the same step has done to the global error."""
        if not self._adaptive or before.error is None or after.error is None:
            return True
        old, new = (
            self._gauge.ratio(n, self._allowance.local()) for n in (before.error, after.error)
        )
        surprise = (new - 2 * old) / _LEEWAY
        if surprise > 1:
            raised = {order: max(error, surprise) for order, error in self._errors.items()}
            self._controller.reject(self._k, raised, starting=self._parts > 1)
        return surprise <= 1

    def accept(self) -> None:
        """The next step follows on from the last part of this one."""
        errors = {order: error / self._parts for order, error in self._errors.items()}
        self._controller.accept(self._k / self._parts, errors, self._room * self._parts)
