"""For a real x, each complex equation is two real ones."""

import numpy as np

from .. import _core
from .._support.scaling import row_blocks
from .slices import Slices, Stack
from .tensor import require_room
from .transforms.transform import spectrum_of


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
    slices.derived.real_rows = Slices(
        (2 * m, l, n), slices.transform, real, tuple(stacks), indptr, indices, factors, exponents
    )
    return slices.derived.real_rows


def _split(slices: Slices, frequencies: np.ndarray, out: np.ndarray) -> None:
    """The conjugate of a tensor has the conjugate of the partner's slice at each frequency."""
    own = slices.entries_at(frequencies)
    if out.dtype.kind == "c":
        mirrored = slices.entries_at(slices.transform.partners[frequencies]).conj()
        out[:, 0], out[:, 1] = (own + mirrored) / 2, (own - mirrored) / 2j
    else:
        _core.split_parts(np.ascontiguousarray(own, slices.dtype).view(out.dtype), out)
