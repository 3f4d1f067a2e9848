"""What `solve` and `lstsq` share when x has bounds or an l1 penalty."""

import numpy as np

from .._constrained.journal import Journal
from .._constrained.region import Region
from .._support.scaling import power_of_two, scale_into
from .._sweeps.observer import Observer
from .formulation import Formulation
from .units import scale_solution


class Columns:
    """Some columns of x as a tensor, in the unit of a formulation."""

    def __init__(self, formulation: Formulation, columns: slice, l1_exponent: int) -> None:
        """The threshold is l1 in units of 2**l1_exponent."""
        request, self._unit, self._columns = formulation.request, formulation.units.x, columns
        self._request, self._options, constraints = (
            request,
            formulation.options,
            request.constraints,
        )
        assert constraints is not None
        full = (request.x_shape[0], *request.B.shape[1:])
        self._bounds = [
            side.reshape(full)[:, columns] if side.ndim else side
            for side in (constraints.lower, constraints.upper)
        ]
        with np.errstate(over="ignore", under="ignore"):
            lower, upper = (np.ldexp(side, -self._unit) for side in self._bounds)
        # A larger threshold would change nothing that rounding leaves, and its square overflow.
        threshold = min(
            power_of_two(constraints.l1, -l1_exponent), float(np.finfo(request.dtype).max) ** 0.4
        )
        shape = (full[0], columns.stop - columns.start, full[2])
        self.region = Region(shape, request.dtype, lower, upper, threshold)

    def scaled(self, tensor: np.ndarray | None) -> np.ndarray:
        """These columns of one of the caller's tensors, or zeros."""
        out = self.region.zeros()
        if tensor is not None:
            with np.errstate(under="ignore"):
                scale_into(out, tensor[:, self._columns], -self._unit)
        return out

    def exported(self, x: np.ndarray) -> np.ndarray:
        """In the caller's unit. Scaling is exact, but a bound may have been lost to underflow."""
        out = scale_solution(x, self._unit)
        return (
            out
            if self.region.is_complex
            else np.clip(out, self._bounds[0], self._bounds[1], out=out)
        )

    def journal(self, observer: Observer, scales: np.ndarray | None = None) -> Journal:
        """For a run whose unknown is x / scales."""
        if self._options.split or self._options.method == "direct":
            return Journal(None)
        truth = None if self._request.x_true is None else self.scaled(self._request.x_true)

        def export(unknown: np.ndarray) -> np.ndarray:
            return self.exported(unknown if scales is None else unknown * scales).reshape(
                self._request.x_shape
            )

        def error_of(unknown: np.ndarray) -> float:
            error = (unknown if scales is None else unknown * scales) - truth
            return self.region.dot(error, error)

        target = (self._options.rse_tol or 0) * (observer.monitor.first_error or 0)
        return Journal(observer.monitor, export, None if truth is None else error_of, target)
