"""(||A*x - B||^2 + damp^2 ||x||^2) / 2, as a function of a tensor."""

import numpy as np

from ..._problem.part import Part


class Quadratic:
    """Its unknown is x / scales, if there are any. `count` is the number of gradients taken."""

    def __init__(self, part: Part, scales: np.ndarray | None = None) -> None:
        self._packing, self._normal_pass = part.packing, part.normal_pass
        part.packing.keep_plans()
        self._shift, self.scales, self.count = part.problem.damp**2, scales, 0
        self._excess_at_zero = -part.rhs
        if part.row_maps is None:  # the rows of a system have weights
            part.A.apply(None, part.b, self._excess_at_zero)
        self._excess = self._excess_at_zero.copy()
        self._packed, self._gradient = part.packing.empty(part.A.l), part.packing.empty(part.A.l)

    def gradient(self, x: np.ndarray, out: np.ndarray) -> float:
        """Write the gradient, and return twice the value."""
        self._excess[:] = self._excess_at_zero
        return self._apply(x, 1, out)

    def curvature(self, v: np.ndarray, out: np.ndarray) -> None:
        """Write the Hessian times v."""
        self._apply(v, 0, out)

    def _apply(self, x: np.ndarray, share_of_b: float, out: np.ndarray) -> float:
        self.count += 1
        self._packing.pack_x(x if self.scales is None else x * self.scales, 0, self._packed)
        value = self._normal_pass(self._packed, 1, share_of_b, self._excess, self._gradient)
        if self._shift:
            value += self._shift * self._packing.kernels.dot(self._packed, self._packed)
            self._packed *= self._shift
            self._gradient += self._packed
        self._packing.unpack_x(self._gradient, 0, out)
        if self.scales is not None:
            out *= self.scales
        return value
