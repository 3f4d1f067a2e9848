"""The plans of `solve`, where it is free to choose."""

from .._engines.krylov.preconditioners import uneven_sizes
from .._problem.footprint import has_long_tubes
from .._problem.options import DEFAULT_MAXITER, Patience
from .._problem.problem import Problem
from .._support import machine
from .._tensor.structure import follows_a_grid
from .costs import Costs
from .stages import (
    FIRST_GLANCE,
    FIRST_LOOK,
    LONG_TUBES_PATIENCE,
    Plans,
    Tried,
    epochs_left,
    factorise,
    has_stalled,
    iterate,
    plan_for,
    with_choices,
)

_LEAST_TRIAL = 24  # epochs that symmetric sweeps get in the fallback, whatever else there is


def fallback(problem: Problem) -> Plans:
    """The paper's method, and more only if that will not finish."""
    options, patience = problem.request.options, Patience()
    if options.default_tolerance:  # a given one gets all of its epochs
        patience = Patience(FIRST_LOOK, DEFAULT_MAXITER)
    is_long = has_long_tubes(problem.request)
    tried: Tried = ()
    if options.is_watched or not is_long:
        patience = LONG_TUBES_PATIENCE if is_long else patience
        tried = yield plan_for(problem, options._replace(patience=patience))
    costs, stronger = Costs(problem), with_choices(options, symmetric=True, tau=2)
    if not (has_stalled(tried) or is_long):
        time = costs.factorisation
        tried = yield from iterate(stronger, costs, tried, time, _LEAST_TRIAL)
    return (yield from factorise(stronger, costs, tried))


def fastest(problem: Problem) -> Plans:
    """Sweep for as long as the rate promises to beat a factorisation.

    It also serves a call of `lstsq` that names options of the sweeps.
    """
    tried: Tried = ()
    options, costs, (m, l, _) = problem.request.options, Costs(problem), problem.slices.shape
    # The rows of a mesh are best in their own order. Elsewhere neighbours may be much alike.
    is_mesh = problem.slices.is_sparse and max(m, l) < machine.MESH_ASPECT * min(m, l)
    is_grid = is_mesh and not problem.least_squares and follows_a_grid(*problem.slices.pattern())
    is_relaxed = is_grid and "strategy" not in options.named
    easy, hard = machine.GRID_RELAXATIONS if is_relaxed else (1.0, 1.0)
    stages = 2 if problem.least_squares else 1
    if costs.affordable_sweeps > min(costs.likely_sweeps, stages**2 * machine.TRIAL_SWEEPS):
        symmetric = is_mesh or problem.least_squares
        tau = 2 if symmetric else 3
        first = with_choices(options, symmetric=symmetric, tau=tau, strategy="is", relaxation=easy)
        sweeps = min(costs.affordable_sweeps / stages, machine.EASY_SWEEPS)
        patience = Patience(FIRST_GLANCE, sweeps / (2 if first.symmetric else 1))
        first = first._replace(patience=patience)
        tried = yield plan_for(problem, first)

    if (
        tried
        and not (has_stalled(tried) or options.names_a_way)
        and uneven_sizes(problem)[0] is not None
    ):
        steps = min(costs.affordable_sweeps, epochs_left(options, tried), DEFAULT_MAXITER)
        patience = Patience(int(min(steps / 4, FIRST_LOOK)), steps)
        scaled = with_choices(options)._replace(
            method="lsqr", maxiter=int(max(steps, 0)), patience=patience
        )
        tried = yield plan_for(
            problem, scaled, is_preconditioned=True, resume_from=tried[-1].outcome.x
        )
    order = "is" if is_mesh else "so"
    stronger = with_choices(options, symmetric=True, tau=2, strategy=order, relaxation=hard)
    if not has_stalled(tried):
        # Where sweeps have been slow, some of the rows may well be too ill-conditioned.
        time = costs.factorisation if tried else costs.fastest_factorisation
        tried = yield from iterate(stronger, costs, tried, time / stages)
    return (yield from factorise(stronger, costs, tried, costs.suits_some_rows))
