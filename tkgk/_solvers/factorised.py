"""Least squares by a factorisation of each slice."""

import functools
import math

import numpy as np

from .. import _core
from .._request.request import Request
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .formulation import ChunkResult
from .minimisation import Fit, Minimisation
from .objective import Objective
from .plan import Plan


class Factorised(Minimisation):
    def __init__(
        self, request: Request, plan: Plan, objective: Objective, team: _core.Team
    ) -> None:
        from .._direct.factors import Recipe, factors_of

        super().__init__(request, plan, objective, team)
        self._may_svd = not plan.needs_full_rank
        reused = plan.streams(request) if objective.has_penalty else plan.reuses_factors(request)
        recipe = Recipe(objective.damp, any_damp=objective.is_one_of_many, reused=reused)
        self._factors = functools.partial(factors_of, self.slices, recipe, request.B.shape[1], team)

    def minimise(self, fit: Fit, observer: Observer) -> ChunkResult:
        packing, factors = fit.packing, self._factors()

        def moved(start: np.ndarray | None) -> ChunkResult:
            if start is None:
                x = factors.solve(packing, fit.b, scale_b=False, may_svd=self._may_svd)
            else:
                excess = packing.product(fit.A, start, fit.b)
                x = start - factors.solve(packing, excess, scale_b=False, may_svd=self._may_svd)
            return self.judge(fit, Outcome(x, _core.Status.STALLED, 0, math.nan))

        result = moved(None if self.damp else self.start(packing, fit.columns))
        if result.measure > fit.targets.sum() and not self.objective.damp:
            result = min(result, moved(result.x), key=lambda each: each.measure)
        self.condition = factors.condition
        return result
