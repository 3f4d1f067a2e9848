"""The core against the authors' iterates and the reference, on every kernel."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from oracle import (
    ITERATIVE,
    banded,
    circulant,
    error,
    generator,
    product,
    random,
    shifted,
    solution,
    stacked,
    system,
)

import tkgk
from tkgk import _core
from tkgk._kaczmarz import kaczmarz, strategies
from tkgk._support.resources import kernels_for
from tkgk._tensor.packed_columns import tile_kernels
from tkgk._tensor.transforms import blocks, fft

CASES = sorted((Path(__file__).parent / "data").glob("case*.npz"))
FORMS = {"tk": ["tk"], "gs": ["gs-tkgk", "gram-tkgk"], "tri": ["tri-tkgk"], "takshbm": ["takshbm"]}


@pytest.mark.parametrize("kernel", [*_core.supported_kernels(), "reference"])
@pytest.mark.parametrize("number", range(8))
def test_authors_iterates(number, kernel, monkeypatch):
    solve = tkgk.reference.solve if kernel == "reference" else tkgk.solve
    monkeypatch.setenv("TKGK_KERNEL", kernel.replace("reference", ""))
    case = np.load(CASES[number])
    for i in range(case["nruns"]):
        run = {key.split("_", 1)[1]: case[key] for key in case if key.startswith(f"r{i}_")}
        if run["method"] == "takshbm":
            steps = run["blocks"][run["picks"]].astype(np.int64)  # one step an epoch
            fixed = strategies.Schedule(
                lambda _, s=steps: s, len(case["A"]), True, block_size=steps.shape[1]
            )
            for module in (kaczmarz, tkgk.reference):
                monkeypatch.setattr(module, "block_schedule", lambda *_, fixed=fixed: fixed)
            options = {"maxiter": 12}
        else:
            tau = math.inf if np.isinf(run["tau"]) else int(run["tau"])
            options = {"maxiter": 6, "tau": tau, "strategy": run["orders"].astype(int)}
        for method in FORMS[str(run["method"])]:
            result = solve(
                case["A"], case["B"], method=method, x0=case["X0"], x_true=case["x_star"], rtol=0,
                **options,
            )  # fmt: skip
            assert error(result.x, run["x"]) < 1e-9
            assert np.allclose(result.history.rse, run["errors"] / run["errors"][0], 1e-9, 1e-14)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("structure", ["dense", "banded", "separable", "separable and banded"])
def test_ragged_tiles_match_the_reference(structure, dtype, kernel):
    for n, p in [(1, 1), (1, 3), (2, 2), (3, 1), (4, 5), (5, 9), (4, 17), (3, 37)]:
        A = random((53, 37, n), n, dtype)
        if "separable" in structure:
            A = A[:, :, :1] * np.array([4, 1, 0.5, -1, 0.25], dtype)[:n]
        A = banded(A) if "banded" in structure else A
        B = product(A, random((37, p, n), p, dtype))
        x, expected = (f(A, B, rtol=0, maxiter=7).x for f in (tkgk.solve, tkgk.reference.solve))
        assert x.dtype == dtype
        assert error(x, expected) < (2e-4 if dtype in ("f4", "c8") else 1e-11)


@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize("strategy", ["is", "rr"])
def test_bands_of_any_shape_are_swept_like_other_rows(strategy, dtype, kernel):
    rng, columns = generator(0), np.arange(70)
    starts, sizes = rng.integers([0, 1], [66, 9], (50, 2)).T[:, :, None]
    A = (
        random((50, 70, 3), 0, dtype)
        * ((starts <= columns) & (columns < starts + sizes))[..., None]
    )
    B = product(A, random((70, 16, 3), 1, dtype))
    options = {"strategy": strategy, "symmetric": True, "rtol": 0, "maxiter": 4}
    assert error(tkgk.solve(A, B, **options).x, tkgk.reference.solve(A, B, **options).x) < 1e-11
    shuffle = rng.permutation(70)
    band, scattered = (tkgk.lstsq(M, B, damp=0.3, **options).x for M in (A, A[:, shuffle]))
    assert error(band[shuffle], scattered) < 1e-11


@pytest.mark.parametrize("tau", [1, 2, 7, math.inf])
@pytest.mark.parametrize("strategy", ["IS", "so", "rr"])
@pytest.mark.parametrize("method", ITERATIVE)
def test_methods_match_the_reference_and_the_error_never_rises(method, strategy, tau):
    A, B = system(23, 19, 3, 4)
    options = {
        "method": method,
        "strategy": strategy,
        "tau": tau,
        "block_size": 5 if method == "takshbm" else None,
        "rng": shifted(3),
    }
    options |= {"rtol": 0, "maxiter": 24, "x_true": solution(A, B)}
    for symmetric in (False, method != "takshbm"):
        ours, plain = (
            f(A, B, symmetric=symmetric, **options) for f in (tkgk.solve, tkgk.reference.solve)
        )
        assert np.allclose(ours.history.rse[:14], plain.history.rse[:14], rtol=1e-7)
        assert np.allclose(ours.history.rho[:14], plain.history.rho[:14], rtol=1e-6)
        assert (np.diff(ours.history.rse) <= 0).all()
        assert len(ours.history.time) == 25


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", ITERATIVE)
def test_same_bits_for_any_workers(method, split):
    A, B = system(150, 60, 5, 41)
    runs = [
        tkgk.solve(A, B, method=method, split=split, strategy="rr", workers=w) for w in (1, 2, 5)
    ]
    assert all(np.array_equal(run.x, runs[0].x) for run in runs)


def test_long_sweeps_run_in_pieces():
    A = random((9000, 40, 1)) * (np.arange(40) % 5 == np.arange(9000)[:, None] % 5)[:, :, None]
    X = random((40, 2, 1), 1)
    for matrix in (A, A + 1e-3):
        assert error(tkgk.solve(matrix, product(matrix, X), method="gs-tkgk").x, X) < 1e-7
        assert error(tkgk.lstsq(matrix, product(matrix, X), method="gs-tkgk").x, X) < 1e-7


@pytest.mark.parametrize("dtype", [float, complex])
def test_scipy_stands_in_for_pyfftw(dtype, monkeypatch):
    monkeypatch.setattr(fft, "_pyfftw", lambda: None)
    monkeypatch.setattr(blocks, "_idle_plans", lambda *_: [])
    monkeypatch.setattr(fft, "_SMALL", 0)
    A, B = system(n=5, dtype=dtype)
    assert error(tkgk.solve(A, B).x, solution(A, B)) < 1e-7


def test_unknown_kernel(monkeypatch):
    monkeypatch.setenv("TKGK_KERNEL", "quantum")
    with pytest.raises(ValueError, match="TKGK_KERNEL"):
        tkgk.solve(*system())


@pytest.mark.parametrize("method", ["tk", "gs-tkgk", "gram-tkgk", "tri-tkgk"])
@pytest.mark.parametrize("relaxation", [0.4, 1.7])
def test_relaxed_steps_are_projections_of_the_solution(relaxation, method):
    """Against explicit matrices: x is the point nearest the solution in the span of the sweeps."""
    A, B = system(11, 7, 3, 2)
    rows, b, truth = circulant(A), stacked(B), stacked(solution(A, B))
    points = [0 * truth]
    for _ in range(4):
        swept = x = points[-1]
        for i in range(11):
            swept = swept + relaxation * np.linalg.pinv(rows[i::11]) @ (b - rows @ swept)[i::11]
        span = np.array([(each - x).ravel() for each in (*points[-3:-1], swept)]).T
        nearest = x + (span @ np.linalg.lstsq(span, (truth - x).ravel(), None)[0]).reshape(x.shape)
        points.append(swept if method == "tk" else nearest)
    options = {"relaxation": relaxation, "strategy": "is", "tau": 3, "rtol": 0, "maxiter": 4}
    runs = [f(A, B, method=method, **options) for f in (tkgk.solve, tkgk.reference.solve)]
    assert all(error(stacked(run.x), points[-1]) < 1e-9 for run in runs)
    assert np.allclose(runs[0].history.rho, runs[1].history.rho)


@pytest.mark.parametrize(
    "options",
    [{"symmetric": True}, {"strategy": "rr"}, {"bounds": (-2, 2)}, {"l1": 0.1}, {"tau": 1}],
    ids=str,
)
@pytest.mark.parametrize("structure", ["dense", "banded"])
def test_relaxation_with_older_options(structure, options, kernel):
    A = banded(random((40, 30, 3))) if structure == "banded" else random((40, 30, 3))
    B, options = product(A, random((30, 17, 3), 1).clip(-2, 2)), options | {"relaxation": 1.3}
    ours, plain = (
        f(A, B, rtol=0, maxiter=5, **options) for f in (tkgk.solve, tkgk.reference.solve)
    )
    assert error(ours.x, plain.x) < 1e-9 and np.allclose(ours.history.rho, plain.history.rho)


def test_relaxation_binds_and_is_checked():
    A, B = system()
    assert error(tkgk.solve(A, B, relaxation=0.1, split=True).x, solution(A, B)) < 1e-6
    with pytest.warns(tkgk.ConvergenceWarning, match="maxiter"):
        assert tkgk.solve(A, B, relaxation=1e-4, tau=1, maxiter=3).method == "gs-tkgk"
    for options in ({"relaxation": 2}, {"relaxation": 0}, {"relaxation": 0.5, "method": "takshbm"}):
        with pytest.raises(ValueError, match="relaxation"):
            tkgk.solve(A, B, **options)


@pytest.mark.parametrize("m", [1, 2, 3, 8])
def test_two_rows_a_pass_with_odd_counts_and_rows_that_repeat(m, kernel):
    A = random((m, 45, 3))
    A[-1] = A[0]
    for p in (2, 5, 8, 16, 33):
        B, options = product(A, random((45, p, 3), 1)), {"symmetric": True, "rtol": 0, "maxiter": 1}
        with warnings.catch_warnings(action="ignore"):  # one row is solved at once
            x, expected = (f(A, B, **options).x for f in (tkgk.solve, tkgk.reference.solve))
        assert error(x, expected) < 1e-12


def test_wide_kernels_are_chosen_only_where_they_win(monkeypatch):
    monkeypatch.delenv("TKGK_KERNEL", raising=False)
    double = np.dtype(float)
    assert tile_kernels((2000, 500, 16), double, False, 64) is kernels_for(double, True)
    for is_sparse, columns in ((True, 64), (False, 1)):
        assert not tile_kernels((2000, 500, 16), double, is_sparse, columns).is_for_wide_tiles
