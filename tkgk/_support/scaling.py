"""Scaling by powers of two, which keeps numbers near 1 and changes no digit."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _core
from .arrays import working_dtype
from .resources import kernels_for

_BLOCK = 1 << 16  # numbers that stay in cache between two numpy passes
_EXPONENT_OF_ANY_PRECISION = 126  # exponents below this are those of numbers in any precision
_FAR = 600  # binary orders, which bring squares that overflow or underflow back into range
_SCAN = 1 << 18  # numbers that repay a thread to scan them


def row_blocks(array: np.ndarray) -> Iterator[slice]:
    """Ranges of rows that fit in cache."""
    step = max(1, _BLOCK * len(array) // max(1, array.size))
    return (slice(start, start + step) for start in range(0, len(array), step))


def row_peaks(
    name: str, array: np.ndarray, team: _core.Team, indptr: np.ndarray | None = None
) -> np.ndarray:
    """The largest real or imaginary part in each row, by size. Refuses NaN and infinity.

    With `indptr`, row i is ``array[indptr[i]:indptr[i + 1]]``.
    """
    count = len(array) if indptr is None else len(indptr) - 1
    peaks, dtype = np.empty(count), working_dtype(array.dtype)
    width = math.prod(array.shape[1:]) * (2 if dtype.kind == "c" else 1)
    kernels, step = kernels_for(dtype), max(1, _SCAN * count // max(1, array.size))
    largest: list[float] = []

    def scan(index: int) -> None:
        first, end = index * step, min((index + 1) * step, count)
        if indptr is None:
            block, bounds = array[first:end], None
        else:
            block = array[indptr[first] : indptr[end]]
            bounds = indptr[first : end + 1] - indptr[first]
        block = np.ascontiguousarray(block, dtype)
        largest.append(kernels.peaks(block, bounds, width, peaks[first:end]))

    team.map(scan, math.ceil(count / step))
    if not all(map(math.isfinite, largest)):
        cause = "NaN" if np.isnan(peaks).any() else "infinity"
        raise ValueError(f"{name} contains {cause}; every entry must be finite")
    return peaks


def peak_of(name: str, array: np.ndarray, team: _core.Team) -> float:
    """The largest of `row_peaks`. It is faster, since it scans long stretches in place of rows."""
    if array.size <= _SCAN:
        return float(row_peaks(name, array[None], team)[0])
    if not array.flags.c_contiguous:
        return float(row_peaks(name, array, team).max())
    bounds = np.append(np.arange(0, array.size, _SCAN), array.size)
    return float(row_peaks(name, array.reshape(-1), team, bounds).max())


def extremes(array: np.ndarray) -> tuple[Any, Any]:
    """The least and the largest entry. On a short array, `min` and `max` take five times longer."""
    return array.item(array.argmin()), array.item(array.argmax())


def norm_of(array: np.ndarray, unit: int = 0) -> float:
    """Frobenius's, in double precision and in units of 2**unit, for entries of any size."""
    dtype = np.result_type(array, np.float64)

    def sum_of_squares(exponent: int) -> float:
        blocks = (scaled(array[rows], exponent, dtype) for rows in row_blocks(array))
        return sum(kernels_for(dtype).dot(block, block) for block in blocks)

    total = sum_of_squares(exponent := 0)
    if not 2.0**-_FAR < total < math.inf:
        total = sum_of_squares(exponent := _FAR if total > 1 else -_FAR)
    return power_of_two(math.sqrt(total), exponent - unit)


def exponent_of(peak: Any) -> Any:
    """The e for which 2**-e scales `peak` into [0.5, 1); 0 for 0."""
    if isinstance(peak, float):
        return math.frexp(peak)[1]
    return np.frexp(peak)[1].astype(np.int64)


def scale_into(out: np.ndarray, array: np.ndarray, exponents: Any) -> None:
    """out = array * 2**exponents, exactly, even where that power is not itself a number."""
    if isinstance(exponents, (int, np.integer)):
        # Even by 1: on some processors memcpy is seven times slower between arrays like these.
        if array.dtype == out.dtype and abs(power := int(exponents)) < _EXPONENT_OF_ANY_PRECISION:
            np.multiply(array, 2.0**power, out=out)
            return
        if exponents == 0:
            out[...] = array
            return
    real = np.finfo(np.result_type(out.dtype, array.dtype)).dtype
    limit = np.finfo(real).maxexp - 2
    while True:
        now = np.minimum(np.maximum(exponents, -limit), limit)
        np.multiply(array, powers_of_two(now).astype(real, copy=False), out=out)
        array, exponents = out, exponents - now
        if not exponents.any():
            return


def scaled(array: np.ndarray, unit: Any, dtype: np.dtype) -> np.ndarray:
    """A copy of that type, in units of 2**unit."""
    with np.errstate(under="ignore"):
        scale_into(out := np.empty(array.shape, dtype), array, -unit)
    return out


def powers_of_two(exponents: Any) -> Any:
    """For integers from -1022 to 1023. Writing their bits is many times faster than `ldexp`."""
    return ((np.asarray(exponents, np.int64) + 1023) << 52).view(np.float64)


def power_of_two(value: float, exponent: int) -> float:
    """value * 2**exponent, with infinity in place of an overflow."""
    try:
        return math.ldexp(value, int(exponent))
    except OverflowError:
        return math.inf
