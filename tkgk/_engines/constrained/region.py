"""A part's x as a tensor outside the transform, with its bounds, in the units of the problem."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _core
from ..._problem.monitor import Journal
from ..._problem.part import Part
from ..._problem.units import scale_solution
from ..._support.resources import kernels_for
from ..._support.scaling import power_of_two, scaled
from ..._tensor.packed_columns import PackedColumns

_THRESHOLD_POWER = 0.4  # of the largest number: more would change nothing, and its square overflow


class Region:
    """For tensors of one shape and type. Each limit is a number, or broadcasts to that shape."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype, lower: Any, upper: Any, threshold: Any
    ) -> None:
        self.shape, self.dtype, self.is_complex = shape, dtype, dtype.kind == "c"
        real = np.finfo(dtype).dtype
        with np.errstate(over="ignore", under="ignore"):
            limits = [np.asarray(limit).astype(real) for limit in (lower, upper, threshold)]
        self.lower, self.upper, self.threshold = limits
        self.has_threshold = bool(self.threshold.any())
        parts = 2 if self.is_complex else 1
        if any(limit.size > 1 for limit in limits):
            limits = [np.broadcast_to(limit, shape).repeat(parts) for limit in limits]
        size = parts * int(np.prod(shape))
        self.prox = _core.Prox(
            kernels_for(dtype), size, limits[0], limits[1], limits[2], self.is_complex
        )
        self.dot = kernels_for(dtype).dot

    def empty(self) -> np.ndarray:
        return np.empty(self.shape, self.dtype)

    def zeros(self) -> np.ndarray:
        return np.zeros(self.shape, self.dtype)

    def without_threshold(self) -> "Region":
        return Region(self.shape, self.dtype, self.lower, self.upper, 0)

    def in_units(self, scales: np.ndarray) -> "Region":
        """For x / scales, which are powers of two."""
        with np.errstate(over="ignore", under="ignore"):
            limits = self.lower / scales, self.upper / scales, self.threshold * scales
        return Region(self.shape, self.dtype, *limits)

    def shrunk(self, z: np.ndarray, weight: float = 1.0) -> np.ndarray:
        """prox(z), with the thresholds times `weight`."""
        x = self.zeros()
        self.prox.move(z.copy(), 0, self.zeros(), x, self.empty(), weight)
        return x

    def free(self, x: np.ndarray) -> np.ndarray:
        """The entries that are neither at a bound nor held at zero."""
        if self.is_complex:
            return (x != 0) | (self.threshold == 0)
        inside = (self.lower < x) & (x < self.upper)
        return inside & (x != 0) if self.has_threshold else inside

    def packed_bounds(self, packing: PackedColumns) -> tuple[np.ndarray, np.ndarray]:
        """For tiles that hold x's own entries. Their padding must stay at zero."""
        if self.lower.size == self.upper.size == 1 and self.lower <= 0 <= self.upper:
            return self.lower, self.upper
        largest = np.finfo(self.dtype).max
        lower, upper = (
            packing.pack_x(np.broadcast_to(side.clip(-largest, largest), self.shape), 0)
            for side in (self.lower, self.upper)
        )
        return lower, upper

    def penalty(self, x: np.ndarray) -> float:
        if not self.has_threshold:
            return 0.0
        return float(np.sum(self.threshold * np.abs(x), dtype=np.float64))

    def penalty_change(self, x: np.ndarray, moved: np.ndarray) -> float:
        if not self.has_threshold:
            return 0.0
        change = np.abs(moved) - np.abs(x)
        if self.is_complex:  # that difference of two roots has lost its digits
            sizes = np.abs(moved) + np.abs(x)
            change = ((moved - x) * (moved + x).conj()).real / np.where(sizes > 0, sizes, 1)
        return float(np.sum(self.threshold * change, dtype=np.float64))


class Columns:
    def __init__(self, part: Part, l1_exponent: int) -> None:
        """The threshold is l1 in units of 2**l1_exponent."""
        self._part, self._unit = part, part.problem.scales.units.x
        request, columns = part.problem.request, part.columns
        assert request.constraints is not None
        l, (_, p, n) = request.x_shape[0], request.B.shape
        self._bounds = [
            side.reshape(l, p, n)[:, columns] if side.ndim else side
            for side in (request.constraints.lower, request.constraints.upper)
        ]
        with np.errstate(over="ignore", under="ignore"):
            lower, upper = (np.ldexp(side, -self._unit) for side in self._bounds)
        largest = float(np.finfo(request.dtype).max) ** _THRESHOLD_POWER
        threshold: Any = min(power_of_two(request.constraints.l1, -l1_exponent), largest)
        self.support = None if request.support is None else request.support[:, columns]
        if self.support is not None:
            if request.dtype.kind == "c":  # it has no bounds, but no entry passes such a threshold
                threshold = np.where(self.support, threshold, largest)
            else:
                lower, upper = (np.where(self.support, side, 0) for side in (lower, upper))
        shape = l, columns.stop - columns.start, n
        self.region = Region(shape, request.dtype, lower, upper, threshold)
        # The rounding in the caller's x and A, over that of the working precision.
        self.coarseness = float(np.finfo(part.problem.x_dtype).eps) / part.problem.rule.eps

    def scaled(self, tensor: np.ndarray | None) -> np.ndarray:
        """These columns of one of the caller's tensors, or zeros."""
        if tensor is None:
            return self.region.zeros()
        return scaled(tensor[:, self._part.columns], self._unit, self.region.dtype)

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """To the digits that the caller gets."""
        if self.coarseness == 1:
            return x
        with np.errstate(under="ignore"):
            return x.astype(self._part.problem.x_dtype).astype(x.dtype)

    def exported(self, x: np.ndarray) -> np.ndarray:
        """In the caller's unit. Scaling is exact, but a bound may have been lost to underflow."""
        out = scale_solution(x.astype(self._part.problem.x_dtype, copy=False), self._unit)
        if not self.region.is_complex:
            np.clip(out, self._bounds[0], self._bounds[1], out=out)
        return out

    def journal(self, x_of: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Journal:
        """For a run whose unknown gives x by `x_of`."""
        problem, step = self._part.problem, self._part.step
        monitor = None if step.options.split or step.is_direct else problem.monitor
        return Journal(monitor, lambda z: self.exported(x_of(z)).reshape(problem.request.x_shape))
