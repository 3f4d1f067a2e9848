"""Other transforms and tubes with several axes, against explicit matrices and against mprod."""

import functools
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from oracle import METHODS, banded, error, random, sparse_slices, stacked, unstacked

import tkgk


def cosines(n):
    matrix = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def unitary(n, dtype):
    return np.linalg.qr(random((n, n), 3, dtype))[0]


CASES = {
    "dct": ("dct", (5,)),
    "dct, two axes": ("dct", (2, 3)),
    "fft, two axes": ("fft", (4, 3)),
    "fft, all real": ("fft", (2, 2)),
    "fft, three axes": ("fft", (3, 1, 2, 2)),
    "orthogonal": (300 * unitary(4, float), (4,)),
    "orthogonal, two axes": (unitary(3, float), (3, 3)),
    "unitary": (unitary(3, complex) / 7, (3,)),
    "dft": (scipy.linalg.dft(4), (4,)),
    "a number": ([[-3.0]], (1,)),
}
INVERTIBLE = {**CASES, "invertible": (random((4, 4), 5) + 3 * np.eye(4), (4,))}


class Explicit:
    """The product as one matrix on `stacked` tensors."""

    def __init__(self, transform, tubes):
        self.transform, self.tubes = transform, tubes
        make = (
            {"fft": scipy.linalg.dft, "dct": cosines}[transform]
            if isinstance(transform, str)
            else lambda _: np.array(transform)
        )
        self.M = functools.reduce(np.kron, map(make, tubes))
        self.keeps_reals = np.abs(np.linalg.solve(self.M, np.ones(len(self.M))).imag).max() < 1e-12

    def random(self, rows, columns, seed=0, dtype=float):
        return random((rows, columns, *self.tubes), seed, dtype)

    def slices(self, A):
        return np.einsum("fk,ijk->fij", self.M, A.reshape(*A.shape[:2], -1))

    def matrix(self, A):
        return (
            np.kron(np.linalg.inv(self.M), np.eye(len(A)))
            @ scipy.linalg.block_diag(*self.slices(A))
            @ np.kron(self.M, np.eye(A.shape[1]))
        )

    def stacked(self, X):
        return stacked(X.reshape(*X.shape[:2], -1))

    def unstacked(self, M, dtype):
        X = unstacked(M, len(self.M)).reshape(-1, M.shape[1], *self.tubes)
        return X.real if self.keeps_reals and np.dtype(dtype).kind != "c" else X

    def product(self, A, X):
        return self.unstacked(self.matrix(A) @ self.stacked(X), np.result_type(A, X))


@pytest.fixture(params=CASES)
def unit(request):
    return Explicit(*CASES[request.param])


@pytest.fixture(params=INVERTIBLE)
def case(request):
    return Explicit(*INVERTIBLE[request.param])


@pytest.mark.parametrize("types", ["dd", "dD", "DD", "ff"])
@pytest.mark.parametrize("p", [1, 9])
def test_the_algebra(case, types, p):
    A, X, by = (
        case.random(5, 4, 0, types[0]),
        case.random(4, p, 1, types[1]),
        {"transform": case.transform},
    )
    close, exact = 1e-4 if types == "ff" else 1e-12, case.product(A, X)
    op = pickle.loads(pickle.dumps(tkgk.Operator(A, **by)))
    assert op.shape == A.shape
    for out in (tkgk.tprod(A, X, **by), op @ X, tkgk.tprod(op, X)):
        assert out.dtype.kind == exact.dtype.kind
        assert error(out, exact) < close
    assert error(op @ X[:, 0], exact[:, 0]) < close
    transpose = tkgk.ttranspose(A, **by)
    assert error(case.slices(transpose), case.slices(A).conj().transpose(0, 2, 1)) < close
    assert error(op.H @ exact, case.product(transpose, exact)) < close
    assert error(case.product(tkgk.tidentity(4, case.tubes, **by), X), X) < 1e-12
    assert error(case.slices(tkgk.tpinv(A, **by)), np.linalg.pinv(case.slices(A))) < 10 * close
    assert (
        error(case.slices(tkgk.tinv(A[:4], **by)), np.linalg.inv(case.slices(A[:4]))) < 100 * close
    )


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("shape", [(6, 4), (3, 5)])
def test_decompositions(case, shape, dtype):
    A, by, k = case.random(*shape, 0, dtype), {"transform": case.transform}, min(shape)
    close, values = (
        1e-4 if dtype == "f4" else 1e-12,
        np.linalg.svd(case.slices(A), compute_uv=False),
    )
    (U, S, V), (Q, R) = tkgk.tsvd(A, **by), tkgk.tqr(A, **by)
    assert {factor.dtype for factor in (U, S, V, Q, R)} == {
        np.result_type(dtype, "f" if case.keeps_reals else "F")
    }
    u, s, v, q, r = map(case.slices, (U, S, V, Q, R))
    assert error(u @ s @ v.conj().transpose(0, 2, 1), case.slices(A)) < close
    assert error(s, values[:, None] * np.eye(k)) < close
    assert error(q @ r, case.slices(A)) < close
    assert not np.tril(r, -1).any()
    for factor in (u, v, q):
        assert np.abs(factor.conj().transpose(0, 2, 1) @ factor - np.eye(k)).max() < 10 * close
    gain = np.linalg.norm(case.M) ** 2 / len(case.M)
    norms = [tkgk.tnorm(A, order, **by) for order in ("fro", 2, "nuc")]
    assert norms == pytest.approx([np.linalg.norm(A), values.max(), values.sum() / gain], rel=close)
    low = case.product(A[:, :2], case.random(2, 5, 1, dtype)).astype(U.dtype)
    assert (tkgk.tubal_rank(A, **by), tkgk.tubal_rank(low, **by)) == (k, 2)


def test_the_truncated_svd_is_the_best_of_its_tubal_rank(unit):
    A = unit.random(7, 5)
    U, S, V = tkgk.tsvd(A, 2, transform=unit.transform)
    nearest = unit.product(U, unit.product(S, tkgk.ttranspose(V, transform=unit.transform)))
    # By Eckart and Young in each slice, no tensor of that rank leaves less than these values.
    values = np.linalg.svd(unit.slices(A), compute_uv=False)
    assert S.shape == (2, 2, *unit.tubes)
    assert error(nearest, A) == pytest.approx(
        np.linalg.norm(values[:, 2:]) / np.linalg.norm(values)
    )


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize("types", ["dd", "dD", "DD"])
@pytest.mark.parametrize("split", [False, True])
def test_solves(unit, method, types, split):
    A = unit.random(4, 12, 0, types[0])
    B, options = (
        unit.random(4, 3, 1, types[1]),
        {"method": method, "split": split, "transform": unit.transform},
    )
    result = tkgk.solve(A, B, **options)
    exact = np.linalg.pinv(unit.matrix(A)) @ unit.stacked(B)
    assert error(unit.stacked(result.x), exact) < 1e-6
    assert result.residual == pytest.approx(error(unit.product(A, result.x), B), abs=1e-13)


@pytest.mark.parametrize("method", ["gs-tkgk", "direct"])
@pytest.mark.parametrize("form", ["dense", "banded", "separable"])
@pytest.mark.parametrize("reg_type", [None, float, complex])
def test_least_squares(unit, method, form, reg_type):
    A, B = unit.random(30, 24), unit.random(30, 2, 1)
    if form == "banded":
        A = banded(A.reshape(30, 24, -1)).reshape(A.shape)
    given = A
    if form == "separable":
        matrix, tube = random((30, 24)), A[0, 0]
        A, given = (
            np.multiply.outer(matrix, tube),
            tkgk.Operator(matrix, tube=tube, transform=unit.transform),
        )
    reg = reg_type and unit.random(24, 24, 2, reg_type)
    M, damp = unit.matrix(A), 0.3 if reg_type else 0.3 * np.abs(unit.M).max()
    P = unit.matrix(reg) if reg_type else np.eye(M.shape[1])
    exact = np.linalg.solve(M.conj().T @ M + damp**2 * P.conj().T @ P, M.conj().T @ unit.stacked(B))
    x = tkgk.lstsq(given, B, damp=damp, reg=reg, method=method, transform=unit.transform).x
    assert error(unit.stacked(x), exact) < 1e-6


@pytest.mark.parametrize("name", ["dct", "fft, two axes", "orthogonal"])
def test_bounds_and_the_linear_operator(name):
    unit = Explicit(*CASES[name])
    A, B = unit.random(9, 4), unit.random(9, 1, 1)
    op, M = tkgk.Operator(A, transform=unit.transform), unit.matrix(A).real
    exact = scipy.optimize.nnls(M, unit.stacked(B)[:, 0])[0]
    x = tkgk.lstsq(op, B, bounds=(0, np.inf)).x
    assert error(unit.stacked(x)[:, 0], exact) < 1e-7
    assert error(tkgk.solve(op, op @ x, bounds=(0, np.inf), l1=x.max()).x, x) < 1e-6
    assert error(op.aslinearoperator().H @ np.eye(len(M)), M.T) < 1e-13


def test_higher_orders_in_bcirc_and_the_reference():
    unit = Explicit("fft", (3, 2))
    A, X = unit.random(9, 4), unit.random(4, 2, 1)
    B, options = unit.product(A, X), {"rtol": 0, "maxiter": 4}
    assert error(tkgk.fold(tkgk.bcirc(A) @ tkgk.unfold(X), (3, 2)), B) < 1e-14
    assert error(tkgk.solve(A, B, **options).x, tkgk.reference.solve(A, B, **options).x) < 1e-12
    assert np.array_equal(tkgk.tvec(A), A.ravel("F"))
    assert 0 < tkgk.analysis.contraction_factor(A) < 1


@pytest.mark.parametrize("n", [5, 6])
def test_against_mprod(n):
    mprod = pytest.importorskip("mprod")
    from mprod.decompositions import svdm, tqrm

    A, X, M = random((6, 4, n)), random((4, 3, n), 1), unitary(n, float)
    by_matrix = mprod.x_m3(M), mprod.x_m3(M.T)
    for transform, pair in (("dct", mprod.generate_dct(n)), (M, by_matrix)):
        by = {"transform": transform}
        assert error(tkgk.tprod(A, X, **by), mprod.m_prod(A, X, *pair)) < 1e-13
        assert error(tkgk.tsvd(A, **by)[1][range(4), range(4)], svdm(A, *pair)[1]) < 1e-13
        assert (
            error(*(np.abs(pair[0](R)) for R in (tkgk.tqr(A, **by)[1], tqrm(A, *pair)[1]))) < 1e-13
        )


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_any_scale_and_any_form(scale):
    A = banded(random((12, 12, 3)), 1)
    for form in (A * scale, sparse_slices(A * scale), tkgk.Operator(A * scale)):
        assert error(tkgk.tsvd(form)[1] / scale, tkgk.tsvd(A)[1]) < 1e-13
        assert error(tkgk.tinv(form) * scale, tkgk.tinv(A)) < 1e-11
        assert tkgk.tnorm(form) / scale == pytest.approx(np.linalg.norm(A))
    rows = np.geomspace(1e-100, 1e100, 12)
    assert error(tkgk.tinv(A * rows[:, None, None]) * rows[:, None], tkgk.tinv(A)) < 1e-11
    assert (
        error(
            tkgk.tprod(A, A, transform=scale * cosines(3)) / scale,
            tkgk.tprod(A, A, transform="dct"),
        )
        < 1e-13
    )


def test_many_slices_are_shared_out():
    A = random((70, 60, 12))
    assert error(tkgk.tprod(*tkgk.tqr(A)), A) < 1e-14


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda A: tkgk.solve(A, A, transform=np.triu(np.ones((3, 3)))), "unitary"),
        (lambda A: tkgk.tprod(A, A, transform=np.ones((3, 3))), "singular"),
        (lambda A: tkgk.tprod(A, A, transform=np.eye(2)), r"need \(3, 3\)"),
        (lambda A: tkgk.tsvd(A, transform="haar"), "'identity' or a matrix"),
        (lambda A: tkgk.solve(tkgk.Operator(A, transform="dct"), A, transform="fft"), "Operator"),
        (lambda A: tkgk.lstsq(A, A, damp=1, reg=tkgk.Operator(A), transform="dct"), "reg is an"),
        (lambda A: tkgk.solve(A[..., None] * [1, 2], A[:, :, None] * [[1], [2]]), "frontal slices"),
        (lambda A: tkgk.bcirc(A, transform="dct"), "only for"),
        (lambda A: tkgk.reference.solve(A, A, transform="dct"), "only for"),
        (lambda A: tkgk.tinv(A[:, :, :1] * np.ones(3)), "singular.*tpinv"),
        (lambda A: tkgk.tinv(A[:, [0, 0]]), "singular.*tpinv"),
        (lambda A: tkgk.tinv(A[:1]), "square.*tpinv"),
        (lambda A: tkgk.tsvd(A, 3), "only 2"),
        (lambda A: tkgk.tqr(A * np.nan), "NaN"),
        (lambda A: tkgk.tnorm(A, 1), "ord"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call(random((2, 2, 3)))
