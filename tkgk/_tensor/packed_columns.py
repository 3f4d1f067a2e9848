"""The packed arrays that hold some columns of B and X, and the systems that act on them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import _core
from .._support import machine
from .._support.memory import require_memory
from .._support.processor import kernels_for
from .._support.scaling import for_each_row
from . import layout
from .equations import DIAG
from .packing import Packing
from .slices import Slices

_CHUNK_BYTES = 1 << 21
_WIDE_TILE_ROW, _WIDE_TILE_WORK = 32, 1 << 21  # entries and multiply-adds, from which AVX-512 wins


def tile_kernels(
    shape: tuple[int, int, int], dtype: np.dtype, is_sparse: bool, columns: int
) -> _core.Kernels:
    """The widest win on long dense rows, if the columns fill enough of their tiles."""
    (m, l, n), wide = shape, kernels_for(dtype, for_wide_tiles=True)
    lanes = columns * (2 if n > 2 or dtype.kind == "c" else 1)
    is_full = lanes > wide.width and lanes * (n // 2 + 1) >= machine.CORES * wide.tile_lanes
    is_long = l >= _WIDE_TILE_ROW and m * l * lanes * n >= _WIDE_TILE_WORK
    is_wanted = (is_full and is_long) or bool(_core.named_kernel())
    return wide if is_wanted and not is_sparse else kernels_for(dtype)


def chunk_width(shape: tuple[int, int, int], dtype: np.dtype, is_sparse: bool, columns: int) -> int:
    """WholeSystemNorms tiles' columns, few beside all, that stream through the core together."""
    (m, l, n), unit = shape, tile_kernels(shape, dtype, is_sparse, columns).tile_lanes
    worthwhile = max(_CHUNK_BYTES // (unit * max(m, l) * n * dtype.itemsize), 64 // n)
    return unit * max(min(worthwhile, columns // (10 * unit)), -(-4 // n))


def column_chunks(slices: Slices, columns: int) -> Iterator[slice]:
    step = chunk_width(slices.shape, slices.dtype, slices.is_sparse, columns)
    return (slice(start, min(start + step, columns)) for start in range(0, columns, step))


def _afford(size: int) -> None:
    require_memory(size, "a longer basis", "use a small finite tau, or split=True")


class PackedColumns(Packing):
    """Packed arrays for `columns` columns of dtype `dtype`, to go with the given slices.

    The transform is scaled to be an isometry, so that the plain inner product of two packed arrays
    is that of their tensors. Tensors on the side of B are also turned by the phase of each of
    `slices.factors`, which leaves a separable A real.
    """

    def __init__(self, slices: Slices, columns: int, dtype: np.dtype, team: _core.Team) -> None:
        transform, paired = slices.transform, dtype.kind == "c" and slices.dtype.kind != "c"
        columns *= 1 + paired
        kernels = tile_kernels(slices.shape, slices.dtype, slices.is_sparse, columns)
        tiles = layout.vector_tiles(
            columns, transform, slices.dtype, kernels, slices.is_real_matrix
        )
        super().__init__(tiles, transform, slices.dtype, kernels, team, paired)
        self.weights = self.spectrum.weights
        self.x_factors = np.sqrt(self.weights / transform.gain)
        self.b_factors = self.x_factors
        if slices.is_separable:  # other slices have factors of 1
            self.b_factors = self.x_factors * np.exp(-1j * np.angle(slices.factors))

    def pack_x(self, tensor: np.ndarray, exponent: Any) -> np.ndarray:
        """Pack a tensor on the side of X, in units of 2**exponent."""
        return self.pack(tensor, -exponent, self.x_factors)

    def pack_b(self, tensor: np.ndarray, exponents: Any) -> np.ndarray:
        """Pack a tensor on the side of B, in units of 2**exponents: one, or one for each row."""
        return self.pack(tensor, -exponents, self.b_factors)

    def unpack_x(self, packed: np.ndarray, exponent: Any, out: np.ndarray) -> None:
        self.unpack(packed, 1 / (self.transform.gain * self.x_factors), exponent, out)

    def unpack_b(self, packed: np.ndarray, exponents: Any, out: np.ndarray) -> None:
        self.unpack(packed, 1 / (self.transform.gain * self.b_factors), exponents, out)

    def through_matrices(
        self, function: Callable[[list[np.ndarray]], list[np.ndarray]], packed: np.ndarray
    ) -> np.ndarray:
        """Apply a function of the frequencies' matrices, as `to_matrices` lays them out."""
        shape = len(packed) // self.lanes, self.columns
        given = [np.empty((len(some), *shape), kind) for some, kind in self.spectrum.kinds]
        self._move_columns(False, given, packed)
        returned = function(given)
        out = self.empty(returned[0].shape[1])
        self._move_columns(True, returned, out)
        return out

    def _move_columns(self, to_tiles: bool, batches: list[np.ndarray], packed: np.ndarray) -> None:
        for (frequencies, kind), batch in zip(self.spectrum.kinds, batches, strict=True):
            tiles = self.tiles[(self.tiles[:, layout.IMAG] > 0) == (kind.kind == "c")]
            places = frequencies.searchsorted(tiles[:, layout.FREQUENCY])
            _core.move_columns(to_tiles, tiles, places, batch.view(self.real), packed)

    def system(self, slices: Slices, table: np.ndarray, relaxation: float = 1) -> _core.System:
        """The compiled form of slices with their table of equations."""
        return _core.System(
            self.kernels,
            self.team,
            slices.stacks,
            slices.indptr,
            slices.indices,
            slices.shape[1],
            table,
            table[0, 0, DIAG] != 0,
            self.tiles,
            _afford,
            relaxation,
            slices.is_sorted,
        )

    def product(
        self, system: _core.System, x: np.ndarray | None, b: np.ndarray | None = None
    ) -> Any:
        """A x, or A x - b. None stands for zero."""
        out = self.empty(system.m)
        system.apply(x, b, out)
        return out

    def adjoint_product(self, system: _core.System, r: np.ndarray) -> np.ndarray:
        """A^H r."""
        out = self.zeros(system.height)
        system.scatter(r, out)
        return out

    def column_norms(self, packed: np.ndarray, weights: Any = 1.0) -> np.ndarray:
        """The squared norm of each column, with the rows times `weights`."""
        weights = for_each_row(weights, len(packed) // self.lanes)
        norms = np.zeros(self.columns)
        self.kernels.column_norms(self.tiles, weights, packed, norms)
        return norms

    def shares(self, by_column: np.ndarray) -> np.ndarray:
        """Share out an amount for each column among its tiles, equally for each real unknown."""
        bounds = np.empty((len(self.tiles), 2), np.intp)
        bounds[:, 0], bounds[:, 1] = self.tiles[:, layout.FIRST], self.layout.ends
        totals = np.add.reduceat(np.concatenate([by_column, [0]]), bounds.reshape(-1))[::2]
        return totals * self.weights[self.tiles[:, layout.FREQUENCY]] / self.weights.sum()


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two packed arrays, in double and without waking BLAS's threads."""
    return float(np.einsum("i,i->", a, b, dtype=np.float64))
