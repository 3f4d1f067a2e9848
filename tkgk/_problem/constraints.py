"""The bounds and the support of x, and the weight of its l1 norm, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arguments import check_number
from .._support.arrays import as_numbers
from .._support.notices import warn_caller


@dataclass(frozen=True)
class Constraints:
    """Each bound is a number, or a view shaped like x. Both are in x's precision."""

    lower: np.ndarray
    upper: np.ndarray
    l1: float
    has_bounds: bool
    least_peak: float  # the size that the bounds force on the largest entry
    support: np.ndarray | None = None  # a view shaped like x, which is zero outside it
    is_support_only: bool = False  # any bounds only pin entries to zero

    def only_the_support(self) -> "Constraints":
        free = np.array(np.inf, self.lower.dtype)
        return Constraints(-free, free, 0.0, False, 0.0, self.support, True)


def split_bounds(bounds: Any) -> tuple[Any, Any]:
    """The two sides, with infinity for None."""
    if bounds is None:
        return -np.inf, np.inf
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's Bounds
        return bounds.lb, bounds.ub
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lower, upper), such as (0, numpy.inf)") from None
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def check_constraints(
    bounds: Any, l1: Any, shape: tuple[int, ...], dtype: np.dtype, support: np.ndarray | None = None
) -> Constraints | None:
    """For an x of that shape and type. None if they leave x free."""
    l1 = check_number("l1", l1)
    if bounds is None and not l1 and support is None:
        return None
    real, (lower, upper) = np.finfo(dtype).dtype, split_bounds(bounds)
    lower, upper = _check_side("lower", lower, shape), _check_side("upper", upper, shape)
    if (lower > upper).any():
        raise ValueError("bounds are crossed: a lower bound is above its upper bound")
    _warn_if_misread(bounds, lower, upper, shape)
    if (is_pinned := lower == upper).any():  # such an entry takes the nearest number there is
        with np.errstate(over="ignore", under="ignore"):
            lower, upper = (np.where(is_pinned, side.astype(real), side) for side in (lower, upper))
    lower, upper = _rounded_inward(lower, real, np.inf), _rounded_inward(upper, real, -np.inf)
    if (lower > upper).any() or lower.max() == np.inf or upper.min() == -np.inf:
        raise ValueError(f"bounds leave no finite {real} between them for some entry of x")
    if support is not None and (((lower > 0) | (upper < 0)) & ~support).any():
        raise ValueError("bounds rule out zero for an entry of x that is outside its support")
    is_free = (lower == -np.inf) & (upper == np.inf)
    has_bounds, least_peak = not is_free.all(), float(max(lower.max(), -upper.min(), 0))
    is_support_only = not l1 and bool((is_free | ((lower == 0) & (upper == 0))).all())
    if is_support_only and has_bounds:
        support = is_free if support is None else support & is_free
    if not (l1 or has_bounds or support is not None):
        return None
    lower, upper = (
        np.broadcast_to(side, shape) if side.size > 1 else side.reshape(())
        for side in (lower, upper)
    )
    support = None if support is None else np.broadcast_to(support, shape)
    return Constraints(lower, upper, l1, has_bounds, least_peak, support, is_support_only)


def check_support(value: Any, shape: tuple[int, ...], has_tubes: bool) -> np.ndarray | None:
    """None if it holds all of x."""
    support = as_numbers("support", value)
    if support.dtype != bool and not ((support == 0) | (support == 1)).all():
        raise TypeError("support must hold booleans, true where x may be other than zero")
    _check_fits("support", support, shape)
    if not has_tubes:  # a vector along a tube is the usual support, as for a causal filter
        _warn_if_along_the_last_axis("support", support, shape)
    return None if support.all() else support.astype(bool, copy=False)


def _check_fits(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    try:
        np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to x's {shape}"
        ) from None


def _check_side(side: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    name = f"the {side} of the bounds"
    array = as_numbers(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but has dtype {array.dtype}")
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN; use infinity where there is no bound")
    _check_fits(name, array, shape)
    return array


def _warn_if_misread(
    bounds: Any, lower: np.ndarray, upper: np.ndarray, shape: tuple[int, ...]
) -> None:
    if lower.shape == upper.shape == (2,) and shape[0] == 2 and not hasattr(bounds, "lb"):
        is_like_scipy = not isinstance(bounds, tuple) or isinstance(bounds[0], tuple)
        if is_like_scipy and lower[0] <= lower[1] != upper[0] <= upper[1]:
            warn_caller(
                f"bounds is (lower, upper), so x[0] lies between {lower[0]} and {upper[0]}; for a "
                "pair for each unknown, transpose it. A tuple of two arrays gives no warning"
            )
    if not _warn_if_along_the_last_axis("bounds", lower, shape):
        _warn_if_along_the_last_axis("bounds", upper, shape)


def _warn_if_along_the_last_axis(name: str, array: np.ndarray, shape: tuple[int, ...]) -> bool:
    """For a vector that has an entry for each row of x. Says whether it has warned."""
    if not (len(shape) > 1 and array.shape == shape[:1] and (array != array[0]).any()):
        return False
    index = ", ".join([":"] + ["None"] * (len(shape) - 1))
    warn_caller(
        f"a vector in {name} goes along the last axis of x, which has shape {shape}; "
        f"write vector[{index}] for an entry for each row, or vector[None] to keep this"
    )
    return True


def _rounded_inward(side: np.ndarray, real: np.dtype, inward: float) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        rounded = side.astype(real)
        is_outside = rounded < side if inward > 0 else rounded > side
        return np.where(is_outside, np.nextafter(rounded, real.type(inward)), rounded)
