"""Takes the packed columns of B through the solvers of a few frequencies at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import _core
from .._operators.layout import FIRST, FREQUENCY, IMAG
from .._operators.packed_columns import PackedColumns
from .._operators.slices import Slices
from .._support import machine


class Solver(Protocol):
    least: np.ndarray

    def solve(self, b: np.ndarray) -> np.ndarray:
        """X for a row-major batch B, which may be overwritten."""


@dataclass(frozen=True)
class Batch:
    """Some frequencies, and their stored matrices: one each, or one for all."""

    frequencies: np.ndarray
    entries: np.ndarray


def is_shared_out(slices: Slices) -> bool:
    """Whether the team works on one slice at a time. That must not depend on its size."""
    side = min(slices.shape[:2])
    return side >= (
        machine.SHARED_SLICE if slices.matrix_count <= machine.FEW_SLICES else machine.LARGE_SLICE
    )


def batches_of(slices: Slices, live: np.ndarray, size: int | None = None) -> list[Batch]:
    """The live frequencies in batches, by default of the size that suits dense slices."""
    m, l, _ = slices.shape
    size = size or max(1, machine.BATCH_NUMBERS // (2 * m * l))
    batches = []
    for frequencies, entries in slices.stacks:
        places = np.flatnonzero(live[frequencies])
        for start in range(0, len(places), size):
            some = places[start : start + size]
            if slices.is_separable:
                batches.append(Batch(frequencies[some], entries))
            elif some[-1] - some[0] < len(some):
                batches.append(Batch(frequencies[some], entries[some[0] : some[-1] + 1]))
            else:
                batches.append(Batch(frequencies[some], entries[some]))
    return batches


def for_each(job: Callable[[int], None], count: int, work: float, team: _core.Team | None) -> None:
    """Run the jobs, on the team if they hold `work` enough. Failed factorisations may overflow."""

    def quietly(index: int) -> None:
        with np.errstate(all="ignore"):
            job(index)

    if team is not None and work >= 2 * machine.JOB_WORK:
        team.map(quietly, count)
    else:
        for index in range(count):
            quietly(index)


class TileBatchAdapter:
    """Hands tiles of B, with their rows times `scales`, to a solver of batches, and packs its X."""

    def __init__(
        self,
        packing: PackedColumns,
        slices: Slices,
        b: np.ndarray,
        x: np.ndarray,
        scales: np.ndarray | None = None,
    ) -> None:
        self._packing, self._slices, self._b, self._x = packing, slices, b, x
        self._scales = None if scales is None else scales.astype(packing.real)[:, None]

    def solve(
        self, solver: Solver, frequencies: np.ndarray, dtype: np.dtype, team: _core.Team | None
    ) -> None:
        """Solve for some frequencies, whose matrices have type `dtype`."""
        m, l, _ = self._slices.shape
        columns, unit = self._packing.columns, self._packing.kernels.tile_lanes
        is_one_for_all = len(solver.least) == 1
        step = len(frequencies)
        if is_one_for_all:  # in pieces that stay in cache, but are wide enough for BLAS
            step = max(1, max(machine.BATCH_NUMBERS // (2 * m), 128) // columns)
        width = columns if team is None else max(128, machine.BATCH_NUMBERS // m // unit * unit)
        pieces = [
            (frequencies[top : top + step], left, min(left + width, columns))
            for top in range(0, len(frequencies), step)
            for left in range(0, columns, width)
        ]

        def solve_piece(index: int) -> None:
            self._solve_piece(solver, dtype, *pieces[index])

        for_each(solve_piece, len(pieces), m * l * columns * len(frequencies), team)

    def _solve_piece(
        self, solver: Solver, dtype: np.dtype, frequencies: np.ndarray, left: int, right: int
    ) -> None:
        packing, m, count = self._packing, self._slices.shape[0], len(frequencies)
        places = np.full(len(self._slices.factors), -1)
        places[frequencies] = np.arange(count)
        tiles = packing.tiles[places[packing.tiles[:, FREQUENCY]] >= 0]
        if right - left < packing.columns:
            tiles = tiles[(left <= tiles[:, FIRST]) & (tiles[:, FIRST] < right)]
        places = places[tiles[:, FREQUENCY]]
        parts = 2 if dtype.kind == "c" or tiles[:, IMAG].any() else 1

        # One matrix takes all its frequencies, and if it is real both parts, as further columns.
        side_by_side = len(solver.least) == 1
        shape = (1, m, count) if side_by_side else (count, m, 1)
        gathered = np.empty((*shape, (right - left) * parts), packing.real)
        _core.move_columns(False, tiles, places, _by_frequency(gathered), left, parts, self._b)
        b = gathered.reshape(len(gathered), m, -1)
        if self._scales is not None:
            b *= self._scales
        x = solver.solve(b.astype(np.finfo(dtype).dtype, copy=False).view(dtype))

        x = x.view(x.real.dtype).astype(packing.real, copy=False)
        x = _by_frequency(x.reshape(*x.shape[:2], shape[2], -1))
        if self._slices.is_separable:
            x /= np.abs(self._slices.factors[frequencies]).astype(x.dtype)[:, None, None]
        _core.move_columns(True, tiles, places, x, left, parts, self._x)


def _by_frequency(array: np.ndarray) -> np.ndarray:
    """View (count, rows, 1, columns) or (1, rows, count, columns) as (count, rows, columns)."""
    return array[:, :, 0] if array.shape[2] == 1 else array[0].transpose(1, 0, 2)
