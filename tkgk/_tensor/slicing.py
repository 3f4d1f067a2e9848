"""Takes a tensor to its slices under a transform."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._support.memory import may_not_fit
from .._support.scaling import exponent_of, peak_of, powers_of_two, row_peaks, scale_into
from .matrices import to_matrices
from .outline import Outline
from .slices import Slices, Stack
from .sorting import whole_rows
from .structure import separated
from .tensor import Tensor, require_room
from .transforms.fft import fourier
from .transforms.transform import Transform, spectrum_of

_IN_CACHE = 1 << 17  # entries
_EVEN_ROWS = 256  # rows whose sizes differ by less than this share one exponent


def _spectra(
    tubes: np.ndarray,
    exponents: Any,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    order: np.ndarray | None = None,
) -> tuple[Stack, ...]:
    """The slices of tubes[order] * 2**-exponents, real where they can be."""
    rows, columns, _ = tubes.shape
    if transform.is_identity:
        if np.any(exponents):
            require_room("A", tubes.size * dtype.itemsize)
            matrix = np.empty((rows, columns, 1), dtype)
            with np.errstate(under="ignore"):
                scale_into(matrix, tubes, -np.reshape(exponents, (-1, 1, 1)))
        else:
            matrix = np.require(tubes, dtype, ["C", "A"])
        return (Stack(np.arange(1), matrix.reshape(1, -1)),)
    batches = to_matrices(tubes, exponents, transform, dtype, team, order=order)
    return tuple(
        Stack(frequencies, batch.reshape(len(batch), rows * columns))
        for (frequencies, _), batch in zip(
            spectrum_of(transform, dtype).kinds, batches, strict=True
        )
    )


def _row_exponents(peaks: np.ndarray) -> Any:
    """Exponents that bring the rows near size 1: one for all, or one for each if they differ much.

    A matrix of ordinary size gets zero, so that it can be read where it lies.
    """
    largest = peaks.max()
    common = np.int64(0) if 1 / _EVEN_ROWS < largest < _EVEN_ROWS else exponent_of(largest)
    if len(peaks) == 1:
        return common
    if (peaks.min() or peaks.min(where=peaks > 0, initial=np.inf)) < largest / _EVEN_ROWS:
        return np.where(peaks > 0, exponent_of(peaks), common)
    return common


def _with_rows_scaled(
    name: str, tensor: Tensor, exponents: np.ndarray, dtype: np.dtype, team: _core.Team
) -> Tensor:
    """A sparse matrix, with each row times 2**exponent."""
    indptr, entries = tensor.indptr, tensor.tubes[:, 0, 0]
    assert indptr is not None
    require_room(name, entries.size * dtype.itemsize)
    out = np.empty(len(entries), dtype if entries.dtype.kind == "c" else np.finfo(dtype).dtype)
    blocks = list(whole_rows(indptr, _IN_CACHE))

    def scale(index: int) -> None:
        rows = blocks[index]
        bounds = indptr[rows.start : rows.stop + 1]
        some, lengths = slice(bounds[0], bounds[-1]), np.diff(bounds)
        with np.errstate(under="ignore"):
            if np.abs(exponents[rows]).max() < np.finfo(dtype).maxexp - 2:
                factors = powers_of_two(exponents[rows]).astype(out.real.dtype, copy=False)
                np.multiply(entries[some], factors.repeat(lengths), out=out[some])
            else:
                scale_into(out[some], entries[some], exponents[rows].repeat(lengths))

    team.map(scale, len(blocks))
    return replace(tensor, tubes=out[:, None, None])


def _tube_spectrum(
    tube: np.ndarray, transform: Transform, dtype: np.dtype, team: _core.Team
) -> tuple[np.ndarray, int]:
    """The transform of a tube, in double precision and in units of 2**exponent; the exponent."""
    exponent = exponent_of(row_peaks("tube", tube[None], team)[0])
    scaled = np.empty(len(tube), np.result_type(dtype, np.float64))
    scale_into(scaled, tube, -exponent)
    factors = np.empty(spectrum_of(transform, dtype).count, complex)
    for frequencies, entries in _spectra(scaled[None, None], 0, transform, scaled.dtype, team):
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
    if may_not_fit(tensor.tubes.size * dtype.itemsize):  # say so before the entries are scanned
        require_room(name, Outline.of_tensor(tensor, dtype).fresh)
    if by_row:
        peaks = row_peaks(name, tensor.tubes, team, tensor.indptr)
    else:
        peaks, order = np.full(1, peak_of(name, tensor.tubes, team)), None
    tensor = separated(tensor, dtype)
    if tensor.tubes.shape[2] > 1:
        require_room(name, tensor.tubes.size * dtype.itemsize)
    if transform.is_identity or tensor.indptr is not None or tensor.tube is not None:
        order = None
    powers = _row_exponents(peaks if order is None else peaks[order])
    exponents = np.full(m, powers + transform.exponent)
    if powers.ndim and tensor.indptr is not None and tensor.tubes.shape[2] == 1:
        tensor, powers = _with_rows_scaled(name, tensor, -powers, dtype, team), np.int64(0)
    elif powers.ndim and tensor.indptr is not None:
        powers = np.repeat(powers, np.diff(tensor.indptr))

    if tensor.tube is None:
        stacks = _spectra(tensor.tubes, powers, transform, dtype, team, order)
        factors = np.ones(spectrum_of(transform, dtype).count, complex)
    else:
        matrix_dtype = dtype if tensor.tubes.dtype.kind == "c" else np.finfo(dtype).dtype
        factors, tube_exponent = _tube_spectrum(tensor.tube, transform, dtype, team)
        matrix = _spectra(tensor.tubes, powers, fourier((1,)), matrix_dtype, team)[0].entries
        stacks = (Stack(np.arange(len(factors)), matrix),)
        exponents += tube_exponent
    return Slices(
        tensor.shape,
        transform,
        dtype,
        stacks,
        tensor.indptr,
        tensor.indices,
        factors,
        exponents,
        order,
    )
