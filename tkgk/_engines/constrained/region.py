"""The bounds and thresholds of some columns of x, in the units of a solve."""

from typing import Any

import numpy as np

from ... import _core
from ..._support.processor import kernels_for
from ..._tensor.packed_columns import PackedColumns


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
