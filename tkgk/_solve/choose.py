"""Which plans a call tries, in turn.

A wrong guess costs only time, since every attempt is judged by the true residual of its x.
"""

from .._problem.options import BINDING
from .._problem.problem import Problem
from .constrained import constrained_fit, constrained_system
from .fits import estimates
from .stages import LONGEST, Plans, plan_for
from .systems import fallback, fastest


def plans(problem: Problem) -> Plans:
    options = problem.request.options
    if problem.least_squares and problem.request.mask is not None:
        return estimates(problem)
    if problem.request.constraints is not None:
        return constrained_fit(problem) if problem.least_squares else constrained_system(problem)
    if problem.least_squares and not options.names_a_way:
        return estimates(problem)
    if problem.operators and options.method == "auto":
        return _by_lsqr(problem)
    if options.method == "auto":
        return fastest(problem)
    if options.named & BINDING or not options.has_tolerance:
        return _as_named(problem)
    return fallback(problem)


def _as_named(problem: Problem) -> Plans:
    return (yield plan_for(problem, problem.request.options))


def _by_lsqr(problem: Problem) -> Plans:
    options = problem.request.options
    maxiter = int(min(options.spare_epochs, LONGEST))
    return (yield plan_for(problem, options._replace(method="lsqr", maxiter=maxiter)))
