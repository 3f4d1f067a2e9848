"""The plan of a call: one ladder of steps, which `solve` climbs by sweeps and `lstsq` by LSQR.

A plan follows from counts alone, and not from how its steps turn out, so it can be printed. It is
made lazily, since most calls end at the first step. A wrong guess costs only time: every attempt is
judged by the true residual of its x.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._problem.options import DEFAULT_MAXITER
from .._problem.problem import Problem
from .._problem.step import Step, is_unfactorised, is_unfinished
from .._support import machine
from .constrained import constrained_fit, constrained_system
from .iterations import Iterations, LsqrSteps, SweepSteps

_TO_CONFIRM_A_STALL_NS = 1e9  # what a factorisation may take, or as long as the default epochs


def plan(problem: Problem) -> Iterator[Step]:
    request = problem.request
    if request.constraints is not None and (request.mask is None or not problem.least_squares):
        return constrained_fit(problem) if problem.least_squares else constrained_system(problem)
    if request.options.names_a_way or not (problem.least_squares or problem.operators):
        return _ladder(SweepSteps(problem))
    return _ladder(LsqrSteps(problem))


def _ladder(iterations: Iterations) -> Iterator[Step]:
    """Iterate as asked, iterate harder, factorise, iterate on."""
    yield from iterations.as_asked()
    if iterations.is_bound:
        return
    if iterations.is_small:
        yield iterations.factorisation("A is so small that even an SVD is quick")
    else:
        yield from iterations.before_factors()
        yield from _factorisations(iterations)
    yield from iterations.within(math.inf, "nothing else is left")


def _factorisations(iterations: Iterations) -> Iterator[Step]:
    """Those that take a reasonable time, the fastest first."""
    costs, time = iterations.costs, iterations.factorisation_time

    def taking(time: float, reason: str) -> Step:
        may_follow_a_stall = time <= max(_TO_CONFIRM_A_STALL_NS, DEFAULT_MAXITER * costs.sweep)
        when = is_unfactorised if may_follow_a_stall else is_unfinished
        return replace(iterations.factorisation(reason), when=when)

    if time > costs.longest_factorisation:
        return
    if costs.suits_some_rows:
        step = taking(time, "a consistent system needs only as many rows as it has columns")
        yield replace(step, on_some_rows=True, needs_full_rank=True)
    if costs.svd <= max(machine.EASY_SWEEPS * costs.sweep, iterations.unnoticed_svd):
        yield taking(time, "that is faster than iterating")
        return
    if not costs.lacks_structural_rank:
        yield replace(taking(time, "that is faster, if A has full rank"), needs_full_rank=True)
    if costs.svd <= costs.longest_factorisation:
        yield from iterations.within(costs.svd, "a lack of rank does not slow an iteration down")
        yield taking(costs.svd, "an SVD serves any rank")
