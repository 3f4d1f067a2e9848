"""Every transform, order, structure and method together, against the explicit matrix."""

import functools
import itertools
import warnings

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import METHODS, conditioned, error, random, shifted

import tkgk

TRANSFORMS = "fft", "dct", "identity", "matrix"
TUBES = (), (5,), (2, 3), (2, 2, 2)
STRUCTURES = "dense", "sparse", "separable", "prepared"


def transform_and_matrix(kind, tubes):
    """The argument, and the matrix that acts on a flat tube."""
    if kind == "matrix":
        matrix = 2 * np.linalg.qr(random((tubes[0], tubes[0]), 5))[0]
        return matrix, matrix
    if kind == "identity":
        return kind, np.eye(int(np.prod(tubes)))
    of_one_axis = scipy.fft.fft if kind == "fft" else functools.partial(scipy.fft.dct, norm="ortho")
    return kind, functools.reduce(
        np.kron, [of_one_axis(np.eye(n), axis=0) for n in tubes], np.eye(1)
    )


def explicit(A, matrix):
    """Of the product with a flat column of x."""
    m, l, n = A.shape
    blocks = np.einsum("sf,ijf,ft->isjt", np.linalg.inv(matrix), A @ matrix.T, matrix)
    return blocks.reshape(m * n, l * n)


def in_form(structure, m, l, tubes, condition, seed, dtype, transform):
    """A as it is given, and its entries with flat tubes."""
    n = int(np.prod(tubes))
    core = conditioned(m, l, condition, seed, dtype=dtype)
    if structure == "separable":
        one = np.ones(n) if np.array_equal(transform, "identity") else np.eye(1, n)[0]
        tube = (random(n, seed) / 8 + one).astype(dtype)
        given = (
            tkgk.Operator(core, tube=tube.reshape(tubes), transform=transform) if tubes else core
        )
        return given, core[:, :, None] * (tube if tubes else 1)
    A = random((m, l, n), seed, dtype) * np.geomspace(1, 1 / condition, l, dtype="f4")[:, None]
    if structure == "sparse":
        A = A * ((np.arange(m)[:, None] - np.arange(l)) % 5 == 0)[:, :, None]
    given = A.reshape(m, l, *tubes)
    if structure == "sparse" and len(tubes) < 2:
        given = [scipy.sparse.csr_array(A[:, :, k]) for k in range(n)]
        given = given if tubes else given[0]
    return tkgk.Operator(given, transform=transform) if structure == "prepared" else given, A


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("kind", "tubes"),
    [
        each
        for each in itertools.product(TRANSFORMS, TUBES)
        if each[0] != "matrix" or len(each[1]) == 1
    ],
)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(
    shape=st.sampled_from([(12, 6), (6, 11), (10, 10)]),
    dtype=st.sampled_from(["f4", "f8", "c8", "c16"]),
    condition=st.sampled_from([3.0, 1e4]),
    least_squares=st.booleans(),
    seed=st.integers(0, 99),
)
def test_converged_means_that_the_rule_holds(
    kind, tubes, structure, shape, dtype, condition, least_squares, seed
):
    """A graded A with a random B has an x so large that it is measured again in double."""
    (m, l), (transform, matrix) = shape, transform_and_matrix(kind, tubes)
    given, A = in_form(structure, m, l, tubes, condition, seed, dtype, transform)
    M, b = explicit(A.astype(complex), matrix), random((m * A.shape[2], 2), seed + 1, dtype)
    if m >= l and not least_squares:
        b = M @ np.linalg.lstsq(M, b, rcond=1e-9)[0]
        b = (b if dtype[0] == "c" else b.real).astype(dtype)
    B = b.reshape(m, -1, 2).transpose(0, 2, 1).reshape(m, 2, *tubes)
    rtol, side = (
        1e-4 if dtype in ("f4", "c8") else 1e-8,
        M.conj().T if least_squares else np.eye(len(b)),
    )

    for method in [None, "auto", *METHODS]:
        options = {} if method is None else {"method": method, "rng": shifted(seed)}
        options |= {"maxiter": 300} if method in METHODS else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tkgk.ConvergenceWarning)
            function = tkgk.lstsq if least_squares else tkgk.solve
            result = function(given, B, transform=transform, **options)
        x = result.x.reshape(l, 2, -1).transpose(0, 2, 1).reshape(-1, 2)
        assert result.x.shape == (l, 2, *tubes)
        assert result.method in ([method] if method in METHODS else ["gs-tkgk", "lsqr", "direct"])
        if result.converged:
            assert error(side @ (M @ x), side @ b) < 1.1 * rtol, method
        elif method in (None, "auto", "direct"):
            assert dtype in ("f4", "c8") or np.linalg.cond(M) > 1e6, method
