"""Row sweeps within bounds, against a plain loop and SciPy."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import error, noisy, phantom, random

import tkgk

POSITIVE = (0, np.inf)
pytestmark = pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("p", "dtype"), [(1, "f8"), (3, "f4"), (37, "f8")])
@pytest.mark.parametrize("bounds", [POSITIVE, (0.1, 0.9), (np.linspace(-1, 0.5, 25)[:, None], 1)])
@pytest.mark.parametrize("damp", [0, 2])
def test_against_a_plain_loop(form, p, dtype, bounds, damp, kernel):
    A = random((60, 25)) * np.geomspace(1, 0.1, 60)[:, None]
    B, norms_sq = A @ random((25, p), 1).clip(*bounds), (A**2).sum(axis=1)
    norms_sq = norms_sq.clip(0.1 * norms_sq.max())
    z, v = np.zeros((25, p)).clip(*bounds), np.zeros((60, p))
    order = np.random.default_rng(5).permutation(60)
    for stretch in np.split(order, range(16, 60, 16)) * 2:
        x = z.clip(*bounds)
        for i in stretch:
            t = (B[i] - A[i] @ x - damp * v[i]) / max(norms_sq[i] / 0.6, norms_sq[i] + damp**2)
            x, z, v[i] = x + np.outer(A[i], t), z + np.outer(A[i], t), v[i] + damp * t
    options = {"bounds": bounds, "damp": damp, "maxiter": 2, "rng": 5}
    result = tkgk.lstsq(form(A.astype(dtype)), B.astype(dtype), **options)
    assert result.method == "bounded-kaczmarz" and result.epochs == 2
    assert error(result.x, z.clip(*bounds)) < 1e3 * np.finfo(dtype).eps


def test_with_damping_the_sweeps_alone_reach_the_minimiser():
    A, b, damp = random((80, 50)), random(80, 1), 10
    A, b = np.abs(A) / 3 + A, b + A @ np.abs(random(50, 2)) * 4
    exact = scipy.optimize.nnls(np.vstack([A, damp * np.eye(50)]), np.pad(b, (0, 50)))[0]
    result = tkgk.lstsq(A, b, bounds=POSITIVE, damp=damp, rtol=1e-10, maxiter=200)
    assert result.converged and result.method == "bounded-kaczmarz"
    assert error(result.x, exact) < 1e-8


def test_ten_epochs_give_a_good_picture():
    A, x = tkgk.problems.parallel_beam(48, 60), phantom(48)
    b, seen = noisy(A @ x, 0.01), []
    result = tkgk.lstsq(A, b, bounds=POSITIVE, maxiter=10, x_true=x, callback=seen.append)
    free = tkgk.lstsq(A, b, rtol=0, maxiter=40, x_true=x).history.rse
    assert result.method == "bounded-kaczmarz" and result.history.rse[-1] < 0.9 * free.min()
    assert np.array_equal(seen[-1].x, result.x) and min(state.x.min() for state in seen) == 0
    longer = tkgk.lstsq(A, b, bounds=POSITIVE, maxiter=60, x_true=x, workers=1)
    assert longer.method == "fista-newton" and longer.epochs == len(longer.history.rse) - 1 == 60
    assert np.allclose(longer.history.rse[:11], result.history.rse)


@pytest.mark.parametrize("maxiter", [1, 2, 5])
def test_pure_noise_is_not_made_worse(maxiter):
    A, b = random((400, 20)), random(400, 1)
    assert tkgk.lstsq(A, b, bounds=(-9, 9), maxiter=maxiter).residual < 1 + 1e-12


@pytest.mark.parametrize("damp", [0.1, 0.3, 1])
def test_no_x_is_worse_than_a_start_that_is_nearly_the_minimiser(damp):
    """Most of the objective is then the damping's, which the residuals of a sweep do not show."""
    for seed in range(30):
        A, states = random((2, 12), seed), []
        b, lower = A @ np.full(12, 0.5) + 0.1 * random(2, seed), np.full(12, 0.5)
        options = {"bounds": (lower, 2.5), "damp": damp, "maxiter": 10, "rtol": 0}
        xs = [tkgk.lstsq(A, b, **options).x, tkgk.lstsq(A, b, callback=states.append, **options).x]
        xs = np.array([lower, *xs, *(state.x for state in states)])
        objectives = ((xs @ A.T - b) ** 2).sum(axis=1) + damp**2 * (xs**2).sum(axis=1)
        assert objectives.max() <= objectives[0] * (1 + 1e-12)
