"""A * X = B as the paper solves it, and what is done for a run that stalls."""

from dataclasses import replace

import numpy as np

from . import _core
from ._arrays import exponent_of
from ._formulation import Formulation, Part
from ._iteration import Iteration, Outcome, Watch
from ._problem import Problem
from ._space import GAIN, INVERSE, Space, equations


class Consistent(Formulation):
    """Each equation is scaled to size 1, which no projection notices, and weighed back."""

    def __init__(self, problem: Problem, team: _core.Team) -> None:
        problem.require_memory(height=problem.A.shape[1])
        peaks, x0_peak = problem.scan(team)
        super().__init__(problem, problem.A.slices(problem.dtype, team), team)
        self._B, options = problem.B, self.options
        if self._worth_reordering():
            order = options.rng.permutation(len(peaks))
            self.slices, self._B, peaks = (
                self.slices.reordered(order, team),
                self._B[order],
                peaks[order],
            )
            options = replace(options, strategy="is")
        slices = self.slices
        in_use = slices.row_norms(team).any(axis=0)
        sizes = (exponent_of(peaks) - slices.exponents)[in_use & (peaks > 0)]
        self.x_exponent = self.unit_of_x(int(sizes.max()) if sizes.size else None, x0_peak)
        self.b_exponent = self.rule_exponent = (
            int(exponent_of(peaks.max())) if peaks.any() else slices.unit + self.x_exponent
        )
        self._row_exponents = np.where(in_use, slices.exponents + self.x_exponent, self.b_exponent)
        limit = np.finfo(problem.dtype).maxexp // 2 - 16
        self._weights = np.exp2(np.clip(self._row_exponents - self.b_exponent, -1000.0, limit))
        table = equations(slices, team, weights=self._weights)
        self._iteration = Iteration(slices, table, options)

    def _worth_reordering(self) -> bool:
        """Whether to store the rows shuffled, which gives the same iterates.

        Short sparse rows that do not fit in cache take twice as long to fetch at random. The copy
        of A and B must be small enough not to matter.
        """
        slices, options = self.slices, self.options
        stored = slices.values[0].nbytes
        return (
            slices.indptr is not None
            and isinstance(options.strategy, str)
            and options.strategy == "so"
            and options.method not in ("direct", "takshbm")
            and 1 << 22 < stored < (1 << 29) / len(slices.values)
            and self._B.nbytes < stored
        )

    def solve_part(self, space: Space, columns: slice, watch: Watch) -> Part:
        b = space.pack_b(self._B[:, columns], self._row_exponents)
        system = space.system(self.slices, self._iteration.table)
        targets, size = self.targets(space, b, self._weights)
        if self.options.method == "direct":
            outcome = self._factorise(space, system, b, columns, targets.sum(), size)
        else:
            outcome = self._iteration.run(
                space, b, self.start(space, columns), targets, self.options.maxiter, watch
            )
            if outcome.status == _core.Status.STALLED and self._above_rounding(outcome, size):
                self._rescue(space, system, b, targets, outcome, watch)
        residual = outcome.residual
        return Part(outcome.x, outcome.status, outcome.epochs, residual, size, residual, size)

    def _above_rounding(self, outcome: Outcome, size: float) -> bool:
        return (100 * self.eps) ** 2 * size < outcome.residual < np.inf

    def _factorise(
        self,
        space: Space,
        system: _core.System,
        b: np.ndarray,
        columns: slice,
        target: float,
        size: float,
    ) -> Outcome:
        """Solve with rows of equal size, and with their true sizes if that leaves a residual."""
        from ._direct import solve_slices

        for scales in (np.ones_like(self._weights), self._weights):
            x = solve_slices(space, self.slices, scales, b, 0.0, self.start(space, columns), True)
            outcome = Outcome(x, _core.Status.STALLED, 0, system.apply(x, b, None).sum())
            if outcome.residual <= target or not self._above_rounding(outcome, size):
                break
        return outcome

    def _rescue(
        self,
        space: Space,
        system: _core.System,
        b: np.ndarray,
        targets: np.ndarray,
        outcome: Outcome,
        watch: Watch,
    ) -> None:
        """Improve the best iterate of a run that stalled well above rounding level."""
        table = self._iteration.table
        inverse = table[..., INVERSE]
        faint = inverse > 100 * np.where(table[..., GAIN] > 0, inverse, np.inf).min(axis=0)
        if faint.any() and not self.options.split:
            # At a faint frequency rounding is noise, and through the common step it stops all.
            left = self.options.maxiter - outcome.epochs
            split = self._iteration.run_split(
                space, b, outcome.x.copy(), targets, left, watch.monitor
            )
            if split.residual < outcome.residual:
                outcome.x, outcome.residual = split.x, split.residual
        if outcome.residual <= targets.sum():
            return

        # A projection trusts one noisy equation fully. LSQR averages over them all.
        from scipy.sparse.linalg import LinearOperator, lsqr

        def packed(vector: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(vector, space.real)

        operator = LinearOperator(
            (len(b), len(outcome.x)),
            matvec=lambda v: space.product(system, packed(v)),
            rmatvec=lambda v: space.adjoint_product(system, packed(v)),
            dtype=space.real,
        )
        with np.errstate(all="ignore"):
            excess = space.product(system, outcome.x, b)
            x = outcome.x - packed(lsqr(operator, excess, iter_lim=50 + 2 * outcome.epochs)[0])
        if (residual := system.apply(x, b, None).sum()) < outcome.residual:
            outcome.x, outcome.residual = x, residual
