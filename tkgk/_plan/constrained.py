"""The plans for an x with bounds or an l1 penalty."""

from dataclasses import replace

from .._constrained.bregman_kaczmarz import bregman_kaczmarz
from .._constrained.fista_newton import fista_newton
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._request.options import DEFAULT_MAXITER, DESCENT, Options, Patience
from .._support import machine
from .costs import Costs
from .stages import (
    BINDING,
    FIRST_LOOK,
    LONGEST,
    REASONABLE,
    Plans,
    has_stalled,
)


def constrained_fit(problem: Problem) -> Plans:
    first, (_, l, n) = replace(problem.request.options, method=DESCENT), problem.request.A.shape
    if _is_bound(problem.request.options):
        return (yield Plan(fista_newton, first))
    longest = replace(first, maxiter=LONGEST)
    # With weights on single entries, each column of x has a Hessian of its own.
    if l * n > machine.HESSIAN_UNKNOWNS or problem.request.entry_shares is not None:
        tried = yield Plan(fista_newton, first)
        if has_stalled(tried):
            return tried
        return (yield Plan(fista_newton, longest, resume_from=tried[-1].outcome.x))
    if _is_hurried(problem.request.options):
        first = replace(first, maxiter=FIRST_LOOK + l * n)
    tried = yield Plan(fista_newton, first)
    direct = replace(longest, method="direct")
    return (yield Plan(fista_newton, direct, resume_from=tried[-1].outcome.x, by_column=True))


def constrained_system(problem: Problem) -> Plans:
    first, (_, l, n) = replace(problem.request.options, method="gs-tkgk"), problem.request.A.shape
    if _is_bound(problem.request.options):
        return (yield Plan(bregman_kaczmarz, first))
    longest = replace(first, maxiter=LONGEST)
    if _is_hurried(problem.request.options):
        first = replace(first, patience=Patience(FIRST_LOOK, DEFAULT_MAXITER))
    tried = yield Plan(bregman_kaczmarz, first)
    if Costs(problem).factorisation <= REASONABLE:
        direct, is_small = replace(longest, method="direct"), l * n <= machine.HESSIAN_UNKNOWNS
        tried = yield Plan(bregman_kaczmarz, direct, by_column=is_small)
    if has_stalled(tried):
        return tried
    stronger = replace(longest, symmetric=True, patience=Patience(DEFAULT_MAXITER, LONGEST))
    return (yield Plan(bregman_kaczmarz, stronger))


def _is_bound(options: Options) -> bool:
    """Whether a call with bounds or l1 gets a single attempt."""
    binding = {"maxiter"} if options.method == "auto" else BINDING
    return bool(options.named & binding) or not options.has_tolerance


def _is_hurried(options: Options) -> bool:
    return options.method == "auto" or options.default_tolerance
