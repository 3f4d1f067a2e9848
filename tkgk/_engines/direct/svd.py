"""The SVD, for slices of any rank, and for any damping at no further cost."""

import math

import numpy as np

from ..._problem.problem import Problem
from ..._support.rank import svd
from ..._support.resources import require_memory
from ..._tensor.matrices import to_matrices
from .batches import Batch, Batches, square, times
from .scales import Findings, SliceScales

SVD_BYTES = 6  # times a slice in double precision: its copy, its factors and their workspace


class SVD:
    """Of a batch of matrices, or of one that serves all. It is taken in double precision."""

    def __init__(self, a: np.ndarray, scales: SliceScales) -> None:
        wide = a.reshape(-1, *a.shape[-2:]).astype(np.result_type(a, np.float64))
        if scales.rows is not None:
            wide *= scales.rows[:, None]
        u, self._values, vh = svd(wide)
        self._u, self._vh = (
            np.ascontiguousarray(part if a.ndim == 3 else part[0], a.dtype) for part in (u, vh)
        )
        self._stretches = np.sqrt(np.abs(vh) ** 2 @ scales.columns**2)  # of each singular vector
        # Columns of very different sizes can make a singular value small, and then inaccurate.
        self._scaled_least = np.zeros(len(wide))
        is_doubtful = self._values[:, -1] < math.sqrt(scales.eps) * self._values[:, 0]
        if scales.is_graded and is_doubtful.any():
            scaled = wide[is_doubtful] / scales.columns
            self._scaled_least[is_doubtful] = np.linalg.svd(scaled, compute_uv=False)[:, -1]

    def needs_qr(self, batch: Batch, scales: SliceScales) -> np.ndarray:
        """Which slices have full rank with their columns scaled, and are only accurate so."""
        return scales.gains_of(batch.numbers) * self._scaled_least > scales.share * scales.largest

    def _kept_values(self, batch: Batch, scales: SliceScales) -> tuple[np.ndarray, np.ndarray]:
        values = scales.gains_of(batch.numbers)[:, None] * self._values
        return values, values > np.maximum(scales.sharper_cutoff, scales.share * values[:, :1])

    def projections(self, batch: Batch, b: np.ndarray, scales: SliceScales) -> np.ndarray:
        """As `singular_spectrum`, with squares in place of shares."""
        values, is_kept = self._kept_values(batch, scales)
        along = times(self._u, b, is_adjoint=True) * is_kept[:, :, None]
        powers = (np.abs(along) ** 2).sum(axis=2, dtype=float)[is_kept]
        counts, rest = np.full(len(powers), b.shape[2]), square(b - times(self._u, along))
        table = np.column_stack([[values[is_kept], counts, powers], [0, 0, rest]])
        return table * [[1], [batch.weight], [batch.weight]]

    def solve(
        self, batch: Batch, b: np.ndarray, scales: SliceScales
    ) -> tuple[np.ndarray, Findings]:
        """The minimiser of least norm, without the singular values that the rank rule drops."""
        values, is_kept = self._kept_values(batch, scales)
        damps = scales.damps_of(batch.numbers)[:, None]
        is_kept[self.needs_qr(batch, scales)] = False
        sizes = np.where(is_kept, np.hypot(values, damps), np.inf)
        along = times(self._u[..., : b.shape[1], :], b, is_adjoint=True)
        along *= (values / sizes / sizes).astype(b.real.dtype)[:, :, None]
        scaled = sizes / (self._stretches + damps)
        spread, rank = batch.weight * np.square(1 / scaled).sum(), batch.weight * is_kept.sum()
        findings = Findings(float(sizes.min()), float(scaled.min()), float(spread), float(rank))
        return times(self._vh, along, is_adjoint=True), findings


def singular_spectrum(problem: Problem) -> np.ndarray:
    """For a fit with no damping. An Operator keeps the SVD.

    Its rows are: the singular values that the rank rule keeps, and zero for the rest; how many
    entries of B lie along each; and the share of ||B||^2 that does.
    """
    request, slices, team = problem.request, problem.slices, problem.team
    scales, units = SliceScales(slices, 0.0, False, team), problem.scales.row_exponents
    is_paired = request.dtype.kind == "c" and slices.dtype.kind != "c"
    b = to_matrices(request.B, units, slices.transform, slices.dtype, team, is_paired=is_paired)
    batches, key = Batches(scales, stay_sparse=False), ("svd", slices.derived.lineage)
    svds = slices.derived.kept.factors.get(key, {})
    size = SVD_BYTES * 8 * scales.shape[0] * scales.shape[1]
    require_memory(size * (1 + slices.matrix_count / 2), "an SVD", "name no method")

    def project(batch: Batch) -> np.ndarray:
        first = 0 if slices.is_separable else int(batch.numbers[0])
        if first not in svds:
            svds[first] = SVD(batches.stored(batch), scales)
        return svds[first].projections(batch, batch.of(b), scales)

    every = batches.split(np.arange(scales.spectrum.count), b[0].shape[2], slices.is_separable)
    work = slices.stored * slices.matrix_count * min(scales.shape)
    table = np.hstack(batches.map(project, every, work, team, slices.is_separable))
    if request.A.prepared is not None:
        slices.derived.kept.add(key, svds)
    return table / [[1], [1 + is_paired], [table[2].sum() or 1]]
