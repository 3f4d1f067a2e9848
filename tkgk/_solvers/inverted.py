"""A * X = B by a factorisation of each slice, refined on the true residual."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._direct.routes import CannotFactorise
from .._operators.packed_columns import PackedColumns, inner
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .consistent import Consistent, Equations

_GAIN = 0.01  # a refinement must shrink the squared residual by this factor to earn another
_ROUGH = 1e-4  # LU in single precision may meet a tolerance above this unrefined
_ILL_SCALED = 1e-3  # over eps: a condition number from which rows of equal size may do better


class Inverted(Consistent):
    def find(self, chunk: Equations, observer: Observer) -> Outcome:
        from .._direct.factors import Recipe, factors_of
        from .._direct.row_subset import row_subset_of

        if self.plan.row_subset is not None:
            subset = row_subset_of(self.slices, self.plan.row_subset, self.team)
            self.condition = subset.condition
            is_rough, solve = self.plan.row_subset != chunk.packing.real, subset.solve
            if is_rough and chunk.A.m > chunk.A.l and self.options.rtol < _ROUGH:
                solve = functools.partial(
                    subset.solve_refined, chunk.A, max(self.options.rtol, self.eps)
                )
            return self._refined(chunk, solve, is_rough)

        def solver(factors: Any) -> Callable[[PackedColumns, np.ndarray], np.ndarray]:
            return functools.partial(factors.solve, may_svd=not self.plan.needs_full_rank)

        recipe = Recipe(reused=self.plan.reuses_factors(self.request))
        columns = self.request.B.shape[1]
        factors = factors_of(self.slices, recipe, columns, self.team)
        if factors.scales is None:
            outcome = self._refined(chunk, solver(factors))
            self.condition = factors.condition
            return outcome

        # Rows of very different sizes. Beside the large ones, small ones may pass for rounding.
        weighed = None
        with contextlib.suppress(CannotFactorise):
            weighed = self._refined(chunk, solver(factors))
            self.condition = factors.condition
            if factors.has_full_rank and (self.condition or 1) * self.eps < _ILL_SCALED:
                return weighed
        factors = factors_of(self.slices, replace(recipe, equilibrated=True), columns, self.team)
        equal = self._refined(chunk, solver(factors))
        enough = max(chunk.targets.sum(), self.rounding_level(chunk.size, 0, equal.x))
        return (
            equal if weighed is None or equal.residual <= max(enough, weighed.residual) else weighed
        )

    def _refined(
        self,
        chunk: Equations,
        solve: Callable[[PackedColumns, np.ndarray], np.ndarray],
        is_rough: bool = False,
    ) -> Outcome:
        """Solve again for a residual that misses the target, for as long as that gains."""
        packing, start = chunk.packing, self.start(chunk.packing, chunk.columns)
        x, rest, residual = start, chunk.b, math.inf
        if start is not None:
            rest = packing.empty(chunk.A.m)
            chunk.A.apply(start, chunk.b, rest, plain=True)
        while True:
            better = solve(packing, rest)
            if x is not None:
                better += x
            # Factors in the working precision seldom need the residual itself.
            kept = packing.empty(chunk.A.m) if is_rough else None
            before, left = residual, float(chunk.A.apply(better, chunk.b, kept, plain=True).sum())
            if x is None or x is start or left < before:
                x, residual = better, left
            if not chunk.targets.sum() < residual < _GAIN * before:
                break
            size = inner(x, x) + (0 if start is None else inner(start, start))
            if not is_rough and residual > self.eps * (chunk.size + self.gain**2 * size):
                break  # that is not the factors' fault
            rest = packing.empty(chunk.A.m) if kept is None else kept
            if kept is None:
                chunk.A.apply(x, chunk.b, rest, plain=True)
        return Outcome(x, _core.Status.STALLED, 0, residual)
