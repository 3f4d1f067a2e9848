"""What a task on Dask says of its solve."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Report:
    """How one task ended.

    Attributes
    ----------
    columns : range
        The columns of B that it solved for.
    status, epochs, message, method, damp
        As in `tkgk.Result`, for those columns and frequencies.
    residual : float
        Relative to those columns of B at all frequencies that are solved for. So the squares for
        one range of columns add up.
    frequencies : sequence of int
        The slices that it solved for, as flat indices into the transform of a tube. For real data,
        each stands for its conjugate too.
    """

    __module__ = "tkgk.distributed"  # where pickles look for it

    columns: range
    status: str
    epochs: int
    residual: float
    message: str
    method: str = "unknown"
    damp: Any = 0.0
    frequencies: Sequence[int] = ()
    _doubt: str | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether a stopping rule holds for these columns and frequencies."""
        return self.status == "converged"
