"""A * X = B as the paper solves it."""

from .. import _core
from .._support.cached import cached
from .._sweeps.goal import Goal
from .._sweeps.iteration import Iteration
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .consistent import Consistent, Equations
from .rescue import Rescue


class Swept(Consistent):
    @cached
    def _iteration(self) -> Iteration:
        return Iteration(self.slices, self.table, self.options)

    def find(self, chunk: Equations, observer: Observer) -> Outcome:
        packing, columns = chunk.packing, chunk.columns
        if self.plan.warm is None:
            start = self.start(packing, columns)
        else:
            start = packing.pack_x(self.plan.warm[:, columns], self.units.x)
        goal, maxiter = Goal(chunk.targets), self.options.maxiter
        outcome = self._iteration.run(packing, chunk.b, start, goal, maxiter, observer)
        if outcome.status == _core.Status.STALLED:
            rescue = Rescue(packing, chunk.A, chunk.b, chunk.targets.sum(), self.options)
            rescue.improve(outcome, self.start(packing, columns), chunk.size)
        return outcome
