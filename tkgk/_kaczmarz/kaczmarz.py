"""A * X = B as the paper solves it, and what is done for a run that stalls.

A projection trusts each equation fully, however small or noisy, so LSQR goes on from a stall.
"""

from dataclasses import replace

import numpy as np

from .._core import Status
from .._engines.krylov.lsqr import run_lsqr
from .._problem.options import DEFAULT_MAXITER, Patience
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.step import Step
from .._problem.stopping import Goal
from .drift import without_drift
from .iteration import Iteration

_NEGLIGIBLE_EPS = 100  # nothing improves on a residual of this many eps times ||B||
_WITHIN_REACH = 1e4  # a squared residual this near its target is worth a long run of LSQR
_LEAST_STEPS = 50  # of a short run, beyond two for each epoch so far


def kaczmarz(problem: Problem, step: Step) -> Outcome:
    problem, options = problem.in_sweep_order(step.options)
    iteration = Iteration(problem.slices, problem.table, options)

    is_unguarded = problem.request.options.is_unguarded

    def solve_part(part: Part) -> Outcome:
        start = part.x0() if step.resume_from is None else part.pack_x(step.resume_from)
        goal = Goal(part.targets, is_unguarded=is_unguarded)
        outcome = iteration.run(part.packing, part.b, start, goal, options.maxiter, part.observer)
        assert iteration.schedule is not None
        outcome.omission = iteration.schedule.omission
        if outcome.status == Status.STALLED and not (is_unguarded or outcome.omission):
            outcome = rescue(part, outcome)
        return without_drift(part, outcome) if outcome.residual_sq <= part.target else outcome

    return solve_by_parts(problem, step, solve_part)


def rescue(part: Part, outcome: Outcome) -> Outcome:
    """The outcome with a better x, and never one that is worse than the start."""
    negligible_sq = (_NEGLIGIBLE_EPS * part.problem.rule.eps) ** 2 * part.b_norm_sq
    if outcome.residual_sq <= max(part.target, negligible_sq):
        return outcome
    steps_left = part.step.options.spare_epochs

    def lsqr_from(start: np.ndarray | None, steps: int) -> Outcome:
        """Its x is taken if that is better, or if it is good enough."""
        nonlocal steps_left
        run = run_lsqr(part, start, int(min(steps, steps_left)), Patience(), is_watched=False)
        steps_left -= run.epochs
        if not run.residual_sq <= max(outcome.residual_sq, part.target):
            return outcome
        found = replace(outcome, is_rescued=True, x=run.x, residual_sq=run.residual_sq)
        return replace(found, is_least_squares_solution=run.is_least_squares_solution)

    short = _LEAST_STEPS + 2 * outcome.epochs
    for steps in (short, short + 2 * DEFAULT_MAXITER):
        # The stalled iterate may have fitted noise with a huge x, so the start goes first.
        outcome = lsqr_from(part.x0(), steps)
        if outcome.is_least_squares_solution or outcome.residual_sq <= part.target:
            break
        outcome = replace(lsqr_from(outcome.x, steps), is_least_squares_solution=False)
        if not part.target < outcome.residual_sq < _WITHIN_REACH * part.target:
            break
    return outcome
