"""The packed arrays that hold some columns of B and X, and the systems that act on them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import _core
from .._support import machine
from .._support.resources import kernels_for, require_memory
from .._support.scaling import scale_into
from .slices import Slices
from .tables import DIAG, FREQUENCY, IMAG, vector_tiles
from .transforms.blocks import Block, Blocks
from .transforms.transform import Plan, spectrum_of

_CHUNK_BYTES = 1 << 21  # of B or X in a chunk, which repay the Python around it
_LEAST_BLOCKS = 3  # of long tubes, so that a block and its transform are smaller than the tensor
_STRIP = 32  # columns in a block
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
    """How many columns stream through the core together: whole tiles, and few beside all."""
    (m, l, n), unit = shape, tile_kernels(shape, dtype, is_sparse, columns).tile_lanes
    worthwhile = max(_CHUNK_BYTES // (unit * max(m, l) * n * dtype.itemsize), 64 // n)
    return unit * max(min(worthwhile, columns // (10 * unit)), -(-4 // n))


def column_chunks(slices: Slices, columns: int) -> Iterator[slice]:
    step = chunk_width(slices.shape, slices.dtype, slices.is_sparse, columns)
    return (slice(start, min(start + step, columns)) for start in range(0, columns, step))


def _afford(size: int) -> None:
    require_memory(size, "a longer basis", "use a small finite tau, or split=True")


class PackedColumns:
    """Packed arrays for `columns` columns of dtype `dtype`, to go with the given slices.

    The transform is scaled to be an isometry, so that the plain inner product of two packed arrays
    is that of their tensors. Tensors on the side of B are also turned by the phases of a separable
    A, which leaves that real. A real A sees each complex column as a pair of real ones.
    """

    def __init__(self, slices: Slices, columns: int, dtype: np.dtype, team: _core.Team) -> None:
        self.transform, self.dtype, self.team = slices.transform, slices.dtype, team
        self.is_paired = dtype.kind == "c" and self.dtype.kind != "c"
        self.columns, self.real = columns << self.is_paired, np.finfo(self.dtype).dtype
        self.kernels = tile_kernels(slices.shape, self.dtype, slices.is_sparse, self.columns)
        self.layout = vector_tiles(
            self.columns, self.transform, self.dtype, self.kernels, slices.is_real_matrix
        )
        self.tiles, self.lanes = self.layout.tiles, self.layout.lanes
        self.spectrum = spectrum_of(self.transform, self.dtype)
        self._x_factors = self._b_factors = inward, outward = self.spectrum.isometry
        if slices.phases is not None:
            self._b_factors = inward * slices.phases.conj(), outward * slices.phases
        is_one_number = self.lanes * self.real.itemsize == self.dtype.itemsize
        self._is_a_vector = is_one_number and self.transform.is_identity
        self._kept_blocks: dict[int, Blocks] | None = None

    def keep_plans(self) -> None:
        """For an iteration that goes through the transform in every epoch."""
        self._kept_blocks = self._kept_blocks or {}

    def empty(self, rows: int) -> np.ndarray:
        return _core.empty_aligned((rows * self.lanes,), self.real)

    def zeros(self, rows: int) -> np.ndarray:
        packed = self.empty(rows)
        packed[:] = 0
        return packed

    def pack_x(
        self, tensor: np.ndarray, exponent: Any = 0, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Pack a tensor on the side of X, in units of 2**exponent."""
        out = self.empty(len(tensor)) if out is None else out
        self._move(True, tensor, -exponent, self._x_factors[0], out)
        return out

    def pack_b(
        self, tensor: np.ndarray, exponents: Any = 0, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Pack a tensor on the side of B, in units of 2**exponents: one, or one for each row."""
        out = self.empty(len(tensor)) if out is None else out
        self._move(True, tensor, -exponents, self._b_factors[0], out)
        return out

    def unpack_x(self, packed: np.ndarray, exponent: Any, out: np.ndarray) -> np.ndarray:
        self._move(False, out, exponent, self._x_factors[1], packed)
        return out

    def unpack_b(self, packed: np.ndarray, exponents: Any, out: np.ndarray) -> np.ndarray:
        self._move(False, out, exponents, self._b_factors[1], packed)
        return out

    def _move(
        self, inward: bool, tensor: np.ndarray, powers: Any, factors: np.ndarray, packed: np.ndarray
    ) -> None:
        rows, kept = len(tensor), self._kept_blocks
        if self._is_a_vector and factors[0] == 1:  # it is packed as it is
            vector = packed.view(self.dtype)
            target, source = (vector, tensor[:, 0, 0]) if inward else (tensor[:, 0, 0], vector)
            if isinstance(powers, int) and not powers and target.dtype == source.dtype:
                np.positive(source, target)  # which cannot overflow
                return
            with np.errstate(over="raise", under="ignore"):
                scale_into(target, source, powers)
            return
        blocks = kept[rows] if kept and rows in kept else self._blocks(rows)
        transfer = functools.partial(self.transfer, inward, factors, packed, blocks.width)
        blocks.move(inward, tensor, powers, transfer, self.team)

    def _blocks(self, rows: int) -> Blocks:
        """Each block visits all tiles of its columns, so they are few, tall and narrow."""
        for_a_loop, unit = self._kept_blocks is not None, self.layout.widest
        least, strip = 1 if for_a_loop else _LEAST_BLOCKS, (unit, max(unit, _STRIP))
        shape = rows, self.columns
        blocks = Blocks(shape, self.transform, self.dtype, least, strip, self.is_paired, for_a_loop)
        if self._kept_blocks is not None:
            self._kept_blocks[rows] = blocks
        return blocks

    def transfer(
        self,
        inward: bool,
        factors: np.ndarray,
        packed: np.ndarray,
        width: int,
        plan: Plan,
        block: Block,
    ) -> None:
        """Between a plan's spectrum and the tiles, for blocks of that width."""
        spectrum, tiles = plan.spectrum, self.layout.strips(width)[block[2] // width]
        parts = 1 + (spectrum.dtype.kind == "c")
        place = *block, spectrum.shape[1], parts, len(packed) // self.lanes
        self.kernels.transfer(inward, tiles, place, factors, plan.places, spectrum, packed)

    def groups(self, packed: np.ndarray) -> Iterator[np.ndarray]:
        """Views of shape (tiles, rows, lanes), one for each width of tile."""
        rows, start = len(packed) // self.lanes, 0
        for lanes, count in self.layout.groups:
            yield packed[start : start + count * rows * lanes].reshape(count, rows, lanes)
            start += count * rows * lanes

    def take_rows(self, packed: np.ndarray, start: int, count: int) -> np.ndarray:
        """A packed copy of `count` rows."""
        out = self.empty(count)
        for source, target in zip(self.groups(packed), self.groups(out), strict=True):
            target[...] = source[:, start : start + count]
        return out

    def stack(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """The packed array with the rows of `top`, then those of `bottom`."""
        out = self.empty((len(top) + len(bottom)) // self.lanes)
        for *halves, target in zip(*map(self.groups, (top, bottom, out)), strict=True):
            np.concatenate(halves, axis=1, out=target)
        return out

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
            tiles = self.tiles[(self.tiles[:, IMAG] > 0) == (kind.kind == "c")]
            places = frequencies.searchsorted(tiles[:, FREQUENCY])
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
        rows = len(packed) // self.lanes
        return self.kernels.column_norms(self.tiles, rows, self.columns, weights, packed)

    def shares(self, by_column: np.ndarray) -> np.ndarray:
        """Share out an amount for each column among its tiles, equally for each real unknown."""
        return _core.tile_sums(self.tiles, by_column) * self.layout.shares


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two packed arrays, in double and without waking BLAS's threads."""
    return float(np.einsum("i,i->", a, b, dtype=np.float64))
