"""What a solve hands back: its result, its history, and the state that a callback sees."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

# What is in doubt about an x that meets its tolerance. The message says why.
Doubt = Literal["damping", "accuracy"]


class ConvergenceWarning(UserWarning):
    """A solve stalled, or ran out of epochs before it met a tolerance that was not zero."""


@dataclass(frozen=True, eq=False)
class History:
    """A run, epoch by epoch. Split and direct solves have no common epoch, and so one entry.

    Attributes
    ----------
    time : numpy.ndarray
        Seconds from the start of the call to each iterate, from epoch 0.
    rse : numpy.ndarray or None
        ``||x - x_true||**2 / ||x0 - x_true||**2`` for each iterate, if `x_true` was given.
    rho, delta : numpy.ndarray
        For the sweep that leaves each iterate but the last: the sum of its squared moves, and its
        squared displacement. For "takshbm" they describe the first block of the epoch.
    """

    time: np.ndarray
    rse: np.ndarray | None
    rho: np.ndarray
    delta: np.ndarray


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve` or `lstsq`.

    Attributes
    ----------
    x : numpy.ndarray
        The solution, with as many axes as B.
    status : str
        "converged", "maxiter", "stalled" (at rounding level, or with no solution), or "stopped"
        (by the callback).
    epochs : int
        The epochs taken: in a split solve, the most that any part took.
    residual : float
        The true ``||B - A*x|| / ||B||``. Where B is zero, ``||A*x||``.
    message : str
        Why the run ended, and what to do if it did not converge.
    history : History
        The run, epoch by epoch.
    damp : float or numpy.ndarray
        The damping that `lstsq` was given or chose; 0 for `solve`.
    method : str
        The method that produced `x`, such as "gs-tkgk" or "direct"; never "auto". It is "unknown"
        in a result that was pickled by tkgk 0.1.
    condition : float or None
        If A was factorised, an estimate of its condition number: the largest singular value over
        the least that is not rounding, with any damping included.
    rank : int or None
        The rank of the explicit matrix ``bcirc(A)``, if a factorisation without damping found it.
    """

    x: np.ndarray = field(repr=False)
    status: str
    epochs: int
    residual: float
    message: str
    history: History = field(repr=False)
    damp: Any = 0.0
    method: str = "unknown"
    condition: float | None = None
    rank: int | None = None
    _doubt: Doubt | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether a stopping rule holds for `x`."""
        return self.status == "converged"


class State:
    """What a callback or a strategy is given. It stays valid if kept, in any thread.

    Attributes
    ----------
    epoch : int
        The number of epochs done.
    """

    def __init__(
        self,
        epoch: int,
        iterate: Callable[[], np.ndarray],
        residual: Callable[[np.ndarray], float] | float = math.nan,
    ) -> None:
        self.epoch, self._residual = epoch, residual
        self._x: np.ndarray | Callable[[], np.ndarray] = iterate
        self._lock = threading.Lock()

    @property
    def x(self) -> np.ndarray:
        """A copy of the iterate. It costs an inverse transform, so it is made only if used."""
        # The solve asks too before it goes on, and so waits for any thread that is making it.
        with self._lock:
            if not isinstance(self._x, np.ndarray):
                self._x = self._x()
            return self._x

    @x.setter
    def x(self, value: np.ndarray) -> None:
        self._x = np.asarray(value)

    @property
    def residual(self) -> float:
        """That of `x`, as in `Result`. It costs a product with A, so it is found only if used."""
        if callable(residual := self._residual):
            residual = self._residual = residual(self.x)
        return residual

    def __reduce__(self) -> tuple[Any, ...]:
        return State, (self.epoch, self.x, self.residual)
