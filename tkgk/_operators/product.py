"""The t-product of A with a dense tensor."""

import functools
import math
from typing import Any

import numpy as np

from .. import _core
from .._support.arrays import as_operand, working_dtype
from .._support.cores import usable_cores
from .._support.memory import require_memory
from .._support.scaling import exponent_of, row_peaks
from .._transforms.fft import fourier
from .coefficients import Coefficients
from .equations import equations
from .matrices import Matrices
from .packed_columns import PackedColumns, column_chunks
from .slices import Slices

_FEW_MULTIPLY_ADDS = 1 << 24  # up to here, a product with the circulant of X beats any transform
_CIRCULANT_ROWS = 256  # making that circulant takes as long as multiplying so many rows by it
_FEW_NUMBERS = 1 << 17  # in A, X and the product: up to here, planning and scaling do not repay
_FEW_COLUMNS = 4  # for these the core's kernel is as fast as BLAS
_CHUNK_BYTES = 1 << 26  # of X or of the product, transformed at a time for BLAS


def multiply(A: Coefficients, name: str, X: Any, workers: int | None = None) -> np.ndarray:
    """The t-product A * X."""
    given = as_operand(name, X, may_be_empty=True)
    X = A.columns(name, given, 1)
    dtype = working_dtype(A.dtype, X.dtype)
    shape = (A.shape[0], *X.shape[1:])
    require_memory(math.prod(shape) * dtype.itemsize, "the product", "use fewer columns")
    out = _small_product(A, X, dtype) if X.size else np.empty(shape, dtype)
    if out is None:
        out = np.empty(shape, dtype)
        with _core.Team(workers or usable_cores()) as team:
            exponent = exponent_of(row_peaks(name, X, team).max())
            slices = A.slices(dtype, team)
            suits_blas = slices.dtype == dtype and shape[1] > _FEW_COLUMNS and workers is None
            route = (
                _by_blas
                if suits_blas and not (slices.is_sparse or slices.is_separable)
                else _by_tiles
            )
            try:
                route(slices, X, exponent, out, team)
            except FloatingPointError:
                raise ValueError(f"the product is too large for {dtype}; scale it") from None
    return out.reshape(shape[0], *given.shape[1:])


@functools.lru_cache(maxsize=8)
def _shifts(n: int) -> np.ndarray:
    """Entry (t, k) is the slice of X that meets slice t of A in slice k of the product."""
    return (np.arange(n) - np.arange(n)[:, None]) % n


def _small_product(A: Coefficients, X: np.ndarray, dtype: np.dtype) -> np.ndarray | None:
    """None unless the product is small and dense, and all goes well with no checks or scaling."""
    (m, l, n), p, tensor = A.shape, X.shape[1], A.tensor
    if A.prepared is not None or A.transposed or tensor is None or tensor.indptr is not None:
        return None
    if A.transform != fourier((n,)) or tensor.tube is not None:
        return None
    is_tiny = max(m, _CIRCULANT_ROWS) * l * p * n * n <= _FEW_MULTIPLY_ADDS
    if not is_tiny and (m * l + l * p + m * p) * n > _FEW_NUMBERS:
        return None
    route = _by_circulant if is_tiny else _by_numpy_fft
    with np.errstate(all="ignore"):
        out = route(np.asarray(tensor.tubes, dtype).reshape(m, l, n), np.asarray(X, dtype))
    return out if np.isfinite(out).all() else None


def _by_circulant(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    l, p, n = X.shape
    circulant = X.take(_shifts(n), axis=2).transpose(0, 2, 1, 3).reshape(l * n, p * n)
    return np.ascontiguousarray(A).reshape(len(A), l * n) @ np.ascontiguousarray(circulant)


def _by_numpy_fft(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    is_complex = A.dtype.kind == "c"
    forward, backward = (np.fft.fft, np.fft.ifft) if is_complex else (np.fft.rfft, np.fft.irfft)
    a, x = (np.ascontiguousarray(forward(tensor).transpose(2, 0, 1)) for tensor in (A, X))
    return np.ascontiguousarray(backward((a @ x).transpose(1, 2, 0), A.shape[2]), A.dtype)


def _by_blas(
    slices: Slices, X: np.ndarray, exponent: Any, out: np.ndarray, team: _core.Team
) -> None:
    (m, l, n), p = slices.shape, X.shape[1]
    step = max(128, _CHUNK_BYTES // (max(m, l) * n * out.itemsize))
    exponents = exponent + (slices.unit if slices.is_even else slices.exponents)
    for start in range(0, p, step):
        chunk = slice(start, min(start + step, p))
        packing = Matrices(chunk.stop - start, slices.transform, out.dtype, team)
        x, product = packing.pack(X[:, chunk], -exponent, packing.ones), packing.empty(m)
        batches = zip(slices.stacks, packing.batches(x), packing.batches(product), strict=True)
        for (_, entries), factor, result in batches:
            np.matmul(entries.reshape(-1, m, l), factor, out=result)
        packing.unpack(product, packing.ones / slices.transform.gain, exponents, out[:, chunk])


def _by_tiles(
    slices: Slices, X: np.ndarray, exponent: Any, out: np.ndarray, team: _core.Team
) -> None:
    table = equations(slices, team, weights=1.0)
    for chunk in column_chunks(slices, X.shape[1]):
        packing = PackedColumns(slices, chunk.stop - chunk.start, out.dtype, team)
        product = packing.product(
            packing.system(slices, table), packing.pack_x(X[:, chunk], exponent)
        )
        packing.unpack_b(product, slices.exponents + exponent, out[:, chunk])
