"""Which attempts a call makes, in turn.

Each plan is chosen after the last attempt has been seen to fail. A wrong guess costs only time,
since every attempt is judged by the true residual of its x.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._request.options import DEFAULT_MAXITER, DESCENT, Options, Patience
from .._support import machine
from .costs import Costs
from .plan import Attempt, Plan

# A call that names one of these gets exactly what it asked for.
_BINDING = {"method", "strategy", "tau", "symmetric", "block_size", "maxiter", "rse_tol"}
_FIRST_LOOK = 250  # epochs before the plain call judges its rate, which often picks up late
_FIRST_GLANCE = 4  # the same for "auto"
_LONGEST = 10 * DEFAULT_MAXITER  # epochs of the stronger iteration, where nothing else is left
_LEAST_TRIAL = 24  # epochs that the stronger iteration gets in the fallback, whatever else there is
_REASONABLE = 60e9  # nanoseconds that a factorisation may take, or else as long as _LONGEST epochs
_AFTER_A_STALL = 1e9  # the same, or as long as the default epochs, just to confirm a stall


def plans(options: Options, costs: Costs, attempts: list[Attempt]) -> Iterator[Plan]:
    """The caller adds each attempt to `attempts`, and stops at one that is final."""
    if options.method == "auto":
        yield from _fastest(options, costs, attempts)
    elif options.named & _BINDING or not options.has_tolerance:
        yield Plan(options)
    else:
        yield from _fallback(options, costs, attempts)


def constrained_plans(options: Options, costs: Costs, attempts: list[Attempt]) -> Iterator[Plan]:
    """The same where x has bounds or an l1 penalty."""
    is_auto = options.method == "auto"
    first = replace(options, method=DESCENT if costs.least_squares else "gs-tkgk")
    binding = options.named & ({"maxiter"} if is_auto else _BINDING)
    if binding or not options.has_tolerance:
        yield Plan(first)
        return
    is_hurried = is_auto or options.default_tolerance
    longest = replace(first, maxiter=_LONGEST)
    _, l, n = costs.slices.shape
    is_small = l * n <= machine.HESSIAN_UNKNOWNS
    if costs.least_squares:
        yield Plan(
            replace(first, maxiter=_FIRST_LOOK + l * n) if is_small and is_hurried else first
        )
        if is_small:
            yield Plan(replace(longest, method="direct"), warm=attempts[-1].x, by_column=True)
        elif not _has_stalled(attempts):
            yield Plan(longest, warm=attempts[-1].x)
        return
    yield Plan(
        replace(
            first, patience=Patience(_FIRST_LOOK, DEFAULT_MAXITER) if is_hurried else Patience()
        )
    )
    if costs.factorisation <= _REASONABLE:
        yield Plan(replace(longest, method="direct"), by_column=is_small)
    if not _has_stalled(attempts):
        yield Plan(replace(longest, symmetric=True, patience=Patience(DEFAULT_MAXITER, _LONGEST)))


def _fallback(options: Options, costs: Costs, attempts: list[Attempt]) -> Iterator[Plan]:
    """The paper's method, and more only if that will not finish."""
    # A given tolerance may be an early stop that regularises, so it gets all of its epochs.
    stages = 2 if costs.least_squares and not costs.strength else 1  # which share the epochs
    patience = (
        Patience(_FIRST_LOOK, DEFAULT_MAXITER / stages) if options.default_tolerance else Patience()
    )
    yield Plan(replace(options, patience=patience))
    stronger = replace(options, symmetric=True, tau=2, maxiter=_LONGEST)
    if not costs.least_squares and not _has_stalled(attempts):  # lstsq has swept symmetrically
        yield from _symmetric(stronger, costs, attempts, costs.factorisation, _LEAST_TRIAL)
    yield from _factorise(stronger, costs, attempts, [])


def _fastest(options: Options, costs: Costs, attempts: list[Attempt]) -> Iterator[Plan]:
    """Sweep for as long as the rate promises to beat a factorisation."""
    slices, (m, l, _) = costs.slices, costs.slices.shape
    # The rows of a mesh are best in their own order. Elsewhere neighbours may be much alike.
    is_mesh = slices.is_sparse and max(m, l) < machine.MESH_ASPECT * min(m, l)

    def chosen(**choices: Any) -> Options:
        choices |= {"split": not options.is_watched}
        free = {name: value for name, value in choices.items() if name not in options.named}
        return replace(options, method="gs-tkgk", **free)

    tolerance = min(max(options.rtol, float(np.finfo(slices.dtype).eps)), 0.1)
    stages = 2 if costs.least_squares else 1
    affordable = math.inf
    if not costs.is_fill_unknown:
        affordable = (costs.fastest_factorisation - machine.ATTEMPT) / costs.sweep
    if affordable > min(costs.likely_sweeps(tolerance), stages**2 * machine.TRIAL_SWEEPS):
        symmetric = is_mesh or costs.least_squares
        first = chosen(symmetric=symmetric, tau=2 if symmetric else 3, strategy="is")
        sweeps = min(affordable / stages, machine.EASY_SWEEPS)
        patience = Patience(_FIRST_GLANCE, sweeps / (2 if first.symmetric else 1))
        if (
            first.split
            and options.has_tolerance
            and "maxiter" not in options.named
            and costs.repays_single(tolerance)
        ):
            yield Plan(replace(first, patience=patience), in_single=True)
        yield Plan(replace(first, patience=patience))

    stronger = chosen(symmetric=True, tau=2, strategy="is" if is_mesh else "so", maxiter=_LONGEST)
    if not _has_stalled(attempts):
        # Where sweeps have been slow, some of the rows may well be too ill-conditioned.
        time = costs.factorisation if attempts else costs.fastest_factorisation
        yield from _symmetric(stronger, costs, attempts, time / stages)
    yield from _factorise(stronger, costs, attempts, costs.row_subsets())


def _symmetric(
    stronger: Options, costs: Costs, attempts: list[Attempt], time: float, least: int = 0
) -> Iterator[Plan]:
    """Symmetric sweeps, which are conjugate gradients, if they may finish within `time`."""
    epochs = min(max((time - machine.ATTEMPT) / (2 * costs.sweep), least), _LONGEST)
    left = stronger.maxiter
    if "maxiter" in stronger.named:
        left -= sum(attempt.ending.epochs for attempt in attempts)
    if least or epochs > machine.EASY_SWEEPS / 2:
        patience = Patience(max(least, int(epochs / 4)), epochs)
        options = replace(stronger, maxiter=int(min(left, 2 * epochs)), patience=patience)
        yield Plan(options, warm=attempts[-1].x if attempts else None)


def _factorise(
    stronger: Options, costs: Costs, attempts: list[Attempt], row_subsets: list[np.dtype]
) -> Iterator[Plan]:
    """Factorise if that is reasonable. If it is not, or does not serve, sweep on."""
    limit = max(_REASONABLE, 2 * _LONGEST * costs.sweep)
    if _has_stalled(attempts):
        limit = max(_AFTER_A_STALL, DEFAULT_MAXITER * costs.sweep)
    direct = replace(stronger, method="direct")
    if costs.factorisation <= limit:
        yield from (Plan(direct, row_subset=precision) for precision in row_subsets)
        if costs.svd > machine.EASY_SWEEPS * costs.sweep:
            yield Plan(direct, needs_full_rank=True)
            if attempts and attempts[-1].plan.is_direct:
                return
            if not _has_stalled(attempts):  # a lack of rank does not slow sweeps down
                yield from _symmetric(stronger, costs, attempts, costs.svd)
        if costs.svd <= limit:
            yield Plan(direct)
    had_them_all = any(
        attempt.plan.options.maxiter >= _LONGEST
        for attempt in attempts
        if not attempt.plan.is_direct
    )
    if not _has_stalled(attempts) and not had_them_all:
        yield from _symmetric(stronger, costs, attempts, math.inf)


def _has_stalled(attempts: list[Attempt]) -> bool:
    return bool(attempts) and attempts[-1].ending.status == _core.Status.STALLED
