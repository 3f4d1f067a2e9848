"""(||A*x - B||^2 + damp^2 ||x||^2) / 2, as a function of a tensor."""

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns
from .._operators.shuttle import Shuttle
from .._operators.slices import Slices

_COLUMNS = 128  # of the Hessian at a time


class Quadratic:
    """Its unknown is x / scales, if there are any. `count` is the number of gradients taken."""

    def __init__(
        self,
        shuttle: Shuttle,
        A: _core.System,
        b: np.ndarray | None,
        damp: float = 0.0,
        scales: np.ndarray | None = None,
    ) -> None:
        self._shuttle, self._A, self._b, self._shift, self.scales = shuttle, A, b, damp**2, scales
        self._packed, self._excess = shuttle.packing.empty(A.l), shuttle.packing.empty(A.m)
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
        self._shuttle.pack(x, self._packed)
        value = float(self._A.apply(self._packed, b, self._excess).sum())
        if self._shift:
            value += self._shift * self._shuttle.packing.kernels.dot(self._packed, self._packed)
            self._packed *= self._shift
        else:
            self._packed[:] = 0
        self._A.scatter(self._excess, self._packed)
        self._shuttle.unpack(self._packed, out)
        if self.scales is not None:
            out *= self.scales
        return value


def explicit_hessian(
    slices: Slices,
    table: np.ndarray,
    dtype: np.dtype,
    team: _core.Team,
    damp: float = 0.0,
    scales: np.ndarray | None = None,
) -> np.ndarray:
    """Of the quadratic in one column of x, as a real matrix on its flat real view."""
    _, l, n = slices.shape
    real, size = np.finfo(dtype).dtype, l * n * (2 if dtype.kind == "c" else 1)
    hessian = np.empty((size, size))
    for start in range(0, size, _COLUMNS):
        units = np.eye(min(_COLUMNS, size - start), size, start, real).view(dtype)
        units = np.ascontiguousarray(units.reshape(-1, l, n).transpose(1, 0, 2))
        packing, out = (
            PackedColumns(slices, units.shape[1], dtype, team),
            np.empty_like(units),
        )
        A = packing.system(slices, table)
        Quadratic(Shuttle(packing, units.shape), A, None, damp, scales).curvature(units, out)
        hessian[start : start + _COLUMNS] = (
            out.transpose(1, 0, 2).copy().reshape(units.shape[1], -1).view(real)
        )
    return hessian
