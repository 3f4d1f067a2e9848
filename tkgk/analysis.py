"""The quantities in the paper's theorems, which are for the FFT, computed by slice."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._kaczmarz.strategies import are_permutations
from ._problem.request import Request
from ._solve.solve import solve
from ._support.arguments import Seed, Strategy, check_integer, check_rows, with_defaults
from ._support.scaling import exponent_of, row_peaks, scaled
from ._tensor.coefficients import Coefficients
from ._tensor.operator import coefficients_of
from .reference import _Fourier

__all__ = ["Rates", "arnoldi", "contraction_factor", "rates"]


def _fourier(A: Coefficients, B: np.ndarray, dtype: np.dtype) -> _Fourier:
    """The system in double precision, with every row scaled to size 1, which changes no sweep."""
    dtype, dense = np.result_type(dtype, np.float64), A.dense()
    units = exponent_of(row_peaks("A", dense, _core.Team(1)))[:, None, None]
    return _Fourier(scaled(dense, units, dtype), scaled(B, units, dtype), dtype, A.tube_shape)


def _one_order(order: Any, m: int) -> np.ndarray:
    orders = np.atleast_2d(check_rows("order", np.arange(m) if order is None else order, m))
    if orders.shape != (1, m) or not are_permutations(orders, m):
        raise ValueError(f"order must be one permutation of 0, ..., {m - 1}, but is {order!r}")
    return orders[0]


def _prepare(A: Any, B: Any, options: dict[str, Any]) -> tuple[Request, _Fourier, np.ndarray]:
    request = Request(A, B, **with_defaults(solve, options))
    request.scan(_core.Team(1))
    system = _fourier(request.A, request.B, request.dtype)
    x0 = np.zeros((request.x_shape[0], *request.B.shape[1:])) if request.x0 is None else request.x0
    return request, system, system.transform(x0)


def _pseudoinverse(system: _Fourier) -> np.ndarray:
    largest = np.linalg.norm(system.A, 2, axis=(1, 2))
    cutoff = max(system.A.shape[1:]) * system.n * system.eps * largest.max()
    return np.linalg.pinv(system.A, cutoff / np.maximum(largest, cutoff or 1))


def contraction_factor(A: ArrayLike, order: ArrayLike | None = None) -> float:
    """The paper's rho_pi: a sweep shrinks the squared error by at least this factor.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    order : array_like, optional
        A permutation of the rows; by default 0, ..., m - 1.

    Returns
    -------
    float
        ``||bcirc(T * pinv(A) * A)||_2**2``, where T is the product of the rows' projectors.

    Examples
    --------
    >>> import tkgk
    >>> round(tkgk.analysis.contraction_factor([[1.0, 0.0], [1.0, 1.0]]), 9)
    0.5
    """
    operand = coefficients_of("A", A)
    m, _, n = operand.shape
    system = _fourier(operand, np.zeros((m, 1, n)), operand.dtype)
    swept, _ = system.sweep(_pseudoinverse(system) @ system.A, _one_order(order, m))
    return float(np.linalg.norm(swept, 2, axis=(1, 2)).max() ** 2)


@dataclass(frozen=True, eq=False)
class Rates:
    """The scalars of Algorithm 3, with one entry for each step k.

    Attributes
    ----------
    beta, zeta : numpy.ndarray
        Step k shrinks the squared error by the factor ``1 - beta[k] * zeta[k]**2``.
    gamma : numpy.ndarray
        ``(rho + delta) / 2``, which is ``<P(X) - X, X_* - X>``.
    error : numpy.ndarray
        ``||X - X_*||**2`` for each iterate, so with one entry more.
    """

    beta: np.ndarray
    zeta: np.ndarray
    gamma: np.ndarray
    error: np.ndarray


def rates(
    A: ArrayLike,
    B: ArrayLike,
    k: int,
    *,
    tau: float = 5,
    strategy: Strategy = "so",
    x0: ArrayLike | None = None,
    rng: Seed = None,
) -> Rates:
    """The paper's beta_k and zeta_k along a run of Algorithm 3 on a consistent system.

    Parameters
    ----------
    A, B : array_like
        As for `tkgk.solve`, but dense.
    k : int
        The number of steps. There are fewer if the run reaches rounding level first.
    tau, strategy, x0, rng : optional
        As for `tkgk.solve`, which takes the same steps.

    Returns
    -------
    Rates

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> A, B, _ = tkgk.problems.synthetic(12, 8, 3, 2, rank=8, kappa=10)
    >>> run = tkgk.analysis.rates(A, B, 4)
    >>> np.allclose(run.error[1:] / run.error[:-1], 1 - run.beta * run.zeta**2)
    True
    """
    request, system, X = _prepare(A, B, {"tau": tau, "strategy": strategy, "x0": x0, "rng": rng})
    schedule = system.schedule(request.options, show=lambda _: None)
    if schedule.coverage != _core.Coverage.EVERY_ROW:
        raise ValueError("strategy must give permutations of the rows, as the paper's rates assume")
    solution = X + _pseudoinverse(system) @ (system.B - system.A @ X)
    errors, steps = [system.norm(solution - X) ** 2], []
    basis: list[tuple[np.ndarray, float]] = []
    for step in range(check_integer("k", k, 0)):
        P, rho = system.sweep(X, schedule.order(step))
        D = P - X
        U = system.orthogonalise(D, basis)
        delta, norm = system.inner(D, D), system.inner(U, U)
        if min(errors[-1], norm) <= (100 * system.eps * system.norm(solution)) ** 2:
            break
        gamma = (rho + delta) / 2
        zeta = system.inner(solution - X, D) / math.sqrt(errors[-1] * delta)
        steps.append((delta / norm, zeta, gamma))
        X = X + gamma / norm * U
        errors.append(system.norm(solution - X) ** 2)
        basis = [*basis, (U, norm)][len(basis) + 1 == tau :]
    beta, zetas, gammas = np.reshape(steps, (-1, 3)).T
    return Rates(beta, zetas, gammas, np.array(errors))


def arnoldi(
    A: ArrayLike,
    B: ArrayLike,
    k: int,
    *,
    order: ArrayLike | None = None,
    x0: ArrayLike | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The Arnoldi decomposition that Algorithm 3 builds with tau = inf and a fixed order.

    With C = I - T, where T is the linear part of a sweep, ``C * U[j] = sum_i H[i, j] U[i]``.

    Parameters
    ----------
    A, B : array_like
        As for `tkgk.solve`, but dense.
    k : int
        The number of steps.
    order : array_like, optional
        A permutation of the rows; by default 0, ..., m - 1.
    x0 : array_like, optional
        The start.

    Returns
    -------
    U : numpy.ndarray
        The k + 1 directions, each shaped like x. They are orthogonal, but not normalised.
    H : numpy.ndarray
        Upper Hessenberg, of shape (k + 1, k), with ``H[j + 1, j] = -1 / lambda_j``.

    Raises
    ------
    ValueError
        If the run reaches the solution in fewer than k steps.

    Examples
    --------
    >>> import tkgk
    >>> A, B, _ = tkgk.problems.synthetic(12, 8, 3, 2, rank=8, kappa=10)
    >>> U, H = tkgk.analysis.arnoldi(A, B, 4)
    >>> U.shape, H.shape
    ((5, 8, 2, 3), (5, 4))
    """
    k = check_integer("k", k, 0)
    request, system, X = _prepare(A, B, {"x0": x0})
    order = _one_order(order, len(request.B))
    basis: list[tuple[np.ndarray, float]] = []
    along, steps = np.eye(k + 1), np.zeros(k)  # D_j = sum_i along[i, j] U_i, and lambda_j
    for j in range(k + 1):
        P, rho = system.sweep(X, order)
        D = P - X
        along[:j, j] = [system.inner(V, D) / norm for V, norm in basis]
        U = system.orthogonalise(system.orthogonalise(D, basis), basis)
        basis.append((U, system.inner(U, U)))
        if j < k:
            if system.norm(U) <= 4 * system.eps * system.norm(P):
                raise ValueError(f"k is {k}, but the run reaches the solution in {j} steps")
            steps[j] = (rho + system.inner(D, D)) / 2 / basis[j][1]
            X = X + steps[j] * U
    # D_{j+1} = D_j - lambda_j C * U_j
    H = (along[:, :-1] - along[:, 1:]) / steps
    return np.array([system.restore(U).reshape(request.x_shape) for U, _ in basis]), H
