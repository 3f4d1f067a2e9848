"""A damping for each frequency."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.fft
from oracle import METHODS, banded, error, generator, random, sparse_slices

import tkgk

TRANSFORMS = {
    "fft": (scipy.fft.fftn, scipy.fft.ifftn),
    "dct": (scipy.fft.dctn, scipy.fft.idctn),
    "identity": (lambda tubes, **_: tubes,) * 2,
}
DAMPS = {
    "unequal": np.array([0.5, 2.0, 0.0, 7.0]),
    "a band": np.array([np.inf, 2.0, 2.0, np.inf]),
    "both": np.array([1.0, np.inf, 3.0, 0.2]),
    "undamped": np.array([0.0, 0.0, np.inf, 0.0]),
    "one complex slice": np.array([np.inf, np.inf, 1.5, np.inf]),
    "one real slice": np.array([1.5, np.inf, np.inf, np.inf]),
}


def mirrored(damps):
    return np.concatenate([damps, damps[-2:0:-1]])


def by_slices(A, B, damps, transform="fft", reg=None):
    """LAPACK on each slice. `damps` has the shape of a tube."""
    forward, backward = TRANSFORMS[transform]
    how = {"axes": range(2, A.ndim), "norm": "ortho" if transform == "dct" else None}
    a, b = forward(A.astype(complex), **how), forward(B.astype(complex), **how)
    penalty = None if reg is None else forward(reg, **how)
    x = np.zeros((A.shape[1], *B.shape[1:]), complex)
    for f in zip(*np.nonzero(np.isfinite(damps)), strict=True):
        below = damps[f] * (np.eye(len(x)) if reg is None else penalty[:, :, *f])
        rhs = np.vstack([b[:, :, *f], np.zeros((len(below), B.shape[1]))])
        x[:, :, *f] = np.linalg.lstsq(np.vstack([a[:, :, *f], below]), rhs, rcond=None)[0]
    return backward(x, **how)


@pytest.mark.parametrize("method", [None, "auto", *METHODS])
@pytest.mark.parametrize("kind", DAMPS)
def test_every_method(kind, method):
    A, B, damps = random((14, 5, 6)), random((14, 3, 6), 1), DAMPS[kind]
    result = tkgk.lstsq(A, B, damp=damps, **({"method": method} if method else {}))
    assert result.converged and (method not in METHODS or result.method == method)
    assert result.x.dtype == float and error(result.x, by_slices(A, B, mirrored(damps))) < 1e-6
    assert result.residual == pytest.approx(error(tkgk.tprod(A, result.x), B))
    assert np.array_equal(pickle.loads(pickle.dumps(result)).damp, damps)


@pytest.mark.parametrize("kind", DAMPS)
@pytest.mark.parametrize("form", ["wide", "sparse", "separable", "prepared", "single", "complex B"])
def test_every_form(form, kind):
    A, B = random((9, 13 if form == "wide" else 6, 6)), random((9, 2, 6), 1)
    given, damps = A, DAMPS[kind]
    if form == "sparse":
        given = sparse_slices(A := banded(A, 1))
    elif form == "separable":
        tube = np.array([2, 0.5, 0, 0.2, 0, 0.1])
        given, A = tkgk.Operator(A[:, :, 0], tube=tube), A[:, :, :1] * tube
    elif form == "prepared":
        given = tkgk.Operator(A)
    elif form == "single":
        given, B = A.astype("f"), B.astype("f")
    elif form == "complex B":
        B = random(B.shape, 1, complex)
    for options in ({}, {"method": "direct"}, {"method": "gs-tkgk", "split": True}):
        x = tkgk.lstsq(given, B, damp=damps, **options).x
        assert error(x, by_slices(A, B, mirrored(damps))) < (2e-3 if form == "single" else 1e-6)


@pytest.mark.parametrize("is_prepared", [False, True])
@pytest.mark.parametrize("kinds", ["dd", "dD", "DD"])
@pytest.mark.parametrize("tubes", [(5,), (3, 4)])
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_with_the_shape_of_a_tube(transform, tubes, kinds, is_prepared):
    A, B = random((8, 4, *tubes), 0, kinds[0]), random((8, 2, *tubes), 1, kinds[1])
    damps = generator(2).uniform(0.1, 3, tubes)
    damps.flat[1] = np.inf
    given = tkgk.Operator(A, transform=transform) if is_prepared else A
    if transform == "fft" and kinds == "dd":
        with pytest.raises(ValueError, match="its negative"):
            tkgk.lstsq(given, B, damp=damps)
        damps = np.maximum(damps, damps[np.ix_(*(-np.arange(side) for side in tubes))])
        half = tkgk.lstsq(given, B, damp=damps[..., : tubes[-1] // 2 + 1]).x
        assert error(half, by_slices(A, B, damps)) < 1e-6
    for method in ("lsqr", "direct"):
        x = tkgk.lstsq(given, B, damp=damps, transform=transform, method=method).x
        assert error(x, by_slices(A, B, damps, transform)) < 1e-6


@pytest.mark.parametrize("kind", ["unequal", "a band", "both"])
def test_with_reg_weights_and_a_start(kind):
    A, B, reg, damps = random((9, 5, 6)), random((9, 2, 6), 1), random((5, 5, 6), 2), DAMPS[kind]
    weights = generator(3).uniform(0.5, 2, 9)
    roots = np.sqrt(weights)[:, None, None]
    expected = by_slices(A * roots, B * roots, mirrored(damps), reg=reg)
    options = {"reg": reg, "weights": weights, "x0": random((5, 2, 6), 4), "x_true": expected.real}
    result = tkgk.lstsq(A, B, damp=damps, **options)
    assert error(result.x, expected) < 1e-6 and result.history.rse[-1] < 1e-12


@pytest.mark.parametrize(
    "options", [{"bounds": (0, 1)}, {"l1": 1.0}, {"support": np.arange(6) < 3}], ids=str
)
def test_with_constraints(options):
    A, B, damps = random((9, 4, 6)), random((9, 2, 6), 1), DAMPS["unequal"]
    reg = np.eye(4)[:, :, None] * np.fft.irfft(damps)
    expected = tkgk.lstsq(A, B, damp=1, reg=reg, **options).x
    assert error(tkgk.lstsq(A, B, damp=damps, **options).x, expected) < 1e-6
    with pytest.raises(ValueError, match="infinite damp cannot go with"):
        tkgk.lstsq(A, B, damp=DAMPS["both"], **options)


def test_the_residual_counts_a_faint_rest_of_b():
    A = random((6, 6, 8))
    spectrum = np.fft.rfft(random((6, 1, 8), 1)) * [1, 1, 1, 1e-9, 1e-9]
    B = np.fft.irfft(spectrum)
    result = tkgk.lstsq(A, B, damp=[0, 0, 0, np.inf, np.inf], method="direct")
    rest = np.fft.irfft(spectrum * [0, 0, 0, 1, 1])
    assert result.residual == pytest.approx(np.linalg.norm(rest) / np.linalg.norm(B), rel=1e-3)


def test_no_frequency_at_all():
    result = tkgk.lstsq(random((4, 3, 4)), random((4, 4), 1), damp=[np.inf] * 3)
    assert result.converged and result.residual == 1 and not result.x.any()


def test_only_the_band_is_stored():
    A, B = random((60, 60, 512)), random((60, 512), 1)
    damps = np.where(np.arange(257) < 20, 1.0, np.inf)
    tkgk.lstsq(A, B, damp=damps, method="lsqr", rtol=0, maxiter=1)
    tracemalloc.start()
    tkgk.lstsq(A, B, damp=damps, method="lsqr", rtol=0, maxiter=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * A.nbytes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"damp": [1.0, 2.0]}, r"need \(4,\), as numpy's rfftn gives, or \(6,\)"),
        ({"damp": [1, -1, 1, 1]}, "negative"),
        ({"damp": [1, np.nan, 1, 1]}, "NaN"),
        ({"damp": [1j] * 4}, "real numbers"),
        ({"damp": [1] * 4, "noise_norm": 1}, "only one"),
        ({"damp": [1] * 4, "transform": "dct"}, r"need \(6,\)"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        tkgk.lstsq(random((5, 3, 6)), random((5, 6)), **options)


@pytest.mark.filterwarnings("ignore:.*:Warning:pylops")
@pytest.mark.parametrize("is_causal", [False, True])
def test_against_pylops(is_causal):
    pylops = pytest.importorskip("pylops")
    (samples, n), kept, damp = (8, 15), 8 if is_causal else 5, 2.0
    G, d = random((7, 4, samples)), random((7, 2, samples), 1)
    options = {"nfmax": kept, "causality_precond": is_causal, "atol": 0, "btol": 0}
    theirs = pylops.waveeqprocessing.MDD(G, d, dt=1.0, dr=1.0, damp=damp, iter_lim=500, **options)
    A, B = (np.pad(each, [(0, 0), (0, 0), (samples - 1, 0)]) for each in (n**0.5 * G, d))
    if is_causal:
        x = tkgk.lstsq(A, B, damp=damp, support=np.arange(n) < samples).x
    else:
        x = tkgk.lstsq(A, B, damp=np.where(np.arange(samples) < kept, damp, np.inf)).x
    assert error(x, np.fft.ifftshift(theirs, axes=-1)) < 1e-6
