"""What the formulations of least squares share. docs/least-squares.md derives them."""

import abc
import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._operators.equations import equations
from .._operators.packed_columns import PackedColumns, inner
from .._request.request import Request
from .._support.cached import cached
from .._support.scaling import exponent_of
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .formulation import ChunkResult, Formulation
from .objective import Objective
from .plan import Plan

SHARE = 0.9  # of the squared tolerance, for a run: the rest is for the rounding in x

# What an x may lack, though it meets the rule.
LEAST_NORM = "the minimiser of least norm"
ACCURATE = "as accurate as the default tolerance asks"


@dataclass
class Fit:
    """Some columns of B, packed, with the system A and the targets for A^H (B - A x)."""

    packing: PackedColumns
    columns: slice
    A: _core.System
    b: np.ndarray
    rhs: np.ndarray  # A^H B
    norms: np.ndarray  # of each column of B, squared
    targets: np.ndarray
    reference: float

    @cached
    def target(self) -> float:
        return float(self.targets.sum())


class Minimisation(Formulation):
    """A way to minimise an objective. Only the gradient at the x that it finds is trusted."""

    least_squares = True

    def __init__(
        self, request: Request, plan: Plan, objective: Objective, team: _core.Team
    ) -> None:
        super().__init__(request, plan, objective.slices, objective.units, team)
        self.objective, self.damp = objective, objective.given_damp
        self.table = equations(self.slices, team)
        self.gain = float(self.slices.row_sizes(team).max())  # about the norm of A

    @abc.abstractmethod
    def minimise(self, fit: Fit, observer: Observer) -> ChunkResult:
        """Find a minimiser, and have `judge` measure it."""

    def solve_chunk(
        self, packing: PackedColumns, columns: slice, observer: Observer
    ) -> ChunkResult:
        b = packing.pack_b(self.request.B[:, columns], self.units.residual)
        if penalty_rows := self.slices.shape[0] - len(self.request.B):
            b = packing.stack(b, packing.zeros(penalty_rows))
        A = packing.system(self.slices, self.table)
        rhs = packing.adjoint_product(A, b)
        targets, reference = self.targets(packing, columns, packing.column_norms(rhs), self.gain**2)
        fit = Fit(packing, columns, A, b, rhs, packing.column_norms(b), targets, reference)
        result = self.minimise(fit, observer)
        if (
            result.tensor is None
            and result.status == _core.Status.STALLED
            and (result.lacks or result.measure > targets.sum())
        ):
            return self._no_worse_than_the_start(fit, result)
        return result

    def judge(self, fit: Fit, outcome: Outcome, excess: np.ndarray | None = None) -> ChunkResult:
        """Measure the x of an outcome. `excess` is A x - B, if that is known."""
        packing, x, data_rows = fit.packing, outcome.x, len(self.request.B)
        excess = packing.product(fit.A, x, fit.b) if excess is None else excess
        gradient = packing.adjoint_product(fit.A, excess)
        if self.objective.damp:
            gradient += self.objective.damp**2 * x
        if self.objective.has_penalty:
            excess = packing.take_rows(excess, 0, data_rows)
        size = float(fit.norms.sum())
        return ChunkResult(
            x=x,
            status=outcome.status,
            epochs=outcome.epochs,
            residual=inner(excess, excess),
            size=size,
            measure=inner(gradient, gradient),
            reference=fit.reference,
            rounding=self.gain**2 * self.rounding_level(size, self.gain, x),
        )

    def _no_worse_than_the_start(self, fit: Fit, result: ChunkResult) -> ChunkResult:
        def objective(x: np.ndarray) -> float:
            return fit.A.apply(x, fit.b, None).sum() + self.objective.damp**2 * inner(x, x)

        start = self.origin(fit)
        if objective(result.x) <= objective(start):
            return result
        at_start = self.judge(fit, Outcome(start, result.status, result.epochs, math.nan))
        return replace(at_start, lacks=result.lacks)

    def origin(self, fit: Fit) -> np.ndarray:
        """The point that the answer is the nearest minimiser to: x0, unless there is damping."""
        start = None if self.damp else self.start(fit.packing, fit.columns)
        return fit.packing.zeros(self.slices.shape[1]) if start is None else start

    def hint(self, fit: Fit) -> np.ndarray | None:
        """x0 at size 1. Only its direction is used, so that a bad one does no harm."""
        x0, peak = self.request.x0, self.objective.x0_peak
        if x0 is None or not peak:
            return None
        return fit.packing.pack_x(x0[:, fit.columns], exponent_of(peak))


def best_multiple(x: np.ndarray, image: np.ndarray, rhs: np.ndarray, damp: float) -> np.ndarray:
    """The factor t that is best for t x in (M^H M + damp^2) x = rhs, given image = M x."""
    curvature = inner(image, image) + damp**2 * inner(x, x)
    return np.asarray(inner(x, rhs) / curvature if curvature else 0, x.dtype)
