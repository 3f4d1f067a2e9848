"""Damped least squares for m < l: the least-norm solution of [A, damp I] [x; v] = B."""

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.equations import equations
from .._request.request import Request
from .._sweeps.goal import Goal
from .._sweeps.iteration import Iteration
from .._sweeps.observer import Observer
from .formulation import ChunkResult
from .minimisation import ACCURATE, SHARE, Fit, Minimisation, best_multiple
from .objective import Objective
from .plan import Plan


class Wide(Minimisation):
    def __init__(
        self, request: Request, plan: Plan, objective: Objective, team: _core.Team
    ) -> None:
        super().__init__(request, plan, objective, team)
        table = equations(self.slices, team, diag=objective.damp)
        self._iteration = Iteration(self.slices, table, self.options, normal=True)

    def minimise(self, fit: Fit, observer: Observer) -> ChunkResult:
        goal = Goal(SHARE * fit.targets)
        if self.options.default_tolerance:
            # The least objective is damp^2 ||[x; v]||^2, and LSQR's rule is relative to that.
            goal = replace(goal, angle=(self.options.rtol * min(self.objective.strength, 1)) ** 2)
        outcome = self._iteration.run(
            fit.packing, fit.b, self._start(fit), goal, self.options.maxiter, observer
        )
        result = self.judge(fit, replace(outcome, x=observer.answer(fit.packing, outcome.x)))
        # With this much damping, only rounding stalls a run.
        cut_short = outcome.status in (_core.Status.MAXITER, _core.Status.STOPPED)
        return replace(result, lacks=ACCURATE) if cut_short and goal.angle < math.inf else result

    def _start(self, fit: Fit) -> np.ndarray | None:
        """[A^H y; damp y] for y along the residual of x0: in the span of the equations."""
        packing, damp = fit.packing, self.objective.damp
        if (x := self.hint(fit)) is None:
            return None
        x *= best_multiple(x, packing.product(fit.A, x), fit.rhs, damp)
        y = packing.product(fit.A, x, fit.b)
        x = packing.adjoint_product(fit.A, y)
        start = packing.stack(x, y * damp)
        start *= best_multiple(y, x, fit.b, damp)
        return start
