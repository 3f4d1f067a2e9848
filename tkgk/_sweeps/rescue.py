"""What is done for a run of `solve` that has stalled.

A projection trusts each equation fully, however small or noisy. LSQR weighs them all.
"""

from dataclasses import replace

import numpy as np

from .._operators.packed_columns import inner
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._request.options import DEFAULT_MAXITER

_NEGLIGIBLE_EPS = 100  # nothing improves on a residual of this many eps times ||B||
_WITHIN_REACH = 1e4  # a squared residual this near its target is worth a long run of LSQR
_AIM = 0.5  # of the target, since LSQR sees its residual only through a recurrence
_LEAST_STEPS = 50  # of a short run, beyond two for each epoch so far
_LEAST_EPS = 100  # in double precision, a gradient this small shows that the residual is least
_AT_THE_MINIMUM = (0, 2, 5)  # SciPy's reasons for stopping that mean so


def rescue(part: Part, outcome: Outcome) -> Outcome:
    """The outcome with a better x, and never one that is worse than the start."""
    negligible_sq = (_NEGLIGIBLE_EPS * part.problem.rule.eps) ** 2 * part.b_norm_sq
    if outcome.residual_sq <= max(part.target, negligible_sq):
        return outcome
    # The stalled iterate may have fitted noise with a huge x, so the start goes first.
    start = part.origin()
    outcome = _better(part, outcome, start)
    short = _LEAST_STEPS + 2 * outcome.epochs
    for steps in (short, short + 2 * min(part.plan.options.maxiter, DEFAULT_MAXITER)):
        x, is_least = _lsqr(part, start, steps)
        outcome = _better(part, outcome, x)
        outcome.is_least = is_least and outcome.x is x
        if outcome.is_least or outcome.residual_sq <= part.target:
            break
        outcome = _better(part, outcome, _lsqr(part, outcome.x, steps)[0])
        if not part.target < outcome.residual_sq < _WITHIN_REACH * part.target:
            break
    return outcome


def _better(part: Part, outcome: Outcome, x: np.ndarray) -> Outcome:
    """Take x if it is better, or if it is good enough."""
    residual_sq = part.residual_sq(x)
    if np.isfinite(residual_sq) and not residual_sq > max(outcome.residual_sq, part.target):
        return replace(outcome, x=x, residual_sq=residual_sq)
    return outcome


def _lsqr(part: Part, start: np.ndarray, steps: int) -> tuple[np.ndarray, bool]:
    """Where LSQR gets to, and whether it has reached the least residual."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    packing, eps = part.packing, part.problem.rule.eps

    def packed(vector: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(vector, packing.real)

    operator = LinearOperator(
        (len(part.b), len(start)),
        matvec=lambda v: packing.product(part.A, packed(v)),
        rmatvec=lambda v: packing.adjoint_product(part.A, packed(v)),
        dtype=packing.real,
    )
    with np.errstate(all="ignore"):
        excess = part.excess(start)
        btol = np.sqrt(_AIM * part.target / inner(excess, excess))
        atol = _LEAST_EPS * eps if packing.real.itemsize == 8 else eps
        step, reason, *_ = lsqr(operator, excess, atol=atol, btol=btol, conlim=0, iter_lim=steps)
        return start - packed(step), reason in _AT_THE_MINIMUM
