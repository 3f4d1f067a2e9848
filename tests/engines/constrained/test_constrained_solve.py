"""solve with bounds and l1, against the optimality conditions on explicit matrices."""

import numpy as np
import pytest
import scipy.optimize
from oracle import (
    circulant,
    conditioned,
    error,
    generator,
    product,
    random,
    solution,
    sparse_slices,
    stacked,
    system,
)

import tkgk

POSITIVE = (0, np.inf)
CASES = [{"l1": 3}, {"bounds": POSITIVE}, {"l1": 1, "bounds": (-0.2, 1.5)}]


def sparse_system(dtype=float, m=12, l=30, n=3, p=2):
    A, X = random((m, l, n), 0, dtype), random((l, p, n), 1, dtype)
    X = X if X.dtype.kind == "c" else np.abs(X).clip(0, 1.5)
    X[generator(2).random(X.shape) < 0.8] = 0
    return A, product(A, X), X


def prox(z, l1=0, bounds=(-np.inf, np.inf)):
    x = z * np.maximum(0, 1 - l1 / np.maximum(np.abs(z), 1e-300))
    return x if np.iscomplexobj(z) else x.clip(*bounds)


def by_the_dual(A, B, x0=0, **limits):
    """prox(x0 + M^H y) solves the problem, for the y at which it solves the system."""
    M, b = circulant(A), stacked(B).astype(np.result_type(B, float))

    def x_of(y):
        return prox(x0 + M.conj().T @ y.view(b.dtype).reshape(b.shape), **limits)

    def excess(y):
        return (M @ x_of(y) - b).view(float).ravel()

    y = last = np.zeros(b.view(float).size)
    step = 1 / np.linalg.norm(M, 2) ** 2
    for k in range(40000):
        ahead = y + (k % 500) / (k % 500 + 3) * (y - last)
        last, y = y, ahead - step * (gradient := excess(ahead))
        if np.linalg.norm(gradient) < 1e-10:
            break
    return x_of(y)


@pytest.mark.parametrize("limits", CASES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tau": 1, "maxiter": 50000},
        {"tau": np.inf},
        {"strategy": "rr", "symmetric": True},
        {"split": True},
        {"method": "auto"},
    ],
)
def test_the_minimiser(limits, options):
    A, B, _ = sparse_system()
    x, exact = stacked(tkgk.solve(A, B, **limits, **options).x), by_the_dual(A, B, **limits)
    assert error(x, exact) < 1e-6
    lower, upper = limits.get("bounds", (-np.inf, np.inf))
    assert lower <= x.min() <= x.max() <= upper
    assert (x == 0).sum() > x.size / 3


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("form", ["dense", "sparse", "separable"])
def test_forms_and_types(form, dtype, kernel):
    A, _, X = sparse_system(dtype)
    A = A[:, :, :1] * A[0, 0] if form == "separable" else A
    x0, B = random(X.shape, 7, dtype), product(A, X)
    x = tkgk.solve(
        sparse_slices(A) if form == "sparse" else A, B, l1=2, x0=x0, method="gs-tkgk", maxiter=20000
    ).x
    assert x.dtype == dtype
    assert error(stacked(x), by_the_dual(A, B, stacked(x0), l1=2)) < (
        1e-2 if dtype in "f4 c8" else 1e-6
    )


def test_a_real_a_with_a_complex_b():
    A, X = sparse_system()[0], sparse_system(complex)[2]
    B = product(A, X)
    assert error(stacked(tkgk.solve(A, B, l1=2, maxiter=20000).x), by_the_dual(A, B, l1=2)) < 1e-6


@pytest.mark.parametrize("tau", [1, 3, np.inf])
def test_with_the_identity_for_prox_the_iterates_are_algorithm_3(tau):
    A, B = system()
    options = {"rtol": 0, "maxiter": 8, "tau": tau}
    free, bounded = (
        tkgk.reference.solve(A, B, **options),
        tkgk.solve(A, B, bounds=(-1e9, 1e9), **options),
    )
    assert error(bounded.x, free.x) < 1e-12
    assert np.allclose(bounded.history.rho, free.history.rho)
    assert np.array_equal(tkgk.solve(A, B, bounds=(None, np.inf), l1=0).x, tkgk.solve(A, B).x)


@pytest.mark.parametrize(
    ("dtype", "limits"), [*((float, case) for case in CASES), (complex, CASES[0])]
)
def test_the_twin_has_the_same_iterates_and_the_bregman_distance_never_rises(
    dtype, limits, monkeypatch
):
    A, B, X = sparse_system(dtype)
    duals, search = [], tkgk.reference._Bregman._search
    monkeypatch.setattr(
        tkgk.reference._Bregman,
        "_search",
        lambda self, *more: duals.append(self.Z) or search(self, *more),
    )
    options = {"rtol": 0, "maxiter": 25, "x_true": X, **limits}
    plain, compiled = tkgk.reference.solve(A, B, **options), tkgk.solve(A, B, **options)
    assert error(compiled.x, plain.x) < 1e-8
    assert np.allclose(compiled.history.rse, plain.history.rse)

    def f(x):
        return np.vdot(x, x).real / 2 + limits.get("l1", 0) * np.abs(x).sum()

    distances = [f(X) - f(x := prox(z, **limits)) - np.vdot(z, X - x).real for z in duals]
    assert len(distances) >= 25
    assert (np.diff(distances) <= 1e-12).all()


def test_the_least_norm_solution_has_the_least_nuclear_norm():
    A, B = system(5, 9, 3, 4)
    x, M = tkgk.solve(A, B).x, circulant(A)
    # U V^H is a subgradient of the nuclear norm at x, and it lies in the range of M^H.
    U, _, Vh = np.linalg.svd(circulant(x), full_matrices=False)
    assert error(np.linalg.pinv(M) @ M @ U @ Vh, U @ Vh) < 1e-7
    other = solution(A, B, random(x.shape, 5))
    assert np.linalg.norm(circulant(other), "nuc") > np.linalg.norm(circulant(x), "nuc")


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_bounds_as_arrays_at_any_scale(scale):
    A, B, X = sparse_system()
    lower, upper = -np.arange(30.0)[:, None, None] / 99, X + np.array([0, 0.1, np.inf])
    x = tkgk.solve(A, B * scale, bounds=(lower * scale, upper * scale), l1=scale).x
    assert ((lower * scale <= x) & (x <= upper * scale)).all()
    bounds = [stacked(np.broadcast_to(side, X.shape)) for side in (lower, upper)]
    assert error(stacked(x) / scale, by_the_dual(A, B, l1=1, bounds=bounds)) < 1e-6


def test_single_precision_stays_within_bounds_given_in_double():
    x = tkgk.solve(np.float32([[1, 1, 1]]), np.float32([1]), bounds=([0.7, -9, -9], [9, 0.1, 9])).x
    assert float(x[0]) >= 0.7 and float(x[1]) <= 0.1


@pytest.mark.parametrize("options", [{}, {"maxiter": 2000}, {"split": True}])
@pytest.mark.parametrize(("m", "bounds"), [(12, (-0.01, 0.01)), (12, (2, 2)), (40, (0.1, np.inf))])
def test_bounds_that_no_solution_meets(m, bounds, options):
    A, B, _ = sparse_system(m=m, p=1)
    with pytest.warns(tkgk.ConvergenceWarning, match="within the bounds; widen"):
        result = tkgk.solve(A, B, bounds=bounds, **options)
    assert result.status == "stalled"
    box = bounds[0], bounds[1] + 1e-13
    least = scipy.optimize.lsq_linear(circulant(A), stacked(B)[:, 0], box, "bvls").x
    assert error(stacked(result.x)[:, 0], least) < 1e-6


def test_an_ill_conditioned_system_finishes():
    A, x = conditioned(40, 80, 1e6, 0), np.abs(random(80)) * (np.arange(80) % 10 == 0)
    result = tkgk.solve(A, A @ x, l1=5, bounds=POSITIVE)
    assert result.method == "direct"
    assert error(result.x, x) < 1e-2


def test_watching_changes_nothing():
    A, B, X = sparse_system(m=100, l=300, n=8, p=20)
    seen, options = [], {"l1": 2, "rtol": 1e-4}
    plain = tkgk.solve(A, B, workers=1, **options)
    watched = tkgk.solve(
        A,
        B,
        x_true=X,
        workers=3,
        progress=True,
        callback=lambda state: seen.append(state),
        **options,
    )
    assert np.array_equal(plain.x, watched.x) and np.array_equal(seen[-1].x, plain.x)
    assert [state.epoch for state in seen] == list(range(1, plain.epochs + 1))
    assert len(plain.history.time) == len(watched.history.rse) == plain.epochs + 1
    assert np.array_equal(plain.history.rho, watched.history.rho)
    stopped = tkgk.solve(A, B, callback=lambda state: state.epoch == 3, **options)
    assert (stopped.status, stopped.epochs) == ("stopped", 3)
    assert np.array_equal(stopped.x, seen[2].x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": (1, 0)}, "crossed"),
        ({"bounds": (0, np.nan)}, "NaN"),
        ({"bounds": (np.inf, np.inf)}, "no finite"),
        ({"bounds": 0}, "pair"),
        ({"bounds": (np.zeros(7), 1)}, "broadcast"),
        ({"bounds": POSITIVE, "x0": np.zeros((12, 3, 4), complex)}, "real system"),
        ({"l1": -1}, "l1"),
        ({"l1": 1, "method": "direct"}, "direct"),
        ({"l1": 1, "block_size": 3}, "block_size"),
    ],
)
@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq])
def test_refusals(function, options, words):
    with pytest.raises(ValueError, match=words):
        function(*system(), **options)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_is_no_proof_that_an_ill_conditioned_system_lacks_a_solution(seed):
    A = conditioned(12, 12, 1e3, seed, dtype="f4")
    result = tkgk.solve(A, A @ random(12, seed + 4, "f4"), l1=3.0)
    assert result.converged


def test_factors_finish_a_complex_system_that_sweeps_are_too_slow_for():
    A, x = conditioned(200, 300, 1e7, 0, dtype=complex), np.zeros(300, complex)
    x[[3, 50, 99]] = 1, 2j, -1.5
    result = tkgk.solve(A, A @ x, l1=0.05)
    assert (result.method, result.converged) == ("direct", True)
    # Rows that span the same space have the same answer, and these are easy.
    rows = np.linalg.qr(A.conj().T)[0].conj().T
    assert error(result.x, tkgk.solve(rows, rows @ x, l1=0.05, method="gs-tkgk").x) < 1e-4
