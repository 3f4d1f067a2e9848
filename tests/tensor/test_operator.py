"""The forms that A and B come in."""

import gc
import pickle
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import seed as draws_from
from hypothesis import strategies as st
from oracle import (
    METHODS,
    banded,
    circulant,
    error,
    generator,
    product,
    random,
    shifted,
    solution,
    system,
)

import tkgk


def unaligned(array):
    out = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    out[...] = array
    return out


LAYOUTS = [
    np.array, np.asfortranarray, unaligned, lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    lambda a: a[::-1].copy()[::-1], lambda a: a.astype(a.dtype.newbyteorder()),
]  # fmt: skip
TYPES = st.sampled_from(["f4", "f8", "c8", "c16"])


@draws_from(shifted(0))
@settings(max_examples=300, deadline=None, database=None)
@given(
    st.tuples(*[st.integers(1, k) for k in (14, 14, 6, 19, 5)]), TYPES, TYPES,
    st.sampled_from(LAYOUTS), st.sampled_from(METHODS), st.sampled_from(["is", "so", "rr"]),
    st.sampled_from([2, 5, np.inf]), st.booleans(),
    st.integers(-60, 60), st.sampled_from([None, 0, 2]),
)  # fmt: skip
def test_any_system(shape, a_type, b_type, layout, method, strategy, tau, split, power, damp):
    m, l, n, p, rank = shape
    # Small integers make the rank and the consistency exact in every precision.
    left, right = (np.rint(2 * random(s, 1, a_type)) for s in ((m, rank, 1), (rank, l, n)))
    A = np.einsum("ir,rjk->ijk", left[:, :, 0], right)
    B = product(A, np.rint(2 * random((l, p, n), 2, b_type)))
    exact = solution(A.astype(complex), B.astype(complex), damp=damp)
    single = np.finfo(B.dtype).bits == 32
    inputs = [layout(array * array.real.dtype.type(2.0**power)) for array in (A, B)]
    for array in inputs:
        array.flags.writeable = False
    options = {"method": method, "strategy": strategy, "tau": tau, "split": split, "maxiter": 10**6}
    if damp is None:
        result = tkgk.solve(*inputs, **options)
    else:
        result = tkgk.lstsq(*inputs, damp=damp * 2.0**power, **options)
    assert result.converged
    assert result.x.dtype == B.dtype
    values = np.linalg.svd(circulant(A.astype(complex)), compute_uv=False)
    values = values[values > 1e-9]
    condition = values[0] / values[-1] if len(values) else 1
    if damp is not None and len(values):
        condition = (values[0] ** 2 + damp**2) / (damp**2 or values[-1] ** 2)
    bound = 3 * (1e-4 if single else 1e-8) * condition
    assert np.linalg.norm(result.x - exact) <= bound * np.linalg.norm(exact)


def test_layouts_give_the_same_bits(tmp_path):
    A, B = system()
    np.save(tmp_path / "A.npy", A)
    x = tkgk.solve(np.load(tmp_path / "A.npy", mmap_mode="r"), B.tolist()).x
    assert all(np.array_equal(tkgk.solve(layout(A), layout(B)).x, x) for layout in LAYOUTS)


@pytest.mark.parametrize("dtype", [bool, "i1", "u1", "i8"])
def test_integers_and_booleans(dtype):
    A = (random((30, 5, 3)) > 0).astype(dtype)
    result = tkgk.solve(A, A[:, :1])
    assert result.x.dtype == np.float64
    assert error(result.x, solution(A * 1.0, A[:, :1] * 1.0)) < 1e-7


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_sparse_formats(form):
    A = banded(random((40, 16, 3)))
    X = random((16, 2, 3))
    slices = [scipy.sparse.csr_matrix(A[:, :, k]).asformat(form) for k in range(3)]
    assert error(tkgk.solve(slices, product(A, X)).x, X) < 1e-6
    assert error(tkgk.solve(slices[0], A[:, :, 0] @ X[:, 0, 0]).x, X[:, 0, 0]) < 1e-6


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_and_duplicate_entries_are_left_alone(index):
    A = scipy.sparse.csr_array(([1.0, 2, 3, 4], [1, 0, 1, 0], [0, 3, 3, 4]), (3, 2))
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    assert np.allclose(tkgk.solve(A, [10, 0, 4]).x, [1, 2])
    assert A.indices.tolist() == [1, 0, 1, 0]
    A.indices[0] = 9
    with pytest.raises(ValueError, match="valid sparse"):
        tkgk.solve(A, [10, 0, 4])


def test_a_large_sparse_matrix_is_swept_in_the_same_order():
    A = scipy.sparse.diags(list(random((9, 90000))), range(9), (90000, 90008))
    b, order = random(90000), generator(4).permutation(90000)
    shuffled = tkgk.solve(A, b, rng=shifted(4), rtol=0, maxiter=3)
    assert error(shuffled.x, tkgk.solve(A, b, strategy=order, rtol=0, maxiter=3).x) < 1e-13


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_an_operator_keeps_nothing_of_the_callers(form):
    A = form(np.array([[1.0, 2], [3, 0]]))
    op = tkgk.Operator(A)
    A *= 0
    assert np.allclose(op @ [1, 1], [3, 3])


def test_sparse_is_never_made_dense():
    A = scipy.sparse.diags([1.0, 5], [-1, 0], (50000, 50000))
    tracemalloc.start()
    result = tkgk.lstsq([A, 0.1 * A.T], np.ones((50000, 2)), damp=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak < 1e8


@pytest.mark.parametrize("types", [("f8", "f8"), ("f8", "c16"), ("c16", "f8"), ("f4", "f4")])
@pytest.mark.parametrize("sparse", [False, True])
def test_separable_operator(sparse, types):
    matrix, tube = banded(random((30, 12, 1), 0, types[0]))[:, :, 0], random(6, 1, types[1])
    A, X = matrix[:, :, None] * tube.astype(complex), random((12, 3, 6), 2, complex)
    op = tkgk.Operator(scipy.sparse.csr_array(matrix) if sparse else matrix, tube=tube)
    matrix[:] = 0
    op = pickle.loads(pickle.dumps(op))
    B = product(A, X)
    assert error(op @ X, B) < 1e-14
    assert error(op.H @ B, product(tkgk.ttranspose(A), B)) < 1e-14
    for method in ("gs-tkgk", "direct"):
        assert error(tkgk.solve(op, B, method=method, rtol=1e-12).x, X) < 1e-9
        damped = tkgk.lstsq(op, B, damp=1, method=method, rtol=1e-12).x
        assert error(damped, solution(A, B, damp=1)) < 1e-9


@pytest.mark.parametrize("tube", [-2.0, 1j])
def test_a_tube_of_one_number(tube):
    A = random((7, 3))
    assert error(tkgk.solve(tkgk.Operator(A, tube=[tube]), A[:, :1] * tube).x, np.eye(3, 1)) < 1e-7


def test_separable_is_stored_once():
    op = tkgk.Operator(random((100, 100)), tube=random(200))
    assert len(pickle.dumps(op)) < 1.2 * 8 * 100 * 100


def test_linear_operator():
    A = random((7, 5, 3), 0, complex)
    linear, M = tkgk.Operator(A).aslinearoperator(), circulant(A)
    assert error(linear @ np.eye(15), M) < 1e-14
    assert error(linear.H @ np.ones(21), M.conj().T @ np.ones(21)) < 1e-14


def test_an_operator_keeps_its_rows_in_sweep_order():
    A = random((3000, 200))
    op, b = tkgk.Operator(A), A @ random(200, 1)
    for seed in (0, 0, 1):
        ours, raw = (tkgk.solve(M, b, rng=shifted(seed), rtol=0, maxiter=2).x for M in (op, A))
        assert np.array_equal(ours, raw)
        kept = op._coefficients.prepared.derived.reordered
        assert np.array_equal(kept.order, generator(seed).permutation(3000))
    assert len(pickle.dumps(op)) < 1.1 * A.nbytes


def test_an_operator_serves_the_other_precision_with_one_transform(monkeypatch):
    A, B = system()
    single, reg = tkgk.Operator(A.astype("f")), random((5, 12, 4))
    x = tkgk.lstsq(single, B.astype("f"), reg=tkgk.Operator(reg), damp=2).x
    assert x.dtype == np.float32
    assert error(x, solution(A, B, damp=2, reg=reg)) < 1e-3
    x = tkgk.lstsq(single, B).x
    monkeypatch.delattr(tkgk._tensor.coefficients, "slices_of")
    assert np.array_equal(tkgk.lstsq(single, B).x, x)
    assert error(x, solution(A.astype("f").astype(float), B)) < 1e-7


def test_its_size_counts_the_factors_that_it_keeps_and_those_are_two_sets():
    A, B = system(100, 90, 8, 2)
    tkgk.lstsq(A, B, noise_norm=1.0, method="direct")  # whatever is loaded or cached once
    tracemalloc.start()
    op = tkgk.Operator(A)
    tkgk.solve(op, B, method="auto")
    for options in ({"noise_norm": 1.0}, {"damp": 1}, {"damp": 2}):
        tkgk.lstsq(op, B, method="direct", **options)
        gc.collect()
        assert sys.getsizeof(op) == pytest.approx(tracemalloc.get_traced_memory()[0], rel=0.1)
    tracemalloc.stop()
    assert 2.5 * A.nbytes < sys.getsizeof(op) < 3.2 * A.nbytes
