"""What a group of frequencies must know of the whole system, to be solved as a part of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_FARTHEST = 100  # binary orders: a group that is fainter still is no more negligible


@dataclass(frozen=True)
class WholeSystemNorms:
    """Each size is a logarithm to base 2, so that any can be held."""

    n: int
    largest: float  # singular value
    largest_row: float
    rows: np.ndarray  # the largest norm that each has at any frequency
    columns: np.ndarray  # likewise
    b_norms: np.ndarray  # of each column
    references: np.ndarray  # likewise: the norms that rtol multiplies
    is_entrywise: bool = False  # no transform has rounded the slices
    share: float = 1.0  # of the group, in the unknowns

    def blended(self, own_sq: np.ndarray, norms: np.ndarray, unit: int) -> np.ndarray:
        """Squared norms that add up to the whole's, and of which even a faint group has a share."""
        parts = len(own_sq) // len(norms)  # a real A sees a complex column as two
        return (own_sq + self.share * np.repeat(in_unit(norms, unit) ** 2, parts) / parts) / 2


def in_unit(size: Any, exponent: Any) -> Any:
    return np.exp2(np.minimum(size - exponent, _FARTHEST))
