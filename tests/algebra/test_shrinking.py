import numpy as np
import pytest
from oracle import circulant, conditioned, error, random, unstacked

import tkgk


def by_lapack(M, threshold):
    u, values, vh = np.linalg.svd(M, full_matrices=False)
    return (u * (values - threshold).clip(0)) @ vh


@pytest.mark.parametrize("dtype", "dfDF")
@pytest.mark.parametrize("shape", [(9, 5, 4), (4, 7, 3), (6, 6, 1), (40, 36, 2)])
@pytest.mark.parametrize("share", [0, 1e-9, 0.02, 0.6])
def test_it_shrinks_the_explicit_matrix(shape, dtype, share):
    A, (_, l, n) = random(shape, 0, dtype), shape
    threshold = share * tkgk.tnorm(A, 2)
    expected = unstacked(by_lapack(circulant(A).astype(complex), threshold)[:, :l], n)
    X = tkgk.tshrink(A, threshold)
    assert X.dtype == dtype and error(X, expected) < (1e-5 if dtype in "fF" else 1e-12)


@pytest.mark.parametrize("threshold", [1e-3, 3e-5, 1e-8])
@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_a_graded_matrix_keeps_its_digits(threshold, scale):
    M = conditioned(50, 40, 1e12, 0)
    assert (
        error(tkgk.tshrink(scale * M, scale * threshold) / scale, by_lapack(M, threshold)) < 1e-10
    )


@pytest.mark.parametrize("transform", ["fft", "dct", "identity", "matrix"])
def test_it_is_the_minimiser(transform):
    A = random((6, 5, 4))
    transform = 3 * np.linalg.qr(random((4, 4), 1))[0] if transform == "matrix" else transform

    def objective(X):
        return np.sum((X - A) ** 2) / 2 + 2 * tkgk.tnorm(X, "nuc", transform=transform)

    X = tkgk.tshrink(A, 2, transform=transform)
    moves = [X, -X, *(random(A.shape, seed) for seed in range(2, 9))]
    assert all(objective(X + 1e-3 * move) > objective(X) for move in moves)
    top = tkgk.tnorm(A, 2, transform=transform)
    assert not tkgk.tshrink(A, 1.001 * top, transform=transform).any()


def test_refusals():
    with pytest.raises(ValueError, match="threshold"):
        tkgk.tshrink(random((3, 3, 2)), -1)
    with pytest.raises(ValueError, match="unitary"):
        tkgk.tshrink(random((3, 3, 2)), 1, transform=[[1, 1], [0, 1]])
