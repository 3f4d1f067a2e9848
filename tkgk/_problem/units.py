"""The powers of two that keep the numbers of a solve near 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._support.scaling import exponent_of, extremes, power_of_two, powers_of_two, scale_into
from .._tensor.slices import Slices

_HEADROOM = 24  # bits to spare, so that sums of squares do not overflow
_WEIGHT_HEADROOM = 16  # the same for the weight of a row
_LEAST_EXPONENT = -1000  # a smaller weight would underflow


class Units(NamedTuple):
    """The exponents of the units of x, of the residual, and of the stopping rule's criterion."""

    x: int
    residual: int
    criterion: int


UNSCALED = Units(0, 0, 0)


@dataclass(frozen=True)
class Scales:
    """Row i of B is packed in units of 2**row_exponents[i], or all rows in one.

    `row_weights` take a row's residual from there to the unit of the residual.
    """

    units: Units
    row_exponents: Any
    row_weights: Any = None
    damp: float = 0.0


def largest_weight_exponent(dtype: np.dtype) -> int:
    return np.finfo(dtype).maxexp // 2 - _WEIGHT_HEADROOM


def scales_of_system(
    slices: Slices, peaks: tuple[np.ndarray, float], dtype: np.dtype, team: _core.Team
) -> Scales:
    """Each equation at size 1, which no projection notices. `peaks` are B's rows', and x0's."""
    b_peaks, x0_peak = peaks
    (_, b_peak), norms = extremes(b_peaks), slices.row_norms(team).largest
    if slices.is_even and extremes(norms)[0] > 0:  # as usual, one exponent serves all rows
        suggested = exponent_of(b_peak) - slices.unit if b_peak else None
        exponents: Any = slices.unit
    else:
        b_peaks = b_peaks if slices.order is None else b_peaks[slices.order]
        exponents, in_use = slices.exponents, norms > 0
        sizes, counts = np.frexp(b_peaks)[1] - exponents, in_use & (b_peaks > 0)
        suggested = int(sizes.max(where=counts, initial=sizes.min())) if counts.any() else None
    x_unit = _unit_of_x(suggested, x0_peak, dtype)
    b_unit = exponent_of(b_peak) if b_peak else slices.unit + x_unit
    row_exponents = exponents + x_unit
    largest = largest_weight_exponent(dtype)
    if isinstance(exponents, int):
        weights: Any = 2.0 ** min(max(row_exponents - b_unit, _LEAST_EXPONENT), largest)
    else:
        row_exponents[~in_use] = b_unit
        weights = powers_of_two(np.clip(row_exponents - b_unit, _LEAST_EXPONENT, largest))
    return Scales(Units(x_unit, b_unit, b_unit), row_exponents, weights)


def scales_of_fit(
    slices: Slices, damp: float, peaks: tuple[float, float], dtype: np.dtype
) -> Scales:
    """All equations in the unit of the largest. `peaks` are the largest entries of B and of x0."""
    b_peak, x0_peak = peaks
    # Far above A, damping only scales x, and the unit of x can do that exactly.
    excess = max(0, exponent_of(damp) - slices.unit - np.finfo(dtype).nmant) if damp else 0
    x_unit = _unit_of_x(exponent_of(b_peak) - slices.unit if b_peak else None, x0_peak, dtype)
    x_unit += 0 if b_peak else 2 * excess  # x0 then sets the unit, and no damping scales that
    units = Units(x_unit - 2 * excess, x_unit + slices.unit, x_unit + 2 * slices.unit)
    return Scales(units, units.residual, damp=power_of_two(damp, -slices.unit - excess))


def _unit_of_x(suggested: int | None, x0_peak: float, dtype: np.dtype) -> int:
    """The exponent for x: the one that B suggests, or if B is zero, that of x0."""
    start = exponent_of(x0_peak)
    if suggested is None:
        return start
    if x0_peak and start - suggested > np.finfo(dtype).maxexp // 2 - _HEADROOM:
        raise ValueError(
            f"x0 or a bound puts x at about 1e{_decimal(start - suggested)} times the size that A "
            f"and B suggest, which {dtype} cannot span; leave x0 out, or bring the bounds nearer"
        )
    return suggested


def scale_solution(x: np.ndarray, exponent: int) -> np.ndarray:
    out = np.empty_like(x)
    with np.errstate(over="raise", under="ignore"):
        write_solution(lambda out: scale_into(out, x, exponent), [x], exponent, out)
    return out


def write_solution(
    write: Callable[[np.ndarray], object], x: list[np.ndarray], exponent: int, out: np.ndarray
) -> None:
    """Write the tensor for x * 2**exponent to `out`, unless its size is beyond that type."""
    info = np.finfo(out.dtype)
    try:
        write(out)
    except FloatingPointError:
        fault = "large"
    else:
        near_zero = exponent < info.minexp // 2 and any(part.any() for part in x)
        if not (near_zero and np.abs(out).max() < info.tiny):
            return
        fault = "small"
    raise ValueError(
        f"the solution is too {fault} for {out.dtype}: its entries are near "
        f"1e{_decimal(exponent):+d}; scale A or B"
    )


def _decimal(exponent: int) -> int:
    return round(exponent * math.log10(2))
