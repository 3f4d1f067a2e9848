"""A short way for a small, sparse, square matrix, where planning would take longer than SuperLU.

It serves only ordinary ones: of moderate size, and clearly of full rank.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core
from .._operators.tensor import Tensor
from .._problem.outcome import Outcome
from .._problem.plan import Refused
from .._support.rank import CLEAR_OF_CUTOFF, rank_cutoff
from .blas_threads import single_threaded_blas
from .estimates import probe_vectors
from .superlu import splu

_ORDINARY = 1e60  # squared norms within this factor of 1 need no scaling in double precision


def solve_small_sparse(A: Tensor, B: np.ndarray, dtype: np.dtype) -> Outcome:
    (m, _, _), wide = A.shape, np.result_type(dtype, np.float64)
    assert A.indptr is not None
    entries, b = np.ascontiguousarray(A.tubes[:, 0, 0], wide), B[:, :, 0].astype(wide)
    # SuperLU takes columns, and the rows of A are those of its transpose.
    transposed = scipy.sparse.csc_matrix((entries, A.indices, A.indptr.astype(np.intc)), (m, m))
    transposed.has_canonical_format = True
    with np.errstate(all="ignore"), single_threaded_blas():
        a_norm_sq, b_norm_sq = _square(entries), _square(b)
        if not all(1 / _ORDINARY < square < _ORDINARY for square in (a_norm_sq, b_norm_sq)):
            raise Refused("A or B needs scaling")
        x, least, largest = _solve(transposed, b)
        if not least > CLEAR_OF_CUTOFF * rank_cutoff(dtype, A.shape) * largest:
            raise Refused("A may lack full rank")
        x = x.astype(dtype, order="C", copy=False)
        residual_sq = _square(_times(transposed, x) - b)
        rounding_sq = (float(np.finfo(wide).eps) * largest) ** 2 * _square(x)
    return Outcome(
        x[:, :, None],
        _core.Status.STALLED,
        0,
        residual_sq=residual_sq,
        criterion_sq=residual_sq,
        rounding_sq=rounding_sq,
        b_norm_sq=b_norm_sq,
        reference_sq=b_norm_sq,
        condition=max(1.0, largest / least),
    )


def _solve(transposed: Any, b: np.ndarray) -> tuple[np.ndarray, float, float]:
    """x, and estimates of the least and the largest singular value."""
    probe = probe_vectors(1, len(b), b.dtype)[0, :, 0]
    try:
        lu = splu(transposed, relax=1, panel_size=1)
    except RuntimeError:
        raise Refused("A is singular") from None
    try:
        x, first = lu.solve(b, "T"), lu.solve(probe)
        least = math.sqrt(_square(first) / _square(lu.solve(first, "H")))
    finally:  # SciPy frees it only in this thread, and a traceback could take it to another
        del lu
    image = transposed @ probe
    largest = math.sqrt(_square(_times(transposed, image.conj()[:, None])) / _square(image))
    return x, least, max(largest, float(np.abs(transposed.data).max()))


def _times(transposed: Any, x: np.ndarray) -> np.ndarray:
    """A x, for an A with no empty row. Making its own SciPy matrix would take longer."""
    terms = transposed.data[:, None] * x.take(transposed.indices, axis=0)
    return np.add.reduceat(terms, transposed.indptr[:-1])


def _square(array: np.ndarray) -> Any:
    """As a numpy number, which may be divided by zero."""
    return np.vdot(array, array).real
