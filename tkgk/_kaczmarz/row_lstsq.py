"""Damped least squares by sweeps over the rows: the least-norm [x; v] with A x + damp v = B."""

import math
from dataclasses import replace

import numpy as np

from .._problem.outcome import ACCURATE, Outcome
from .._problem.part import Part, best_multiple
from .._problem.parts import solve_by_parts
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._problem.stopping import RUN_SHARE, Goal
from .._tensor.equations import equations
from .iteration import Iteration


def row_lstsq(problem: Problem, plan: Plan) -> Outcome:
    table = equations(problem.slices, problem.team, diag=problem.damp)
    iteration, rule = Iteration(problem.slices, table, plan.options, normal=True), problem.rule
    orthogonality_tol_sq = math.inf
    if rule.is_default:
        # The least objective is damp^2 ||[x; v]||^2, and LSQR's rule is relative to that.
        orthogonality_tol_sq = (rule.rtol * min(problem.relative_damp, 1)) ** 2

    def solve_part(part: Part) -> Outcome:
        goal = Goal(RUN_SHARE * part.targets, orthogonality_tol_sq=orthogonality_tol_sq)
        maxiter, observer = plan.options.maxiter, part.observer
        run = iteration.run(part.packing, part.b, _start(part), goal, maxiter, observer)
        # With this much damping, only rounding stalls a run.
        unverified = ACCURATE if run.is_cut_short and rule.is_default else ""
        return replace(run, x=observer.answer(part.packing, run.x), unverified=unverified)

    return solve_by_parts(problem, plan, solve_part)


def _start(part: Part) -> np.ndarray | None:
    """[A^H y; damp y] for y along the residual of x0: in the span of the equations."""
    packing, damp = part.packing, part.problem.damp
    if (x := part.best_multiple_of_x0(damp)) is None:
        return None
    y = part.excess(x)
    x = packing.adjoint_product(part.A, y)
    start = packing.stack(x, y * damp)
    start *= best_multiple(y, x, part.b, damp)
    return start
