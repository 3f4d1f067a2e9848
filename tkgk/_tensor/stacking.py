"""The slices of A with those of a penalty below them."""

import numpy as np

from .._support.scaling import row_blocks
from .slices import Slices, Stack
from .structure import SPARSE_DENSITY
from .tensor import require_room
from .transforms.transform import spectrum_of


def stacked(top: Slices, bottom: Slices, weight: float) -> Slices:
    """The slices of [top; weight * bottom], dense only if that takes little more memory."""
    (m, l, n), rows = top.shape, top.shape[0] + bottom.shape[0]
    stored = top.stored + bottom.stored
    (top_ptr, top_indices), (bottom_ptr, bottom_indices) = top.pattern(), bottom.pattern()
    indptr = np.concatenate([top_ptr, top_ptr[m] + bottom_ptr[1:]])
    indices = np.concatenate([top_indices, bottom_indices])
    dense = stored > SPARSE_DENSITY * rows * l and not (top.is_sparse and bottom.is_sparse)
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
    return Slices(
        (rows, l, n),
        top.transform,
        top.dtype,
        tuple(stacks),
        None if dense else indptr,
        None if dense else indices,
        np.ones(len(top.factors), complex),
        np.append(top.exponents, bottom.exponents + exponent),
        row_weights=None
        if top.row_weights is None
        else np.pad(top.row_weights, (0, rows - m), constant_values=1),
    )
