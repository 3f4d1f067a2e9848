"""CSR matrices whose rows are not sorted, as ASTRA's are not."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from oracle import banded, error, generator, random

import tkgk


def shuffled(A):
    A = scipy.sparse.csr_array(A)
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    order = np.lexsort((generator(3).random(A.nnz), rows))
    return scipy.sparse.csr_array((A.data[order], A.indices[order], A.indptr), A.shape)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("p", [1, 16])
@pytest.mark.parametrize(
    ("function", "options"),
    [(tkgk.solve, {"maxiter": 3}), (tkgk.solve, {"maxiter": 3, "strategy": "is"}),
     (tkgk.solve, {"method": "direct", "maxiter": 3}), (tkgk.solve, {"method": "auto"}),
     (tkgk.lstsq, {"maxiter": 3}), (tkgk.lstsq, {"maxiter": 3, "bounds": (0, None)}),
     (tkgk.lstsq, {"maxiter": 3, "tau": 2, "damp": 1.0, "reg": scipy.sparse.identity(300)}),
     (tkgk.lstsq, {"damp": 0.1})],
)  # fmt: skip
def test_the_order_within_a_row_changes_only_rounding(dtype, p, function, options):
    dense = banded(random((300, 300, 1), 0, dtype), 2)[:, :, 0] + 3 * np.eye(300)
    A, B, options = shuffled(dense), random((300, p), 1), {**options, "rtol": 0}
    if "maxiter" not in options or options.get("method"):
        del options["rtol"]
    before = A.indices.copy()
    expected = function(scipy.sparse.csr_array(dense), B, **options).x
    assert error(function(A, B, **options).x, expected) < 1e-9
    assert np.array_equal(A.indices, before)


@pytest.mark.parametrize(
    ("indices", "expected"), [([1, 0, 1], [2, 4]), ([1, 0, 2], None), ([1, -1, 0], None)]
)
def test_duplicates_add_up_and_bad_indices_are_refused(indices, expected):
    A = scipy.sparse.csr_array(([1.0, 2, 3], [0, 0, 0], [0, 3]), (1, 2))
    A.indices[:] = indices
    if expected is None:
        with pytest.raises(ValueError, match="not a valid sparse"):
            tkgk.solve(A, [20.0], maxiter=5)
    else:
        assert np.allclose(tkgk.solve(A, [20.0], maxiter=5).x, expected)


@pytest.mark.parametrize("indices", [[1, 0, 0, 2], [0, 2, 1, 0], [1, 0, -1, 1]])
def test_a_sorted_row_is_checked_beside_an_unsorted_one(indices):
    A = scipy.sparse.csr_array(np.ones((2, 2)))
    A.indices[:] = indices
    with pytest.raises(ValueError, match="not a valid sparse"):
        tkgk.solve(A, np.ones(2), maxiter=5)


def test_an_early_stop_makes_no_copy():
    A = shuffled(random((300, 4000)))
    tracemalloc.start()
    tkgk.lstsq(A, np.ones(300), rtol=0, maxiter=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.data.nbytes / 4
