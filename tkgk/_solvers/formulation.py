"""What the formulations of `solve` and `lstsq` share."""

import abc
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns, inner
from .._operators.slices import Slices
from .._request.request import Request
from .._support.scaling import power_of_two
from .._sweeps.observer import Observer
from .plan import Plan
from .units import Units

_ROUNDING = 30  # a residual below this many eps of its terms is at rounding level
_HUGE_ATOL, _HUGE_RTOL = 1e150, 1e100  # any x meets these, and their squares are still finite


@dataclass
class ChunkResult:
    """The answer for some columns. The norms are squared, and in the formulation's units."""

    x: np.ndarray
    status: _core.Status
    epochs: int
    residual: float  # ||B - A*x||
    size: float  # ||B||
    measure: float  # the left side of the stopping rule
    reference: float  # what rtol multiplies
    rounding: float  # what rounding alone can leave of the measure
    lacks: str = ""  # what x is not known to be, even if it meets the rule
    is_least: bool = False  # no x has a smaller residual
    tensor: np.ndarray | None = None  # as in Outcome
    error: float = 0.0  # ||x - x_true||


class Formulation(abc.ABC):
    """A way to answer a request with consistent systems."""

    damp = 0.0
    least_squares = False
    condition: float | None = None  # what a factorisation has found

    def __init__(
        self, request: Request, plan: Plan, slices: Slices, units: Units, team: _core.Team
    ) -> None:
        self.request, self.plan, self.options = request, plan, plan.options
        self.slices, self.units, self.team = slices, units, team
        self.eps = float(np.finfo(request.dtype).eps)

    @abc.abstractmethod
    def solve_chunk(
        self, packing: PackedColumns, columns: slice, observer: Observer
    ) -> ChunkResult:
        """Solve for some columns of B."""

    def start(self, packing: PackedColumns, columns: slice) -> np.ndarray | None:
        x0 = self.request.x0
        return None if x0 is None else packing.pack_x(x0[:, columns], self.units.x)

    def targets(
        self, packing: PackedColumns, columns: slice, norms: np.ndarray, gain: float
    ) -> tuple[np.ndarray, float]:
        """The squared measure that each tile may keep, and the square of what rtol multiplies.

        `norms` are the squared measures of each column at x = 0. If they all vanish, x0 sets the
        scale instead, through `gain`, the size of the map from x to the measure.
        Split, each column has a tolerance of its own, so that chunks need no communication.
        """
        request, options = self.request, self.options
        is_started = request.x0 is not None or request.constraints is not None
        if is_started and not options.atol and not norms.any():
            is_all = columns.stop - columns.start == request.B.shape[1]
            if is_all or not request.B.any():
                start = packing.pack_x(request.start_within_bounds()[:, columns], self.units.x)
                norms = gain**2 * packing.column_norms(start)
        atol = min(power_of_two(options.atol, -self.units.rule), _HUGE_ATOL)
        rtol = min(options.rtol, _HUGE_RTOL)
        relative = rtol**2 * norms
        all_columns = request.B.shape[1] * (2 if packing.paired else 1)
        absolute = np.full_like(norms, atol**2 / all_columns)
        if options.split and rtol and atol:
            allowed = (relative + absolute) / 2  # over all columns, at most the larger of the two
        else:
            allowed = max(relative, absolute, key=np.sum)
        return packing.shares(allowed), float(norms.sum())

    def rounding_level(self, size: float, gain: float, x: np.ndarray) -> float:
        """The squared residual that rounding can leave, for ||B||^2 = size and ||A|| = gain."""
        return (_ROUNDING * self.eps) ** 2 * (size + gain**2 * inner(x, x))
