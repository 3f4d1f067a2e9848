"""Makes slices: of a tensor, of A above a penalty, of A's real form, or in a new order."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._support import machine
from .._support.arrays import in_precision
from .._support.resources import fits_in_memory, may_not_fit
from .._support.scaling import exponent_of, extremes, peak_of, row_blocks, row_peaks, scaled
from .matrices import to_matrices
from .slices import Slices, Stack
from .tensor import Outline, Tensor, require_room, separated
from .transforms.fft import fourier
from .transforms.transform import Transform, spectrum_of

_EVEN_ROWS = 256  # rows whose sizes differ by less than this share one exponent
_FITS_IN_CACHE = 1 << 22  # bytes
_ROOM_TO_SPARE = 2  # times the entries, for their pattern and its scratch
_ROWS_IN_A_JOB = 1 << 15


def _spectra(
    tubes: np.ndarray,
    exponents: Any,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    order: np.ndarray | None = None,
) -> tuple[Stack, ...]:
    """The slices of tubes[order] * 2**-exponents, real where they can be."""
    if transform.is_identity and (isinstance(exponents, np.ndarray) or exponents):
        require_room("A", tubes.size * dtype.itemsize)
    batches = to_matrices(tubes, exponents, transform, dtype, team, order=order)
    pairs = zip(spectrum_of(transform, dtype).kinds, batches, strict=True)
    size = tubes.shape[0] * tubes.shape[1]
    return tuple([Stack(some, batch.reshape(len(some), size)) for (some, _), batch in pairs])


def _row_exponents(peaks: np.ndarray) -> Any:
    """Exponents that bring the rows near size 1: one for all, or one for each if they differ much.

    A matrix of ordinary size gets zero, so that it can be read where it lies.
    """
    least, largest = extremes(peaks)
    common = 0 if 1 / _EVEN_ROWS < largest < _EVEN_ROWS else exponent_of(largest)
    if (least or peaks.min(where=peaks > 0, initial=np.inf)) < largest / _EVEN_ROWS:
        return np.where(peaks > 0, exponent_of(peaks), common)
    return common


def _tube_spectrum(
    tube: np.ndarray, transform: Transform, dtype: np.dtype, team: _core.Team
) -> tuple[np.ndarray, int]:
    """The transform of a tube, in double precision and in units of 2**exponent; the exponent."""
    exponent = exponent_of(row_peaks("tube", tube[None], team)[0])
    tube = scaled(tube, exponent, np.result_type(dtype, np.float64))
    factors = np.empty(spectrum_of(transform, dtype).count, complex)
    for frequencies, entries in _spectra(tube[None, None], 0, transform, tube.dtype, team):
        factors[frequencies] = entries[:, 0]
    return factors, exponent


def slices_of(
    name: str,
    tensor: Tensor,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    order: np.ndarray | None = None,
    by_row: bool = True,
) -> Slices:
    """Check a tensor's entries, see if it is separable, and transform it.

    The rows take the given order where that costs nothing: in a dense tensor that is copied anyway.
    """
    m = tensor.shape[0]
    is_large = may_not_fit(tensor.tubes.size * dtype.itemsize)
    if is_large:  # say so before the entries are scanned
        require_room(name, Outline.of_tensor(tensor, dtype).fresh)
    if by_row:
        peaks = row_peaks(name, tensor.tubes, team, tensor.indptr)
    else:
        peaks, order = np.array([peak_of(name, tensor.tubes, team)]), None
    tensor = separated(tensor, dtype)
    if is_large and tensor.tubes.shape[2] > 1:
        require_room(name, tensor.tubes.size * dtype.itemsize)
    if transform.is_identity or tensor.indptr is not None or tensor.tube is not None:
        order = None
    powers = _row_exponents(peaks if order is None else peaks[order])
    exponents = np.full(m, powers + transform.exponent, np.int64)
    if isinstance(powers, np.ndarray) and tensor.indptr is not None:
        powers = np.repeat(powers.astype(np.int16), np.diff(tensor.indptr))
    if tensor.tube is None:
        stacks = _spectra(tensor.tubes, powers, transform, dtype, team, order)
        factors = np.ones(spectrum_of(transform, dtype).count, complex)
    else:
        matrix_dtype = in_precision(tensor.tubes.dtype, dtype)
        factors, tube_exponent = _tube_spectrum(tensor.tube, transform, dtype, team)
        matrix = _spectra(tensor.tubes, powers, fourier((1,)), matrix_dtype, team)[0].entries
        stacks = (Stack(np.arange(len(factors)), matrix),)
        exponents += tube_exponent
    arrays = stacks, tensor.indptr, tensor.indices, factors, exponents, order
    return Slices(tensor.shape, transform, dtype, *arrays, is_sorted=tensor.is_sorted)


def stacked(top: Slices, bottom: Slices, weight: float) -> Slices:
    """The slices of [top; weight * bottom], dense only if that takes little more memory."""
    (m, l, n), rows = top.shape, top.shape[0] + bottom.shape[0]
    stored = top.stored + bottom.stored
    (top_ptr, top_indices), (bottom_ptr, bottom_indices) = top.pattern(), bottom.pattern()
    indptr = np.concatenate([top_ptr, top_ptr[m] + bottom_ptr[1:]])
    indices = np.concatenate([top_indices, bottom_indices])
    dense = stored > machine.SPARSE_DENSITY * rows * l and not (top.is_sparse and bottom.is_sparse)
    places = np.repeat(np.arange(rows) * l, np.diff(indptr)) + indices if dense else slice(None)
    size = rows * l if dense else stored
    require_room("A with reg", size * n * top.dtype.itemsize)

    mantissa, exponent = np.frexp(weight)
    stacks = []
    for frequencies, dtype in spectrum_of(top.transform, top.dtype).kinds:
        entries = np.zeros((len(frequencies), size), dtype)
        for some in row_blocks(entries):
            upper, lower = (each.entries_at(frequencies[some]) for each in (top, bottom))
            both = np.hstack([upper, mantissa * lower])
            entries[some, places] = both if dtype.kind == "c" else both.real
        stacks.append(Stack(frequencies, entries))
    weights = top.row_weights
    return replace(
        top,
        shape=(rows, l, n),
        stacks=tuple(stacks),
        indptr=None if dense else indptr,
        indices=None if dense else indices,
        factors=np.ones_like(top.factors),
        exponents=np.append(top.exponents, bottom.exponents + exponent),
        row_weights=None if weights is None else np.append(weights, np.ones(rows - m)),
        is_sorted=top.is_sorted and bottom.is_sorted,
    )


def real_rows(slices: Slices) -> Slices:
    """The slices of the real tensor with the rows of A's real part, then those of its imaginary."""
    if slices.derived.real_rows is not None:
        return slices.derived.real_rows
    (m, l, n), stored, real = slices.shape, slices.stored, np.finfo(slices.dtype).dtype
    require_room("the real and imaginary parts of A", 2 * n * stored * real.itemsize)
    spectrum, whole = spectrum_of(slices.transform, real), slices.as_complex()
    stacks = []
    for frequencies, dtype in spectrum.kinds:
        entries = np.empty((len(frequencies), 2, stored), dtype)
        for some in row_blocks(entries):
            _split(whole, spectrum.kept[frequencies[some]], entries[some])
        stacks.append(Stack(frequencies, entries.reshape(len(entries), -1)))
    indptr, indices = slices.indptr, slices.indices
    if indptr is not None and indices is not None:
        indptr, indices = np.concatenate([indptr, stored + indptr[1:]]), np.tile(indices, 2)
    factors, exponents = np.ones(spectrum.count, complex), np.tile(slices.exponents, 2)
    arrays = tuple(stacks), indptr, indices, factors, exponents
    made = Slices((2 * m, l, n), slices.transform, real, *arrays, is_sorted=slices.is_sorted)
    slices.derived.real_rows = made
    return made


def _split(slices: Slices, frequencies: np.ndarray, out: np.ndarray) -> None:
    """The conjugate of a tensor has the conjugate of the partner's slice at each frequency."""
    own = slices.entries_at(frequencies)
    if out.dtype.kind == "c":
        mirrored = slices.entries_at(slices.transform.partners[frequencies]).conj()
        out[:, 0], out[:, 1] = (own + mirrored) / 2, (own - mirrored) / 2j
    else:
        _core.split_parts(np.ascontiguousarray(own, slices.dtype).view(out.dtype), out)


def in_sweep_order(
    slices: Slices, order: np.ndarray, team: _core.Team, is_kept: bool, reserved: float
) -> Slices:
    """The slices with their rows in `order`, or as they are if a copy would not repay its cost.

    Rows beyond the cache are slower to fetch at random: dense ones by a third, and short sparse
    ones by more than twice.
    A dense copy repays only if it `is_kept` for later solves, by an Operator.
    No copy is made that would take the `reserved` bytes of the solve itself.
    """
    if slices.order is not None:  # the transform has done it in passing
        return slices
    if slices.nbytes <= _FITS_IN_CACHE or not (slices.is_sparse or is_kept):
        return slices
    reordered = slices.derived.reordered
    if reordered is None or reordered.order is None or not np.array_equal(reordered.order, order):
        if not fits_in_memory(_ROOM_TO_SPARE * slices.nbytes + reserved):
            return slices
        reordered = slices.derived.reordered = _reordered(slices, order, team)
    return reordered


def _reordered(slices: Slices, order: np.ndarray, team: _core.Team) -> Slices:
    m, l, _ = slices.shape
    bounds = np.arange(m + 1, dtype=np.int64) * l if slices.indptr is None else slices.indptr
    starts = bounds[order]
    indptr = np.concatenate([[0], np.cumsum(np.diff(bounds)[order])]).astype(np.int64)
    moved = [
        _core.empty_aligned(stack.entries.shape, stack.entries.dtype) for stack in slices.stacks
    ]
    pairs = [
        pair
        for stack, entries in zip(slices.stacks, moved, strict=True)
        for pair in zip(stack.entries, entries, strict=True)
    ]
    indices = None
    if slices.indices is not None:
        indices = np.empty_like(slices.indices)
        pairs.append((slices.indices, indices))

    def gather(job: int) -> None:
        block, pair = divmod(job, len(pairs))
        first = block * _ROWS_IN_A_JOB
        _core.gather_rows(*pairs[pair], starts[first : first + _ROWS_IN_A_JOB], indptr[first:])

    team.map(gather, len(pairs) * math.ceil(m / _ROWS_IN_A_JOB))
    return replace(
        slices,
        stacks=slices.restacked(moved),
        indptr=indptr if slices.is_sparse else None,
        indices=indices,
        exponents=slices.exponents[order],
        order=order,
    )
