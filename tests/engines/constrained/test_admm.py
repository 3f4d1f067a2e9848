"""ADMM for few rows, against the optimality conditions on explicit matrices."""

import numpy as np
import pytest
from oracle import circulant, error, generator, product, random, sparse_slices, stacked

import tkgk
from tkgk._problem.options import Patience
from tkgk._solve import constrained


@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize(
    ("m", "form", "options"),
    [
        (1, "dense", {}),
        (2, "dense", {"damp": 3.0}),
        (2, "sparse", {"weights": np.array([1.0, 4.0])}),
        (2, "separable", {}),
    ],
)
def test_it_reaches_the_minimiser_alone(m, form, options, dtype, monkeypatch):
    monkeypatch.setattr(constrained, "Patience", lambda *_: Patience())
    A = random((m, 3, 64), 0, dtype)
    A = A[:, :, :1] * A[0, 0] if form == "separable" else A
    B = product(A, random((3, 2, 64), 1, dtype) * (generator(2).random((3, 2, 64)) < 0.05))
    roots = np.tile(np.sqrt(options.get("weights", np.ones(m))), 64)[:, None]
    M, b = roots * circulant(A), roots * stacked(B)
    l1 = 0.2 * np.abs(M.conj().T @ b).max()
    given = sparse_slices(A) if form == "sparse" else A
    result = tkgk.lstsq(given, B, l1=l1, rtol=0, maxiter=500, **options)
    assert result.method == "admm"
    x, damp = stacked(result.x), options.get("damp", 0)
    pull, used = 2 * (M.conj().T @ (b - M @ x) - damp**2 * x) / l1, x != 0
    assert 0 < used.mean() < 0.5 and np.abs(pull[~used]).max() < 1.01
    assert error(pull[used], x[used] / np.abs(x[used])) < 0.01


def test_it_starts_a_call_that_ends_within_bounds_at_the_tolerance():
    A, B = random((1, 4, 12, 10)), random((1, 12, 10), 1)
    options = {"l1": 20.0, "bounds": (-0.02, 0.03), "maxiter": 9000}
    result = tkgk.lstsq(A, B, **options)
    assert result.converged and "admm" in result.message + result.method
    assert error(result.x, tkgk.lstsq(A, B, x0=np.zeros((4, 12, 10)), **options).x) < 1e-6


@pytest.mark.parametrize("steps", [1, 3])
def test_no_iterate_is_worse_than_the_start(steps):
    A, lower, shown = random((1, 17, 64)), random(64, 2), []
    bounds = lower, lower + 1
    B = product(A, random((17, 1, 64), 1).clip(*bounds))

    def objective(x):
        return np.sum((product(A, x) - B) ** 2) + 5 * np.abs(x).sum() + 16 * np.sum(x**2)

    options = {"l1": 5.0, "damp": 4.0, "bounds": bounds, "rtol": 0, "maxiter": steps}
    result = tkgk.lstsq(A, B, callback=shown.append, **options)
    start = objective(np.zeros((17, 1, 64)).clip(*bounds))
    assert result.method == "admm" and len(shown) == steps
    assert all(objective(x) <= (1 + 1e-12) * start for x in (result.x, *(s.x for s in shown)))
