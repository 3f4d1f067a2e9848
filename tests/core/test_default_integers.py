"""The core does not depend on numpy's default integer, which has 32 bits on some systems."""

import functools

import numpy as np
import pytest
from oracle import METHODS, banded, error, product, random, solution, sparse_slices

import tkgk
from tkgk._tensor import slicing, tables
from tkgk._tensor.transforms import blocks, fft, transform

CACHES = fft.fourier, transform.spectrum_of, blocks._idle_plans, tables.vector_tiles


def narrowed(function):
    """As it is in numpy 1 on Windows: only a dtype or an array of 64 bits gives it 64 bits."""

    @functools.wraps(function)
    def call(*arguments, **keywords):
        out, given = function(*arguments, **keywords), (*arguments, *keywords.values())
        types = [each.dtype if isinstance(each, np.ndarray) else each for each in given]
        is_named = any(each is np.int64 or each is np.dtype(np.int64) for each in types)
        return out.astype(np.int32) if out.dtype == np.int64 and not is_named else out

    return call


@pytest.fixture(autouse=True)
def narrow_integers(monkeypatch):
    for name in ("arange", "full", "array", "cumsum"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    monkeypatch.setattr(slicing, "_FITS_IN_CACHE", 0)
    for cache in CACHES:
        cache.cache_clear()


@pytest.mark.parametrize("form", ["dense", "sparse", "separable", "two axes", "graded"])
def test_every_engine(form):
    A = banded(random((40, 24, 6)), 2) if form in ("sparse", "graded") else random((40, 24, 6))
    A = A[:, :, :1] * A[0, 0] if form == "separable" else A
    A = A[:, :, :1] * np.geomspace(1, 1e-3, 40)[:, None, None] if form == "graded" else A
    X = np.abs(random((24, 2, A.shape[2]), 1))
    given, B = sparse_slices(A) if form in ("sparse", "graded") else A, product(A, X)
    if form == "two axes":
        given, X = A.reshape(40, 24, 2, 3), X.reshape(24, 2, 2, 3)
        B = tkgk.tprod(given, X)
    for function in (tkgk.solve, tkgk.lstsq):
        methods = {"gs-tkgk", "direct", "auto"} if form == "graded" else {*METHODS, "auto"}
        for options in [{"bounds": (0, None)}, *({"method": each} for each in methods - {"tk"})]:
            assert error(function(given, B, maxiter=10**5, **options).x, X) < 1e-3
    if form == "dense":
        x = tkgk.lstsq(A, B, damp=[1, 1, 1, np.inf], reg=A).x
        assert error(np.fft.rfft(x)[..., :3], np.fft.rfft(solution(A, B) / 2)[..., :3]) < 1e-6
