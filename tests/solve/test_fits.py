"""Unless a method is named, every x that lstsq returns or shows is an estimate."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from oracle import (
    band_limited,
    conditioned,
    error,
    noisy,
    phantom,
    random,
    shifted,
    solution,
    system,
)

import tkgk
from tkgk._engines.direct import factors
from tkgk._support import machine

norm = np.linalg.norm
unwarned = pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
FREE = [{}, {"method": "auto"}, {"split": True}]


@unwarned
@pytest.mark.parametrize("options", FREE)
@pytest.mark.parametrize("stop", [{"maxiter": 8}, {"rtol": 3e-3}, {"rtol": 0, "atol": 5}])
@pytest.mark.parametrize(("views", "damp", "dtype"), [(8, 0, "f8"), (8, 0.01, "f4"), (40, 1, "f4")])
def test_an_early_stop_on_a_scan_gives_the_picture_of_lsqr(views, damp, dtype, stop, options):
    A, X = tkgk.problems.parallel_beam(24, views), phantom(24)
    b = noisy(A @ X, 0.01)
    result = tkgk.lstsq(A.astype(dtype), b.astype(dtype), damp=damp, **stop, **options)
    assert result.method == "lsqr"
    peer = scipy.sparse.linalg.lsqr(A, b, damp, 0, 0, 0, result.epochs)[0]
    assert error(result.x, X) < min(0.5, 1.1 * error(peer, X))


@unwarned
@pytest.mark.parametrize("options", FREE)
@pytest.mark.parametrize("stop", [{"maxiter": 20}, {"rtol": 1e-2}, {"rtol": 1e-3}])
def test_frequencies_that_a_lacks_do_not_magnify_noise(stop, options):
    A, X = band_limited(30, 10)
    assert error(tkgk.lstsq(A, noisy(tkgk.tprod(A, X), 0.01), **stop, **options).x, X) < 0.2


def test_auto_still_factorises_where_a_loose_tolerance_pins_x_down():
    A, B = system(60, 20, p=40)
    result = tkgk.lstsq(A, noisy(B, 0.1), rtol=1e-4, method="auto")
    assert result.method == "direct"
    assert error(result.x, solution(A, noisy(B, 0.1))) < 1e-10


def graded_fit():
    """Columns in so many units that plain LSQR is slow, and a null space."""
    A = scipy.sparse.random(5000, 2200, 0.003, random_state=shifted(1))
    A = A @ scipy.sparse.diags(np.geomspace(1, 1e-4, 2200))
    A = scipy.sparse.hstack([A, A.tocsc()[:, :50]]).tocsr()
    return A, random(5000)


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"maxiter": 10**5}])
def test_watchers_keep_the_last_estimate_while_scaled_steps_finish(options):
    (A, b), states = graded_fit(), []
    result = tkgk.lstsq(A, b, damp=0.01, callback=states.append, x_true=np.ones(2250), **options)
    assert (result.method, result.converged) == ("lsqr", True)
    xs = np.array([state.x for state in states])
    assert [state.epoch for state in states] == list(range(1, result.epochs + 1))
    assert np.array_equal(xs[-1], result.x)
    assert np.abs(xs[:, :50] - xs[:, 2200:]).max() < 1e-6 * np.abs(xs).max()  # the null space
    objectives = norm(A @ xs.T - b[:, None], axis=0) ** 2 + 1e-4 * norm(xs, axis=1) ** 2
    assert (np.diff(objectives) < 1e-9 * objectives[0]).all()
    assert np.allclose(result.history.rse[1:], norm(xs - 1, axis=1) ** 2 / 2250)

    last = result.epochs - 3
    stopped = tkgk.lstsq(A, b, damp=0.01, callback=lambda state: state.epoch == last, **options)
    assert (stopped.status, stopped.method) == ("stopped", "lsqr")
    assert np.array_equal(stopped.x, xs[last - 1])


@unwarned
@pytest.mark.parametrize("named", [{"method": "gs-tkgk"}, {"tau": 3}, {"method": "takshbm"}])
def test_named_sweeps_say_when_their_x_is_no_estimate(named):
    A, X = band_limited(30, 10)
    B = noisy(tkgk.tprod(A, X), 0.01)
    assert "no estimate" in tkgk.lstsq(A, B, rtol=0, maxiter=3, **named).message
    loose = tkgk.lstsq(A, B, rtol=1e-2, **named)
    assert ("no estimate" in loose.message) == (error(loose.x, X) > 1)
    assert "no estimate" not in tkgk.lstsq(*system(), rtol=1e-3, **named).message


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
def test_a_run_out_of_epochs_advises_a_damping(solve):
    A = conditioned(60, 60, 1e6, 0)
    with pytest.warns(tkgk.ConvergenceWarning, match="damp='auto'"):
        solve(A, random(60), maxiter=5)


@unwarned
@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
@pytest.mark.parametrize("fault", ["too large", "an empty column", "two columns in one row"])
def test_no_hopeless_factorisation(fault, solve, monkeypatch):
    A = scipy.sparse.random(2300, 2100, 0.004, random_state=shifted(0)).tolil()
    if fault == "too large":
        monkeypatch.setattr(machine, "MOST_MADE_DENSE", 8 * 2300 * 2100 - 1)
    else:
        A[:, :2] = 0
        A[0, :2] = [1, 2 * (fault != "an empty column")]
    for name in ("dense_factors", "SVD"):
        monkeypatch.delattr(factors, name)
    A = A.tocsr() @ scipy.sparse.diags(np.geomspace(1, 1e-3, 2100))
    result = solve(A, A @ random(2100), rtol=1e-30, method="auto")
    assert result.condition is None
    assert result.residual < 1e-2
