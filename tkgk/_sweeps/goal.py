"""When a run is done."""

import math
from dataclasses import dataclass

import numpy as np

from .._request.options import Patience

_NAMES = "target", "rounding", "small", "angle", "negligible", "careful", "faintness"
_FIELDS = np.dtype([(name, np.float64) for name in (*_NAMES, "first_check", "horizon")])


@dataclass(frozen=True)
class Goal:
    """Bounds on squared norms. The arrays have an entry for each tile, and add up unless split.

    The residual of the unknown X must be at most ``targets + rounding * ||X||^2``.

    With `angle`, the distances from X to the hyperplanes of all equations must also be at most
    ``angle * ||X||^2``, unless ``||X||^2`` is at most `small` or the residual is all rounding.

    On a homogeneous system, an X that has become `negligible` is set to zero, which solves it.
    `careful` has the run sweep against the residual from its start.
    """

    targets: np.ndarray
    rounding: float = 0.0
    angle: float = math.inf
    small: np.ndarray | None = None
    negligible: np.ndarray | None = None
    careful: bool = False

    def for_core(self, split: bool, faintness: np.ndarray, patience: Patience) -> np.ndarray:
        """One record for each run. `faintness` says how much rounding each tile's rows have."""
        table = np.zeros(len(self.targets) if split else 1, _FIELDS)
        table["rounding"] = self.rounding
        table["angle"] = self.angle
        table["faintness"] = faintness if split else faintness.max()
        table["first_check"], table["horizon"] = patience
        table["careful"] = self.careful
        if self.angle == math.inf:
            table["small"] = math.inf
        amounts = {"target": self.targets, "small": self.small, "negligible": self.negligible}
        for name, by_tile in amounts.items():
            if by_tile is not None:
                table[name] = by_tile if split else by_tile.sum()
        return table
