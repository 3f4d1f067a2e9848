"""(||A*x - B||^2 + damp^2 ||x||^2) / 2, as a function of a tensor."""

from collections.abc import Callable

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns
from .._operators.packed_transform import PackedTransform
from .._problem.part import Part
from .._problem.problem import Problem

_COLUMNS = 128  # of the Hessian at a time


class Quadratic:
    """Its unknown is x / scales, if there are any. `count` is the number of gradients taken."""

    def __init__(
        self,
        transform: PackedTransform,
        normal_pass: Callable[[np.ndarray, float, float, np.ndarray, np.ndarray], float],
        excess_at_zero: np.ndarray,
        damp: float = 0.0,
        scales: np.ndarray | None = None,
    ) -> None:
        self._transform, self._normal_pass, self._excess_at_zero = (
            transform,
            normal_pass,
            excess_at_zero,
        )
        self._shift, self.scales, self.count = damp**2, scales, 0
        packing, self._excess = transform.packing, excess_at_zero.copy()
        self._packed, self._gradient = packing.empty(transform.rows), packing.empty(transform.rows)

    @classmethod
    def of(
        cls, part: Part, transform: PackedTransform, scales: np.ndarray | None = None
    ) -> "Quadratic":
        excess_at_zero = part.packing.empty(part.A.m)
        part.A.apply(None, part.b, excess_at_zero)
        return cls(transform, part.normal_pass, excess_at_zero, part.problem.damp, scales)

    def gradient(self, x: np.ndarray, out: np.ndarray) -> float:
        """Write the gradient, and return twice the value."""
        self._excess[:] = self._excess_at_zero
        return self._apply(x, 1, out)

    def curvature(self, v: np.ndarray, out: np.ndarray) -> None:
        """Write the Hessian times v."""
        self._apply(v, 0, out)

    def _apply(self, x: np.ndarray, share_of_b: float, out: np.ndarray) -> float:
        self.count += 1
        self._transform.pack(x if self.scales is None else x * self.scales, self._packed)
        value = self._normal_pass(self._packed, 1, share_of_b, self._excess, self._gradient)
        if self._shift:
            value += self._shift * self._transform.packing.kernels.dot(self._packed, self._packed)
            self._packed *= self._shift
            self._gradient += self._packed
        self._transform.unpack(self._gradient, out)
        if self.scales is not None:
            out *= self.scales
        return value


def explicit_hessian(problem: Problem, scales: np.ndarray | None = None) -> np.ndarray:
    """Of the quadratic in one column of x, as a real matrix on its flat real view."""
    slices, dtype, (_, l, n) = problem.slices, problem.request.dtype, problem.slices.shape
    real, size = np.finfo(dtype).dtype, l * n * (2 if dtype.kind == "c" else 1)
    hessian = np.empty((size, size))
    for start in range(0, size, _COLUMNS):
        units = np.eye(min(_COLUMNS, size - start), size, start, real).view(dtype)
        units = np.ascontiguousarray(units.reshape(-1, l, n).transpose(1, 0, 2))
        packing = PackedColumns(slices, units.shape[1], dtype, problem.team)
        transform, A = PackedTransform(packing, units.shape), packing.system(slices, problem.table)
        out = np.empty_like(units)
        quadratic = Quadratic(
            transform, _core.NormalPass(A), packing.zeros(A.m), problem.damp, scales
        )
        quadratic.curvature(units, out)
        hessian[start : start + _COLUMNS] = (
            out.transpose(1, 0, 2).copy().reshape(units.shape[1], -1).view(real)
        )
    return hessian
