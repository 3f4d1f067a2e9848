"""The damping that lstsq chooses, from the norm of the noise or from the data alone."""

import numpy as np
import pytest
import scipy.optimize
from oracle import (
    band_limited,
    conditioned,
    error,
    generator,
    grid_gradient,
    noisy,
    phantom,
    product,
    random,
    solution,
    system,
)
from scipy.sparse.linalg import aslinearoperator

import tkgk
from tkgk._solve import damping

norm = np.linalg.norm
X = phantom(20)


def scan(views, level):
    """A, b, and the norm of the noise in b."""
    A = tkgk.problems.parallel_beam(20, views)
    b = noisy(A @ X, level)
    return A, b, norm(b - A @ X)


def least_error(A, b, x, reg=None):
    """Over the dampings, by LAPACK."""
    gram, penalty = A.T @ A, np.eye(len(x)) if reg is None else reg.T @ reg
    dampings = norm(A, 2) * np.geomspace(1e-5, 1, 41)
    return min(error(np.linalg.solve(gram + d**2 * penalty, A.T @ b), x) for d in dampings)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "gs-tkgk"},
        {"method": "direct"},
        {"split": True, "reg": tkgk.tidentity(40, 8)},
    ],
)
def test_noise_norm_sets_the_residual(options):
    A = tkgk.problems.gaussian_blur(40, 8)
    clean = product(A, np.cumsum(random((40, 5, 8)), axis=0))
    B = noisy(clean, 0.01)
    noise = np.linalg.norm(B - clean)
    result = tkgk.lstsq(A, B, noise_norm=noise, **options)
    assert np.linalg.norm(product(A, result.x) - B) == pytest.approx(noise, rel=2e-3)
    assert error(result.x, solution(A, B, damp=result.damp)) < 1e-4


def test_noise_norm_out_of_reach():
    A, B = system()
    with pytest.warns(tkgk.ConvergenceWarning, match="noise_norm"):
        assert not tkgk.lstsq(A, noisy(B, 0.5), noise_norm=1e-3).converged
    assert np.abs(tkgk.lstsq(A, B, noise_norm=1e9).x).max() < 1e-10
    with pytest.raises(ValueError, match="only one"):
        tkgk.lstsq(A, B, noise_norm=1, damp=1)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("views", "level"), [(30, 0.01), (8, 0.003), (8, 0.2)])
@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": (0, None)}, {"reg": grid_gradient(20)}, {"rtol": 0.1}, {"method": "auto"},
     {"x0": np.ones(400)}, {"reg": grid_gradient(20), "bounds": (0, None)}],
)  # fmt: skip
def test_noise_norm_is_met_within_its_margin(options, views, level, dtype):
    A, b, noise = scan(views, level)
    result = tkgk.lstsq(A.astype(dtype), b.astype(dtype), noise_norm=noise, **options)
    assert norm(A @ result.x - b) == pytest.approx(noise, rel=2e-3 + 1e-4)  # b is rounded


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_one_run_serves_all_dampings(scale, monkeypatch):
    A, b, noise = scan(30, 0.01)
    monkeypatch.delattr(damping, "search_damping")
    result = tkgk.lstsq(scale * A, b, noise_norm=noise)
    U, values, _ = np.linalg.svd(A.toarray())
    squares, along = np.pad(values**2, (0, len(b) - 400)), U.T @ b
    exact = scipy.optimize.brentq(lambda d: norm(d**2 / (squares + d**2) * along) - noise, 1e-6, 99)
    assert result.damp == pytest.approx(scale * exact, rel=0.02)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_gap_in_the_spectrum_is_no_stall(dtype):
    A, b = np.diag([1, 1e-5]).astype(dtype), np.array([1, 0.1], dtype)
    for options in ({}, {"bounds": (0, None)}, {"method": "direct"}):
        result = tkgk.lstsq(A, b, noise_norm=0.05, **options)
        assert result.damp == pytest.approx(1e-5, rel=0.01)


def test_maxiter_bounds_the_search():
    A, b, noise = scan(30, 1e-4)
    with pytest.warns(tkgk.ConvergenceWarning, match="maxiter"):
        result = tkgk.lstsq(A, b, noise_norm=noise, maxiter=5)
    assert (result.status, result.epochs) == ("maxiter", 5)
    assert error(result.x, X) < 0.5


@pytest.mark.parametrize("shape", [(870,), (870, 3)])
def test_weights_whiten_the_noise_and_leave_entries_out(shape):
    A, truth = tkgk.problems.parallel_beam(20, 30), np.outer(X, [1, 2, 3])
    weights = generator(1).choice([0, 1, 400], shape)
    roots = np.sqrt(weights).reshape(870, -1)
    noise = 2 * random((870, 3), 2) * (roots > 0)
    B = np.where(roots > 0, A @ truth + noise / np.maximum(roots, 1), np.nan)
    known = tkgk.lstsq(A, B, weights=weights, noise_norm=norm(noise))
    assert norm(roots * np.nan_to_num(A @ known.x - B)) == pytest.approx(norm(noise), rel=2e-3)
    assert error(tkgk.lstsq(A, B, weights=weights, damp="auto").x, truth) < 1.2 * error(
        known.x, truth
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "direct"}, {"method": "gs-tkgk"}, {"split": True}]
)
@pytest.mark.parametrize(
    ("views", "level", "dtype"), [(30, 0.01, "f4"), (30, 0.1, "f8"), (8, 0.05, "f8")]
)
def test_auto_is_near_the_best_damping_on_a_scan(views, level, dtype, options):
    A, b, _ = scan(views, level)
    result = tkgk.lstsq(A.astype(dtype), b.astype(dtype), damp="auto", **options)
    assert error(result.x, X) < 1.3 * least_error(A.toarray(), b, X)


def test_auto_on_first_kind_equations():
    t = (np.arange(120) + 0.5) / 120
    gaps, ratios = t[:, None] - t, []
    for A in (np.exp(-((gaps / 0.03) ** 2)), 1.0 * (gaps >= 0), (0.06 + gaps**2) ** -1.5):
        for x in (np.sin(9 * t), 1.0 * (np.abs(t - 0.4) < 0.2)):
            for level in (1e-3, 1e-2, 5e-2):
                b = noisy(A @ x, level, len(ratios))
                ratios.append(error(tkgk.lstsq(A, b, damp="auto").x, x) / least_error(A, b, x))
    assert np.median(ratios) < 1.1
    assert max(ratios) < 10


@pytest.mark.parametrize("kind", [1, 1j])
def test_auto_leaves_out_the_frequencies_that_a_lacks(kind):
    A, truth = band_limited(30, 10)
    result = tkgk.lstsq(A, noisy(tkgk.tprod(A, kind * truth), 0.01), damp="auto")
    assert error(result.x, kind * truth) < 0.1


def test_auto_with_a_penalty_and_with_bounds():
    (A, b, _), reg = scan(12, 0.05), grid_gradient(20)
    least = least_error(A.toarray(), b, X, reg.toarray())
    assert error(tkgk.lstsq(A, b, damp="auto", reg=reg).x, X) < 1.3 * least
    for penalty in (None, reg):
        free, bounded = (
            tkgk.lstsq(A, b, damp="auto", reg=penalty, bounds=bounds).x
            for bounds in (None, (0, None))
        )
        assert bounded.min() == 0
        assert error(bounded, X) < error(free, X)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("shape", [(60, 20), (20, 60), (30, 30), (200, 200), (100, 300)])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_auto_warns_of_exact_data_and_leaves_them_undamped(seed, shape, dtype):
    A = conditioned(*shape, 10, seed, dtype=dtype)
    b = A @ random(shape[1], seed + 1, dtype)
    with pytest.warns(tkgk.ConvergenceWarning, match="in doubt"):
        result = tkgk.lstsq(A, b, damp="auto")
    assert error(result.x, np.linalg.pinv(A.astype(float)) @ b) < 1e-2


def test_auto_with_every_weight_zero_gives_zero_and_only_its_own_warning():
    with pytest.warns(tkgk.ConvergenceWarning, match="no x explains") as caught:
        result = tkgk.lstsq(random((3, 2, 4)), random((3, 1, 4)), weights=np.zeros(3), damp="auto")
    assert len(caught) == 1
    assert not result.x.any()


@pytest.mark.parametrize("views", [8, 30])
def test_auto_warns_of_pure_noise_and_of_nothing_to_fit(views):
    A = tkgk.problems.parallel_beam(20, views)
    with pytest.warns(tkgk.ConvergenceWarning, match="pure noise"):
        tkgk.lstsq(A, random(A.shape[0]), damp="auto", weights=A.sum(axis=1) > 0)
    for matrix, b in ((A, np.zeros(A.shape[0])), (0 * A, np.ones(A.shape[0]))):
        with pytest.warns(tkgk.ConvergenceWarning, match="no x explains"):
            assert not tkgk.lstsq(matrix, b, damp="auto").x.any()


def test_other_words_are_refused():
    with pytest.raises(ValueError, match="damp must be one of"):
        tkgk.lstsq(*system(), damp="gcv")
    with pytest.raises(ValueError, match="only one"):
        tkgk.lstsq(*system(), damp="auto", noise_norm=1)


@pytest.mark.parametrize("options", [{}, {"bounds": (-9, 9)}])
def test_noise_at_the_level_of_rounding_is_no_stall(options):
    A, X = conditioned(30, 10, 3, 0, dtype="f4"), random(10, 1, "f4")
    result = tkgk.lstsq(A, A @ X, noise_norm=1e-9, **options)
    assert result.converged and "both are rounding" in result.message
    assert error(result.x, X) < 1e-4


@pytest.mark.parametrize("rng", [None, 3])
def test_a_callback_leaves_the_bits_of_a_search_with_shuffled_sweeps(rng, capsys):
    A, b, reg = random((30, 12)), random(30, 1), np.diff(np.eye(12), axis=0)
    options = {"reg": reg, "noise_norm": 0.9 * np.linalg.norm(b), "method": "gs-tkgk", "rng": rng}
    watched = tkgk.lstsq(A, b, callback=lambda _: None, progress=True, **options)
    assert np.array_equal(watched.x, tkgk.lstsq(A, b, **options).x)
    assert capsys.readouterr().err.count("\n") <= 1  # one bar


@pytest.mark.parametrize("share", [1.3e-5, 2e-5, 5e-5])
def test_a_noise_near_rounding_is_matched_to_within_rounding(share):
    for seed in range(20):
        A, b = random((1, 7), seed, "f4"), random(1, seed + 1, "f4")
        result = tkgk.lstsq(A, b, noise_norm=share * abs(float(b[0])))
        assert result.converged and abs(error(A.astype(float) @ result.x, b) / share - 1) < 0.1


@pytest.mark.parametrize("tolerance", [{}, {"rtol": 0.05}, {"rtol": 0, "atol": 0.1}], ids=str)
def test_a_search_does_not_chase_the_rounding_of_a_stiff_penalty(tolerance):
    """The null space of reg fits B exactly, so no damping raises the residual to the noise."""
    wavelet, reg = np.exp(-(np.fft.fftfreq(32, 1 / 32) ** 2) / 6.5), np.zeros((4, 5, 32))
    reg[:, :, 0] = np.diff(np.eye(5), axis=0)
    for seed in range(8):
        A = random((1, 5, 1), seed)
        A = (A - A.mean() + 10.0 ** -(seed % 3)) * wavelet  # the mean is what sees that null space
        B = noisy(tkgk.tprod(A, random((5, 2, 32), seed + 1)), 2e-5)
        result = tkgk.lstsq(A, B, reg=reg, noise_norm=2e-5 * np.linalg.norm(B), **tolerance)
        assert result.converged and result.damp < 1e6 and result.residual < 2.01e-5


def test_a_loose_tolerance_does_not_keep_a_search_from_the_noise():
    """Where both A and reg are nearly blind, the gradient says little of the residual."""
    A, reg, noise = conditioned(80, 60, 1e6, 0), conditioned(55, 60, 1e6, 9), 1e-3 * random(80, 1)
    b, level = A @ random(60) + noise, np.linalg.norm(noise)
    result = tkgk.lstsq(aslinearoperator(A), b, reg=reg, noise_norm=level, rtol=0.05)
    assert result.converged and np.linalg.norm(A @ result.x - b) < 1.003 * level


@pytest.mark.parametrize("choice", [{"damp": "auto"}, {"noise_norm": 0.004}], ids=str)
def test_a_chosen_damping_with_reg_is_solved_as_accurately_as_a_given_one(choice):
    """A penalty that is blind to most of x does not bound the error by the gradient."""
    A, reg = conditioned(60, 30, 1e6, 0), random((2, 30), 1)
    b = A @ random(30, 2) + 5e-4 * random(60, 3)
    result = tkgk.lstsq(A, b, reg=reg, method="lsqr", maxiter=10**5, **choice)
    exact = np.linalg.lstsq(np.vstack([A, result.damp * reg]), np.pad(b, (0, 2)), rcond=None)[0]
    assert result.converged and error(result.x, exact) < 1e-3


def test_a_search_with_a_column_that_was_never_measured():
    A, B, reg = random((12, 9)), random((12, 2), 1), np.diff(np.eye(9), axis=0)
    noise = 0.9 * np.linalg.norm(B[:, 0])
    result = tkgk.lstsq(A, B, weights=[[1, 0]], reg=reg, l1=1e-7, noise_norm=noise)
    assert result.converged and not result.x[:, 1].any()
    assert np.linalg.norm(A @ result.x[:, 0] - B[:, 0]) < 1.003 * noise
