"""LSQR, for least squares or a consistent system.

Its iterates stay in x0 + range(A^H), its objective only falls, and it takes up the directions of
small singular values last. So a run that is cut short leaves an estimate worth keeping.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._core import Status
from ..._problem.options import Patience
from ..._problem.part import Part
from ..._problem.parts import solve_by_parts
from ..._problem.problem import Problem
from ..._problem.refine import refine
from ..._problem.step import ACCURATE, LEAST_NORM, Outcome, Refused, Step
from ..._problem.stopping import PRODUCT_ROUNDING_EPS, RUN_SHARE, Goal
from ..._tensor.packed_columns import inner
from .null_space import without_null_part_of_x0
from .preconditioners import Preconditioner, Scales, on_the_support

_LEAST_GAIN = 0.5  # a restart must shrink the squared criterion by this factor to earn another
_UNWATCHED_BATCH = 1024  # steps in one call of the core
_VANISHED = 1e-10  # a null space leaves a squared norm below this once in 100,000 times
_PROBE_ROUND = 1e-8  # of a squared residual: what a round can reach in any precision


class _Point(NamedTuple):
    outcome: Outcome
    excess: np.ndarray  # A x - B
    gradient: np.ndarray


def lsqr(problem: Problem, step: Step) -> Outcome:
    def solve_part(part: Part) -> Outcome:
        options, start = step.options, _start(part)
        precondition = _preconditioner(part) if step.is_preconditioned else None
        outcome = run_lsqr(
            part, start, options.maxiter, options.patience, not options.split, precondition
        )
        has_x0 = start is not None and step.resume_from is None and problem.given_damp
        if not (has_x0 and problem.is_null_space_hidden):
            return outcome
        if problem.rule.is_default:
            return replace(outcome, unverified=outcome.unverified or LEAST_NORM)
        return without_null_part_of_x0(part, outcome)

    return solve_by_parts(problem, step, solve_part)


def _start(part: Part) -> np.ndarray | None:
    problem = part.problem
    if part.step.resume_from is not None:
        return part.pack_x(part.step.resume_from)
    if not problem.given_damp:
        return part.x0()
    # Only the damping takes x0's part in the null space away, and slight damping cannot.
    keeps_x0 = part.step.keeps_x0 and problem.gradient_rtol is None
    if problem.is_null_space_hidden and not keeps_x0:
        return None
    return part.best_multiple_of_x0(problem.damp)


def _preconditioner(part: Part) -> Preconditioner:
    if part.support is not None:
        return on_the_support(part)
    scales = Scales(part)
    is_unique = scales.keeps_least_norm or not part.problem.is_null_space_hidden
    if not (is_unique or _has_full_column_rank(part, scales)):
        raise Refused("A may lack full column rank, and scales would then change x")
    return scales


def _has_full_column_rank(part: Part, scales: Scales) -> bool:
    """Whether LSQR on A z = 0 takes a random z to zero. It leaves any part in the null space."""
    problem, packing, options = part.problem, part.packing, part.step.options
    roots, steps = np.sqrt(scales.diagonal), options.maxiter
    shape = part.A.l, part.columns.stop - part.columns.start, problem.slices.shape[2]
    noise = np.random.default_rng(0).standard_normal(shape).astype(problem.request.dtype)
    z, image, gradient = roots * packing.pack_x(noise, 0), 0 * part.rhs, packing.empty(part.A.l)
    while True:
        unscaled = np.divide(z, roots, out=np.zeros_like(z), where=roots > 0)
        if (size_sq := inner(unscaled, unscaled)) < _VANISHED:
            return True
        if (image_sq := part.normal_pass(z, 1, 0, image, gradient)) <= problem.rule.eps * size_sq:
            return False
        run = _core.Lsqr(part.plain_pass, part.row_maps, z, image, gradient, 0, 0, None, 0, scales)
        goal = Goal(np.array([_PROBE_ROUND * image_sq]), patience=options.patience)
        run.aim(goal, steps, True, None)
        _advance(part, run, z, is_watched=False)
        if run.status != Status.CONVERGED:
            return False
        steps -= run.epoch


def run_lsqr(
    part: Part,
    start: np.ndarray | None,
    maxiter: int,
    patience: Patience,
    is_watched: bool,
    precondition: Preconditioner | None = None,
) -> Outcome:
    """From a packed start, or None for zero. The outcome is measured.

    LSQR sees its criterion only through a recurrence, so it starts again if the true one is larger.
    """
    problem, rule, epochs, share = part.problem, part.problem.rule, 0, RUN_SHARE
    if (start is not None or precondition is not None) and part.support is None:
        share *= problem.share_after_a_start

    def run_from(last: _Point) -> tuple[_Point, float]:
        nonlocal epochs
        x, is_zero, is_stopped = last.outcome.x, start is None and not epochs, False
        x = x if is_zero else x.copy()
        run = new_run(part, x, last.excess, last.gradient, is_watched, precondition)
        for goal, inverse_norms in _goals(part, share, None if is_zero else x):
            if isinstance(precondition, Scales):  # a small column's gradient is no rounding
                goal = goal._replace(rounding_sq=0.0)
            is_system = not problem.least_squares
            run.aim(goal._replace(patience=patience), maxiter - epochs, is_system, inverse_norms)
            is_stopped = is_stopped or _advance(part, run, x, is_watched)
            if run.status != Status.CONVERGED:
                break
        assert goal.negligible_sq is not None
        status = Status.STOPPED if run.status == Status.RUNNING else run.status
        if status == Status.CONVERGED and rule.is_free_fit and rule.is_default and not is_stopped:
            # A large offset in B makes any fit look consistent, so as many steps again may follow.
            strict = goal._replace(consistent_sq=PRODUCT_ROUNDING_EPS**2 * goal.negligible_sq)
            run.aim(strict, min(maxiter - epochs, 2 * run.epoch), False, inverse_norms)
            is_stopped = _advance(part, run, x, is_watched)
        epochs += run.epoch
        is_least = status == Status.STALLED and run.residual_sq > goal.negligible_sq.sum()
        outcome = Outcome(x, status, epochs, is_least_squares_solution=is_system and is_least)
        del run
        if part.support is not None:  # as the residual falls, rounding outside the support grows
            part.support.project(x)
        if outcome.is_cut_short and rule.is_default and problem.least_squares:
            outcome.unverified = ACCURATE
        excess, gradient = part.excess_and_gradient(x, last.excess, last.gradient)
        outcome = part.measured(outcome, excess, gradient)
        is_over = outcome.is_cut_short or is_stopped or outcome.is_least_squares_solution
        is_over = is_over or (is_watched and part.meets_rse(x))
        return _Point(outcome, excess, gradient), 0 if is_over else outcome.criterion_sq

    first = Outcome(part.packing.zeros(part.A.l) if start is None else start, Status.RUNNING, 0)
    point = _Point(first, *part.excess_and_gradient(start))
    (outcome, _, _), criterion_sq = refine(run_from, point, part.target, _LEAST_GAIN)
    if criterion_sq <= part.target:
        return outcome
    return replace(outcome, status=Status.STALLED, epochs=epochs)


def new_run(
    part: Part,
    x: np.ndarray,
    excess: np.ndarray,
    gradient: np.ndarray,
    is_watched: bool,
    precondition: Preconditioner | None = None,
) -> _core.Lsqr:
    """It overwrites the three arrays."""
    problem, observer = part.problem, part.observer
    return _core.Lsqr(
        part.plain_pass,
        part.row_maps if part.support is None else part.support.around(part.normal_pass),
        x,
        excess,
        gradient,
        problem.damp,
        problem.rule.null_gradient_sq(1),
        observer.truth if is_watched else None,
        problem.rule.rse_tol * observer.first_error_sq,
        precondition,
    )


def _goals(
    part: Part, share: float, x: np.ndarray | None
) -> Iterator[tuple[Goal, np.ndarray | None]]:
    """The tolerance, and then what the default one asks beyond it, with the columns' scales.

    Those take a pass over A, which a run that is cut short does without.
    """
    problem, rule, packing = part.problem, part.problem.rule, part.packing
    b_shares = packing.shares(part.b_norms_sq)
    negligible_sq = rule.eps**2 * b_shares
    if x is not None:  # there is nothing to fit in the rounding of A x
        negligible_sq += (rule.eps * part.a_norm) ** 2 * packing.shares(packing.column_norms(x))
    a_norm = part.sharper_a_norm() if problem.least_squares else part.a_norm
    if problem.has_penalty:  # hardly any of the residual lies in the rows of a huge one
        a_norm /= min(max(1, problem.relative_damp), 1 / rule.eps)
    goal = Goal(share * part.targets, rule.null_gradient_sq(a_norm), negligible_sq=negligible_sq)
    yield goal, None
    if not (problem.least_squares and rule.is_default):
        return
    norms = problem.column_sizes
    is_live = norms > PRODUCT_ROUNDING_EPS * rule.eps * norms.max()
    norms = np.hypot(norms, problem.damp)
    light_sq, rounding_sq = problem.light_share**2, PRODUCT_ROUNDING_EPS**2 * negligible_sq
    tol_sq = light_sq * rule.lsqr_orthogonality_tol_sq(problem.slices, problem.relative_damp)
    consistent_sq = light_sq * rule.consistent_tol_sq(norms[is_live]) * b_shares
    consistent_sq = np.maximum(consistent_sq, rounding_sq)  # there is nothing to fit in that
    goal = goal._replace(orthogonality_tol_sq=tol_sq, consistent_sq=consistent_sq)
    if problem.gradient_rtol is not None and problem.damp:  # as `solve` with A above damp I
        goal = goal._replace(enough_sq=part.damped_targets(rule.rtol))
    yield goal, np.divide(1, norms, out=np.zeros_like(norms), where=is_live)


def _advance(part: Part, run: _core.Lsqr, x: np.ndarray, is_watched: bool) -> bool:
    """Run to the goal. Returns whether the callback has asked for a stop."""
    observer, monitor = part.observer, part.problem.monitor
    if not is_watched:
        while run.status == Status.RUNNING:
            run.advance(_UNWATCHED_BATCH)
        return False
    monitor.record(monitor.entry(run.error / observer.first_error_sq), resumes=True)
    part.problem.team.tick, is_stopped = monitor.ticker(run), False
    while run.status == Status.RUNNING and not is_stopped:
        log = monitor.advance(run, monitor.batch, observer.first_error_sq)
        monitor.record(log, resumes=True)
        is_stopped = monitor.wants_stop(lambda: observer.unpack(x))
    part.problem.team.tick = None
    return is_stopped
