"""Some columns of the problem, packed: what an engine works on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._core import cached
from .._support.scaling import exponent_of
from .._tensor.packed_columns import PackedColumns, inner
from .maps import Pass, RowMaps, Support
from .monitor import Observer
from .problem import Problem
from .step import Outcome, Step

_TIGHT_EPS = 1e7  # rounding may reach a relative tolerance below this many eps


@dataclass
class Part:
    """Some columns of B, packed as `b`, with the system A that acts on them."""

    problem: Problem
    step: Step
    columns: slice
    packing: PackedColumns
    b: np.ndarray
    observer: Observer

    @cached
    def A(self) -> _core.System:
        return self.packing.system(self.problem.slices, self.problem.table)

    @cached
    def a_norm(self) -> float:
        """A lower bound on ||A||, which an engine may sharpen."""
        return self.problem.a_norm

    @cached
    def own_b_norms_sq(self) -> np.ndarray:
        """Of each column."""
        weights = self.problem.scales.row_weights
        return self.packing.column_norms(self.b, 1.0 if weights is None else weights)

    @cached
    def b_norms_sq(self) -> np.ndarray:
        """The same as tolerances see them, where the problem is a part of a whole."""
        whole, unit = self.problem.request.A.whole, self.problem.scales.units.residual
        if whole is None:
            return self.own_b_norms_sq
        return whole.blended(self.own_b_norms_sq, whole.b_norms[self.columns], unit)

    @cached
    def b_norm_sq(self) -> float:
        return float(self.b_norms_sq.sum())

    @cached
    def normal_b(self) -> np.ndarray:
        """A^H B, for least squares."""
        normal_b = self.packing.empty(self.A.l)
        self.normal_pass(None, 0, 1, self.rhs, normal_b)
        return normal_b

    @cached
    def plain_pass(self) -> _core.NormalPass:
        """Over the slices alone, as `A` is."""
        return _core.NormalPass(self.A)

    @cached
    def row_maps(self) -> RowMaps | None:
        if self.problem.request.entry_shares is None and not self.problem.operators:
            return None
        return RowMaps(self.problem, self.packing, self.A, self.columns)

    @cached
    def support(self) -> Support | None:
        request = self.problem.request
        if request.mask is None:
            return None
        return Support(self.packing, request.mask[:, self.columns], request.dtype)

    @cached
    def normal_pass(self) -> Pass:
        return self.row_maps or self.plain_pass

    @cached
    def rhs(self) -> np.ndarray:
        """B, laid out as that pass has its u."""
        return self.b if self.row_maps is None else self.row_maps.flat(self.b)

    @cached
    def references_sq(self) -> np.ndarray:
        """Each column's criterion at x = 0. If they all vanish, the start sets the scale."""
        problem, request, packing = self.problem, self.problem.request, self.packing
        norms = packing.column_norms(self.normal_b) if problem.least_squares else self.b_norms_sq
        if problem.least_squares and (whole := request.A.whole) is not None:
            unit = problem.scales.units.criterion
            norms = whole.blended(norms, whole.references[self.columns], unit)
        is_started = request.x0 is not None or request.constraints is not None
        if not is_started or request.options.atol or norms.any():
            return norms
        if self.columns.stop - self.columns.start < request.B.shape[1] and request.B.any():
            return norms
        stretch = self.a_norm**2 if problem.least_squares else self.a_norm
        return stretch**2 * packing.column_norms(self.pack_x(request.start_within_bounds()))

    @cached
    def targets(self) -> np.ndarray:
        """The squared criterion that each tile may keep."""
        problem, split = self.problem, self.step.options.split
        units, columns = problem.scales.units, problem.request.B.shape[1]
        targets = problem.rule.targets(self.packing, self.references_sq, units, columns, split)
        if problem.gradient_rtol is None or math.isinf(problem.gradient_rtol):
            return targets
        return np.minimum(targets, self.damped_targets(problem.gradient_rtol))

    def damped_targets(self, rtol: float) -> np.ndarray:
        """For a gradient of rtol damp ||B||, which bounds the error by rtol ||B|| / damp."""
        problem = self.problem
        damp = problem.damp or min(problem.relative_damp, 1) * problem.a_norm  # or a penalty's
        return (rtol * damp) ** 2 * self.packing.shares(self.b_norms_sq)

    @cached
    def target(self) -> float:
        return float(self.targets.sum())

    def sharper_a_norm(self) -> float:
        """A lower bound on ||A|| that B improves where the columns of A are much alike."""
        stretch_sq = inner(self.normal_b, self.normal_b) / (self.b_norm_sq or 1)
        return max(self.a_norm, math.sqrt(stretch_sq))

    def pack_x(self, tensor: np.ndarray) -> np.ndarray:
        """These columns of a tensor like x."""
        return self.packing.pack_x(tensor[:, self.columns], self.problem.scales.units.x)

    def x0(self) -> np.ndarray | None:
        """The point that the answer is nearest to, or None for zero. Damping forgets x0."""
        x0 = self.problem.request.x0
        return None if x0 is None or self.problem.given_damp else self.pack_x(x0)

    def origin(self) -> np.ndarray:
        """The same, with zeros for None."""
        x0 = self.x0()
        return self.packing.zeros(self.A.l) if x0 is None else x0

    def best_multiple_of_x0(self, damp: float) -> np.ndarray | None:
        """A start for least squares that a bad x0 cannot spoil. None if x0 is of no use."""
        x0, peak = self.problem.request.x0, self.problem.peaks[1]
        if x0 is None or not peak:
            return None
        x = self.packing.pack_x(x0[:, self.columns], exponent_of(peak))
        image = self.excess(x) + self.rhs
        if inner(image, image) < self.problem.rule.eps * inner(x, x):  # it is in the null space
            return None
        return x * best_multiple(x, image, self.normal_b, damp)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """A x - B."""
        if self.row_maps is not None:
            return self.excess_and_gradient(x)[0]
        return self.packing.product(self.A, x, self.b)

    def excess_and_gradient(
        self,
        x: np.ndarray | None,
        excess: np.ndarray | None = None,
        gradient: np.ndarray | None = None,
        is_damped: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A x - B, and A^H times that plus damp^2 x, in one pass. Given arrays are overwritten."""
        problem = self.problem
        excess = _core.empty_aligned(self.rhs.shape, self.rhs.dtype) if excess is None else excess
        gradient = self.packing.empty(self.A.l) if gradient is None else gradient
        if problem.scales.row_weights is None:
            np.negative(self.rhs, out=excess)
        else:
            self.A.apply(None, self.b, excess)
        if x is None and problem.least_squares:
            np.negative(self.normal_b, out=gradient)
        else:
            self.normal_pass(x, 1, 1, excess, gradient)
        if x is not None and problem.damp and is_damped:
            self.packing.kernels.combine(problem.damp**2, x, 1, gradient)
        if self.support is not None:
            self.support.project(gradient)
        return excess, gradient

    def residual_sq(self, x: np.ndarray) -> float:
        if self.row_maps is not None:
            excess = self.excess(x)
            return inner(excess, excess)
        return float(self.A.apply(x, self.b, None).sum())

    def meets_rse(self, x: np.ndarray) -> bool:
        return self.observer.rse_of(x) < self.problem.rule.rse_tol

    def rounding_sq(self, x: np.ndarray) -> float:
        """The squared residual that rounding can leave."""
        return self.problem.rule.residual_rounding_sq(self.b_norm_sq, self.a_norm, x)

    def measured(
        self, outcome: Outcome, excess: np.ndarray | None = None, gradient: np.ndarray | None = None
    ) -> Outcome:
        """With the true residual and criterion of its x, whose excess and gradient may be known."""
        problem, x = self.problem, outcome.x
        if not problem.least_squares:
            residual_sq = outcome.residual_sq if excess is None else inner(excess, excess)
            if math.isnan(residual_sq):
                residual_sq = self.residual_sq(x)
            # The rounding takes a pass over x, so it is found only where it may matter.
            is_tight = problem.rule.rtol < _TIGHT_EPS * problem.rule.eps
            rounding_sq = self.rounding_sq(x) if is_tight or residual_sq > self.target else 0.0
            outcome.residual_sq = outcome.criterion_sq = residual_sq
            outcome.rounding_sq = rounding_sq
            return outcome
        if excess is None or gradient is None:
            excess, gradient = self.excess_and_gradient(x)
        return replace(
            outcome,
            residual_sq=self.data_norm_sq(excess),
            criterion_sq=inner(gradient, gradient),
            rounding_sq=self.a_norm**2 * self.rounding_sq(x),
        )

    def data_norm_sq(self, excess: np.ndarray) -> float:
        """Without the rows of a penalty."""
        if self.row_maps is not None:
            excess = self.row_maps.data_rows(excess)
        elif self.problem.has_penalty:
            excess = self.packing.take_rows(excess, 0, len(self.problem.B))
        return inner(excess, excess)


def best_multiple(x: np.ndarray, image: np.ndarray, rhs: np.ndarray, damp: float) -> np.ndarray:
    """The factor t that is best for t x in (M^H M + damp^2) x = rhs, given image = M x."""
    curvature = inner(image, image) + damp**2 * inner(x, x)
    return np.asarray(inner(x, rhs) / curvature if curvature else 0, x.dtype)
