import tracemalloc

import numpy as np
import pytest
from oracle import error, generator, random

import tkgk
from tkgk._tensor.transforms import blocks, fft, transform

LONG_TUBES = 1 << 14


def by_numpy(A, B, damps):
    a, b = (np.fft.fft(each.astype(complex)).transpose(2, 0, 1) for each in (A, B))
    adjoint = a.conj().transpose(0, 2, 1)
    gram = adjoint @ a + np.reshape(damps, (-1, 1, 1)) ** 2 * np.eye(A.shape[1])
    return np.fft.ifft(np.linalg.solve(gram, adjoint @ b).transpose(1, 2, 0))


@pytest.mark.parametrize("kinds", ["dd", "ff", "dD", "DD"])
@pytest.mark.parametrize("shape", [(2, 2, LONG_TUBES), (2, 3, 16411), (4, 1, 16386)])
def test_against_numpy(shape, kinds):
    m, _, n = shape
    A, B = random(shape, 0, kinds[0]) / n**0.5, random((m, 2, n), 1, kinds[1])
    by_frequency = 0.1 + np.abs(np.fft.fftfreq(n))
    weights = generator(2).uniform(1, 2, (m, 1, 1))
    for damp, w in ((0.3, None), (by_frequency, None), (0.3, weights)):
        result, roots = tkgk.lstsq(A, B, damp=damp, weights=w), 1 if w is None else np.sqrt(w)
        assert result.method == "direct" and result.converged and result.x.dtype == kinds[1]
        assert error(result.x, by_numpy(roots * A, roots * B, damp)) < 2e-4 ** (1 + (kinds != "ff"))
        residual = error(roots * tkgk.tprod(A, result.x), roots * B)
        assert result.residual == pytest.approx(residual, rel=1e-3)


def test_a_penalty():
    A, B, reg = (random((rows, 2, LONG_TUBES), seed) for seed, rows in enumerate((1, 1, 3)))
    result = tkgk.lstsq(A, B, reg=1e9 * reg, damp=2e-9)
    expected = by_numpy(np.concatenate([A, 2 * reg]), np.concatenate([B, 0 * reg]), 0)
    assert result.method == "direct" and error(result.x, expected) < 1e-9
    assert result.residual == pytest.approx(error(tkgk.tprod(A, result.x), B))


def test_a_band():
    A, B = random((2, 2, LONG_TUBES)), random((2, 1, LONG_TUBES), 1)
    is_kept = np.abs(np.fft.fftfreq(LONG_TUBES)) < 0.1
    result = tkgk.lstsq(A, B, damp=np.where(is_kept, 9, np.inf))
    assert (
        result.method == "direct"
        and error(result.x, np.fft.ifft(np.fft.fft(by_numpy(A, B, 9)) * is_kept)) < 1e-9
    )
    assert result.residual == pytest.approx(error(tkgk.tprod(A, result.x), B))


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"method": "direct"}], ids=str)
def test_solve(options):
    A, X = random((2, 2, LONG_TUBES)), random((2, 2, LONG_TUBES), 1)
    result = tkgk.solve(A, tkgk.tprod(A, X), **options)
    assert result.method == "direct" and result.epochs < 50 and error(result.x, X) < 1e-9


def test_a_callback_sees_the_papers_method_and_leaves_the_answer_alone():
    A, B, states = random((2, 2, LONG_TUBES)), random((2, 1, LONG_TUBES), 1), []
    watched, plain = tkgk.solve(A, B, callback=states.append), tkgk.solve(A, B)
    assert len(states) > 16 and plain.epochs == 0 and np.array_equal(watched.x, plain.x)


@pytest.mark.parametrize("options", [{}, {"method": "auto"}], ids=str)
@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq])
def test_slices_that_lack_rank_get_the_least_norm(function, options):
    A = random((2, 1, LONG_TUBES)) * np.ones((2, 1))
    X = np.repeat(random((1, 1, LONG_TUBES), 1), 2, axis=0)
    assert error(function(A, tkgk.tprod(A, X), **options).x, X) < 1e-8


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("function", "options"),
    [(tkgk.solve, {}), (tkgk.solve, {"method": "auto"}), (tkgk.lstsq, {}),
     (tkgk.lstsq, {"damp": 1}), (tkgk.lstsq, {"damp": 1 + np.fft.rfftfreq(1 << 17)})],
)  # fmt: skip
def test_memory_is_under_twice_that_of_a_b_and_x(function, options, workers):
    A = random((2, 2, 1 << 17))
    B = tkgk.tprod(A, A)
    function(A[..., :LONG_TUBES], B[..., :LONG_TUBES], method="auto")
    for cache in (fft.fourier, transform.spectrum_of, blocks._idle_plans):
        cache.cache_clear()
    tracemalloc.start()
    function(A, B, workers=workers, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 3 * A.nbytes


@pytest.mark.parametrize("n", [2, 100, 2048, 16000, 16384])
@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (8, 4)])
def test_a_fit_is_factorised_at_once_at_any_length(shape, n):
    A, B, damps = random((*shape, n)), random((shape[0], 2, n), 1), 1 + np.abs(np.fft.fftfreq(n))
    result = tkgk.lstsq(A, B, damp=damps)
    assert (result.method, result.epochs) == ("direct", 0)
    assert error(result.x, by_numpy(A, B, damps)) < 1e-10
