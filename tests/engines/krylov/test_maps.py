"""Weights, supports and scales around LSQR: each can finish, and an early stop is an estimate."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from oracle import band_limited, circulant, error, generator, noisy, random, stacked, unstacked

import tkgk
from tkgk._problem import maps
from tkgk._support import machine


def by_lapack(A, B, weights=1.0, support=True, damp=0.0):
    """Each column of B alone."""
    M, (_, l, n), p = circulant(A), A.shape, B.shape[1]
    roots = stacked(np.sqrt(np.broadcast_to(weights, B.shape)))
    x = np.zeros((l * n, p), np.result_type(A, B, float))
    for j, free in enumerate(stacked(np.broadcast_to(support, (l, p, n))).T):
        rows = np.vstack([roots[:, [j]] * M[:, free], damp * np.eye(free.sum())])
        b = np.r_[roots[:, j] * stacked(B)[:, j], np.zeros(free.sum())]
        x[free, j] = np.linalg.lstsq(rows, b, None)[0]
    return unstacked(x, n)


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("transform", ["fft", "dct"])
@pytest.mark.parametrize("tubes", [(46,), (6, 8), (5, 17)])
@pytest.mark.parametrize(("l", "p"), [(1, 1), (2, 2), (1, 3)])
@pytest.mark.parametrize("product", ["TiledProduct", "ThinProduct"])
def test_weights_on_entries(product, l, p, tubes, transform, dtype, monkeypatch):
    monkeypatch.setattr(machine, "LONG_TUBES", 0 if product == "ThinProduct" else np.inf)
    monkeypatch.delattr(maps, "TiledProduct" if product == "ThinProduct" else "ThinProduct")
    A, B = random((5, l, *tubes), 0, dtype), random((5, p, *tubes), 1, dtype)
    weights, units = generator(2).uniform(0, 2, B.shape), np.eye(A[0].size * p)
    images = [tkgk.tprod(A, e.reshape(l, p, *tubes), transform=transform) for e in units]
    rows = np.stack([(np.sqrt(weights) * image).ravel() for image in images], 1)
    expected = np.linalg.lstsq(rows, (np.sqrt(weights) * B).ravel(), None)[0]
    result = tkgk.lstsq(A, B, weights=weights, transform=transform, method="lsqr")
    assert result.converged and error(result.x.ravel(), expected) < 1e-7


@pytest.mark.parametrize("dtype", "fdD")
def test_weights_on_many_entries_above_a_penalty(dtype):
    """The core weighs some thousands of numbers at a time, and the penalty's rows have none."""
    A, B, reg = (
        random(shape, k, dtype) for k, shape in enumerate([(2500, 6), (2500, 2), (3000, 6)])
    )
    weights = generator(3).uniform(0, 2, B.shape)
    result = tkgk.lstsq(A, B, weights=weights, reg=reg, damp=0.5, method="lsqr")
    for x, b, roots in zip(result.x.T, B.T, np.sqrt(weights).T, strict=True):
        rows, rhs = np.vstack([roots[:, None] * A, 0.5 * reg]), np.r_[roots * b, np.zeros(3000)]
        assert error(x, np.linalg.lstsq(rows, rhs, None)[0]) < np.finfo(dtype).eps ** 0.5


@pytest.mark.parametrize("n", [1, 4])
def test_each_column_gets_its_own_answer(n):
    A = random((30, 6, n)) * np.geomspace(1, 1e-5, 6)[:, None]
    B = random((30, 4, n), 1) * np.geomspace(1, 1e-9, 4)[:, None]
    weights = generator(2).random((30, 4, 1)) < 0.7
    result = tkgk.lstsq(A, np.where(weights, B, np.nan), weights=weights)
    assert (result.status, result.method) == ("converged", "direct")
    for ours, theirs in zip(
        *(x.swapaxes(0, 1) for x in (result.x, by_lapack(A, B, weights))), strict=True
    ):
        assert error(ours, theirs) < 1e-8


@pytest.mark.parametrize("options", [{}, {"bounds": (-50, 50)}, {"support": True}], ids=str)
@pytest.mark.parametrize("heavy", [1e8, 1e14])
def test_a_heavy_weight_does_not_hide_the_rest(heavy, options):
    A, B, weights = random((40, 8, 3)), random((40, 1, 3), 1), np.r_[heavy, np.ones(39)]
    result = tkgk.lstsq(A, B, weights=weights, **options)
    assert result.converged and error(result.x, by_lapack(A, B, weights[:, None, None])) < 1e-6


def test_bounds_that_never_bind_leave_the_free_fit():
    A, B = random((300, 100, 8)), random((300, 2, 8), 1)
    result = tkgk.lstsq(A, B, bounds=(-100, 100))
    assert (result.method, result.epochs) == ("direct", 0)
    assert error(result.x, by_lapack(A, B)) < 1e-10


@pytest.mark.parametrize("taps", [5, 30])
def test_a_tail_that_was_not_recorded(taps):
    A, B = (
        np.pad(random((1, 2, 300)), [(0, 0), (0, 0), (0, taps - 1)]),
        random((1, 2, 299 + taps), 1),
    )
    places = np.arange(299 + taps)
    options = {"support": places < taps, "weights": (places < 300)[None, None]}
    result = tkgk.lstsq(A, B, maxiter=2000, **options)
    assert result.method == "cg" and error(result.x, by_lapack(A, B, **options)) < 1e-7


MAPS = {
    "none": {},
    "causal": {"support": np.arange(64) < 32},
    "short": {"support": np.arange(64) < 8},
    "gaps": {"weights": generator(3).random((12, 1, 64)) < 0.8},
}


@pytest.mark.parametrize("damp", [0, 1e-3])
@pytest.mark.parametrize("name", MAPS)
def test_an_early_stop_has_the_iterate_of_plain_lsqr(name, damp):
    A, options = band_limited(12, 4)[0], MAPS[name]
    B = random((12, 1, 64), 1)
    free = stacked(np.broadcast_to(options.get("support", True), (4, 1, 64)))[:, 0]
    kept = stacked(np.broadcast_to(options.get("weights", True), B.shape))[:, 0]
    M, b = circulant(A)[kept][:, free], stacked(B)[kept, 0]
    theirs = scipy.sparse.linalg.lsqr(M, b, damp, atol=0, btol=0, iter_lim=4)[0]
    watched = {"callback": lambda state: state.epoch == 4}
    stops = [{"maxiter": 4, "rtol": 0}, watched]
    if name == "short":  # elsewhere "auto" may factorise
        stops.append(watched | {"method": "auto"})
    for stop in stops:
        x = tkgk.lstsq(A, B, damp=damp, **options, **stop).x
        assert error(stacked(x)[free, 0], theirs) < 1e-8


@pytest.mark.parametrize("name", MAPS)
def test_an_early_stop_is_no_worse_than_its_x0(name):
    A, options = band_limited(12, 4)[0], MAPS[name] | {"damp": 1e-3}
    B = noisy(tkgk.tprod(A, random((4, 1, 64), 1)), 0.01)
    x0, weights = by_lapack(A, B, **options), options.get("weights", 1)

    def objective(x):
        return np.sum(weights * (tkgk.tprod(A, x) - B) ** 2) + 1e-6 * np.sum(x**2)

    x = tkgk.lstsq(A, B, x0=x0, maxiter=2, rtol=0, **options).x
    assert objective(x) <= (1 + 1e-9) * objective(x0)


@pytest.mark.parametrize("name", MAPS)
def test_a_run_with_no_tolerance_never_warns(name):
    A, B = random((12, 4, 64)), random((12, 1, 64), 1)
    x = tkgk.lstsq(A, B, rtol=0, maxiter=500, **MAPS[name]).x
    assert error(x, by_lapack(A, B, **MAPS[name])) < 1e-10


@pytest.mark.parametrize("function", [tkgk.lstsq, tkgk.solve])
def test_columns_in_mixed_units_take_few_steps(function):
    even = scipy.sparse.random(20_000, 4000, 0.002, random_state=generator(1)).tocsr()
    units, x = np.geomspace(1, 1e-5, 4000), random(4000)
    result = function(even @ scipy.sparse.diags(units), even @ x, method="auto")
    assert result.converged and result.epochs < 600
    assert error(result.x * units, x) < 1e-3


def test_scales_keep_the_least_norm():
    A = scipy.sparse.random(20_000, 3000, 0.002, random_state=generator(1)).tocsc()
    A = A @ scipy.sparse.diags(np.geomspace(1, 1e-2, 3000))
    result = tkgk.lstsq(scipy.sparse.hstack([A, 3 * A[:, :20]]).tocsr(), random(20_000))
    assert result.converged and error(result.x[3000:], 3 * result.x[:20]) < 1e-4


def test_the_chosen_damping_respects_a_support():
    A, support = band_limited(2, 4)[0], np.arange(64) < 20
    truth = random((4, 1, 64), 1) * support
    B = noisy(tkgk.tprod(A, truth), 0.05)
    damps = np.linalg.norm(A) * np.geomspace(1e-4, 1, 30)
    best = min(error(by_lapack(A, B, 1.0, support, damp), truth) for damp in damps)
    assert error(tkgk.lstsq(A, B, support=support, damp="auto").x, truth) < 1.2 * best


@pytest.mark.parametrize("damp", [1e4, 1e6])
def test_a_stiff_smoother_that_is_right_to_rounding_has_converged(damp):
    b, R = random(200), np.diff(np.eye(200), 2, axis=0)
    expected = np.linalg.lstsq(np.vstack([np.eye(200), damp * R]), np.r_[b, np.zeros(198)], None)[0]
    result = tkgk.lstsq(np.eye(200), b, reg=R, damp=damp)
    assert result.converged and error(result.x, expected) < 1e-6


def test_a_search_ends_where_the_null_space_of_reg_fits_exactly():
    A, b, R = random((4, 10)), random(4, 1), random((5, 10), 2)
    result = tkgk.lstsq(A, b, reg=R, noise_norm=0.1)
    assert result.converged and error(A @ result.x, b) < 1e-8


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("callback", [None, lambda _: False])
def test_a_search_that_levels_off_below_the_noise_has_converged(dtype, seed, callback):
    """Any large damping gives the best fit in the null space of reg, but rounding grows with it."""
    A, b, R = random((30, 12), seed, dtype), random(30, 9, dtype), random((5, 12), 8, dtype)
    null = scipy.linalg.null_space(R.astype(float))
    expected = null @ np.linalg.lstsq(A @ null, b, None)[0]
    result = tkgk.lstsq(A, b, reg=R, noise_norm=3 * np.linalg.norm(b), callback=callback)
    assert result.converged and error(result.x, expected) < 0.05


def test_a_support_is_judged_by_the_x_that_is_returned():
    """Under a huge damping, rounding x to single precision changes its gradient."""
    A, B, support = random((9, 4, 6), 0, "f"), random((9, 1, 6), 1, "f"), random((4, 1, 6), 2) < 1
    damps = np.array([0.1, 3e4, 0.1, 0.1])
    with pytest.warns(tkgk.ConvergenceWarning):
        result = tkgk.lstsq(A, B, support=support, damp=damps, rtol=0.05, maxiter=200)
    x, adjoint = result.x.astype(float), tkgk.ttranspose(A.astype(float))
    gradient = tkgk.tprod(adjoint, B - tkgk.tprod(A, x)) - np.fft.irfft(damps**2 * np.fft.rfft(x))
    assert np.linalg.norm(support * gradient) > 0.05 * np.linalg.norm(tkgk.tprod(adjoint, B))
    assert not result.converged


def test_the_residual_is_that_of_an_x_on_its_support():
    A, reg = random((10, 60, 4), 0, "f"), random((59, 60, 4), 5, "f")
    support = random((60, 1, 4), 2) < 0
    B = tkgk.tprod(A, random((60, 1, 4), 1, "f") * support)
    result = tkgk.lstsq(A, B, support=support, reg=reg, damp=1e-3, rtol=0, maxiter=190)
    assert result.method == "lsqr" and result.residual < 4e-5  # the minimiser's is 1.5e-6
    assert abs(result.residual - error(tkgk.tprod(A.astype(float), result.x), B)) < 1e-6


def test_only_a_support_along_the_columns_of_b_is_ambiguous(recwarn):
    mask = np.array([True, True, False, True])
    tkgk.lstsq(random((9, 4, 4)), random((9, 4), 1), support=mask)
    assert not recwarn
    with pytest.warns(UserWarning, match="goes along the last axis"):
        tkgk.lstsq(random((9, 4)), random((9, 4), 1), support=mask)


def test_a_dft_matrix_keeps_real_data_real():
    A, X = random((4, 3, 200)), random((3, 1, 200), 1)
    dft = np.exp(-2j * np.pi * np.outer(np.arange(200), np.arange(200)) / 200)
    B = tkgk.tprod(A, X, transform=dft)
    assert B.dtype == float and error(B, tkgk.tprod(A, X)) < 1e-10


@pytest.mark.parametrize("dtype", ["f4", "c16"])
@pytest.mark.parametrize(
    "options",
    [
        {"damp": 1e-9},
        {"damp": 0.5, "reg": random((3, 12, 4), 3)},
        {"damp": np.array([0, 1, 1, 1])},
        {"damp": 1e-9, "weights": 1 + generator(4).random((5, 2, 4))},
    ],
    ids=["slight", "reg", "undamped frequency", "weights"],
)
def test_a_loose_fit_from_x0_keeps_no_part_of_it_in_the_null_space(options, dtype):
    A, B = random((5, 12, 4), 0, dtype), random((5, 2, 4), 1, dtype)
    exact = tkgk.lstsq(A, B, **options).x
    rows = [circulant(A), circulant(options.get("reg", np.zeros((1, 12, 4))))]
    if np.ndim(options["damp"]):
        rows.append(circulant(np.eye(12)[:, :, None] * np.fft.ifft(options["damp"]).real))
    null = scipy.linalg.null_space(np.vstack(rows).astype(complex), 1e-6)
    x0 = exact + 0.1 * random(exact.shape, 2, dtype)
    result = tkgk.lstsq(A, B, x0=x0, rtol=1e-3, **options)
    assert (result.method, result.converged) == ("lsqr", True)
    assert np.linalg.norm(null.conj().T @ stacked(result.x)) < 5e-3 * np.linalg.norm(result.x)


def test_a_slight_damping_does_not_undo_an_early_stop_from_x0():
    A, X = band_limited(30, 10)
    options = {"x0": 0.5 * X, "rtol": 1e-2, "maxiter": 1000}
    B = noisy(tkgk.tprod(A, X), 0.01)
    plain, damped = (tkgk.lstsq(A, B, damp=damp, **options) for damp in (0, 1e-6))
    assert damped.converged and damped.epochs <= plain.epochs and error(damped.x, X) < 0.2


def test_a_huge_damping_at_some_frequencies_does_not_pass_the_gradient_off_as_rounding():
    A, B, support = random((3, 2, 64), 0, "f4"), random((3, 1, 64), 1, "f4"), np.arange(64) < 4
    damps = np.where(generator(2).random(33) < 0.5, 3e4, 0)
    result = tkgk.lstsq(A, B, support=support, damp=damps, maxiter=2000)
    penalty = circulant(np.eye(2)[:, :, None] * np.fft.irfft(damps))
    is_free = np.repeat(support, 2)
    rows, b = np.vstack([circulant(A), penalty])[:, is_free], np.pad(stacked(B)[:, 0], (0, 128))
    assert (result.method, result.converged) == ("lsqr", True)
    assert error(stacked(result.x)[is_free, 0], np.linalg.lstsq(rows, b, None)[0]) < 1e-3
