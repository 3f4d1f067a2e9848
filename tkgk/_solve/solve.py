"""The public `solve`."""

from __future__ import annotations

import time
from collections.abc import Callable

from numpy.typing import ArrayLike

from .. import _core
from .._problem.options import DEFAULT_MAXITER
from .._problem.problem import Problem
from .._problem.request import Request, check_method
from .._result import Result, State
from .._support.arguments import (
    Bounds,
    MethodName,
    Seed,
    Strategy,
    TensorLike,
    TransformLike,
    default,
)
from .._tensor.operator import Operator
from .attempts import carry_out, result_of_zero
from .planner import plan
from .report import warn_unless_done


def solve(
    A: TensorLike | Operator,
    B: TensorLike,
    *,
    bounds: Bounds | None = None,
    l1: float = 0.0,
    transform: TransformLike = default("fft"),
    method: MethodName = default("gs-tkgk"),
    strategy: Strategy = default("so"),
    tau: float = default(5),
    symmetric: bool = default(False),
    relaxation: float = default(1.0),
    split: bool = default(False),
    block_size: int | None = None,
    x0: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    x_true: ArrayLike | None = None,
    rse_tol: float | None = None,
    maxiter: int | None = default(DEFAULT_MAXITER),
    callback: Callable[[State], object] | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool = False,
) -> Result:
    """Solve the consistent tensor system ``A * X = B`` for the solution nearest to `x0`.

    The run stops at the first rule that is met: ``||B - A*x|| <= max(rtol * ||B||, atol)``,
    an RSE below `rse_tol`, or `maxiter` epochs. For noisy data use `lstsq`.

    If GS-TKGK will not finish, the call moves on to symmetric sweeps and then to a factorisation,
    unless it names `method`, `strategy`, `tau`, `symmetric`, `relaxation`, `block_size`, `maxiter`
    or `rse_tol`.

    Parameters
    ----------
    A : array_like, sparse matrix, list of sparse matrices, or Operator
        Of shape (m, l, n), with tubes on the last axis. A matrix means n = 1. Tubes may have
        several axes, as in (m, l, n1, n2). The methods "lsqr" and "auto" take a `LinearOperator`.
    B : array_like
        Of shape (m, p, n), or (m, n) for p = 1. With a matrix `A`, (m,) or (m, p).
    bounds : (lower, upper), optional
        Numbers, or arrays that broadcast to x, with infinity or None for no bound. With a
        complex `A` or `B`, they mean a real x.
    l1 : float
        With this or `bounds`, x is the solution within the bounds that minimises
        ``||x - x0||**2 / 2 + l1 * ||x||_1``. A few times the largest entry of x favours the
        sparsest solution. Only "gs-tkgk" and "auto" take them, and `split` then
        divides only the columns.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`, but a matrix must be a multiple of a unitary one.
    method : {"gs-tkgk", "tk", "gram-tkgk", "tri-tkgk", "takshbm", "lsqr", "direct", "auto"}
        The paper's Algorithm 3, 1 or 2, its tridiagonal form, the adaptive heavy ball, Paige and
        Saunders' LSQR, or a factorisation of each Fourier slice. "auto" takes the fastest way to
        the same rule, and chooses the options that are not named.
    strategy : {"so", "is", "rr", "iid", "weighted"}, array_like or callable
        The rows of each epoch: all of them, shuffled once, in order, or reshuffled every epoch; or
        m of them, drawn with replacement, uniformly or by their squared norms. Or any rows, of
        shape (k,), or (epochs, k) to be used in turn. Or a function that takes the `State` before
        each epoch, and returns its rows.
    tau : int or math.inf
        How many iterates span the search space. Each costs the memory of one solution.
    symmetric : bool
        Sweep the rows forward, then back. This suits ill-conditioned systems.
    relaxation : float
        Between 0 and 2: each projection goes that multiple of its way. On a mesh, with its rows in
        order, about 1.7 halves the epochs. On random matrices 1 is best.
    split : bool
        Solve each frequency and each few columns on their own, which is faster and takes less
        memory. It rules out `callback` and `x_true`.
    block_size : int, optional
        The rows in a block of "takshbm"; by default ``min(15, m)``.
    x0 : array_like, optional
        The start, shaped like x. The default is zero, which gives the least-norm solution.
    rtol, atol : float
        The tolerances on the residual. `rtol` defaults to 1e-8, or 1e-4 in single precision. With
        ``rtol=0``, a named method returns its own iterate even on noisy data.
    x_true : array_like, optional
        A known solution. The history then has ``RSE = ||x - x_true||**2 / ||x0 - x_true||**2``.
    rse_tol : float, optional
        Stop once the RSE is below this.
    maxiter : int
        The most epochs to run, or None for the default. If it is named, it also bounds the extra
        work that tells a slow run from a system with no solution.
    callback : callable, optional
        Called with a `State` after each epoch. If it returns True or raises StopIteration, the run
        stops.
    rng : int or numpy.random.Generator, optional
        For the random orders. The default is a fixed seed, so that runs repeat.
    workers : int, optional
        The most threads to use; by default, the cores that the process may use, and at most
        OMP_NUM_THREADS. The result has the same bits for any number.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Result
        Its `x` has shape (l, p, n), with as many axes as `B`.

    Raises
    ------
    ValueError, TypeError
        For shapes that do not fit, NaN or infinity, masked entries, or a bad option.
    MemoryError
        At once, if the solve cannot fit.

    Warns
    -----
    ConvergenceWarning
        If the run stalls, or reaches `maxiter` with a tolerance that is not zero.

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> A, B, X = tkgk.problems.synthetic(40, 20, 3, 2, rank=20, kappa=10, rng=0)
    >>> result = tkgk.solve(A, B)
    >>> result.status, np.allclose(result.x, X, atol=1e-6)
    ('converged', True)
    """
    arguments, began = dict(locals()), time.perf_counter()
    request = Request(**arguments, takes_operators=True)
    check_method(request, least_squares=False)
    if not request.B.size:
        return result_of_zero(request)
    with _core.Team(request.options.workers) as team:
        problem = Problem(request, team, began)
        result = carry_out(problem, plan(problem))
    return warn_unless_done(result, request.options)
