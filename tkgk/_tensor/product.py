"""A applied to a dense tensor: the t-product, and one bare sweep."""

import math
from typing import Any

import numpy as np

from .. import _core
from .._support import machine
from .._support.arguments import check_one_sweep
from .._support.arrays import as_operand, working_dtype
from .._support.resources import require_memory, usable_cores
from .._support.scaling import exponent_of, peak_of, power_of_two
from .coefficients import Coefficients
from .packed_columns import PackedColumns, column_chunks
from .slices import Slices
from .tables import equations
from .transforms.choice import require_unitary
from .transforms.fft import fourier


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
            exponent = exponent_of(peak_of(name, X, team))
            slices = A.slices(dtype, team)
            try:
                _by_tiles(slices, X, exponent, out, team)
            except FloatingPointError:
                raise ValueError(f"the product is too large for {dtype}; scale it") from None
    return out.reshape(shape[0], *given.shape[1:])


def _small_product(A: Coefficients, X: np.ndarray, dtype: np.dtype) -> np.ndarray | None:
    """None unless the product is small and dense, and all goes well with no checks or scaling."""
    (m, l, n), p, tensor = A.shape, X.shape[1], A.tensor
    if A.prepared is not None or A.transposed or tensor is None or tensor.indptr is not None:
        return None
    if A.transform != fourier((n,)) or tensor.tube is not None:
        return None
    if (m * l + l * p + m * p) * n > machine.SMALL_PRODUCT:
        return None
    with np.errstate(all="ignore"):
        out = _by_numpy_fft(np.asarray(tensor.tubes, dtype).reshape(m, l, n), np.asarray(X, dtype))
    return out if np.isfinite(out).all() else None


def _by_numpy_fft(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    is_complex = A.dtype.kind == "c"
    forward, backward = (np.fft.fft, np.fft.ifft) if is_complex else (np.fft.rfft, np.fft.irfft)
    a, x = (np.ascontiguousarray(forward(tensor).transpose(2, 0, 1)) for tensor in (A, X))
    return np.ascontiguousarray(backward((a @ x).transpose(1, 2, 0), A.shape[2]), A.dtype)


def _by_tiles(
    slices: Slices, X: np.ndarray, exponent: Any, out: np.ndarray, team: _core.Team
) -> None:
    table = equations(slices, team, weights=1.0)
    for chunk in column_chunks(slices, X.shape[1]):
        packing = PackedColumns(slices, chunk.stop - chunk.start, out.dtype, team)
        A, x = packing.system(slices, table), packing.pack_x(X[:, chunk], exponent)
        product = packing.product(A, x)
        packing.unpack_b(product, slices.exponents + exponent, out[:, chunk])


def swept(A: Coefficients, X: Any, B: Any, rows: Any, relaxation: float) -> np.ndarray:
    """X after a projection on each of those rows of A * X = B, or on all of them for None."""
    require_unitary(A.transform, "a sweep")
    given, given_b = as_operand("X", X, may_be_empty=True), as_operand("B", B, may_be_empty=True)
    X, B = A.columns("X", given, 1), A.columns("B", given_b, 0)
    if X.shape[1] != B.shape[1]:
        raise ValueError(f"X has {X.shape[1]} columns but B has {B.shape[1]}")
    rows = None if rows is None else check_one_sweep("rows", rows, len(B))
    out = np.empty(X.shape, working_dtype(A.dtype, X.dtype, B.dtype))
    if not out.size:
        return out.reshape(given.shape)
    with _core.Team(usable_cores()) as team:
        slices = A.slices(out.dtype, team)
        x_peak, b_peak = peak_of("X", X, team), peak_of("B", B, team)
        unit = exponent_of(max(x_peak, power_of_two(b_peak, -slices.unit)))
        b_units = unit + (slices.unit if slices.is_even else slices.exponents)
        if slices.derived.equations is None:
            slices.derived.equations = equations(slices, team, weights=1.0)
        packing = PackedColumns(slices, X.shape[1], out.dtype, team)
        try:
            x, b = packing.pack_x(X, unit), packing.pack_b(B, b_units)
            packing.system(slices, slices.derived.equations, relaxation).sweep(x, b, rows)
            packing.unpack_x(x, unit, out)
        except FloatingPointError:
            raise ValueError(f"the swept X is too large for {out.dtype}; scale A or B") from None
    return out.reshape(given.shape)
