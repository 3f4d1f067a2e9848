"""A plan names an engine and its options. An attempt is a plan with its outcome, judged."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._core import Status
from .._support.scaling import power_of_two
from .options import Options
from .outcome import LEAST_NORM, Outcome
from .problem import Problem

Engine = Callable[[Problem, "Plan"], Outcome]


class Refused(ValueError):
    """An engine cannot serve this system. The advice is for a caller who has named that engine."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause}; {advice}" if advice else cause)
        self.cause = cause


@dataclass(frozen=True)
class Plan:
    """The method of the options is never "auto". It becomes `Result.method`."""

    engine: Engine
    options: Options = field(repr=False)
    short_way: str = ""  # the name of a fast path, whose x counts only if it converges
    resume_from: np.ndarray | None = field(default=None, repr=False, compare=False)
    in_double: bool = False  # the engine gets the problem in double precision
    is_a_start: bool = False  # it ends once the next plan would gain more
    is_provisional: bool = False  # it is for the watchers, and other plans may follow it
    is_preconditioned: bool = False  # LSQR is on its way to the minimiser
    is_hidden: bool = (
        False  # watchers keep seeing the last estimate, and x counts only if it is done
    )
    keeps_x0: bool = False  # start there, even where the damping could not remove its null part
    on_some_rows: bool = False  # LU may take as many rows of a tall A as it has columns
    by_column: bool = False  # each column of B has a run of its own
    needs_full_rank: bool = False  # refuse rather than take an SVD
    stands_for_lsqr: bool = False  # refuse a minimiser that LSQR would have stopped short of

    @property
    def is_direct(self) -> bool:
        return self.options.method == "direct"

    def __str__(self) -> str:
        if self.short_way:
            return self.short_way
        if self.is_preconditioned:
            return f"preconditioned {self.options.method}"
        is_symmetric = self.options.symmetric and self.options.sweeps
        return self.options.method + " with symmetric sweeps" * is_symmetric


@dataclass(frozen=True)
class Attempt:
    """What the stopping rule says of an outcome."""

    plan: Plan
    outcome: Outcome
    residual: float  # as in Result
    criterion: float  # relative to the norm that rtol multiplies
    rse: float
    meets_tolerance: bool
    converged: bool

    @property
    def is_final(self) -> bool:
        """Whether there is no call for another attempt."""
        is_done = (self.converged and not self.plan.is_provisional) or self.outcome.is_least
        return is_done or self.outcome.status == Status.STOPPED

    @property
    def is_estimate(self) -> bool:
        """For least squares: whether x is worth keeping, as that of unfinished sweeps is not."""
        plan, options = self.plan, self.plan.options
        is_kaczmarz = options.sweeps or options.method == "takshbm"
        is_a_detour = is_kaczmarz or plan.is_preconditioned or plan.is_hidden
        return self.converged or not (is_a_detour and self.outcome.is_cut_short)

    @property
    def can_be_resumed(self) -> bool:
        """Whether LSQR may go on from x, and so end where an unwatched call would."""
        return not (self.plan.is_provisional or self.outcome.unverified == LEAST_NORM)


def judge(problem: Problem, plan: Plan, outcome: Outcome) -> Attempt:
    """Only the x that is returned decides, not the status of the run that found it."""
    rule, units, first_error_sq = problem.rule, outcome.units, problem.monitor.first_error
    meets_tolerance = math.sqrt(outcome.criterion_sq) <= rule.tolerance(outcome.reference_sq, units)
    is_done = meets_tolerance or outcome.is_right_to_rounding
    rse = math.inf if first_error_sq is None else outcome.error_sq / first_error_sq
    return Attempt(
        plan,
        outcome,
        residual=_relative(outcome.residual_sq, outcome.b_norm_sq, units.residual),
        criterion=_relative(outcome.criterion_sq, outcome.reference_sq, units.criterion),
        rse=rse,
        meets_tolerance=meets_tolerance,
        converged=(is_done and not outcome.unverified) or rse < rule.rse_tol,
    )


def _relative(square: float, reference_sq: float, exponent: int) -> float:
    """A norm over its reference, or in the caller's unit if that is zero."""
    norm = math.sqrt(square)
    return norm / math.sqrt(reference_sq) if reference_sq else power_of_two(norm, exponent)
