"""The status, the message and the warning of a finished call."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator

import numpy as np

from .._core import Status
from .._problem.options import Options
from .._problem.problem import Problem
from .._problem.request import takes
from .._problem.step import Attempt, Outcome, Tried
from .._report import Report
from .._result import ConvergenceWarning, Result
from .._support.scaling import power_of_two

_QUIET = contextvars.ContextVar("quiet", default=False)
_NO_ESTIMATE = (
    " (this x is no estimate: sweeps that stop early may magnify noise and leave a part in the null"
    " space; for an early stop, name no method and no option of the sweeps)"
)
_DAMP_IF_NOISY = "if B is noisy, use tkgk.lstsq with damp='auto' or noise_norm"


def _other_attempts(story: list[Attempt | str], best: Attempt) -> str:
    place = next(k for k, each in enumerate(story) if each is best)
    sides = {"before that": story[:place], "after that": story[place + 1 :]}
    told = [f"{side}, {'; '.join(map(_fate_of, some))}" for side, some in sides.items() if some]
    return f" ({'; '.join(told)})" if told else ""


def _fate_of(attempt: Attempt | str) -> str:
    """What became of an attempt whose x is not returned."""
    if isinstance(attempt, str):
        return attempt
    if attempt.step.is_direct:
        return f"{attempt.step.name} missed the tolerance{_steps_of(attempt, 'after')}"
    if attempt.step.is_a_start or attempt.converged:
        return f"{attempt.step.name} ran for {attempt.outcome.epochs} epochs"
    if attempt.outcome.status == Status.STOPPED:
        return f"{attempt.step.name} was stopped after {attempt.outcome.epochs} epochs"
    fate = "was too slow" if attempt.outcome.status == Status.MAXITER else "stalled"
    return f"{attempt.step.name} {fate} after {attempt.outcome.epochs} epochs"


def _steps_of(attempt: Attempt, word: str) -> str:
    return f" {word} {attempt.outcome.steps} steps" if attempt.outcome.steps else ""


def describe(
    problem: Problem, attempts: list[Attempt | str], best: Attempt, tried: Tried, epochs: int
) -> tuple[str, str]:
    """The status and the message: of the best attempt's x, and of why the last attempt ended."""
    last, options, what = tried[-1], tried[-1].step.options, "residual"
    if problem.least_squares:
        is_free = problem.request.constraints is None
        what += " of the normal equations" if is_free else " of the optimality conditions"
    when = f"after {epochs} epochs"
    if best.outcome.method:
        when = "in a separate fit for each kind of column"
    elif best.step.is_direct:
        when = f"in a direct solve{_steps_of(best, 'of')}"
    elif best.outcome.steps:
        when += f", the last of which took {best.outcome.steps} sweeps with shared directions"
    elif best.outcome.is_rescued:
        when += " and a finish by LSQR"
    state = f"{when}, at a relative {what} of {best.criterion:.2e}"
    story = _other_attempts(attempts, best) if len(attempts) > 1 else ""
    if problem.least_squares and not _is_worth_keeping(problem, best):
        story += _NO_ESTIMATE
    if best.outcome.condition is not None or best.outcome.rank is not None:
        story += _what_the_factors_show(problem, best.outcome)
    if best.converged:
        if best.outcome.is_right_to_rounding and not best.meets_tolerance:
            state += ", which is rounding level for this x"
        elif not best.meets_tolerance or best.outcome.unverified:
            state = f"{when}, at an RSE of {best.rse:.2e}"
        return "converged", f"converged {state}{story}"
    if best.meets_tolerance:
        state += f", which meets rtol, but x is not known to be {best.outcome.unverified}"
    if last.outcome.status == Status.STOPPED:
        return "stopped", f"stopped by the callback {state}{story}"
    if last.outcome.omission:
        status = "stalled" if last.outcome.status == Status.STALLED else "maxiter"
        end = status.replace("maxiter", "reached maxiter")
        return status, f"{end} {state}{story}: {last.outcome.omission}"
    if last.outcome.status == Status.MAXITER:
        end = "reached maxiter" if epochs >= options.maxiter else "gave up"
        advice = _advice_on_maxiter(problem, best, options, is_last_resort=len(tried) > 1)
        return "maxiter", f"{end} {state}{story}: {advice}"
    if problem.least_squares and not options.has_tolerance:
        return "maxiter", f"ended {state}{story}, since further epochs would not change x"
    return "stalled", f"stalled {state}{story}: {_advice_on_stall(problem, best, options)}"


def _what_the_factors_show(problem: Problem, outcome: Outcome) -> str:
    (m, l, n), remarks = problem.request.A.shape, ""
    if outcome.rank is not None and outcome.rank < min(m, l) * n:
        which = "of least norm" if problem.request.x0 is None else "nearest to x0"
        what = "minimiser" if problem.least_squares else "solution"
        remarks += (
            f"; A lacks full rank ({outcome.rank} of {min(m, l) * n}), so x is the {what} {which}"
        )
    if outcome.magnifies_noise:
        remarks += (
            f"; x is mostly magnified noise, to judge by its residual and a condition number of "
            f"{outcome.condition:.1e}, so give damp, or damp='auto'"
        )
    return remarks


def _is_worth_keeping(problem: Problem, best: Attempt) -> bool:
    """Sweeps may meet a loose tolerance with an x so large that the gradient cannot see it."""
    if not (best.converged and best.step.options.sweeps and problem.may_stop_early):
        return best.is_estimate
    outcome = best.outcome
    x_peak = power_of_two(float(np.abs(outcome.x).max()), -outcome.units.x)
    return problem.rule.tolerance(outcome.reference_sq, outcome.units) * x_peak <= outcome.b_norm_sq


def _takes_direct(problem: Problem) -> bool:
    return takes("direct", problem.request, problem.least_squares)


def _advice_on_maxiter(
    problem: Problem, best: Attempt, options: Options, is_last_resort: bool
) -> str:
    if not _takes_direct(problem):
        advice = "raise maxiter or rtol" + ", or try symmetric=True" * options.sweeps
    elif is_last_resort:
        advice = "raise rtol" + ", or damp" * bool(problem.given_damp)
    elif best.meets_tolerance:  # how many more epochs that takes is not known
        advice = "try method='direct'"
    else:
        advice = "raise maxiter, or try method='direct'"
        if options.sweeps and not options.symmetric:
            advice = f"try symmetric=True, which suits ill-conditioned systems; or {advice}"
    return advice if problem.given_damp else f"{advice}; {_DAMP_IF_NOISY}"


def _advice_on_stall(problem: Problem, best: Attempt, options: Options) -> str:
    constraints, is_direct = problem.request.constraints, options.method == "direct"
    more_digits = ["use double precision"] if problem.is_single else []
    factorise = [] if is_direct or not _takes_direct(problem) else ["try method='direct'"]
    is_rounding = best.outcome.criterion_sq <= best.outcome.rounding_sq
    if best.meets_tolerance and constraints is None:
        cause = "rounding stops the iteration"
        cures = [*factorise, *more_digits, "give rtol or damp"]
    elif is_rounding or (problem.least_squares and constraints is not None):
        cause, cures = "that is rounding level for this x", ["raise rtol above it", *more_digits]
    elif problem.least_squares:
        cause = "A is too ill-conditioned for this method"
        cures = [*factorise, *more_digits, "add damp"]
    elif constraints is not None and constraints.has_bounds:
        cause = "the system seems to have no solution within the bounds"
        cures = ["widen them", "use tkgk.lstsq"]
    elif constraints is not None:
        cause = "the system seems to have no solution"
        cures = ["use tkgk.lstsq for noisy data", "lower l1"]
    else:
        cause = "the system has no solution"
        if not is_direct:
            cause = "the system seems to have no solution, or is too ill-conditioned for sweeps"
        cures = ["use tkgk.lstsq for noisy data", *factorise, *more_digits]
    return f"{cause}; {', or '.join(cures)}"


def needs_warning(result: Result | Report, has_tolerance: bool) -> bool:
    has_failed = result.status == "stalled" or (result.status == "maxiter" and has_tolerance)
    return has_failed or result._doubt == "damping"


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Leave the warning to the caller. Unlike a warnings filter, this touches no other thread."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn_unless_done(result: Result, options: Options) -> Result:
    """Warn, at the line that called the public function, if the result needs attention."""
    if needs_warning(result, options.has_tolerance) and not _QUIET.get():
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result
