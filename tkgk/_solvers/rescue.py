"""What is done for a run of `solve` that has stalled."""

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns, inner
from .._request.options import DEFAULT_MAXITER, Options
from .._sweeps.outcome import Outcome

_NEGLIGIBLE = 100  # nothing improves on a residual of this many eps times ||B||
_WITHIN_REACH = 1e4  # a squared residual this near its target is worth a long run of LSQR
_AIM = 0.5  # of the target, since LSQR sees its residual only through a recurrence
_LEAST = 100  # eps, in double: a gradient this small shows that the residual is least
_AT_THE_MINIMUM = (0, 2, 5)  # SciPy's reasons for stopping that mean so


class Rescue:
    """A projection trusts each equation fully, however small or noisy. LSQR weighs them all."""

    def __init__(
        self,
        packing: PackedColumns,
        system: _core.System,
        b: np.ndarray,
        target: float,
        options: Options,
    ) -> None:
        self._packing, self._system, self._b = packing, system, b
        self._target, self._options = target, options
        self._eps = float(np.finfo(packing.real).eps)

    def improve(self, outcome: Outcome, start: np.ndarray | None, size: float) -> None:
        """Give `outcome` a better x, and never one that is worse than the start."""
        if outcome.residual <= max(self._target, (_NEGLIGIBLE * self._eps) ** 2 * size):
            return
        # The stalled iterate may have fitted noise with a huge x, so the start goes first.
        start = self._packing.zeros(self._system.height) if start is None else start
        self._offer(outcome, start)
        short = 50 + 2 * outcome.epochs
        for steps in (short, short + 2 * min(self._options.maxiter, DEFAULT_MAXITER)):
            x, is_least = self._lsqr(start, steps)
            outcome.is_least = self._offer(outcome, x) and is_least
            if outcome.is_least or outcome.residual <= self._target:
                return
            self._offer(outcome, self._lsqr(outcome.x, steps)[0])
            if not self._target < outcome.residual < _WITHIN_REACH * self._target:
                return

    def _offer(self, outcome: Outcome, x: np.ndarray) -> bool:
        """Take x if it is better, or if it is good enough."""
        residual = self._system.apply(x, self._b, None).sum()
        taken = np.isfinite(residual) and not residual > max(outcome.residual, self._target)
        if taken:
            outcome.x, outcome.residual = x, residual
        return bool(taken)

    def _lsqr(self, start: np.ndarray, steps: int) -> tuple[np.ndarray, bool]:
        """Where LSQR gets to, and whether it has reached the least residual."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        packing, system = self._packing, self._system

        def packed(vector: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(vector, packing.real)

        operator = LinearOperator(
            (len(self._b), len(start)),
            matvec=lambda v: packing.product(system, packed(v)),
            rmatvec=lambda v: packing.adjoint_product(system, packed(v)),
            dtype=packing.real,
        )
        with np.errstate(all="ignore"):
            excess = packing.product(system, start, self._b)
            btol = np.sqrt(_AIM * self._target / inner(excess, excess))
            atol = _LEAST * self._eps if packing.real.itemsize == 8 else self._eps
            step, reason = lsqr(operator, excess, atol=atol, btol=btol, conlim=0, iter_lim=steps)[
                :2
            ]
            return start - packed(step), reason in _AT_THE_MINIMUM
