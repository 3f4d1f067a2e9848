"""An A or a reg that gives only products, against LAPACK and SciPy on its matrix."""

import numpy as np
import pytest
import scipy.sparse.linalg
from oracle import conditioned, error, generator, noisy, random
from scipy.sparse.linalg import LinearOperator

import tkgk


def products_of(M):
    return LinearOperator(M.shape, lambda x: M @ x, lambda y: M.conj().T @ y, dtype=M.dtype)


def by_lapack(M, b, damp=0.0, weights=1.0, support=True, reg=None, **_):
    (m, l), free = M.shape, np.broadcast_to(support, M.shape[1])
    roots, reg = np.sqrt(np.broadcast_to(weights, m)), np.eye(l) if reg is None else reg
    rows, x = np.vstack([roots[:, None] * M, damp * reg]), np.zeros(l, np.result_type(M, b))
    x[free] = np.linalg.lstsq(rows[:, free], np.r_[roots * b, np.zeros(len(reg))], None)[0]
    return x


OPTIONS = {
    "none": {},
    "damp": {"damp": 0.7},
    "weights": {"weights": generator(1).uniform(0, 3, 40) * (np.arange(40) != 3)},
    "support": {"support": np.arange(15) % 4 > 0},
    "reg": {"damp": 2.0, "reg": np.diff(np.eye(15), axis=0)},
    "x0": {"x0": random(15, 4)},
    "auto": {"method": "auto"},
}


@pytest.mark.parametrize("kinds", ["dd", "ff", "dD", "DD"])
@pytest.mark.parametrize("second", OPTIONS)
@pytest.mark.parametrize("first", OPTIONS)
def test_options_in_pairs(first, second, kinds):
    M, b = random((40, 15), 0, kinds[0]), random(40, 1, kinds[1])
    options = OPTIONS[first] | OPTIONS[second]
    result = tkgk.lstsq(products_of(M), b, **options)
    assert (result.status, result.method, result.x.dtype) == ("converged", "lsqr", b.dtype)
    assert error(result.x, by_lapack(M, b, **options)) < (1e-3 if kinds == "ff" else 1e-7)


@pytest.mark.parametrize("form", [np.asarray, products_of])
def test_reg_may_be_one_too(form):
    M, B, R = random((40, 15)), random((40, 3), 1), OPTIONS["reg"]["reg"]
    x = tkgk.lstsq(form(M), B, damp=2.0, reg=products_of(R)).x
    assert error(x.T, np.array([by_lapack(M, b, 2.0, reg=R) for b in B.T])) < 1e-7


@pytest.mark.parametrize("damp", [0, 0.3])
def test_an_early_stop_gives_the_iterate_of_scipy(damp):
    M, b = conditioned(60, 40, 100, 0), random(60, 1)
    theirs = scipy.sparse.linalg.lsqr(M, b, damp, atol=0, btol=0, iter_lim=6)[0]
    assert error(tkgk.lstsq(products_of(M), b, damp=damp, maxiter=6, rtol=0).x, theirs) < 1e-10


@pytest.mark.parametrize("method", ["lsqr", "auto"])
def test_solve_finds_the_least_norm(method):
    M, b = random((15, 40)), random(15, 1)
    result = tkgk.solve(products_of(M), b, method=method)
    assert result.converged and error(result.x, np.linalg.pinv(M) @ b) < 1e-7


def test_the_damping_for_a_blur_of_pylops():
    pylops = pytest.importorskip("pylops")
    bell = np.exp(-(np.arange(-10, 11) ** 2) / 18)
    blur = pylops.signalprocessing.Convolve1D(400, bell, offset=10)
    M, truth = blur.todense(), np.sin(np.arange(400) / 9) + (np.arange(400) // 70 % 2)
    b = noisy(M @ truth, 0.02)
    best = min(error(by_lapack(M, b, damp), truth) for damp in np.geomspace(0.05, 5, 15))
    noise = np.linalg.norm(b - M @ truth)
    for options in ({"damp": "auto"}, {"noise_norm": noise}):
        result = tkgk.lstsq(blur, b, **options)
        assert error(result.x, by_lapack(M, b, result.damp)) < 1e-2
        assert error(result.x, truth) < 1.3 * best
    assert np.linalg.norm(M @ result.x - b) == pytest.approx(noise, rel=2e-3)
    smooth = pylops.SecondDerivative(400)
    x = tkgk.lstsq(blur, b, damp=3.0, reg=smooth).x
    assert error(x, by_lapack(M, b, 3.0, reg=smooth.todense())) < 1e-6


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "direct"}, "direct"),
        ({"method": "gs-tkgk"}, "gs-tkgk"),
        ({"bounds": (0, None)}, "bounds"),
        ({"l1": 1.0}, "l1"),
    ],
)
def test_what_needs_the_entries_is_refused_by_name(options, name):
    with pytest.raises((TypeError, ValueError), match=name):
        tkgk.lstsq(products_of(random((8, 4))), random(8), **options)


def test_bad_operators_are_named():
    M, b = random((8, 4)), random(8)
    with pytest.raises(TypeError, match="rmatvec"):
        tkgk.lstsq(LinearOperator(M.shape, lambda x: M @ x, dtype=float), b)
    with pytest.raises(ValueError, match="NaN"):
        tkgk.lstsq(LinearOperator(M.shape, lambda x: np.nan * (M @ x), M.T.dot, dtype=float), b)
    with pytest.raises(TypeError, match="lsqr"):
        tkgk.solve(products_of(M), b)
