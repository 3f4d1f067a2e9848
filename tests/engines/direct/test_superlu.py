"""SuperLU's factors as arrays, and the estimate of their fill."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from oracle import error, generator, random

import tkgk
from tkgk import _core
from tkgk._engines.direct.routes import sparse_fill
from tkgk._engines.direct.sparse import SparseLU, Triangles


def network(size, loops=0):
    """The conductances of a random tree with some more links, earthed at its root."""
    rng, nodes = generator(0), np.arange(1, size)
    parents = (rng.random(size - 1) * nodes).astype(int)
    ends = np.hstack([[nodes, parents], rng.integers(size, size=(2, loops))])
    links = scipy.sparse.coo_array((10 ** rng.uniform(-2, 0, ends.shape[1]), ends), (size, size))
    links = links + links.T
    return (scipy.sparse.diags(links.sum(axis=1) + np.eye(1, size)[0]) - links).tocsc()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("diagonal", [0, 30])
@pytest.mark.parametrize("columns", [1, 3])
def test_against_lapack(dtype, diagonal, columns):
    M = random((40, 40), 0, dtype) * (generator(1).random((40, 40)) < 0.3) + diagonal * np.eye(40)
    factors, b = Triangles(scipy.sparse.csr_array(M)), random((40, columns), 2, dtype)
    assert error(factors.solve(b), np.linalg.solve(M, b)) < 1e-10
    assert error(factors.solve(b, is_adjoint=True), np.linalg.solve(M.conj().T, b)) < 1e-10


@pytest.mark.parametrize(
    "A", [network(20_000), network(20_000, 200), scipy.sparse.kron(network(5000), np.eye(3) + 0.1)]
)
def test_the_fill_of_what_is_like_a_tree(A):
    _, entries = sparse_fill(tkgk.Operator(A)._coefficients.prepared, augmented=False)
    assert 0.3 < entries / scipy.sparse.linalg.splu(A.tocsc()).nnz < 5


@pytest.mark.parametrize("options", [{"method": "auto"}, {"method": "direct", "damp": 1e-9}])
def test_a_large_tree_is_factorised(options):
    A, x = network(60_000), random(60_000)
    result = (tkgk.lstsq if "damp" in options else tkgk.solve)(A, A @ x, **options)
    assert result.method == "direct" and error(result.x, x) < 1e-3


def test_scipys_object_does_not_outlive_the_thread_that_made_it():
    """SciPy frees it only there. No collector tracks it, so look at what refers to things."""
    op = tkgk.Operator(network(5000))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(tkgk.solve, op, np.ones(5000), method="direct").result()
    kinds = {type(each) for each in gc.get_referents(*gc.get_objects())}
    assert Triangles in kinds and scipy.sparse.linalg.SuperLU not in kinds


def test_a_pattern_that_lacks_rank_is_no_lack_of_memory(monkeypatch):
    def give_up(*_, **__):
        raise RuntimeError("failed to factorize matrix at line 406 in file dpanel_bmod.c")

    monkeypatch.setattr(scipy.sparse.linalg, "splu", give_up)
    assert SparseLU(network(50), 0.0, 1.0).least == 0


@pytest.mark.parametrize("shape", [(40, 40), (50, 30), (30, 50)])
def test_a_pattern_that_lacks_rank_never_reaches_superlu(shape, monkeypatch):
    """It would write out of bounds. Here no row or column is empty, which is quick to see."""
    M = random(shape) * (np.arange(shape[0])[:, None] % 30 == np.arange(shape[1]) % 30)
    M[np.arange(shape[0]) % 30 < 3] = 0
    M[np.arange(shape[0]) % 30 < 3, 0] = M[5, np.arange(shape[1]) % 30 < 3] = 1
    matrix = scipy.sparse.csr_array(M)
    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda *_, **__: pytest.fail("it did"))
    assert not SparseLU(matrix, 0, 1).least
    b = M.sum(axis=1)
    assert error(tkgk.solve(matrix, b, method="auto").x, np.linalg.pinv(M, 1e-10) @ b) < 1e-7


def structural_rank(matrix):
    matrix = scipy.sparse.csr_array(matrix)
    return _core.structural_rank(matrix.indptr.astype("i8"), matrix.indices, matrix.shape[1])


@pytest.mark.parametrize("shape", [(1, 1), (12, 12), (40, 40), (45, 30), (30, 45)])
def test_the_structural_rank_is_that_of_random_entries(shape):
    rng = generator(0)
    for in_a_row in np.linspace(0, 5, 60):
        M = rng.uniform(1, 2, shape) * (rng.random(shape) < in_a_row / shape[1])
        assert structural_rank(M) == np.linalg.matrix_rank(M)


def test_the_structural_rank_of_a_shuffled_band():
    """It has exponentially many paths that lead nowhere. A search must not take each one."""
    rng = generator(0)
    band = scipy.sparse.diags([1.0, 4, -1], [-1, 0, 2], (3300, 3000), format="csr")
    A = band[rng.permutation(3300)][:, rng.permutation(3000)]
    assert (
        structural_rank(scipy.sparse.bmat([[scipy.sparse.identity(3300), A], [A.T, None]])) == 6300
    )
