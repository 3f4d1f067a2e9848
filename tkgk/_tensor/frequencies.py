"""A with only some of its frequencies, and a penalty with a weight for each."""

from dataclasses import replace

import numpy as np

from .. import _core
from .coefficients import Coefficients
from .slices import Slices, Stack
from .transforms.transform import Transform, spectrum_of


def within(A: Coefficients, banded: Transform) -> Coefficients:
    """For its own transform with a band."""
    slices = A.prepared
    if slices is not None:
        if slices.derived.banded is None or slices.derived.banded.transform != banded:
            slices.derived.banded = _slices_within(slices, banded)
        slices = slices.derived.banded
    return replace(A, transform=banded, prepared=slices)


def _slices_within(slices: Slices, banded: Transform) -> Slices:
    assert banded.band is not None
    is_kept = banded.band[spectrum_of(slices.transform, slices.dtype).kept]
    places, stacks = np.cumsum(is_kept) - 1, []
    for frequencies, entries in slices.stacks:
        if (here := is_kept[frequencies]).any():
            stacks.append(
                Stack(places[frequencies[here]], entries if slices.is_separable else entries[here])
            )
    return replace(slices, transform=banded, stacks=tuple(stacks), factors=slices.factors[is_kept])


def as_complex(A: Coefficients) -> Coefficients:
    slices = None if A.prepared is None else A.prepared.as_complex()
    return replace(A, dtype=np.result_type(A.dtype, np.complex64), prepared=slices)


def weighted_penalty(
    A: Coefficients, reg: Coefficients | None, weights: np.ndarray, dtype: np.dtype, workers: int
) -> Coefficients:
    """The penalty, or the identity, with each of all n slices times its weight."""
    (_, l, n), real = A.shape, np.finfo(dtype).dtype
    dtype = dtype if A.dtype.kind == "c" else real
    if reg is None:
        count, diagonal = spectrum_of(A.transform, dtype).count, np.arange(l + 1, dtype=np.int64)
        stacks = (Stack(np.arange(count), np.ones((1, l), real)),)
        pattern = diagonal[:l].astype(np.int32)
        factors, exponents = np.ones(count, complex), np.zeros(l, np.int64)
        slices = Slices(
            (l, l, n), A.transform, dtype, stacks, diagonal, pattern, factors, exponents
        )
    else:
        with _core.Team(workers) as team:
            slices = reg.slices(dtype, team)
        slices = slices.as_complex() if dtype.kind == "c" else slices
    weights = weights[spectrum_of(A.transform, slices.dtype).kept]
    if slices.is_separable:
        slices = replace(slices, factors=slices.factors * weights)
    else:
        scaled = [entries * weights[some, None].astype(real) for some, entries in slices.stacks]
        slices = replace(slices, stacks=slices.restacked(scaled))
    return Coefficients("reg", slices.shape, A.tube_shape, A.transform, slices.dtype, None, slices)
