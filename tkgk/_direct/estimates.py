"""Estimates of extreme singular values, by a step or two of power iteration."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.kernels import kernels_for
from . import lapack


@functools.lru_cache(maxsize=16)
def _noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(size)


def probe_vectors(count: int, size: int, dtype: np.dtype) -> np.ndarray:
    """A batch of columns that favour no direction, and are the same in every run."""
    return _noise(size).astype(dtype)[None].repeat(count, axis=0)[:, :, None]


def squared_norms(batch: np.ndarray) -> np.ndarray:
    """Of each matrix in a row-major batch."""
    norms, kernels = np.empty((1, len(batch))), kernels_for(batch.dtype)
    kernels.row_norms(batch[None], None, batch[0].size, 0, len(batch), norms)
    return norms[0]


def lengths(vectors: np.ndarray) -> np.ndarray:
    """The norm of each column of a batch."""
    return np.sqrt(squared_norms(vectors))


def least_singular(
    vectors: np.ndarray,
    divide: Callable[[np.ndarray], None],
    divide_by_adjoint: Callable[[np.ndarray], None],
) -> np.ndarray:
    """For each matrix of a batch, from divisions of `vectors` in place. Zero if they overflow.

    The estimate is never too small, and is nearly exact where that value stands apart, as it does
    in a singular matrix. The vectors end along their singular vectors.
    """
    divide(vectors)
    first = lengths(vectors)
    divide_by_adjoint(vectors)
    least = first / lengths(vectors)
    least[~np.isfinite(least)] = 0
    return least


def largest_singular(matrix: Any, steps: int = 1) -> float:
    """Of one dense or sparse matrix. It is never too large."""
    vector, estimate = _noise(matrix.shape[1]).astype(matrix.dtype), 0.0
    for _ in range(steps):
        image = matrix @ vector
        back, square = image.conj() @ matrix, np.vdot(image, image).real
        back_norm = math.sqrt(np.vdot(back, back).real)
        if not (square and back_norm):
            break
        vector, estimate = back.conj() / back_norm, back_norm / math.sqrt(square)
    return estimate


def largest_singulars(a: np.ndarray) -> np.ndarray:
    """The same for a dense, row-major batch."""
    image = lapack.fortran_empty(len(a), a.shape[2], 1, a.dtype)
    back = probe_vectors(len(a), a.shape[1], a.dtype)
    lapack.gemm(1, lapack.transposed(a), back, 0, image)
    lapack.gemm(1, lapack.transposed(a), image, 0, back, b"CN")
    return lengths(back) / lengths(image)
