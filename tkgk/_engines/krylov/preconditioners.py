"""Rough inverses of A^H A + damp^2, for LSQR on its way to the minimiser.

They magnify noise from the first step, so an early stop gets none. Each writes v = N q, packed.
"""

from collections.abc import Callable

import numpy as np

from ..._problem.part import Part
from ..._problem.problem import Problem
from ..._support import machine
from ..._support.blas_threads import single_threaded_blas
from ..._support.resources import fits_in_memory
from ..._tensor.tables import FREQUENCY
from ..direct.batches import BATCH_NUMBERS
from .short_support import gram_lags, short_window, window_inverse

Preconditioner = Callable[[np.ndarray, np.ndarray], None]

# Each slice's inverse is damped by this share of the largest slice's squared norm. With less, it
# would magnify what the edges of the support leak into faint frequencies.
_FLOOR = 1e-4
_ROUNDING_EPS = 4  # a column this many eps beside the largest holds only rounding
_MANY = 0.2  # of the columns


def _is_graded(sizes: np.ndarray, damp: float) -> bool:
    live = np.hypot(sizes[sizes > 0], damp)
    if not live.size:
        return False
    has_outlier = live.min() < live.max() / machine.GRADED_RATIO**3
    return has_outlier or np.mean(live < live.max() / machine.GRADED_RATIO) > _MANY


def uneven_sizes(problem: Problem) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Of the columns, and of the frequencies beside the strongest; None where they are alike."""
    (m, l, _), eps = problem.slices.shape, problem.rule.eps
    columns, frequencies = problem.column_sizes, problem.slices.slice_norms(problem.team)
    widest = columns.max() or 1.0
    columns = np.where(columns > _ROUNDING_EPS * eps * widest, columns, 0)
    frequencies /= frequencies.max() or 1.0
    frequencies[frequencies <= problem.slices.rank_share] = 0
    may_scale_columns = m >= np.count_nonzero(columns) or not problem.is_null_space_hidden
    return (
        columns if l > 1 and may_scale_columns and _is_graded(columns, problem.damp) else None,
        frequencies if _is_graded(widest * frequencies, problem.damp) else None,
    )


class Scales:
    """One number for each column of A at each frequency. It is zero where A is."""

    def __init__(self, part: Part) -> None:
        problem, packing = part.problem, part.packing
        columns, frequencies = uneven_sizes(problem)
        # Scales that are equal within each frequency leave the least norm where it is.
        self.keeps_least_norm = columns is None and problem.request.entry_shares is None
        if columns is None:
            columns = np.full(part.A.l, problem.column_sizes.max())
        gains = np.ones(len(packing.tiles))
        if frequencies is not None:
            gains = frequencies[packing.tiles[:, FREQUENCY]]
        self.diagonal, start = packing.empty(part.A.l), 0
        for group in packing.groups(self.diagonal):
            squares = np.outer(gains[start : start + len(group)], columns) ** 2
            inverses = (squares > 0) / np.where(squares > 0, squares + problem.damp**2, 1)
            group[...], start = inverses[:, :, None], start + len(group)

    def __call__(self, q: np.ndarray, v: np.ndarray) -> None:
        np.multiply(q, self.diagonal, out=v)


class SliceInverses:
    """The inverse of each strong slice's Gram matrix. A faint or large one gets only its scale."""

    def __init__(self, part: Part) -> None:
        slices = part.problem.slices
        (m, l, _), squares = slices.shape, slices.slice_norms(part.problem.team) ** 2
        shift = part.problem.damp**2 + _FLOOR * squares.max() or 1.0
        is_strong = squares > shift
        is_cheap = l <= machine.NARROW_SLICE or l * l <= 3 * slices.stored
        size = 4 * is_strong.sum() * l * l * slices.dtype.itemsize
        is_strong &= is_cheap and fits_in_memory(size)
        self._stacks, step = [], max(1, BATCH_NUMBERS // (m * l))
        for frequencies, kind in part.packing.spectrum.kinds:
            strong = np.flatnonzero(is_strong[frequencies])
            inverses = np.empty((len(strong), l, l), kind)
            for some in (slice(start, start + step) for start in range(0, len(strong), step)):
                a = slices.dense(slices.entries_at(frequencies[strong[some]]), slices.row_scales)
                a = a if kind.kind == "c" else a.real
                inverses[some] = np.linalg.inv(a.conj().swapaxes(1, 2) @ a + shift * np.eye(l))
            scales = (1 / (shift + squares[frequencies] / l)).astype(part.packing.real)
            self._stacks.append((strong, inverses, scales[:, None, None]))

    def divide(self, batches: list[np.ndarray]) -> list[np.ndarray]:
        for batch, (strong, inverses, scales) in zip(batches, self._stacks, strict=True):
            divided = inverses @ batch[strong]
            batch *= scales
            batch[strong] = divided
        return batches


def on_the_support(part: Part) -> Preconditioner:
    """By each slice, or for a short support by the lags of A^H A within it."""
    problem, packing, window = part.problem, part.packing, short_window(part.problem.request)
    with single_threaded_blas():
        if window is None:
            inverses = SliceInverses(part)
        else:
            lags = gram_lags(problem.slices, window)
            lags[range(len(lags)), range(len(lags)), window.size - 1] += problem.damp**2
            inverse = window_inverse(lags, problem.request.dtype)

    def precondition(q: np.ndarray, v: np.ndarray) -> None:
        assert part.support is not None
        with single_threaded_blas():
            if window is None:
                v[...] = packing.through_matrices(inverses.divide, q)
                part.support.project(v)
            else:
                r = packing.unpack_x(q, 0, np.empty(part.support.mask.shape, problem.request.dtype))
                r = window.embedded(inverse(r[..., window.places])) * part.support.mask
                packing.pack_x(r, 0, v)

    return precondition
