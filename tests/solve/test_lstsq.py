import numpy as np
import pytest
import scipy.sparse
from oracle import (
    METHODS,
    banded,
    error,
    noisy,
    product,
    random,
    solution,
    sparse_slices,
    system,
)

import tkgk

SHAPES = [(30, 12, 4, 3), (10, 26, 3, 9), (24, 18, 2, 2, 6), (12, 20, 1, 1, 4)]


@pytest.mark.parametrize("damp", [0, 1e-9, 1.5, 1e30])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", SHAPES)
def test_against_lapack(shape, dtype, method, damp):
    A, B = system(*shape, dtype=dtype)
    B = noisy(B, 0.1)
    exact = solution(A, B, damp=damp if damp > 1 else 0)
    if damp > 1e9:
        exact = product(tkgk.ttranspose(A), B) / damp**2
    for split in (False, True):
        result = tkgk.lstsq(A, B, damp=damp, method=method, split=split, rtol=1e-12, maxiter=10**6)
        assert (result.converged, result.damp) == (True, damp)
        assert error(result.x, exact) < 1e-8
        assert result.residual == pytest.approx(error(product(A, result.x), B), abs=1e-13)


@pytest.mark.parametrize("method", ["gs-tkgk", "direct"])
@pytest.mark.parametrize("shape", SHAPES)
def test_x0_changes_only_an_undamped_answer(shape, method):
    A, B = system(*shape)
    B, x0 = noisy(B, 0.1), 100 * random((shape[1], shape[3], shape[2]), 5)
    options = {"x0": x0, "rtol": 1e-11, "method": method}
    assert error(tkgk.lstsq(A, B, damp=1, **options).x, solution(A, B, damp=1)) < 1e-8
    assert error(tkgk.lstsq(A, B, **options).x, solution(A, B, x0)) < 1e-8


@pytest.mark.parametrize("method", ["gs-tkgk", "direct"])
@pytest.mark.parametrize("form_a", [np.asarray, sparse_slices, tkgk.Operator])
@pytest.mark.parametrize("form_reg", [np.asarray, sparse_slices])
@pytest.mark.parametrize("reg_type", [float, complex])
def test_general_penalty(reg_type, form_reg, form_a, method):
    A, reg = banded(random((20, 26, 5))), banded(random((25, 26, 5), 1, reg_type), 1)
    B = random((20, 2, 5), 2)
    result = tkgk.lstsq(form_a(A), B, damp=0.7, reg=form_reg(reg), method=method, rtol=1e-11)
    assert error(result.x, solution(A, B, damp=0.7, reg=reg)) < 1e-8
    assert result.residual == pytest.approx(error(product(A, result.x), B))


def test_a_penalty_without_a_damping_is_not_dropped_in_silence():
    A, B = system()
    with pytest.warns(UserWarning, match="reg has no effect"):
        result = tkgk.lstsq(A, B, reg=A)
    assert error(result.x, solution(A, B)) < 1e-6


@pytest.mark.parametrize("n", [2**16, 2**16 + 1])
@pytest.mark.parametrize("is_separable", [False, True])
def test_a_penalty_on_long_tubes(is_separable, n):
    A, B, reg = random((2, 2, n)), random((2, 1, n), 1), random((2, 2, n), 2)
    if is_separable:
        reg = reg[:, :, :1] * reg[0, 0]
    a, b, r = (np.fft.rfft(each).transpose(2, 0, 1) for each in (A, B, reg))
    aH, rH = (each.conj().transpose(0, 2, 1) for each in (a, r))
    X = np.fft.irfft(np.linalg.solve(aH @ a + 9 * rH @ r, aH @ b).transpose(1, 2, 0), n)
    assert error(tkgk.lstsq(A, B, damp=3, reg=reg, method="direct").x, X) < 1e-6


@pytest.mark.parametrize("damp", [0, 0.5])
@pytest.mark.parametrize("shape", [(3000, 3000), (4000, 2000), (2000, 4000)])
def test_direct_on_large_sparse_slices(shape, damp):
    A = scipy.sparse.diags([1.0, 4, -1], [-1, 0, 2], shape)
    b = random(shape[0])
    exact = scipy.sparse.linalg.lsqr(A, b, damp, atol=1e-14, btol=1e-14)[0]
    assert error(tkgk.lstsq(A, b, damp=damp, method="direct").x, exact) < 1e-10
    with pytest.raises(ValueError, match="full rank"):
        tkgk.lstsq(
            scipy.sparse.diags([0.0, *[1] * 2999], 0, (3000, 3000)), np.ones(3000), method="direct"
        )


@pytest.mark.parametrize("damp", [0, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_history_and_callback_follow_x(shape, damp):
    A, B = system(*shape)
    exact, states = solution(A, B, damp=damp), []
    result = tkgk.lstsq(A, B, damp=damp, x_true=exact, callback=states.append)
    assert [state.epoch for state in states] == list(range(1, result.epochs + 1))
    errors = [error(state.x, exact) ** 2 for state in states]
    assert np.allclose(result.history.rse[1:], errors, rtol=1e-4, atol=1e-20)
    with pytest.warns(tkgk.ConvergenceWarning):
        assert tkgk.lstsq(A, B, damp=damp, maxiter=2).epochs == 2


@pytest.mark.parametrize("damp", np.geomspace(1e-3, 10, 9))
@pytest.mark.parametrize("shape", [(40, 15, 4, 3, 5), (15, 40, 4, 3, 5), (15, 40, 4, 3)])
@pytest.mark.parametrize(("dtype", "bound"), [("f8", 1e-5), ("f4", 2e-2)])
def test_slight_damping_leaves_nothing_in_the_null_space(dtype, bound, shape, damp):
    A, B = system(*shape)
    result = tkgk.lstsq(A.astype(dtype), noisy(B, 0.1).astype(dtype), damp=damp, method="gs-tkgk")
    assert error(result.x, solution(A, noisy(B, 0.1), damp=damp)) < bound


@pytest.mark.parametrize("damp", [0.03, 0.3, 3])
def test_a_slight_penalty_leaves_nothing_in_the_null_space(damp):
    A, B = system(40, 15, 4, 3, 5)
    result = tkgk.lstsq(A, noisy(B, 0.1), damp=damp, reg=tkgk.tidentity(15, 4), method="gs-tkgk")
    assert error(result.x, solution(A, noisy(B, 0.1), damp=damp)) < 1e-5
