"""A * X = B as the paper solves it."""

from .._core import Status
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._problem.stopping import Goal
from .drift import without_drift
from .iteration import Iteration
from .rescue import rescue


def kaczmarz(problem: Problem, plan: Plan) -> Outcome:
    problem, plan = problem.in_sweep_order(plan)
    iteration = Iteration(problem.slices, problem.table, plan.options)

    def solve_part(part: Part) -> Outcome:
        start = part.x0() if plan.resume_from is None else part.pack_x(plan.resume_from)
        goal, maxiter = Goal(part.targets), plan.options.maxiter
        outcome = iteration.run(part.packing, part.b, start, goal, maxiter, part.observer)
        if outcome.status == Status.STALLED:
            outcome = rescue(part, outcome)
        return without_drift(part, outcome) if outcome.residual_sq <= part.target else outcome

    return solve_by_parts(problem, plan, solve_part)
