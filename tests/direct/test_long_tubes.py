import tracemalloc

import numpy as np
import pytest
from oracle import error, generator, random

import tkgk
from tkgk._plan import short_ways
from tkgk._support.machine import LONG_TUBES


@pytest.fixture
def served(monkeypatch):
    """The outcomes of the engine."""
    outcomes, engine = [], short_ways.direct_long_tubes

    def noted(problem, plan):
        outcomes.append(engine(problem, plan))
        return outcomes[-1]

    monkeypatch.setattr(short_ways, "direct_long_tubes", noted)
    return outcomes


def by_numpy(A, B, damps):
    a, b = (np.fft.fft(each.astype(complex)).transpose(2, 0, 1) for each in (A, B))
    adjoint = a.conj().transpose(0, 2, 1)
    gram = adjoint @ a + np.reshape(damps, (-1, 1, 1)) ** 2 * np.eye(A.shape[1])
    return np.fft.ifft(np.linalg.solve(gram, adjoint @ b).transpose(1, 2, 0))


@pytest.mark.parametrize("kinds", ["dd", "ff", "dD", "DD"])
@pytest.mark.parametrize("shape", [(2, 2, LONG_TUBES), (2, 3, 16411), (4, 1, 16386)])
def test_against_numpy(served, shape, kinds):
    m, _, n = shape
    A, B = random(shape, 0, kinds[0]) / n**0.5, random((m, 2, n), 1, kinds[1])
    by_frequency = 0.1 + np.abs(np.fft.fftfreq(n))
    weights = generator(2).uniform(1, 2, (m, 1, 1))
    for damp, w in ((0.3, None), (by_frequency, None), (0.3, weights)):
        result, roots = tkgk.lstsq(A, B, damp=damp, weights=w), 1 if w is None else np.sqrt(w)
        assert result.converged and result.x.dtype == kinds[1]
        assert np.shares_memory(result.x, served[-1].x)
        assert error(result.x, by_numpy(roots * A, roots * B, damp)) < 2e-4 ** (1 + (kinds != "ff"))
        residual = error(roots * tkgk.tprod(A, result.x), roots * B)
        assert result.residual == pytest.approx(residual, rel=1e-3)


def test_a_penalty(served):
    A, B, reg = (random((rows, 2, LONG_TUBES), seed) for seed, rows in enumerate((1, 1, 3)))
    result = tkgk.lstsq(A, B, reg=1e9 * reg, damp=2e-9)
    expected = by_numpy(np.concatenate([A, 2 * reg]), np.concatenate([B, 0 * reg]), 0)
    assert served and error(result.x, expected) < 1e-9
    assert result.residual == pytest.approx(error(tkgk.tprod(A, result.x), B))


def test_a_band(served):
    A, B = random((2, 2, LONG_TUBES)), random((2, 1, LONG_TUBES), 1)
    is_kept = np.abs(np.fft.fftfreq(LONG_TUBES)) < 0.1
    result = tkgk.lstsq(A, B, damp=np.where(is_kept, 9, np.inf))
    assert served and error(result.x, np.fft.ifft(np.fft.fft(by_numpy(A, B, 9)) * is_kept)) < 1e-9
    assert result.residual == pytest.approx(error(tkgk.tprod(A, result.x), B))


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"method": "direct"}], ids=str)
def test_solve(served, options):
    A, X = random((2, 2, LONG_TUBES)), random((2, 2, LONG_TUBES), 1)
    result = tkgk.solve(A, tkgk.tprod(A, X), **options)
    assert served and result.epochs < 50 and error(result.x, X) < 1e-9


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


@pytest.mark.parametrize("method", ["auto", None])
@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq])
def test_memory(function, method):
    A = random((2, 2, 1 << 17))
    B, options = tkgk.tprod(A, A), {"method": method} if method else {}
    function(A[..., :LONG_TUBES], B[..., :LONG_TUBES], method="auto")
    tracemalloc.start()
    function(A, B, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 3 * A.nbytes
