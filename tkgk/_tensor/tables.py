"""The two tables that the kernels read: where each tile lies, and how each equation is scaled."""

import functools
from typing import Any

import numpy as np

from .. import _core
from .slices import Slices
from .transforms.transform import Transform, spectrum_of
from .whole import in_unit

# The columns of a table, which are the fields of tkgk_tile in include/tkgk.h.
OFFSET, LANES, FREQUENCY, FIRST, COUNT, IMAG = range(6)
# The columns of a table of equations, which are the fields of tkgk_row in include/tkgk.h.
ROW_SCALE, DIAG, INVERSE, WEIGHT = range(4)
_VANISHING = 8  # a row this many eps below its own largest norm holds only rounding


def _table(frequencies: np.ndarray, shapes: list[tuple[int, int, int, int]]) -> np.ndarray:
    """A tile for each frequency and each (lanes, first, count, imag)."""
    table = np.zeros((len(frequencies), len(shapes), 6), np.int64)
    table[:, :, FREQUENCY] = frequencies[:, None]
    table[:, :, [LANES, FIRST, COUNT, IMAG]] = shapes
    return table.reshape(-1, 6)


class Layout:
    """A table of tiles, and what follows from it. It is cached, so it must not be changed."""

    def __init__(self, tables: list[np.ndarray], weights: np.ndarray) -> None:
        # Wide tiles go first: that keeps them aligned, and leaves the short jobs for last.
        tiles = np.concatenate(tables)
        self.tiles = tiles = tiles[np.argsort(-tiles[:, LANES], kind="stable")]
        tiles[1:, OFFSET] = np.cumsum(tiles[:-1, LANES])
        self.lanes, self.widest = int(tiles[:, LANES].sum()), int(tiles[:, COUNT].max())
        self.shares = weights[tiles[:, FREQUENCY]] / weights.sum()  # of each tile in its columns
        widths, counts = np.unique(tiles[:, LANES], return_counts=True)
        self.groups = list(zip(widths[::-1].tolist(), counts[::-1].tolist(), strict=True))
        self._strips: dict[int, list[np.ndarray]] = {}

    def strips(self, width: int) -> list[np.ndarray]:
        """For each range of so many columns, the tiles that meet it."""
        if width not in self._strips:
            firsts, ends = self.tiles[:, FIRST], self.tiles[:, FIRST] + self.tiles[:, COUNT]
            lefts = range(0, ends.max(), width)
            self._strips[width] = [self.tiles[(firsts < k + width) & (ends > k)] for k in lefts]
        return self._strips[width]


@functools.lru_cache(maxsize=8)
def vector_tiles(
    columns: int, transform: Transform, dtype: np.dtype, kernels: _core.Kernels, real_matrix: bool
) -> Layout:
    """The widest tiles that the kernels take, and a narrower one for the columns left over."""
    width = kernels.width
    tables, is_real = [], spectrum_of(transform, dtype).is_real
    for parts, frequencies in ((2, np.flatnonzero(~is_real)), (1, np.flatnonzero(is_real))):
        full = kernels.tile_lanes // parts
        shapes = []
        for first in range(0, columns, full):
            count = min(full, columns - first)
            if count > 1:
                lanes = parts * width << ((count - 1) // width).bit_length()
            else:  # a real matrix sees a complex column as two, and so needs a vector
                lanes = max(2, width) if parts == 2 and real_matrix else parts
            shapes.append((lanes, first, count, lanes // 2 * (parts - 1)))
        tables.append(_table(frequencies, shapes))
    return Layout(tables, spectrum_of(transform, dtype).weights)


def equations(
    slices: Slices, team: _core.Team, *, weights: Any = None, diag: float = 0.0
) -> np.ndarray:
    """The table of equations for [A, diag * I], with one row for each frequency and row of A.

    With `weights`, each equation stays at its own scale, and they weigh its residual. Without,
    all are in the unit of the largest, and those that are rounding beside it count as zero.
    """
    info, (norms, row_maxima) = np.finfo(slices.dtype), slices.row_norms(team)
    # As in pinv(bcirc(row)), a row is judged against its largest norm over all frequencies.
    largest: Any = 0.0
    share = (_VANISHING * float(info.eps)) ** 2
    if weights is None:
        largest = slices.largest_row(team) ** 2
    elif slices.whole is not None:
        rows = slices.whole.rows if slices.order is None else slices.whole.rows[slices.order]
        largest = in_unit(rows, slices.exponents) ** 2
    elif len(slices.factors) > 1 and slices.transform.is_unitary:
        largest, share = row_maxima, share * slices.largest_gain**2
    scales = 1.0 if weights is not None or slices.is_even else slices.row_scales
    weights, tiny = 1.0 if weights is None else weights, float(info.tiny)
    return _core.equations(norms, slices.factors, scales, weights, largest, share, tiny, diag)
