"""A part's x as a tensor outside the transform, with its bounds, in the units of the problem."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._problem.monitor import Journal
from ..._problem.part import Part
from ..._problem.units import scale_solution
from ..._support.scaling import power_of_two, scaled
from .region import Region

_THRESHOLD_POWER = 0.4  # of the largest number: more would change nothing, and its square overflow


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
        self.support = request.constraints.support
        if self.support is not None:
            self.support = self.support.reshape(l, p, n)[:, columns]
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
