import numpy as np
import pytest
import scipy.sparse
from oracle import (
    banded,
    conditioned,
    error,
    noisy,
    product,
    random,
    solution,
    sparse_slices,
    system,
)

import tkgk
from tkgk import _core, reference
from tkgk._kaczmarz.shared import shared_directions
from tkgk._problem.problem import Problem
from tkgk._problem.request import Request
from tkgk._problem.step import Step
from tkgk._solve.attempts import carry_out
from tkgk._support.arguments import with_defaults


def shared(A, B, **options):
    """That engine alone."""
    request = Request(A, B, **with_defaults(tkgk.solve, {"split": True, **options}))
    with _core.Team(request.options.workers) as team:
        return carry_out(Problem(request, team, 0.0), [Step(shared_directions, request.options)])


def plain_twin(system, order, omega):
    """The iterates from zero, where all columns share their directions. They must be independent.

    This is Craig's method on the blocks of a bidiagonalisation of C, the moves of a forward half.
    """
    w, scales = (2 / omega - 1) ** 0.5, np.sqrt(system.inverse)[:, :, None]
    A = scales * system.A

    def adjoint(M):
        return M.conj().transpose(0, 2, 1)

    def half(X, B, rows):
        moves = np.zeros_like(B)
        for i in rows:
            moves[:, i, None] = omega * (B[:, i, None] - A[:, i, None] @ X)
            X = X + adjoint(A[:, i, None]) @ moves[:, i, None]
        return X, moves

    X = V = zero = 0 * adjoint(A) @ system.B
    Q, beta = np.linalg.qr(w * half(zero, scales * system.B, order)[1])
    Z = -np.eye(Q.shape[2])
    while True:
        V, alpha = np.linalg.qr(w * half(zero, Q, order[::-1])[0] - V @ adjoint(beta))
        Z = -np.linalg.solve(adjoint(alpha), beta @ Z)
        yield (X := X + V @ Z)
        Q, beta = np.linalg.qr(-w * half(V, 0 * Q, order)[1] - Q @ adjoint(alpha))


def helmholtz(side, shift=0.3):
    line = scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], (side, side))
    laplacian = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    return scipy.sparse.csr_array(laplacian - shift * scipy.sparse.identity(side**3))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("relaxation", [1, 1.5])
def test_the_iterates_are_those_of_the_plain_twin(kernel, dtype, relaxation):
    A, B = system(40, 30, 3, 2, dtype=dtype)
    plain = reference._Fourier(A, B, A.dtype)
    iterates = plain_twin(plain, np.arange(40), relaxation)
    for epochs, expected in zip(range(1, 5), iterates, strict=False):
        result = shared(A, B, strategy="is", relaxation=relaxation, rtol=0, maxiter=epochs)
        assert error(result.x, plain.restore(expected)) < 1e-10


def test_each_column_is_nearest_to_its_solution_in_the_span_of_all_directions():
    A, X = random((30, 20)), random((20, 3), 1)
    op, there_and_back, span = tkgk.Operator(A), [*range(30), *range(29, -1, -1)], []
    for _ in range(3):
        last = span[-1] if span else X
        span.append(last - op.sweep(last, np.zeros((30, 3)), there_and_back))
    basis = np.linalg.qr(np.hstack(span))[0]
    x = shared(A, A @ X, strategy="is", rtol=0, maxiter=3).x
    assert error(x, basis @ basis.T @ X) < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize(("n", "p"), [(1, 1), (1, 5), (1, 16), (1, 70), (4, 1), (5, 19)])
@pytest.mark.parametrize("shape", [(150, 100), (100, 150)])
def test_any_type_and_width(kernel, dtype, n, p, shape):
    A = banded(random((*shape, n), 0, dtype), 6)
    B, x0 = product(A, random((shape[1], p, n), 1, dtype)), random((shape[1], p, n), 2, dtype)
    for form in (A, sparse_slices(A)):
        result = shared(form, B, x0=x0)
        assert result.converged and result.x.dtype == dtype
        assert error(result.x, solution(A.astype(complex), B, x0)) < 300 * result.residual + 1e-12


def test_a_separable_a_and_a_complex_b():
    op = tkgk.Operator(conditioned(60, 60, 100, 0), tube=[1.0, 0.3, -0.2, 0.1])
    for X in (random((60, 1, 4)), random((60, 6, 4), 1, complex)):
        assert error(shared(op, op @ X).x, X) < 1e-5


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("nearness", [0, 1e-12, 1e-7, 1e-4])
def test_columns_may_be_dependent_zero_or_far_apart_in_size(dtype, nearness):
    A, X = conditioned(200, 120, 100, 0, rank=90, dtype=dtype), random((120, 8), 1, dtype)
    X[:, 2], X[:, 3], X[:, 6] = 0, 1e-9 * X[:, 3], 1e-200 * X[:, 6]
    X[:, 4] = X[:, 0] - 2 * X[:, 1] + nearness * X[:, 4]
    A[7] = 0
    result, expected = shared(A, A @ X), np.linalg.pinv(A, 1e-10) @ A @ X
    assert result.converged and result.epochs < 120
    assert error(result.x, expected) < 1e-6
    assert error(result.x[:, 3], expected[:, 3]) < 1e-3
    assert not result.x[:, 2].any()


def test_the_bits_do_not_depend_on_the_workers():
    A, B = system(90, 80, 6, 40)
    assert np.array_equal(shared(A, B, workers=1).x, shared(A, B, workers=3).x)


def test_noise_leaves_no_worse_an_x_than_the_start():
    A, B = system(200, 60, 1, 8)
    result = shared(A, noisy(B, 0.01))
    assert result.status == "stalled" and result.residual <= 1


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"method": "auto", "callback": id}])
def test_the_planner_takes_it_on_a_hard_mesh(options):
    A = helmholtz(24)
    X = random((A.shape[0], 16))
    result = tkgk.solve(A, A @ X, **options)
    assert (result.method, result.converged) == ("block-gk", True)
    assert error(result.x, X) < 1e-4
    assert options == {"method": "auto"} or len(result.history.time) == result.epochs + 1


def test_the_planner_leaves_an_easier_mesh_and_named_options_to_the_papers_method():
    A = helmholtz(24, -0.1)
    B = random((A.shape[0], 16))
    assert tkgk.solve(A, B, method="auto").method == "gs-tkgk"
    with pytest.warns(tkgk.ConvergenceWarning):
        assert tkgk.solve(helmholtz(24), B, symmetric=True, maxiter=30).method == "gs-tkgk"
