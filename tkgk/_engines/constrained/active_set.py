"""Small real problems with bounds or l1: the core's active set on one explicit matrix M."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Status
from ..._problem.part import Part
from ..._problem.parts import solve_by_parts
from ..._problem.problem import Problem
from ..._problem.refine import refine
from ..._problem.step import Outcome, Step
from ..._support.blas_threads import single_threaded_blas
from ..._support.resources import kernels_for, require_memory
from ..._tensor.packed_columns import PackedColumns
from ..._tensor.tables import ROW_SCALE, WEIGHT
from .optimality import columns_of_a_fit, measured
from .region import Columns

_COLUMNS = 128  # of the matrix at a time
_CACHED_ENTRIES = 1 << 18  # an explicit matrix this small gains nothing by compression
_DOUBLE = np.dtype(np.float64)
_EPS = float(np.finfo(_DOUBLE).eps)
_FLAT = 1e-3  # of rtol: the cosine between r and a column, below which its entry has no slope
_CROWDED = 0.5  # of the equations: a start with more free entries is slower than none
_LEAST_GAIN = 0.25  # of the squared criterion, for a round on the true residual to earn another
_PENALTY_STEP = 0.1  # of the weight of x's norm in `solve`: the residual falls by its square
_LEAST_WEIGHT = 1e-13  # of ||A||: less would be lost in rounding


def flat(tensor: np.ndarray) -> np.ndarray:
    """A row for each column of a tensor."""
    return np.ascontiguousarray(tensor.transpose(1, 0, 2)).reshape(tensor.shape[1], -1)


def folded(rows: np.ndarray, n: int) -> np.ndarray:
    return np.ascontiguousarray(rows.reshape(len(rows), -1, n).transpose(1, 0, 2))


def is_compressed(shape: tuple[int, int, int]) -> bool:
    """Whether a Cholesky factor of A^H A stands in for a tall A. That resolves half the digits."""
    m, l, n = shape
    return m > 2 * l and m * l * n * n > _CACHED_ENTRIES


class Explicit:
    """`columns` has those of M in its rows. ||M x - b|| differs from ||A*x - B|| by a constant."""

    def __init__(self, problem: Problem) -> None:
        slices, self._pivots = problem.slices, None
        if is_compressed(slices.shape):
            self._factorise(gram_matrix(problem))
        elif slices.shape[2] == 1 and slices.transform.is_identity:
            scales = problem.table[0, :, ROW_SCALE] * problem.table[0, :, WEIGHT]
            matrix = slices.dense(slices.stacks[0].entries)[0]
            self.columns = np.multiply(matrix.T, scales * np.sign(slices.factors.real), order="C")
        else:
            self.columns = np.vstack(list(_products(problem, is_gram=False)))

    def _factorise(self, gram: np.ndarray) -> None:
        import scipy.linalg

        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        gram /= sizes * sizes[:, None]
        with single_threaded_blas():
            factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(gram.T, lower=1, overwrite_a=1)
        self.columns = np.zeros((len(gram), max(rank, 1)))
        self.columns[pivots - 1, :rank] = np.tril(factor[:, :rank]) * sizes[pivots - 1, None]
        self._pivots = pivots[:rank] - 1

    def residuals(self, part: Part, x: np.ndarray) -> np.ndarray:
        """M x - b, in a row for each column of the tensor x."""
        packing, (_, p, n) = part.packing, x.shape
        packed = packing.pack_x(x, 0) if x.any() else None
        excess = packing.product(part.A, packed, part.b)
        if self._pivots is None:
            return flat(packing.unpack_b(excess, 0, np.empty((part.A.m, p, n))))
        import scipy.linalg

        gradient = packing.unpack_x(packing.adjoint_product(part.A, excess), 0, np.empty(x.shape))
        if not len(self._pivots):
            return np.zeros((p, self.columns.shape[1]))
        factor, gradients = self.columns[self._pivots], flat(gradient).T[self._pivots]
        with single_threaded_blas():
            return scipy.linalg.solve_triangular(factor, gradients, lower=True).T.copy()


def gram_matrix(problem: Problem) -> np.ndarray:
    """A^H A as a real matrix in double, on the flat real view of a column of x."""
    return np.vstack(list(_products(problem, is_gram=True)), dtype=np.float64)


def _products(problem: Problem, is_gram: bool) -> Iterator[np.ndarray]:
    """A, or A^H A, times each unit vector: a few at a time, in rows."""
    slices, dtype, (m, l, n) = problem.slices, problem.request.dtype, problem.slices.shape
    real, size = np.finfo(dtype).dtype, l * n * (2 if dtype.kind == "c" else 1)
    for start in range(0, size, _COLUMNS):
        units = folded(np.eye(min(_COLUMNS, size - start), size, start, real).view(dtype), n)
        packing = PackedColumns(slices, units.shape[1], dtype, problem.team)
        A, packed = packing.system(slices, problem.table), packing.pack_x(units, 0)
        out = np.empty((l if is_gram else m, *units.shape[1:]), dtype)
        if is_gram:
            _core.NormalPass(A)(packed, 1, 0, packing.zeros(m), gram := packing.empty(l))
            packing.unpack_x(gram, 0, out)
        else:
            packing.unpack_b(packing.product(A, packed), 0, out)
        yield flat(out).view(real)


def active_set_bytes(problem: Problem) -> float:
    """For M, with rows for a damping, and for the factors of each worker."""
    (m, l, n), has_damping = problem.slices.shape, problem.damp or not problem.least_squares
    rows = n * (min(m, l) if is_compressed((m, l, n)) else m) + (l * n if has_damping else 0)
    workers, most = min(problem.team.workers, problem.request.B.shape[1]), min(rows, l * n)
    return _DOUBLE.itemsize * (2 * rows * l * n + workers * most * (rows + most))


def active_set(problem: Problem, step: Step) -> Outcome:
    require_memory(active_set_bytes(problem), "an active set", "give maxiter")
    explicit = Explicit(problem)
    solve_part = _minimise if problem.least_squares else _solve
    return solve_by_parts(problem, step, lambda part: solve_part(part, explicit))


class _Fits:
    """For each column of a part: ||A*x - B||^2 + weight^2 ||x - centre||^2, with l1 and bounds."""

    def __init__(self, part: Part, explicit: Explicit, columns: Columns) -> None:
        self._part, self._explicit, region = part, explicit, columns.region
        self._lower, self._upper = [
            flat(np.broadcast_to(side, region.shape))
            if side.ndim
            else np.broadcast_to(side, (region.shape[1], len(explicit.columns)))
            for side in (region.lower, region.upper)
        ]
        self.steps = 0

    def minimiser(
        self,
        x: np.ndarray,
        weight: float,
        centre: np.ndarray | float,
        threshold: float,
        eps: float,
        slack: float = 0.0,
    ) -> np.ndarray:
        """From a start within the bounds. `eps` is the rounding in A."""
        part, matrix = self._part, self._explicit.columns
        residuals, moved = self._explicit.residuals(part, x), flat(x).copy()
        if weight:
            matrix = np.hstack([matrix, weight * np.eye(len(matrix))])
            residuals = np.hstack([residuals, weight * flat(x - centre)])
        cosine = _FLAT * part.problem.rule.rtol if slack else 0
        team = part.packing.team
        core = _core.ActiveSet(kernels_for(_DOUBLE), team, matrix, threshold, eps, cosine)
        sizes, slacks = np.sqrt(part.b_norms_sq), np.full(len(moved), slack)
        steps = core.solve(moved, residuals, self._lower, self._upper, sizes, slacks)
        self.steps += int(np.abs(steps).max())
        return folded(moved, x.shape[2])


def _minimise(part: Part, explicit: Explicit) -> Outcome:
    problem, columns = part.problem, columns_of_a_fit(part)
    region, fits = columns.region, _Fits(part, explicit, columns)
    x = region.shrunk(region.zeros())
    if part.step.resume_from is not None:
        near = region.shrunk(columns.scaled(part.step.resume_from), 0)
        equations = explicit.columns.shape[1] * (1 + bool(problem.damp))
        is_crowded = region.free(near).sum(axis=(0, 2), keepdims=True) > _CROWDED * equations
        x = near if is_compressed(problem.slices.shape) else np.where(is_crowded, x, near)
    slack = math.sqrt(part.target / (4 * x.size))
    share_of_a = part.a_norm / (math.hypot(part.a_norm, problem.damp) or 1)  # damp has no rounding
    eps = _EPS * max(1, columns.coarseness * share_of_a)

    def correct(last: Outcome) -> tuple[Outcome, float]:
        nonlocal x
        x = fits.minimiser(x, problem.damp, 0.0, float(region.threshold), eps, slack)
        outcome = measured(part, columns, x, Status.STALLED, 0, is_verified=True)
        return outcome, outcome.criterion_sq

    outcome, _ = refine(correct, Outcome(x, Status.RUNNING, 0), part.target, _LEAST_GAIN)
    return replace(outcome, steps=fits.steps)


def _solve(part: Part, explicit: Explicit) -> Outcome:
    """The objective of `solve` is a penalty, whose weight falls until the residual is small enough.

    Each such x is the best of all that have its A*x.
    """
    problem, packing = part.problem, part.packing
    columns = Columns(part, problem.scales.units.x)
    region = columns.region
    fits = _Fits(part, explicit, columns)
    x0 = columns.scaled(problem.request.x0)
    x, a_norm = region.shrunk(x0), part.a_norm or 1.0
    weight = a_norm * math.sqrt(min(max(problem.rule.rtol, _EPS), 1))
    least_weight = a_norm * max(_LEAST_WEIGHT, _EPS * columns.coarseness * _PENALTY_STEP)
    while True:
        x = fits.minimiser(x, weight, x0, weight**2 * float(region.threshold), _EPS)
        packed = packing.pack_x(columns.rounded(x), 0)
        residual_sq = part.residual_sq(packed)
        if residual_sq <= part.target or weight < least_weight:
            break
        weight *= _PENALTY_STEP
    rounding_sq = part.rounding_sq(packed) * columns.coarseness**2
    return Outcome(
        packed,
        Status.STALLED,
        0,
        residual_sq,
        criterion_sq=residual_sq,
        rounding_sq=rounding_sq,
        is_least_squares_solution=residual_sq > part.target,
        steps=fits.steps,
        tensor=columns.exported(x),
    )
