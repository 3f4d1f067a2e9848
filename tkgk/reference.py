"""The paper's algorithms in plain numpy: the specification of the core, and its baseline.

Arrays here have the frequency first, so that each line acts on all Fourier slices at once.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._kaczmarz.strategies import Schedule, block_schedule, sweep_schedule
from ._problem.constraints import Constraints
from ._problem.options import Options
from ._problem.problem import Problem
from ._problem.request import Request, check_method
from ._problem.step import Outcome, Step
from ._result import Result
from ._solve.attempts import carry_out
from ._solve.report import warn_unless_done
from ._solve.solve import solve as compiled_solve
from ._support.arguments import with_defaults
from ._tensor.transforms.choice import require_fft

__all__ = ["solve"]


class _Fourier:
    """A system after the transform along its tubes."""

    def __init__(
        self, A: np.ndarray, B: np.ndarray, dtype: np.dtype, tubes: tuple[int, ...] = ()
    ) -> None:
        """Tubes are flat in A and B. If they have several axes, `tubes` is their shape."""
        self.n, self.dtype, self.eps = A.shape[2], dtype, float(np.finfo(dtype).eps)
        self._tubes, self._is_half = tubes, dtype.kind != "c" and len(tubes) < 2
        self.A, self.B = self.transform(A), self.transform(B)
        self.weights = np.ones(len(self.A)) / self.n
        if self._is_half:  # Parseval, on half of the spectrum
            self.weights[1 : (self.n + 1) // 2] *= 2
        self.row_norms = np.sum(np.abs(self.A) ** 2, axis=2)
        alive = self.row_norms > (8 * self.eps) ** 2 * self.row_norms.max(axis=0)
        self.inverse = alive / np.where(alive, self.row_norms, 1)

    def transform(self, tensor: np.ndarray) -> np.ndarray:
        tensor = tensor.astype(self.dtype, copy=False)
        if self.n > 1:
            tensor = np.fft.rfft(tensor) if self._is_half else self._in_full(np.fft.fftn, tensor)
        return tensor.transpose(2, 0, 1).copy()

    def restore(self, X: np.ndarray) -> np.ndarray:
        X = X.transpose(1, 2, 0)
        X = np.fft.irfft(X, self.n) if self._is_half else self._in_full(np.fft.ifftn, X)
        return (X if self.dtype.kind == "c" else X.real).astype(self.dtype, order="C")

    def _in_full(self, function: Any, tensor: np.ndarray) -> np.ndarray:
        shaped = tensor.reshape(*tensor.shape[:2], *(self._tubes or [self.n]))
        return function(shaped, axes=range(2, shaped.ndim)).reshape(tensor.shape)

    def inner(self, X: np.ndarray, Y: np.ndarray) -> float:
        return float(self.weights @ [np.vdot(x, y).real for x, y in zip(X, Y, strict=True)])

    def norm(self, X: np.ndarray) -> float:
        return self.inner(X, X) ** 0.5

    def sweep(self, X: np.ndarray, order: np.ndarray, omega: float = 1) -> tuple[np.ndarray, float]:
        """P(X) with the relaxation omega, and rho: the squared distances to the hyperplanes."""
        X, rho = X.copy(), 0.0
        for i in order:
            row = self.A[:, i, None, :]
            residual = self.B[:, i, None, :] - row @ X
            X += row.conj().transpose(0, 2, 1) * (
                residual * (omega * self.inverse[:, i, None, None])
            )
            rho += (self.weights * self.inverse[:, i]) @ np.sum(np.abs(residual) ** 2, axis=(1, 2))
        return X, float(rho)

    def schedule(self, options: Options, show: Callable[[Any], Any]) -> Schedule:
        return sweep_schedule(options, self.A.shape[1], lambda: self.weights @ self.row_norms, show)

    def is_idle(self, X: np.ndarray, rho: float, schedule: Schedule) -> bool:
        """Whether a sweep has met only rows that held already, while others may not hold."""
        if schedule.coverage == _core.Coverage.EVERY_ROW:
            return False
        return rho <= (5 * self.eps) ** 2 * (1 + self.A.shape[1] / X.shape[1]) * self.inner(X, X)

    def orthogonalise(self, D: np.ndarray, basis: list[tuple[np.ndarray, float]]) -> np.ndarray:
        """D less its parts along orthogonal tensors, each given with its squared norm."""
        U = D.copy()
        for V, norm in basis:
            U -= self.inner(V, D) / norm * V
        return U


_Epochs = Iterator[tuple[np.ndarray, float, float]]  # each new iterate, with rho and delta


def _kaczmarz(system: _Fourier, X: np.ndarray, options: Options, schedule: Schedule) -> _Epochs:
    """Algorithms 1, 2 and 3, and the tridiagonal form."""
    tau, omega = options.basis_limit, options.relaxation
    memory: list[tuple[np.ndarray, float]] = []
    for k in range(options.maxiter):
        P, rho = system.sweep(X, schedule.order(k), omega)
        D = P - X
        delta = system.inner(D, D)
        if system.is_idle(X, rho, schedule):
            yield X, rho, delta
            continue
        if not (rho if options.method == "tk" else delta) > 0:
            return
        gamma = (omega * (2 - omega) * rho + delta) / 2
        if options.method == "tk":
            X = P
        elif options.method == "gs-tkgk":  # remembers each U with its squared norm
            U = system.orthogonalise(D, memory)
            if not (norm := system.inner(U, U)) > system.eps**2 * delta:
                memory, U, norm = [], D, delta
            X = X + gamma / norm * U
            memory.append((U, norm))
        else:  # remembers each iterate with gamma * s, the squared length of the step from it
            V = [past - X for past, _ in memory]
            dots = np.array([system.inner(v, D) for v in V])
            if options.method == "gram-tkgk":
                gram = np.array([system.inner(v, w) for v in V for w in V]).reshape(len(V), len(V))
                c = np.linalg.solve(gram, dots)
            else:
                a = 1 / np.array([length for _, length in memory])
                main = a + np.append(0, a)[:-1]
                c = main * dots
                c[:-1] -= a[:-1] * dots[1:]
                c[1:] -= a[:-1] * dots[:-1]
            if not (norm := delta - float(c @ dots)) > 16 * system.eps * delta:
                memory, V, norm = [], [], delta
            memory.append((X, gamma**2 / norm))
            X = X + gamma / norm * (D - sum(float(c[i]) * v for i, v in enumerate(V)))
        if len(memory) == tau:
            del memory[0]
        yield X, rho, delta


def _heavy_ball(system: _Fourier, X: np.ndarray, options: Options, schedule: Schedule) -> _Epochs:
    """tAKSHBM: X <- X - alpha G + beta d, with the alpha and beta that minimise the error."""
    d = np.zeros_like(X)
    for k in range(options.maxiter):
        steps = []
        for block in schedule.order(k).reshape(-1, schedule.block_size):
            rows = block[block >= 0]
            if not len(rows):
                continue
            R = system.A[:, rows] @ X - system.B[:, rows]
            G = system.A[:, rows].conj().transpose(0, 2, 1) @ R
            rr, gg, gd, dd = (system.inner(*pair) for pair in ((R, R), (G, G), (G, d), (d, d)))
            determinant = gg * dd - gd**2
            if determinant > 16 * system.eps * gg * dd:
                d = (rr / determinant) * (gd * d - dd * G)
            else:
                d = -(rr / gg if gg else 0) * G
            X = X + d
            steps.append((system.inner(R * system.inverse[:, rows, None], R), gg))
        yield X, *steps[0]


def _inner(X: np.ndarray, Y: np.ndarray) -> float:
    return float(np.vdot(X, Y).real)


class _Bregman:
    """Steps of Z with X = prox(Z), for bounds and l1. These are tensors, outside the transform."""

    def __init__(self, request: Request, limits: Constraints) -> None:
        self._l1, shape = limits.l1, (request.x_shape[0], *request.B.shape[1:])
        self._bounds = [
            np.broadcast_to(side, request.x_shape).reshape(shape)
            for side in (limits.lower, limits.upper)
        ]
        start = np.zeros(shape) if request.x0 is None else request.x0
        self.Z = start.astype(request.dtype)
        self.X, self._multiple = self.prox(self.Z), 1.0

    def prox(self, Z: np.ndarray) -> np.ndarray:
        if Z.dtype.kind == "c":
            return Z * (1 - self._l1 / np.maximum(np.abs(Z), self._l1))
        return (Z - Z.clip(-self._l1, self._l1)).clip(*self._bounds)

    def _rise(self, U: np.ndarray, t: float) -> tuple[float, float]:
        """<U, prox(Z + t U) - X>, and its derivative."""
        Z = self.Z + t * U
        X = self.prox(Z)
        free = X != 0
        if Z.dtype.kind != "c":
            free &= (self._bounds[0] < X) & (self._bounds[1] > X)
            return _inner(U, X - self.X), _inner(U[free], U[free])
        u, z = U[free], Z[free]
        across = (u * z.conj()).imag / np.abs(z)  # thresholding shortens only this part
        return _inner(U, X - self.X), _inner(u, u) - self._l1 * _inner(across / np.abs(z), across)

    def _search(self, U: np.ndarray, g: float) -> float:
        """A t at which the rise is g, to 10%, by Newton's method in a bracket; or 0."""
        norm = _inner(U, U)
        low, high, t = g / norm, np.inf, self._multiple * g / norm
        for _ in range(60):
            rise, slope = self._rise(U, t)
            if abs(rise - g) <= 0.1 * g and 2 * t * (rise - g) * norm <= rise**2:
                return t
            low, high = (t, high) if rise < g else (low, t)
            newton = t + (g - rise) / slope if slope > 0 else np.inf
            if high == np.inf:
                t = min(newton, 4 * t)
            else:
                t = newton if low <= newton < high else (low * high) ** 0.5
        return low if high < np.inf else 0.0

    def epochs(self, system: _Fourier, options: Options, schedule: Schedule) -> _Epochs:
        omega = options.relaxation
        memory: list[tuple[np.ndarray, np.ndarray, float]] = []  # each U, its move W, its slope g
        for k in range(options.maxiter):
            P, rho = system.sweep(system.transform(self.X), schedule.order(k), omega)
            D = system.restore(P) - self.X
            delta = _inner(D, D)
            if system.is_idle(P, rho, schedule):
                yield system.transform(self.X), rho, delta
                continue
            gamma = (omega * (2 - omega) * rho + delta) / 2
            for basis in (memory, []):
                U, g = D, gamma
                for V, W, slope in basis:
                    c = _inner(W, U) / _inner(W, V)
                    U, g = U - c * V, g - c * slope
                is_sound = g >= 0.1 * gamma and _inner(U, U) > 16 * system.eps * delta
                if is_sound and (t := self._search(U, g)):
                    break
            else:
                return
            self.Z, self._multiple = self.Z + t * U, t * _inner(U, U) / g
            before, self.X = self.X, self.prox(self.Z)
            move = self.X - before
            memory = [(V, W, slope - _inner(V, move)) for V, W, slope in [*basis, (U, move, g)]]
            if len(memory) == options.basis_limit:
                del memory[0]
            yield system.transform(self.X), rho, delta


def solve(A: ArrayLike, B: ArrayLike, **options: Any) -> Result:
    """`tkgk.solve`, row by row in numpy, with the same row orders and so the same iterates.

    It refuses input of extreme size, since it does not rescale. Its one guard ends a run whose rho
    has grown by 1/eps, at the iterate with the least rho.

    Parameters
    ----------
    A, B : array_like
        As for `tkgk.solve`, but dense.
    **options
        Those of `tkgk.solve`, but for ``split=True``, "lsqr", "direct", "auto" and transforms
        other than the FFT. There is no fallback.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> A, B, _ = tkgk.problems.synthetic(12, 8, 3, 2, rank=8, kappa=10)
    >>> slow = tkgk.reference.solve(A, B, rtol=0, maxiter=5)
    >>> np.allclose(slow.x, tkgk.solve(A, B, rtol=0, maxiter=5).x)
    True
    """
    began = time.perf_counter()
    request = Request(A, B, **with_defaults(compiled_solve, options))
    checked = request.options
    if checked.split or checked.method in ("lsqr", "direct", "auto"):
        raise ValueError(
            "the reference has only the paper's methods: no split, 'lsqr', 'direct' or 'auto'"
        )
    require_fft(request.A.transform, "the reference")
    check_method(request, least_squares=False)
    problem = Problem(request, _core.Team(1), began)
    return warn_unless_done(carry_out(problem, [Step(_iterate, checked)]), checked)


def _unscaled_system(request: Request) -> _Fourier:
    A, limit = request.A.dense(), float(np.finfo(request.dtype).max) ** 0.2
    for name, peak in (("A", np.abs(A).max()), ("B", request.scan(_core.Team(1))[0])):
        if peak and not 1 / limit < float(peak) < limit:
            raise ValueError(f"{name} has size {peak:.0e}, but the reference does not rescale")
    return _Fourier(A, request.B, request.dtype, request.A.tube_shape)


def _iterate(problem: Problem, step: Step) -> Outcome:
    request, monitor, system = problem.request, problem.monitor, _unscaled_system(problem.request)
    options, (frequencies, _, l) = step.options, system.A.shape
    X = np.zeros((frequencies, l, system.B.shape[2]), system.B.dtype)
    X = X if request.x0 is None else system.transform(request.x0)
    b_norm = system.norm(system.B)
    tolerance = max(options.rtol * b_norm, options.atol)

    def rse() -> float:
        return np.inf if request.x_true is None else request.rse_of(iterate())

    def residual() -> float:
        return system.norm(system.B - system.A @ X)

    def iterate() -> np.ndarray:
        if bregman is not None:  # a transform there and back would spoil its zeros
            return bregman.X.reshape(request.x_shape).copy()
        return system.restore(X).reshape(request.x_shape)

    bregman = None
    if options.method == "takshbm":
        schedule = block_schedule(options, system.weights @ system.row_norms)
    else:
        schedule = system.schedule(options, lambda rule: monitor.show(rule, iterate))
    epochs = (_heavy_ball if options.method == "takshbm" else _kaczmarz)(
        system, X, options, schedule
    )
    if request.constraints is not None:
        bregman = _Bregman(request, request.constraints)
        X, epochs = system.transform(bregman.X), bregman.epochs(system, options, schedule)
    monitor.record(monitor.entry(now := rse()), resumes=False)
    status, best, least = _core.Status.MAXITER, X, np.inf
    while not (now < problem.rule.rse_tol or (tolerance and residual() <= tolerance)):
        if (epoch := next(epochs, None)) is None:
            status = status if monitor.epochs == options.maxiter else _core.Status.STALLED
            break
        moved, rho, delta = epoch
        if options.method == "takshbm" or schedule.coverage != _core.Coverage.EVERY_ROW:
            # Some rows say little of the whole.
            rho = residual() ** 2
        if rho < least:
            best, least = X, rho
        if not rho * system.eps <= least:
            X, status = best if bregman is None else moved, _core.Status.STALLED
            break
        X = moved
        now = rse()
        monitor.record(np.vstack([[0, 0, epoch[1], delta], monitor.entry(now)]), resumes=True)
        if monitor.wants_stop(iterate):
            status = _core.Status.STOPPED
            break

    residual_sq = residual() ** 2
    return Outcome(
        iterate(),
        status,
        monitor.epochs,
        residual_sq=residual_sq,
        criterion_sq=residual_sq,
        rounding_sq=(100 * system.eps * b_norm) ** 2,
        b_norm_sq=b_norm**2,
        reference_sq=b_norm**2,
        omission=schedule.omission,
    )
