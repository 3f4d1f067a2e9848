"""What an engine returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._core import Status
from .units import UNSCALED, Units

# What an x may not be known to be, though it meets the tolerance.
LEAST_NORM = "the minimiser of least norm"
ACCURATE = "as accurate as the default tolerance asks"
AT_ITS_RESIDUAL = "near enough to the minimiser for its residual to match the noise"


@dataclass
class Outcome:
    """Where a run ended. For a part, x is packed; for a whole problem, it is the caller's tensor.

    The squared norms are in `units`. NaN stands for one that has not been measured yet.
    """

    x: np.ndarray
    status: Status  # why the run ended; only the stopping rule says whether it has converged
    epochs: int
    residual_sq: float = math.nan  # ||B - A*x||^2
    criterion_sq: float = math.nan  # the left side of the stopping rule
    rounding_sq: float = 0.0  # how much of the criterion rounding alone can explain
    b_norm_sq: float = math.nan
    reference_sq: float = math.nan  # the norm that rtol multiplies
    rse: float = math.nan
    units: Units = UNSCALED
    unverified: str = ""  # what x is not known to be, even if it meets the rule
    drift: float = 0.0  # of sweeps: about how far rounding has taken x into any null space
    steps: int = 0  # that no history shows, as those of a direct method that takes several
    is_least_squares_solution: bool = False  # no x has a smaller residual
    condition: float | None = None  # as in Result
    rank: int | None = None  # likewise
    magnifies_noise: bool = False  # the residual and the condition show that x is mostly noise
    is_right_to_rounding: bool = False  # x is the minimiser, whatever its gradient
    method: str = ""  # that gave x, if the step does not name it
    is_rescued: bool = False  # LSQR has gone on from the sweeps
    omission: str = ""  # a remark on the rows that the sweeps have left out
    tensor: np.ndarray | None = None  # a part's x as a tensor, where unpacking would spoil zeros

    @property
    def is_cut_short(self) -> bool:
        return self.status in (Status.MAXITER, Status.STOPPED)


def worst_status(statuses: Iterable[Status]) -> Status:
    """The status that stands for several parts of a solve."""
    found = set(statuses)
    for status in (Status.STOPPED, Status.STALLED, Status.MAXITER):
        if status in found:
            return status
    return Status.CONVERGED
