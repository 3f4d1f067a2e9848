"""The public `lstsq`."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._problem.options import DEFAULT_MAXITER
from .._problem.problem import Problem
from .._problem.request import Request, check_method
from .._problem.weights import check_damp
from .._result import Result, State
from .._support.arguments import (
    Bounds,
    MethodName,
    Seed,
    Strategy,
    TensorLike,
    TransformLike,
    check_number,
    default,
)
from .._support.notices import warn_caller
from .._tensor.operator import Operator
from .attempts import carry_out, result_of_zero
from .damping import choose_damping, match_noise
from .planner import plan
from .report import warn_unless_done


def lstsq(
    A: TensorLike | Operator,
    B: TensorLike,
    *,
    damp: float | Literal["auto"] | ArrayLike = 0.0,
    reg: TensorLike | Operator | None = None,
    noise_norm: float | None = None,
    weights: ArrayLike | None = None,
    support: ArrayLike | None = None,
    bounds: Bounds | None = None,
    l1: float = 0.0,
    transform: TransformLike = default("fft"),
    method: MethodName = default("gs-tkgk"),
    strategy: Strategy = default("so"),
    tau: float = default(5),
    symmetric: bool = default(True),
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
    """Minimise ``sum(weights * |A*x - B|**2) + damp**2 * ||reg*x||**2``, for any `A`.

    The run stops when the normal equations hold:
    ``||A^H*(B - A*x) - damp**2 * reg^H*reg*x|| <= max(rtol * ||A^H*B||, atol)``.
    If neither tolerance is given, it goes on until x is as accurate as `solve` makes it on a
    consistent system, and as LSQR on any other.

    Unless `method` or an option of the sweeps is named, every x that the call returns or shows to a
    callback is an estimate worth keeping. So on noisy data, a small `maxiter` or a loose `rtol`
    regularises. Such a call runs LSQR; one that asks for the minimiser may factorise.

    Parameters
    ----------
    A, B : array_like
        As for `solve`. A `LinearOperator` as `A` or `reg` rules out sweeps, bounds and `l1`.
    damp : float, "auto" or array_like
        The weight of the penalty. With 0, the result is the least-norm minimiser. "auto" chooses it
        from the data, taking their noise for white, and returns it as ``result.damp``. An array has
        one for each frequency, in the order of numpy's ``rfftn`` of a tube; or it has the shape of
        a tube, for complex data and other transforms. Where it is infinite, x has nothing.
    reg : array_like, sparse matrix, list of sparse matrices, or Operator, optional
        The penalty's operator, of shape (k, l, n). The default is the identity. With no damping it
        has no effect, and gives a warning.
    noise_norm : float, optional
        The Frobenius norm of the noise in `B`, in place of `damp`. The damping is then chosen so
        that the residual is as large as the noise, and is returned as ``result.damp``.
    weights : array_like, optional
        With one axis, a weight for each row; otherwise it has the axes of `B`, and broadcasts to
        it. Zero means not measured, and `B` may be NaN or masked there. The tolerances,
        `noise_norm` and ``result.residual`` are weighted too. Sweeps and "direct" refuse weights
        that differ within a row.
    support : array_like of bool, optional
        It broadcasts to x, which is exactly zero elsewhere. As with bounds, no method is named.
    bounds, transform : optional
        As for `solve`. With bounds, a matrix starts with row sweeps, so a small `maxiter` gives the
        picture that ART would.
    l1 : float
        Adds ``l1 * ||x||_1`` to the objective. With this or `bounds`, the stopping rule is on the
        shortest subgradient of half the objective, and an epoch is one pass over A.
        `strategy`, `tau`, `symmetric` and any `method` but "auto" are then refused.
    x0 : array_like, optional
        A start. It does not change a damped answer. With no damping, the result is the minimiser
        nearest to it.
    strategy : {"so", "is", "rr", "iid", "weighted"}, array_like or callable
        As for `solve`. Unless A is wide and damped, the sweeps go over its columns. A name then
        applies to those, given permutations yield to "so", and other rules are refused.
    symmetric : bool
        As for `solve`, but on by default. "takshbm" has no sweep, and ignores it.
    method : str
        As for `solve`, but the default is not used unless an option of the sweeps is named. An x of
        sweeps that are cut short is no estimate, and the message says so.
    tau, split, block_size, rtol, atol, x_true, rse_tol : optional
        As for `solve`.
    maxiter, callback, rng, workers, progress : optional
        As for `solve`. Where the damping is chosen, `maxiter` bounds each run, and the history and
        the callback cover the last.

    Returns
    -------
    Result
        Its `residual` is ``||B - A*x|| / ||B||``, which need not be small.

    Warns
    -----
    ConvergenceWarning
        As for `solve`; if no damping gives a residual of `noise_norm`; and if the data leave
        ``damp="auto"`` in doubt, as exact data and pure noise do.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.lstsq([[1.0], [1.0]], [1.0, 3.0]).x.round(6)
    array([2.])
    >>> tkgk.lstsq([[1.0], [1.0]], [1.0, 3.0], damp=2**0.5).x.round(6)
    array([1.])
    """
    arguments, began = dict(locals()), time.perf_counter()
    del arguments["damp"], arguments["noise_norm"]
    checked = check_damp(damp)
    is_auto, damps = isinstance(checked, str), checked if isinstance(checked, np.ndarray) else None
    if noise_norm is not None:
        noise_norm = check_number("noise_norm", noise_norm)
        if damps is not None or checked:
            raise ValueError("noise_norm chooses damp, so give only one of the two")
    if isinstance(method, str) and method.lower() == "takshbm":
        arguments["symmetric"] = False
    request = Request(**arguments, damps=damps, takes_operators=True)
    given_damp = checked if isinstance(checked, float) else request.largest_damp
    check_method(request, least_squares=True)
    if reg is not None and not (is_auto or given_damp or noise_norm):
        warn_caller("reg has no effect without a damping; give damp or noise_norm")
    if not (request.B.size and request.has_frequencies):
        return result_of_zero(request, given_damp if damps is None else damps)
    with _core.Team(request.options.workers) as team:
        # A damping that is yet to be chosen matters only as not being zero.
        problem = Problem(request, team, began, 1.0 if is_auto or noise_norm else given_damp)
        if is_auto:
            result = choose_damping(problem)
        elif noise_norm:
            result = match_noise(problem, noise_norm)
        else:
            result = carry_out(problem, plan(problem))
    return warn_unless_done(result, request.options)
