"""The plan of a call: one ladder of steps, which `solve` climbs by sweeps and `lstsq` by LSQR.

A plan follows from counts alone, and not from how its steps turn out, so it can be printed. It is
made lazily, since most calls end at the first step. A wrong guess costs only time: every attempt is
judged by the true residual of its x.
"""

import math
from collections.abc import Iterator

from .._problem.options import DEFAULT_MAXITER
from .._problem.problem import Problem
from .._problem.step import Step, is_unfactorised, is_unfinished
from .._support import machine
from .constrained import constrained_fit, constrained_system
from .costs import Costs
from .iterations import LsqrSteps, SweepSteps, factorisation


def plan(problem: Problem) -> Iterator[Step]:
    """Iterate as asked, iterate harder, factorise, iterate on."""
    request, costs = problem.request, Costs(problem)
    if request.constraints is not None and (request.mask is None or not problem.least_squares):
        yield from (constrained_fit if problem.least_squares else constrained_system)(costs)
        return
    is_by_sweeps = request.options.names_a_way or not (problem.least_squares or problem.operators)
    iterations = SweepSteps(costs) if is_by_sweeps else LsqrSteps(costs)
    yield from iterations.as_asked()
    if iterations.is_bound:
        return
    if costs.is_small:
        yield factorisation(problem, "A is so small that even an SVD is quick", is_unfactorised)
    else:
        yield from iterations.before_factors()
        if costs.factorisation <= costs.longest_factorisation:
            yield from _factorisations(costs, iterations)
    yield from iterations.within(math.inf, "nothing else is left")


def _factorisations(costs: Costs, iterations: SweepSteps | LsqrSteps) -> Iterator[Step]:
    """The fastest first. Only a quick one follows a stall, which it is likely just to confirm."""

    def taking(time: float, reason: str, **details: bool) -> Step:
        is_quick = time <= max(machine.PATIENT_NS, DEFAULT_MAXITER * costs.sweep)
        when = is_unfactorised if is_quick else is_unfinished
        return factorisation(costs.problem, reason, when, **details)

    time, unnoticed = costs.factorisation, machine.UNNOTICED_NS * costs.problem.least_squares
    if costs.suits_some_rows:
        reason = "a consistent system needs only as many rows as it has columns"
        yield taking(time, reason, on_some_rows=True, needs_full_rank=True)
    if costs.svd <= max(machine.EASY_SWEEPS * costs.sweep, unnoticed):
        yield taking(time, "that is faster than iterating")
        return
    if not costs.lacks_structural_rank:
        yield taking(time, "that is faster, if A has full rank", needs_full_rank=True)
    if costs.svd <= costs.longest_factorisation:
        yield from iterations.within(costs.svd, "a lack of rank does not slow an iteration down")
        yield taking(costs.svd, "an SVD serves any rank")
