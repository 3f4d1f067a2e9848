"""Every kind of factorisation against LAPACK on the explicit matrix, and their reuse."""

import importlib.util
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from oracle import (
    circulant,
    conditioned,
    error,
    generator,
    noisy,
    product,
    random,
    solution,
    system,
)
from threadpoolctl import threadpool_info

import tkgk
from tkgk._engines.direct import dense, factors, sparse, svd
from tkgk._problem import footprint
from tkgk._support import machine

DIRECT = {"method": "direct"}


@pytest.fixture
def made(monkeypatch):
    """The names of the factorisations that are made, in turn."""
    names, dense_factors = [], factors.dense_factors
    for kind in (svd.SVD, sparse.BandedLU, sparse.BandedCholesky, sparse.SparseLU):

        def counted(self, *arguments, kind=kind, original=kind.__init__):
            names.append(kind.__name__)
            original(self, *arguments)

        monkeypatch.setattr(kind, "__init__", counted)

    def noted(scales, rung, *arguments):
        names.append(rung.method.name)
        return dense_factors(scales, rung, *arguments)

    monkeypatch.setattr(factors, "dense_factors", noted)
    return names


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("size", [30, 400])
@pytest.mark.parametrize(
    ("rows", "columns", "condition", "rank", "kind"),
    [(1, 1, 1e9, 1, "LU"), (2, 1, 5, 1, "CHOLESKY"), (2, 1, 1e6, 1, "CHOLESKY"),
     (1, 2, 1e6, 1, "CHOLESKY"), (2, 1, 1e9, 1, "QR"), (1, 2, 1e9, 1, "QR"),
     (1, 1, 1e3, 0.5, "SVD"), (2, 1, 1e3, 0.5, "SVD")],
)  # fmt: skip
def test_the_condition_picks_the_kind(rows, columns, condition, rank, kind, size, dtype, made):
    A = conditioned(rows * size, columns * size, condition, 0, int(rank * size), dtype)
    b = A @ random((columns * size, 3), 1, dtype)
    x = scipy.linalg.lstsq(A, b, 1e-12, lapack_driver="gelsy")[0]
    result = tkgk.solve(A, b, **DIRECT)
    assert made[-1] == kind
    assert error(result.x, x) < 1e-14 * condition
    assert condition / 5 < result.condition < 1.01 * condition


@pytest.mark.parametrize("damp", [0, 1e-4, 0.3])
def test_a_batch_with_slices_of_every_kind(damp):
    kinds = [(3, 6), (1e8, 6), (10, 3), (1e4, 6), (1, 6), (10, 2), (2, 6)]
    slices = [conditioned(9, 6, condition, 0, rank, complex) for condition, rank in kinds]
    A = np.fft.ifft(np.stack([*slices, 0 * slices[0]], axis=2))
    B = product(A, random((6, 2, 8), 1))
    exact = solution(A, B, damp=damp, rcond=1e-13)
    assert error(tkgk.lstsq(A, B, damp=damp, **DIRECT).x, exact) < 1e-6


@pytest.mark.parametrize("dtype", ["f4", "c16"])
@pytest.mark.parametrize("damp", [0, 0.5])
@pytest.mark.parametrize("shape", [(40000, 40000), (40010, 40000), (40000, 40010)])
def test_a_band_is_never_made_dense(shape, damp, dtype, made):
    A = scipy.sparse.diags([1.0, 4, -1], [-1, 0, 2], shape) * (1 + 1j if dtype == "c16" else 1)
    b = random(shape[0], 0, dtype)
    exact = scipy.sparse.linalg.lsqr(A, b, damp, atol=1e-14, btol=1e-14)[0]
    tracemalloc.start()
    x = tkgk.lstsq(A.astype(dtype), b, damp=damp, **DIRECT).x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error(x, exact) < (1e-5 if dtype == "f4" else 1e-11)
    assert made == ["BandedLU" if shape[0] == shape[1] and not damp else "BandedCholesky"]
    assert peak < 5e7


@pytest.mark.parametrize("damp", [0, 0.5])
@pytest.mark.parametrize("shape", [(3000, 3000), (3300, 3000), (3000, 3300)])
def test_other_sparse_slices_go_to_superlu(shape, damp, made):
    rng = generator(0)
    A = scipy.sparse.diags([1.0, 4, -1], [-1, 0, 2], shape, format="csr")
    A = A[rng.permutation(shape[0])][:, rng.permutation(shape[1])]
    b = random(shape[0])
    exact = scipy.sparse.linalg.lsqr(A, b, damp, atol=1e-14, btol=1e-14)[0]
    result = tkgk.lstsq(A, b, damp=damp, **DIRECT)
    assert error(result.x, exact) < 1e-11
    assert made == ["SparseLU"]
    assert 1 <= result.condition < 3


@pytest.mark.parametrize(("n", "damp"), [(6, 0), (6, 0.1), (80, 0.1)])
def test_a_separable_tensor_is_factorised_once(n, damp, made):
    A = random((12, 9, 1)) * random(n, 1)
    B = random((12, 3, n), 2)
    assert error(tkgk.lstsq(A, B, damp=damp, **DIRECT).x, solution(A, B, damp=damp)) < 1e-10
    assert len(made) == 1


def test_rows_of_very_different_sizes():
    A, B = system()
    sizes = np.geomspace(1e-6, 1, 30)[:, None, None]
    result = tkgk.solve(sizes * A, sizes * B, **DIRECT)
    assert 0.3 < result.condition / np.linalg.cond(circulant(sizes * A)) < 1.01
    assert error(tkgk.solve(sizes**20 * A, sizes**20 * B, **DIRECT).x, solution(A, B)) < 1e-12


def test_an_operator_keeps_its_factors(made):
    A, B = system(60, 24, p=40)
    op = tkgk.Operator(A)
    size, first = len(pickle.dumps(op)), tkgk.solve(op, B, **DIRECT).x
    count = len(made)
    with ThreadPoolExecutor(4) as pool:
        again = list(pool.map(lambda f: f(op, B, **DIRECT).x, [tkgk.solve, tkgk.lstsq] * 4))
    if importlib.util.find_spec("dask"):  # wheels are tested without the extras
        tkgk.distributed.solve(op, B, **DIRECT)[0].compute(scheduler="threads")
    assert len(made) == count
    assert all(error(x, first) < 1e-14 for x in again)
    assert len(pickle.dumps(op)) < size + 100


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
def test_a_large_split_solve_streams_through_one_set_of_factors(solve, made, monkeypatch):
    monkeypatch.setattr(footprint, "_LARGE_B", 0)
    A, B = system(p=4000)
    exact = solution(A, B)
    tracemalloc.start()
    x = solve(A, B, split=True, **DIRECT).x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error(x, exact) < 1e-13
    assert made == ["CHOLESKY"]
    assert peak < B.nbytes + x.nbytes


def test_threads_may_meet_at_the_first_solve():
    A, B = system(90, 60, 12)
    op, before = tkgk.Operator(A), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: tkgk.solve(op, B, **DIRECT).x, range(8)))
    assert all(np.array_equal(x, tkgk.solve(A, B, **DIRECT).x) for x in runs)
    assert threadpool_info() == before


def test_noise_norm_needs_one_svd_for_all_calls(made):
    A, B = system()
    op = tkgk.Operator(A)
    for level in (0.1, 0.2):
        result = tkgk.lstsq(op, noisy(B, level), noise_norm=level * np.linalg.norm(B), **DIRECT)
        assert error(result.x, solution(A, noisy(B, level), damp=result.damp)) < 1e-10
    assert made.count("SVD") == 2  # the real slices, and the complex ones


@pytest.mark.parametrize("workers", [1, 2])
def test_workers_are_respected(workers, monkeypatch):
    seen = []

    class Watched:
        def __init__(self, *arguments):
            self.core = dense.dense_factors(*arguments)
            self.store = self.core.store

        def solve(self, *arguments):
            found = self.core.solve(*arguments)
            pools = [
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
            ]
            seen.append((max(pools), sum(each.name == "tkgk" for each in threading.enumerate())))
            return found

    monkeypatch.setattr(factors, "dense_factors", Watched)
    tkgk.solve(random((500, 500)), np.ones(500), workers=workers, **DIRECT)
    assert seen == [(1, workers - 1)]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("condition", [1e2, 1e5, 1e9])
def test_very_many_columns_are_as_accurate_as_lapack_makes_them(condition, dtype):
    A = conditioned(40, 40, condition, 0, dtype=dtype)
    X = random((40, 400), 1, dtype)
    result = tkgk.solve(A, A @ X, **DIRECT)
    assert error(result.x, X) < 2 * error(np.linalg.solve(A, A @ X), X)
    assert error(A @ result.x, A @ X) < 1e-11
    assert error(A @ tkgk.solve(A, A @ X, rtol=1e-14, **DIRECT).x, A @ X) < 1e-14


def test_a_small_tall_slice_is_made_dense_though_its_rows_are_like_twigs(made):
    """The pivots of its augmented system would fill in far more than that pattern promises."""
    rng, (m, l) = generator(0), (1000, 320)
    columns = (rng.integers(l, size=(m, 1)) + np.array([0, 1, 7, 150])) % l
    A = scipy.sparse.csr_array((random(4 * m), columns.ravel(), 4 * np.arange(m + 1)), (m, l))
    assert error(tkgk.solve(A, A @ np.ones(l), **DIRECT).x, np.ones(l)) < 1e-10
    assert made == ["CHOLESKY"]


@pytest.mark.parametrize("method", ["direct", "auto", None])
@pytest.mark.parametrize("option", ["weights", "reg", "prepared reg", "damps", "all"])
def test_a_stream_of_frames_is_factorised_once(option, method, made):
    A, steps = (
        random((60, 40, 4)),
        np.pad(np.diff(np.eye(40), axis=0)[:, :, None], [(0, 0), (0, 0), (0, 3)]),
    )
    choices = {
        "weights": {"weights": generator(0).uniform(0.5, 2, 60)},
        "reg": {"reg": steps},
        "prepared reg": {"reg": tkgk.Operator(steps)},
        "damps": {"damp": np.array([1.0, 2, 3])},
    }
    choices["all"] = choices["weights"] | choices["reg"] | choices["damps"]
    op, options = (
        tkgk.Operator(A),
        {"damp": 1.0} | choices[option] | ({"method": method} if method else {}),
    )
    frames = [random((60, 4), seed) for seed in range(3)]
    xs = [tkgk.lstsq(op, b, **options).x for b in frames]
    assert made == ["CHOLESKY"]
    assert all(
        np.array_equal(x, tkgk.lstsq(A, b, **options).x) for x, b in zip(xs, frames, strict=True)
    )


@pytest.mark.parametrize("name", ["weights", "reg"])
def test_kept_factors_do_not_serve_an_array_that_has_changed(name):
    A, b = random((60, 40)), random(60, 1)
    op, array = tkgk.Operator(A), np.ones(60) if name == "weights" else random((40, 40), 2)
    tkgk.lstsq(op, b, damp=1, **{name: array})
    array[0] *= 9
    assert error(*(tkgk.lstsq(each, b, damp=1, **{name: array}).x for each in (op, A))) < 1e-13


@pytest.mark.parametrize(
    ("solve", "options"),
    [(tkgk.lstsq, {}), (tkgk.lstsq, {"method": "auto"}), (tkgk.solve, {"method": "auto"})],
)
def test_factors_that_are_there_are_used_though_an_iteration_would_beat_making_them(
    solve, options, monkeypatch
):
    monkeypatch.setattr(machine, "FRESH_BYTE_NS", 1e4)
    op = tkgk.Operator(random((1000, 200)))
    b = op @ np.ones(200)
    assert solve(op, b, **options).method != "direct"
    solve(op, b, **DIRECT)
    assert solve(op, b, **options).method == "direct"
