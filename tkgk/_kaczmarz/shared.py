"""A * X = B by symmetric sweeps, where the columns of a tile share their directions.

This goes beyond the paper, and docs/method.md derives it. It has no guard of its own: a run that
breaks down ends as stalled, and leaves the system to the guarded sweeps.
"""

import numpy as np

from .. import _core
from .._core import Status
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.refine import refine
from .._problem.step import Outcome, Step, worst_status
from .._problem.stopping import RUN_SHARE, Goal
from .._support.resources import kernels_for
from .._tensor.tables import DIAG, INVERSE

_LEAST_GAIN = 0.01  # a round must shrink the squared residual by this factor to earn another


def shared_directions(problem: Problem, step: Step) -> Outcome:
    options, slices, carrier = step.options, problem.slices, problem.rule.eps
    m, inverses = slices.shape[0], problem.table[..., INVERSE]
    forward = np.arange(m) if options.strategy == "is" else options.seed.permutation(m)
    orders, carrying = np.stack([forward, forward[::-1]]), problem.table.copy()
    carrying[..., DIAG] = carrier / np.sqrt(np.where(inverses > 0, inverses, 1))

    def solve_part(part: Part) -> Outcome:
        packing, epochs, status = part.packing, 0, Status.CONVERGED
        system = packing.system(slices, carrying, options.relaxation)
        blocks = _core.Blocks(part.A, system, kernels_for(slices.dtype, True), orders, carrier)
        goal = Goal(RUN_SHARE * part.targets, patience=options.patience)

        def corrected(x: np.ndarray) -> tuple[np.ndarray, float]:
            """A round from the true residual finds what a nearly dependent column has lost."""
            nonlocal epochs, status
            rest, change = packing.empty(m), packing.empty(part.A.l)
            before = part.A.apply(x, part.b, rest, plain=True).sum()
            if status == Status.MAXITER:
                return x, before
            report = blocks.solve(rest, change, goal, options.maxiter - epochs)
            statuses, counts, residuals = report.T
            epochs += int(counts.max())
            status = worst_status(map(Status, statuses.astype(int)))
            return (x + change, residuals.sum()) if residuals.sum() < before else (x, before)

        start = part.origin() if step.resume_from is None else part.pack_x(step.resume_from)
        x, residual_sq = refine(corrected, start, part.target, _LEAST_GAIN)
        if status == Status.CONVERGED and residual_sq > part.target:
            status = Status.STALLED
        # Unless the call is split, its history has no place for epochs that tiles take apart.
        return Outcome(x, status, epochs) if options.split else Outcome(x, status, 0, steps=epochs)

    return solve_by_parts(problem, step, solve_part)
