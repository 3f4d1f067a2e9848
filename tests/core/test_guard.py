import math

import numpy as np
import pytest
from oracle import ITERATIVE, METHODS, error, graded, noisy, product, random, solution, system

import tkgk
from tkgk._engines.constrained.primal import Quadratic
from tkgk._kaczmarz import kaczmarz
from tkgk._kaczmarz.strategies import Schedule

A, B = system(60, 20)
X = solution(A, B)
VARIANTS = [{}, {"tau": 1}, {"tau": math.inf}, {"strategy": "rr"}, {"split": True}]
unwarned = pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")


@unwarned
@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_stays_at_rounding_level(dtype, method, options):
    result = tkgk.solve(
        A.astype(dtype), B.astype(dtype), method=method, rtol=0, maxiter=800, **options
    )
    assert error(result.x, X) < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("m", "level"), [(60, 1e-2), (60, 1e-7), (600, 1e-2)])
def test_inconsistent_stalls_near_least_squares(m, level, method, options):
    A, B = system(m, 20)
    with pytest.warns(tkgk.ConvergenceWarning, match="lstsq"):
        result = tkgk.solve(A, noisy(B, level), method=method, **options)
    assert result.status == "stalled"
    assert result.epochs < 300
    exact = solution(A, B)
    assert error(result.x, exact) < 3 * error(solution(A, noisy(B, level)), exact)


@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("values", [np.geomspace(1, 1e-4, 60), [*np.linspace(1, 0.3, 59), 1e-5]])
@unwarned
def test_slow_is_not_stalled(values, method, options):
    M = graded(values)
    result = tkgk.solve(M, M @ random(60), method=method, **options)
    assert result.converged or (result.status, result.epochs) == ("maxiter", 2000)


def test_symmetric_sweep_on_an_ill_conditioned_system():
    M = graded(np.geomspace(1, 1e-4, 60))
    forward, both = (
        tkgk.solve(M, M @ random(60), symmetric=s, maxiter=10**6) for s in (False, True)
    )
    assert 2 * both.epochs <= forward.epochs / 10


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
def test_degenerate_systems(solve, method, split):
    options = {"method": method, "split": split}
    zero = solve(A, 0 * B, **options)
    assert (zero.converged, zero.epochs, zero.residual, zero.x.any()) == (True, 0, 0, False)
    exact = solve(A, B, x0=X, **options)
    assert (exact.converged, exact.epochs) == (True, 0)
    assert error(solve(tkgk.tidentity(60, 4), B, **options).x, B) < 1e-7

    holes = A.copy()
    holes[::7] = 0
    holes[3] = holes[3, :, :1]  # one row, and below all rows, vanish at some frequencies
    box = product(random((40, 8, 6)), np.eye(8)[:, :, None] * [1, 1, 1, 0, 0, 0] / 3)
    for matrix in (holes, box, random((40, 8, 1)) * np.array([1, 1, 1, 0, 0, 0]) / 3):
        rhs = product(matrix, random((matrix.shape[1], 3, matrix.shape[2])))
        rhs[:, 1] = 0
        result = solve(matrix, rhs, **options)
        assert error(result.x, solution(matrix, rhs)) < 1e-6
        assert not result.x[:, 1].any()


def test_zero_a_has_no_solution():
    with pytest.warns(tkgk.ConvergenceWarning):
        assert not tkgk.solve(0 * A, B).x.any()
    assert tkgk.lstsq(0 * A, B).residual == pytest.approx(1)


def test_faint_frequencies_do_not_stop_the_others():
    tube = np.fft.irfft(np.geomspace(1, 1e-14, 9))
    faint = product(random((40, 10, 16)), np.eye(10)[:, :, None] * tube)
    assert tkgk.solve(faint, product(faint, random((10, 2, 16))), method="gs-tkgk").converged


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("a", "b"), [(1e-200, 1e-200), (1e200, 1e200), (1e200, 1), (1, 1e200), (1e-200, 1e50)]
)
def test_any_scale(a, b, method):
    assert error(tkgk.solve(a * A, b * B, method=method).x * (a / b), X) < 1e-7
    damped = tkgk.lstsq(a * A, b * B, damp=3 * a, method=method).x * (a / b)
    assert error(damped, solution(A, B, damp=3)) < 1e-6


@pytest.mark.parametrize(("a", "fault"), [(1e-200, "large"), (1e200, "small")])
def test_a_solution_out_of_range_is_refused(a, fault):
    with pytest.raises(ValueError, match=f"too {fault}"):
        tkgk.solve(a * A, B / a)


def test_rows_of_any_size_give_the_same_iterates():
    sizes = np.geomspace(1e-150, 1e150, 60)[:, None, None]
    scaled, plain = (tkgk.solve(s * A, s * B, rtol=0, maxiter=5).x for s in (sizes, 1))
    assert error(scaled, plain) < 1e-12


@pytest.mark.parametrize("maxiter", range(5, 40, 3))
@unwarned
def test_a_run_cut_short_has_not_blown_up(maxiter):
    assert error(tkgk.solve(A, noisy(B, 1e-5), rtol=0, maxiter=maxiter).x, X) < 0.02


def test_sizes_that_would_hide_the_residual_are_refused():
    with pytest.raises(ValueError, match="x0 or a bound puts x at about"):
        tkgk.solve(A, B, x0=1e250 * X)
    with pytest.raises(ValueError, match="rescale"):
        tkgk.reference.solve(1e-200 * A, 1e-200 * B)


def test_shuffled_storage_keeps_each_row_with_its_scale():
    sizes = np.geomspace(1e-9, 1e9, 60)[:, None, None]
    given = tkgk.solve(sizes * A, sizes * B[:, :1], rtol=0, maxiter=4)
    assert error(given.x, tkgk.reference.solve(A, B[:, :1], rtol=0, maxiter=4).x) < 1e-12
    assert given.residual == pytest.approx(error(product(sizes * A, given.x), sizes * B[:, :1]))


@unwarned
@pytest.mark.parametrize("options", [{}, {"split": True}, {"bounds": (-9, 9)}])
def test_a_named_maxiter_bounds_the_probes_and_the_rescue(options, monkeypatch):
    M, maxiter, orders, steps = graded(np.geomspace(1, 0.03, 60), 3000), 40, [], []
    b, rescue_lsqr, gradient = noisy(M @ random(60), 0.3), kaczmarz.run_lsqr, Quadratic.gradient

    def probe(_):
        """Each epoch of this one asks for its order."""
        order = np.r_[0:3000, 2998:-1:-1].astype(np.int64)[None]
        return Schedule(lambda number: orders.append(number) or order, 1 << 30, repeats=False)

    def lsqr(*arguments, **keywords):
        outcome = rescue_lsqr(*arguments, **keywords)
        steps.extend([1] * outcome.epochs)
        return outcome

    monkeypatch.setattr(Schedule, "probe", probe)
    monkeypatch.setattr(kaczmarz, "run_lsqr", lsqr)
    monkeypatch.setattr(Quadratic, "gradient", lambda *a: steps.append(1) or gradient(*a))
    tkgk.solve(M, b, maxiter=maxiter, **options)
    assert orders or steps
    assert max(len(orders), len(steps)) <= maxiter + 2  # a start is no epoch


def test_the_guard_outlasts_any_number_of_acquittals():
    guard = tkgk._core.Guard(1e8)
    assert guard.judge(0, 1.0, 0.0) == tkgk._core.Verdict.KEEP
    for _ in range(100):
        guard.acquit()
    assert guard.judge(1, 1.0, 0.0) == tkgk._core.Verdict.GO_ON
