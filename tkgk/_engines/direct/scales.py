"""The sizes that all factorisations of some slices refer to, and so their rule for the rank.

The slices are numbered as their batches hold them: the complex ones, then the real ones.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._core import cached
from ..._support.rank import CLEAR_OF_CUTOFF, POWER_STEPS
from ..._support.scaling import extremes
from ..._tensor.slices import Slices
from ..._tensor.transforms.transform import spectrum_of
from ..._tensor.whole import in_unit

_ROUNDING_EPS = 4  # a column or a slice this many eps beside the largest holds only rounding
_EQUAL_COLUMNS = 4  # columns whose norms are within this factor count as equal


class Findings(NamedTuple):
    """What factorisations show, as tkgk_estimate in include/tkgk.h describes it for one slice."""

    least: float = math.inf
    scaled_least: float = math.inf
    spread: float = 0.0
    rank: float = 0.0  # of bcirc(A)

    def joined(self, other: "Findings") -> "Findings":
        return Findings(
            min(self.least, other.least),
            min(self.scaled_least, other.scaled_least),
            self.spread + other.spread,
            self.rank + other.rank,
        )


def _column_sizes(slices: Slices, team: _core.Team) -> np.ndarray:
    """Over all frequencies, since a faint one may hold only the rounding of the others."""
    whole = slices.whole
    return slices.survey(team).columns if whole is None else in_unit(whole.columns, slices.unit)


def are_graded(slices: Slices, team: _core.Team) -> bool:
    """Whether the columns differ in size. Wide slices lack full column rank at any sizes."""
    (m, l, _), (_, narrowest, widest, *_) = slices.shape, slices.survey(team)
    if slices.whole is not None:
        narrowest, widest = np.sort(_column_sizes(slices, team))[[0, -1]]
    return m >= l and bool(widest > _EQUAL_COLUMNS * narrowest)


class SliceScales:
    """Slice k is gains[k] * diag(rows) * its stored matrix, with the damping damps[k].

    None stands for ones, or for `damp` at every slice. The rank is judged with each column divided
    by its entry of `columns`, and `largest` is then the largest singular value of all slices.
    """

    def __init__(
        self, slices: Slices, damp: float | np.ndarray, by_column: bool, team: _core.Team
    ) -> None:
        """`damp` may have a number for each frequency. Only `by_column` do columns differ."""
        m, l, _ = slices.shape
        self.slices, self.shape = slices, (m, l)
        self.indptr, self.indices = slices.indptr, slices.indices
        self.spectrum = spectrum_of(slices.transform, slices.dtype)
        self.rows = None if slices.is_even else slices.row_scales
        has_gains = slices.is_separable and (self.spectrum.count > 1 or slices.factors[0] != 1)
        self.gains = self.by_slice(np.abs(slices.factors)) if has_gains else None
        self.damps, self.damp, self.least_damp = None, damp, damp
        if isinstance(damp, np.ndarray):
            self.damps, (self.least_damp, self.damp) = self.by_slice(damp), extremes(damp)
        self.is_one_for_all = slices.is_separable and (self.spectrum.count == 1 or not self.damp)

        survey, self.eps = slices.survey(team), float(np.finfo(slices.dtype).eps)
        self.norm = max(slices.largest_singular(team, 1), survey.widest)  # with unscaled columns
        self.share, largest_of_all = slices.rank_share, max(self.norm, slices.largest_elsewhere)
        self.cutoff = self.share * largest_of_all
        rounding = _ROUNDING_EPS * self.eps * max(survey.norm, largest_of_all)
        self.empty_norm = min(self.cutoff, rounding)

        self.is_graded = by_column and are_graded(slices, team)
        if self.is_graded:
            sizes = _column_sizes(slices, team)
            is_live = sizes > _ROUNDING_EPS * self.eps * sizes.max()
            self.columns = np.exp2(np.ceil(np.log2(np.where(is_live, sizes, sizes.max()))))
            self.largest = max(
                slices.largest_singular(team, 1, self.columns), (sizes / self.columns).max()
            )
        else:
            self.columns, self.largest = np.full(l, largest_of_all or 1.0), 1.0
        self.least_of_full_rank = CLEAR_OF_CUTOFF * self.share * self.largest

    def by_slice(self, by_frequency: np.ndarray) -> np.ndarray:
        return np.concatenate([by_frequency[some] for some, _ in self.spectrum.kinds])

    def gains_of(self, numbers: np.ndarray) -> np.ndarray:
        return np.ones(len(numbers)) if self.gains is None else self.gains[numbers]

    def damps_of(self, numbers: np.ndarray) -> np.ndarray:
        return np.full(len(numbers), self.damp) if self.damps is None else self.damps[numbers]

    @cached
    def sharper_cutoff(self) -> float:
        """An SVD can tell singular values near the cutoff apart, so it needs a better estimate."""
        return max(
            self.cutoff, self.share * self.slices.largest_singular(_core.Team(1), POWER_STEPS)
        )
