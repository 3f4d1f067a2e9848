"""A short way for consistent dense systems: LU on as many rows as A has columns.

If those rows have full rank, they have the one solution that there is. It is a single block
Kaczmarz projection. The factors may be in single precision, which refinement on all rows repairs.
"""

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns
from .._operators.slices import Slices
from .._problem.plan import Refused
from .._support.memory import require_memory
from . import dense
from .batches import Batch, TileBatchAdapter, batches_of, for_each, is_shared_out
from .blas_threads import single_threaded_blas
from .estimates import largest_singulars

_SAMPLE = 256  # rows that show a slice's largest singular value
_WORST_ERROR = 0.03  # eps cond: each refinement gains this factor, and mostly far more


def row_subset_of(slices: Slices, precision: np.dtype, team: _core.Team) -> "RowSubset":
    """The factors that these slices already have, or new ones, which they then keep."""
    kept = slices.derived.factors
    if (key := precision.char) in kept:
        subset = kept[key]
    else:
        try:
            subset = RowSubset(slices, precision, team)
        except Refused:
            subset = None
        slices.derived.keep_factors(key, subset)
    if subset is None:
        raise Refused("the chosen rows are too ill-conditioned")
    return subset


class RowSubset:
    def __init__(self, slices: Slices, precision: np.dtype, team: _core.Team) -> None:
        l = slices.shape[1]
        self._slices, self._precision = replace(slices), precision
        self._batches = batches_of(slices, np.ones(len(slices.factors), bool))
        if slices.is_separable:
            self._batches = [Batch(*slices.stacks[0])]
        self._solvers: dict[int, dense.LU] = {}
        self._least, self._largest = np.zeros((2, len(slices.factors)))
        self._apart = len(self._batches) > 1 and not is_shared_out(slices)
        self._has_failed = False
        size = (
            slices.nbytes
            * l
            / slices.shape[0]
            * precision.itemsize
            / np.finfo(slices.dtype).dtype.itemsize
        )
        require_memory(size, "LU on some rows", "use method='direct'")

        def factorise(index: int) -> None:
            if not self._has_failed:
                self._factorise(index, team if is_shared_out(slices) else None)

        with single_threaded_blas():
            work = l**3 * slices.matrix_count
            for_each(factorise, len(self._batches), work, team if self._apart else None)
        faint = slices.rank_share * max(self._largest.max(), slices.largest_elsewhere)
        if self._has_failed or not self._least.min() > faint:
            raise Refused
        self.condition = float(self._largest.max() / self._least.min()) if slices.is_even else None

    def _factorise(self, index: int, team: _core.Team | None) -> None:
        (m, l, _), batch = self._slices.shape, self._batches[index]
        a = batch.entries.reshape(-1, m, l)
        solver = dense.LUOfRows(a, self._type_of(batch), team)
        step = max(1, m // _SAMPLE)
        largest = largest_singulars(a[:, ::step]) * math.sqrt(step)  # rather too large
        error = np.finfo(self._precision).eps * largest * math.sqrt(l / m) / solver.least_of_chosen
        if not (error < _WORST_ERROR).all():
            self._has_failed = True
        gains = np.abs(self._slices.factors[batch.frequencies])
        self._solvers[index] = solver
        self._least[batch.frequencies] = gains * solver.least
        self._largest[batch.frequencies] = gains * largest

    def _type_of(self, batch: Batch) -> np.dtype:
        is_complex = batch.entries.dtype.kind == "c"
        return np.result_type(self._precision, "F") if is_complex else self._precision

    def solve(self, packing: PackedColumns, b: np.ndarray) -> np.ndarray:
        """The packed x that solves the chosen rows of b."""
        l = self._slices.shape[1]
        x = packing.empty(l)
        adapter = TileBatchAdapter(packing, self._slices, b, x)
        across, within = (packing.team, None) if self._apart else (None, packing.team)

        def solve_batch(index: int) -> None:
            batch = self._batches[index]
            adapter.solve(self._solvers[index], batch.frequencies, self._type_of(batch), within)

        with single_threaded_blas():
            for_each(solve_batch, len(self._batches), l * l * (packing.lanes + 8), across)
        return x
