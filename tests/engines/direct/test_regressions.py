"""`lstsq` is as accurate as QR on columns of equal size, and says what its factors show."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from oracle import circulant, conditioned, error, generator, noisy, product, random, solution

import tkgk

WAYS = [{}, {"method": "auto"}, {"method": "direct"}, {"rtol": 1e-10}, {"callback": lambda _: None}]
EACH_WAY = pytest.mark.parametrize("options", WAYS, ids=lambda options: " ".join(options))


def by_qr(A, b, damp=0.0):
    """LAPACK's, in double precision and on columns of one size."""
    A = np.vstack([A, damp * np.eye(A.shape[1])])
    norms = np.linalg.norm(A, axis=0)
    Q, R = np.linalg.qr(A / norms)
    return scipy.linalg.solve_triangular(R, Q[: len(b)].conj().T @ b) / norms


@EACH_WAY
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, tkgk.Operator])
@pytest.mark.parametrize(("start", "span", "m"), [(1.7e9, 3600, 200), (1.7e12, 2.6e9, 30_000)])
def test_a_line_through_raw_times(start, span, m, form, options):
    t = start + np.linspace(0, span, m)
    b = 20 + 5 * (t - start) / span + 0.1 * random(m)
    result = tkgk.lstsq(form(np.c_[np.ones(m), t]), b, **options)
    assert (result.converged, result.rank) == (True, 2)
    assert result.x[1] == pytest.approx(np.polyfit(t - start, b, 1)[0], rel=1e-7)


@pytest.mark.parametrize("damp", [1e-9, 1e-5, 1e-2])
@pytest.mark.parametrize("m", [200, 20_000])
def test_raw_times_with_a_damping(m, damp):
    A = np.c_[np.ones(m), 1.7e9 + np.linspace(0, 3600, m)]
    b = np.linspace(20, 25, m) + 0.1 * random(m)
    np.testing.assert_allclose(tkgk.lstsq(A, b, damp=damp).x, by_qr(A, b, damp), rtol=1e-6)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_raw_times_in_a_regression_that_lsqr_would_win(is_sparse):
    m, l = (12_000, 600) if is_sparse else (4000, 1200)
    A = random((m, l)) * (generator(1).random((m, l)) < (0.01 if is_sparse else 1))
    A[:, 0], A[:, 1] = 1, 1.7e9 + np.linspace(0, 86_400, m)
    b = A[:, 2:].sum(axis=1) + np.linspace(20, 25, m) + 0.1 * random(m, 2)
    result = tkgk.lstsq(scipy.sparse.csr_array(A) if is_sparse else A, b)
    np.testing.assert_allclose(result.x, by_qr(A, b), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "direct"}])
def test_a_band_whose_columns_are_in_units_far_apart(options):
    sizes = 10 ** generator(0).uniform(-12, 0, 3000)
    even, x = scipy.sparse.diags([1.0, 4, -1], [-1, 0, 2], (3010, 3000), format="csr"), random(3000)
    result = tkgk.lstsq(even @ scipy.sparse.diags(sizes), even @ x, **options)
    assert result.rank == 3000 and error(result.x * sizes, x) < 1e-12


@EACH_WAY
@pytest.mark.parametrize("m", [80, 4000])
def test_a_polynomial_of_high_degree(m, options):
    t = generator(0).uniform(-9, -3, m)
    A, b = np.vander(t, 11), 0.85 + 0.07 * np.tanh(t + 6) + 0.003 * random(m, 1)
    result = tkgk.lstsq(A, b, **options)
    assert result.rank == 11 and error(A @ result.x, A @ by_qr(A, b)) < 1e-6


@EACH_WAY
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("in_a_group", [21, 2001])
def test_a_large_offset_in_b(in_a_group, form, options):
    groups = np.arange(9).repeat(in_a_group)
    b = 1e12 + 0.4 + 0.1 * (groups % 3) + 0.1 * np.sign(random(len(groups)))
    x = tkgk.lstsq(form(np.eye(9)[groups]), b, **options).x
    means = [float(sum(map(Fraction, b[groups == k])) / in_a_group) for k in range(9)]
    assert np.abs(x - means).max() < 1e-3  # which is eight units in the last place


def test_a_large_offset_in_a_fit_by_lsqr():
    m, l = 40_000, 8000
    columns = generator(0).integers(l, size=(m, 5)).ravel()
    A = scipy.sparse.csr_array((np.ones(5 * m), (np.arange(m).repeat(5), columns)), (m, l))
    b = A @ random(l, 1) + 0.1 * random(m, 2)
    plain, shifted = tkgk.lstsq(A, b), tkgk.lstsq(A, b + 5e10)
    assert shifted.method == "lsqr" and error(shifted.x - 1e10, plain.x) < 1e-3


def test_a_tighter_tolerance_is_no_less_accurate_by_lsqr():
    year = np.arange(1965.0, 2025)
    A, b = np.vander(year, 3), 350 + (year - 1995) ** 2 / 90 + 0.5 * random(60)
    result = tkgk.lstsq(A, b, rtol=1e-12, maxiter=500)
    assert result.method == "lsqr" and error(A @ result.x, A @ by_qr(A, b)) < 1e-6


@pytest.mark.parametrize("options", WAYS[:3] + WAYS[4:], ids=" ".join)
@pytest.mark.parametrize("m", [500, 8000, 400_000])
def test_many_rows_in_single_precision(m, options):
    A = np.c_[np.ones(m), generator(0).random((m, 6))].astype("f4")
    b = (1000 + A[:, 1:] @ np.arange(1, 7) + 0.1 * random(m)).astype("f4")
    assert error(tkgk.lstsq(A, b, **options).x[1:], by_qr(A, b)[1:]) < 1e-3


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("shape", [(9, 5, 6), (9, 9, 6), (60, 40, 3), (40, 40, 3)])
def test_a_small_column_of_a_tensor_is_still_an_unknown(shape, dtype):
    A = random(shape, 0, dtype) + 3 * shape[0] * np.eye(*shape[:2])[:, :, None] * (
        np.arange(shape[2]) == 0
    )
    eps, B = np.finfo(dtype).eps, random((shape[0], 2, shape[2]), 1, dtype)
    sizes = np.geomspace(1, 30 * eps, shape[1])[:, None]
    result = tkgk.lstsq((A * sizes).astype(dtype), B)
    assert result.rank == shape[1] * shape[2]
    assert error(result.x * sizes[:, None], solution(A, B)) < 100 * eps


def test_the_rounding_in_an_empty_frequency_is_not_magnified():
    slices = np.fft.rfft(random((9, 4, 8)))
    slices[:, 1, 2] = 0
    A, B = np.fft.irfft(slices) * [[1], [1e-4], [1], [1]], random((9, 1, 8), 1)
    result = tkgk.lstsq(A, B)
    assert result.rank == 30 and error(result.x, solution(A, B)) < 1e-9


def test_a_column_within_rounding_of_the_largest_is_left_out():
    A, b = random((30, 4)) * [1, 1, 1e-17, 1], random(30, 1)
    result = tkgk.lstsq(A, b)
    assert result.rank == 3 and "lacks full rank (3 of 4)" in result.message
    assert error(result.x, np.linalg.pinv(A) @ b) < 1e-12


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [1, 4, 5])
@pytest.mark.parametrize("shape", [(9, 6), (6, 9), (70, 50)])
def test_the_rank_is_that_of_the_explicit_matrix(shape, n, dtype):
    for rank in (3, min(shape)):
        A = product(random((shape[0], rank, n), 0, dtype), random((rank, shape[1], n), 1, dtype))
        result = tkgk.lstsq(A, random((shape[0], n), 2))
        assert result.rank == np.linalg.matrix_rank(circulant(A)) == rank * n
        assert ("lacks full rank" in result.message) == (rank == 3)
    assert tkgk.lstsq(A, random((shape[0], n), 2), damp=1).rank is None


@pytest.mark.parametrize("shape", [(30, 12), (400, 200)])
@pytest.mark.parametrize(
    ("condition", "noise", "is_said"),
    [(1e7, 1e-2, True), (1e7, 0, False), (1e4, 1e-7, False), (3, 10, False)],
)
def test_the_message_says_when_x_is_magnified_noise(condition, noise, is_said, shape):
    A, x = conditioned(*shape, condition, 0), random((shape[1], 8))
    result = tkgk.lstsq(A, noisy(A @ x, noise))
    assert ("magnified noise" in result.message) == ("damp" in result.message) == is_said
    assert (error(result.x, x) > 1) == is_said or condition == 3
    assert "noise" not in tkgk.lstsq(A, noisy(A @ x, noise), damp=1e-2).message


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("least", [0, 0.1])
def test_a_huge_damping_at_some_frequencies_does_not_hide_the_others(least, dtype):
    A, B = random((9, 4, 8), 0, dtype), random((9, 2, 8), 1, dtype)
    is_free = np.arange(5) < 3
    with tkgk._solve.report.quiet():
        x = tkgk.lstsq(A, B, damp=np.where(is_free, least, 1e30)).x
    expected = np.fft.irfft(np.fft.rfft(solution(A, B, damp=least)) * is_free)
    assert error(x, expected) < 100 * np.finfo(dtype).eps
