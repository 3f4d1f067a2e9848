"""Weighted least squares, against LAPACK on the explicit matrix with its rows scaled."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from oracle import (
    METHODS,
    banded,
    circulant,
    error,
    generator,
    noisy,
    product,
    random,
    sparse_slices,
    stacked,
    system,
)

import tkgk

A, B = system(40, 10, 4, 3)
B = noisy(B, 0.1)
SHAPES = [(40,), (40, 1, 1), (40, 3, 1), (1, 1, 4), (40, 3, 4)]


def drawn(shape):
    """Weights of which a quarter are zero."""
    weights = 10 ** generator(5).uniform(-1, 1, shape)
    weights.flat[1::4] = 0
    return weights


def explicit(A, B, weights, damp=0, reg=None):
    """For each column of B, the matrix and the vector of its unweighted problem."""
    roots = np.sqrt(
        np.broadcast_to(weights[:, None, None] if weights.ndim == 1 else weights, B.shape)
    )
    M = circulant(A)
    penalty = damp * (np.eye(M.shape[1]) if reg is None else circulant(reg))
    for root, b in zip(stacked(roots).T, stacked(B).T, strict=True):
        yield np.vstack([root[:, None] * M, penalty]), np.pad(root * b, (0, len(penalty)))


def minimiser(*arguments):
    return np.column_stack(
        [np.linalg.lstsq(*pair, rcond=1e-10)[0] for pair in explicit(*arguments)]
    )


def spoilt(B, weights):
    return np.where((weights[:, None, None] if weights.ndim == 1 else weights) == 0, np.nan, B)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("damp", [0, 1.5])
@pytest.mark.parametrize("shape", [(40, 10, 4, 3), (12, 30, 3, 2)])
def test_rows_with_every_method(shape, damp, method):
    A, B = system(*shape)
    B, weights = noisy(B, 0.1), drawn(len(B))
    result = tkgk.lstsq(
        A, spoilt(B, weights), weights=weights, damp=damp, method=method, maxiter=10**6
    )
    assert error(stacked(result.x), minimiser(A, B, weights, damp)) < 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("types", ["ff", "dd", "dD", "DD"])
@pytest.mark.parametrize("form", ["dense", "sparse", "separable"])
def test_any_weights_structure_and_type(form, types, shape):
    A, B = random((40, 10, 4), 0, types[0]), random((40, 3, 4), 1, types[1])
    A = {"dense": A, "sparse": banded(A), "separable": A[:, :, :1] * A[0, 0]}[form]
    weights, single = drawn(shape), types == "ff"
    given = sparse_slices(A) if form == "sparse" else tkgk.Operator(A)
    rtol = 3e-6 if single else 1e-9  # the error may be that times cond^2, which is some hundreds
    result = tkgk.lstsq(given, spoilt(B, weights), weights=weights, damp=1, rtol=rtol)
    assert result.x.dtype == types[1]
    assert error(stacked(result.x), minimiser(A, B, weights, 1)) < (1e-3 if single else 1e-6)
    roots = np.sqrt(weights[:, None, None] if weights.ndim == 1 else weights)
    assert result.residual == pytest.approx(error(roots * product(A, result.x), roots * B), 1e-4)


@pytest.mark.parametrize("shape", [(40,), (40, 3, 4)])
@pytest.mark.parametrize(
    "options",
    [{"split": True}, {"method": "auto"}, {"x0": random((10, 3, 4), 3)}, {"rtol": 1e-13},
     {"reg": random((7, 10, 4), 4)}, {"maxiter": 500}, {"x_true": random((10, 3, 4))}],
)  # fmt: skip
def test_with_older_options(options, shape):
    weights = drawn(shape)
    x = tkgk.lstsq(A, B, weights=weights, damp=2, **options).x
    assert error(stacked(x), minimiser(A, B, weights, 2, options.get("reg"))) < 1e-6


@pytest.mark.parametrize("shape", [(40,), (40, 3, 4)])
def test_with_bounds(shape):
    weights = drawn(shape)
    exact = np.column_stack([scipy.optimize.nnls(*pair)[0] for pair in explicit(A, B, weights)])
    assert error(stacked(tkgk.lstsq(A, B, weights=weights, bounds=(0, None)).x), exact) < 1e-6


@pytest.mark.parametrize("transform", ["fft", "dct"])
def test_with_more_axes_the_weighted_gradient_vanishes(transform):
    op, B = tkgk.Operator(random((30, 6, 3, 2)), transform=transform), random((30, 3, 2), 1)
    weights = drawn((30, 1, 2))
    x = tkgk.lstsq(op, B, weights=weights).x
    assert error(op.H @ (weights * (op @ x)), op.H @ (weights * B)) < 1e-8


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_weights_can_undo_rows_of_any_size(dtype):
    sizes = np.geomspace(1e-25, 1e5, 40)
    graded = [(sizes[:, None, None] * each).astype(dtype) for each in (A, B)]
    x = tkgk.lstsq(*graded, weights=sizes**-2).x
    assert error(stacked(x), minimiser(A, B, np.ones(40))) < 1e-3


def test_missing_entries_may_be_masked_or_in_a_frame():
    pandas = pytest.importorskip("pandas")
    M, b, is_measured = A[:, :, 0], B[:, :, 0], drawn((40, 3)) > 0
    expected = tkgk.lstsq(M, b, weights=is_measured).x
    masked = np.ma.masked_array(b.copy(), ~is_measured)
    for given in (masked, pandas.DataFrame(masked), pandas.DataFrame(masked).astype("Float64")):
        assert np.array_equal(tkgk.lstsq(M, given, weights=is_measured).x, expected)
    assert np.array_equal(masked.data, b)
    assert not tkgk.lstsq(M, b * np.nan, weights=np.zeros(40)).x.any()


@pytest.mark.parametrize("shape", [(2000,), (2000, 4)])
def test_an_operator_is_neither_copied_nor_changed(shape):
    op, b, weights = tkgk.Operator(random((2000, 200, 4))), random((2000, 4), 1), drawn(shape)
    before = tkgk.lstsq(op, b, method="direct").x
    tracemalloc.start()
    tkgk.lstsq(op, b, weights=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 200 * 4 / 4
    tkgk.lstsq(op, b, weights=drawn(2000), method="direct")
    assert np.array_equal(tkgk.lstsq(op, b, method="direct").x, before)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"weights": np.ones(39)}, "40 rows"), ({"weights": np.ones((40, 4))}, "B's axes"),
     ({"weights": 2}, "shape"), ({"weights": -np.ones(40)}, "negative"),
     ({"weights": np.full(40, np.nan)}, "finite"), ({"weights": np.ones(40, complex)}, "real"),
     ({"B": B * np.nan}, "weights are not zero"), ({"B": np.ma.masked_less(B, 0)}, "masked"),
     ({"B": B + np.inf}, "infinity"), ({"B": 1e300 * B, "weights": np.full(40, 1e300)}, "large"),
     ({"weights": drawn(B.shape), "method": "direct"}, "within a row"),
     ({"weights": drawn(B.shape), "tau": 3}, "within a row")],
)  # fmt: skip
def test_refusals(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        tkgk.lstsq(**{"A": A, "B": B, "weights": np.ones(40), **change})
