"""A short way for small dense systems, where scaling and packing would take most of the time.

It serves only ordinary ones: of moderate size, with full rank and a modest condition number.
"""

import functools

import numpy as np

from .. import _core
from .._operators.layout import FREQUENCY
from .._operators.matrices import Matrices
from .._problem.outcome import Outcome
from .._problem.plan import Refused
from .._support import machine
from .._support.kernels import kernels_for
from .._transforms.transform import Transform
from . import lapack
from .blas_threads import single_threaded_blas
from .estimates import largest_singular, probe_vectors

_ORDINARY = 1e12  # squared norms within this factor of 1 need no scaling in any precision
_NEEDS_SCALING = "A or B needs scaling"
_WORST_ERROR = 1e-4  # eps cond for LU, and eps cond^2 for Cholesky, which are not refined here


def solve_small(
    A: np.ndarray,
    B: np.ndarray,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    fit_error: float | None = None,
) -> Outcome:
    """The least-norm solution of a consistent system; or to `fit_error`, the fit of a tall one."""
    least_squares = fit_error is not None
    (m, l, n), p, eps = A.shape, B.shape[1], float(np.finfo(dtype).eps)
    for_a, for_b = Matrices(l, transform, dtype, team), Matrices(p, transform, dtype, team)
    # One block of memory: the allocator keeps that for the next call, but hands several back.
    a_end, x_size = m * for_a.lanes, l * for_b.lanes
    memory = np.empty(a_end + m * for_b.lanes + x_size, for_a.real)
    packed_x = memory[-x_size:]
    try:
        all_a = for_a.batches(for_a.pack(A, 0, for_a.ones, out=memory[:a_end]))
        all_b = for_b.batches(for_b.pack(B, 0, for_b.ones, out=memory[a_end:-x_size]))
    except FloatingPointError:
        raise Refused(_NEEDS_SCALING) from None

    method, workers = _choose(m, l, p, for_a.spectrum.count, least_squares)
    batches = [
        (*_constants(a.dtype, min(m, l)), a, b, x)
        for a, b, x in zip(all_a, all_b, for_b.batches(packed_x), strict=True)
    ]
    with np.errstate(all="ignore"), single_threaded_blas():
        findings = _core.SmallSlices(for_a.kernels, batches, method).solve(team, workers)
        a_norms_sq, b_norms_sq, residuals, leasts, leasts_factorised, *normal = findings.T
        strongest, first = int(a_norms_sq.argmax()), len(all_a[0])
        largest = largest_singular(
            all_a[0][strongest] if strongest < first else all_a[1][strongest - first]
        )
        magnification = largest / leasts_factorised.min()
        if method in (_core.SmallMethod.GRAM_CHOLESKY, _core.SmallMethod.NORMAL_EQUATIONS):
            magnification **= 2
        weights = for_a.spectrum.weights[for_a.tiles[:, FREQUENCY]] / transform.gain
        b_norm_sq, residual_sq = float(weights @ b_norms_sq), float(weights @ residuals)
    if not all(1 / _ORDINARY < square < _ORDINARY for square in (b_norm_sq, a_norms_sq[strongest])):
        raise Refused(_NEEDS_SCALING)
    if not eps * magnification < (_WORST_ERROR if fit_error is None else fit_error):
        raise Refused("a slice is too ill-conditioned for it")
    out = np.empty((l, p, n), dtype)
    for_b.unpack(packed_x, for_b.ones / transform.gain, 0, out)
    condition = max(1.0, float(largest / leasts.min()))
    reference_sq, criterion_sq, rounding = b_norm_sq, residual_sq, eps * condition
    if least_squares:
        reference_sq, criterion_sq = (float(weights @ squares) for squares in normal)
        rounding *= largest
    return Outcome(
        out,
        _core.Status.STALLED,
        0,
        residual_sq=residual_sq,
        criterion_sq=criterion_sq,
        rounding_sq=rounding**2 * b_norm_sq,
        b_norm_sq=b_norm_sq,
        reference_sq=reference_sq,
        condition=condition,
    )


def solve_in_lanes(a: np.ndarray, b: np.ndarray, team: _core.Team) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares x for a batch of tall slices, and the core's findings for each."""
    (count, m, l), p = a.shape, b.shape[2]
    a, b, x = np.ascontiguousarray(a), np.ascontiguousarray(b), np.empty((count, l, p), a.dtype)
    batch, method = (*_constants(a.dtype, l), a, b, x), _core.SmallMethod.QR_IN_LANES
    workers = 1 + count * m * l * (l + p) // machine.TINY_THREAD_WORK
    return x, _core.SmallSlices(kernels_for(a.dtype), [batch], method).solve(team, workers)


def _choose(
    m: int, l: int, p: int, count: int, least_squares: bool
) -> tuple[_core.SmallMethod, int]:
    """The method for so many slices, and the workers that would repay their start."""
    work = m * l * (min(m, l) + p)
    if m >= l and work <= machine.TINY_WORK and not least_squares:
        return _core.SmallMethod.QR_IN_LANES, 1 + count * work // machine.TINY_THREAD_WORK
    workers = 1 if work <= machine.TINY_WORK else 1 + count * work // machine.SMALL_THREAD_WORK
    if least_squares:
        return _core.SmallMethod.NORMAL_EQUATIONS, workers
    if m == l or m > l >= machine.SUBSET_COLUMNS:
        return _core.SmallMethod.ROWS_LU, workers
    return _core.SmallMethod.GRAM_CHOLESKY, workers


@functools.lru_cache(maxsize=16)
def _constants(dtype: np.dtype, side: int) -> tuple[list[object], np.ndarray]:
    """The routines and the numbers that SmallSlices needs for one type."""
    gram = "herk" if dtype.kind == "c" else "syrk"
    names = "gemm", gram, "trsm", "trsv", "swap", "potrf", "getrf", "getrs"
    numbers = np.append([-1, 0, 1], probe_vectors(1, side, dtype)).astype(dtype)
    return [lapack.routine(name, dtype) for name in names], numbers
