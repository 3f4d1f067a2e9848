"""(||A*x - B||^2 + damp^2 ||x||^2) / 2, as a function of a tensor."""

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns
from .._operators.packed_transform import PackedTransform
from .._problem.problem import Problem

_COLUMNS = 128  # of the Hessian at a time


class Quadratic:
    """Its unknown is x / scales, if there are any. `count` is the number of gradients taken."""

    def __init__(
        self,
        transform: PackedTransform,
        A: _core.System,
        b: np.ndarray | None,
        damp: float = 0.0,
        scales: np.ndarray | None = None,
    ) -> None:
        self._transform, self._A, self._b, self._shift, self.scales = (
            transform,
            A,
            b,
            damp**2,
            scales,
        )
        self._packed, self._excess = transform.packing.empty(A.l), transform.packing.empty(A.m)
        self.count = 0

    def gradient(self, x: np.ndarray, out: np.ndarray) -> float:
        """Write the gradient, and return twice the value."""
        return self._apply(x, self._b, out)

    def curvature(self, v: np.ndarray, out: np.ndarray) -> None:
        """Write the Hessian times v."""
        self._apply(v, None, out)

    def _apply(self, x: np.ndarray, b: np.ndarray | None, out: np.ndarray) -> float:
        self.count += 1
        x = x if self.scales is None else x * self.scales
        self._transform.pack(x, self._packed)
        value = float(self._A.apply(self._packed, b, self._excess).sum())
        if self._shift:
            value += self._shift * self._transform.packing.kernels.dot(self._packed, self._packed)
            self._packed *= self._shift
        else:
            self._packed[:] = 0
        self._A.scatter(self._excess, self._packed)
        self._transform.unpack(self._packed, out)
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
        Quadratic(transform, A, None, problem.damp, scales).curvature(units, out)
        hessian[start : start + _COLUMNS] = (
            out.transpose(1, 0, 2).copy().reshape(units.shape[1], -1).view(real)
        )
    return hessian
