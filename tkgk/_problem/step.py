"""A step of a plan names an engine, which returns an outcome. An attempt is the two, judged."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from .._core import Status
from .._support.scaling import power_of_two
from .options import Options
from .problem import Problem
from .units import UNSCALED, Units

# What an x may not be known to be, though it meets the tolerance.
LEAST_NORM = "the minimiser of least norm"
ACCURATE = "as accurate as the default tolerance asks"
AT_ITS_RESIDUAL = "near enough to the minimiser for its residual to match the noise"
Engine = Callable[[Problem, "Step"], "Outcome"]
Tried = tuple["Attempt", ...]  # without refused steps, or failed ones on some rows
Condition = Callable[[Tried], bool]


@dataclass
class Outcome:
    """Where a run ended. For a part, x is packed; for a whole problem, it is the caller's tensor.

    The squared norms are in `units`. NaN stands for one that has not been measured yet.
    """

    x: np.ndarray
    status: Status  # why the run ended; only the stopping rule says whether it has converged
    epochs: int
    residual_sq: float = math.nan  # ||B - A*x||^2
    criterion_sq: float = math.nan  # the left side of the stopping rule
    rounding_sq: float = 0.0  # how much of the criterion rounding alone can explain
    b_norm_sq: float = math.nan
    reference_sq: float = math.nan  # the norm that rtol multiplies
    rse: float = math.nan
    units: Units = UNSCALED
    unverified: str = ""  # what x is not known to be, even if it meets the rule
    drift: float = 0.0  # of sweeps: about how far rounding has taken x into any null space
    steps: int = 0  # that no history shows, as those of a direct method that takes several
    is_least_squares_solution: bool = False  # no x has a smaller residual
    condition: float | None = None  # as in Result
    rank: int | None = None  # likewise
    magnifies_noise: bool = False  # the residual and the condition show that x is mostly noise
    is_right_to_rounding: bool = False  # x is the minimiser, whatever its gradient
    method: str = ""  # that gave x, if the step does not name it
    is_rescued: bool = False  # LSQR has gone on from the sweeps
    omission: str = ""  # a remark on the rows that the sweeps have left out
    tensor: np.ndarray | None = None  # a part's x as a tensor, where unpacking would spoil zeros

    @property
    def is_cut_short(self) -> bool:
        return self.status in (Status.MAXITER, Status.STOPPED)


def worst_status(statuses: Iterable[Status]) -> Status:
    """The status that stands for several parts of a solve."""
    found = set(statuses)
    for status in (Status.STOPPED, Status.STALLED, Status.MAXITER):
        if status in found:
            return status
    return Status.CONVERGED


class Refused(ValueError):
    """An engine cannot serve this system. The advice is for a caller who has named that engine."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause}; {advice}" if advice else cause)
        self.cause = cause


def has_stalled(tried: Tried) -> bool:
    return tried[-1].outcome.status == Status.STALLED and not tried[-1].step.is_provisional


def is_unfactorised(tried: Tried) -> bool:
    return not tried[-1].step.is_direct


def is_unfinished(tried: Tried) -> bool:
    """Whether more epochs may help. They do not after a stall or a factorisation."""
    return is_unfactorised(tried) and not has_stalled(tried)


@dataclass(frozen=True)
class Step:
    """The options hold its budget. Their method is never "auto", and becomes `Result.method`."""

    engine: Engine
    options: Options = field(repr=False)
    reason: str = "it was asked for"
    when: Condition = is_unfinished  # after other attempts; otherwise it is skipped
    resumes: bool = False  # it starts at the last estimate, which it is handed as `resume_from`
    resume_from: np.ndarray | None = field(default=None, repr=False, compare=False)
    final_within: float = math.inf  # epochs; a run for the watchers counts only if it is so short
    in_double: bool = False  # the engine gets the problem in double precision
    is_a_start: bool = False  # it ends once the next step would gain more
    is_preconditioned: bool = False  # LSQR is on its way to the minimiser
    is_hidden: bool = False  # watchers keep seeing the last estimate until it is done
    keeps_x0: bool = False  # start there, even where the damping could not remove its null part
    steps_to_clear_x0: int = 0  # that may then go into removing that part
    on_some_rows: bool = False  # LU on as many rows as A has columns; x counts only if it converges
    by_column: bool = False  # each column of B has a run of its own
    needs_full_rank: bool = False  # refuse rather than take an SVD
    replaces_early_stop: bool = False  # refuse a minimiser that LSQR would have stopped short of

    @property
    def is_direct(self) -> bool:
        return self.options.method == "direct"

    @property
    def is_provisional(self) -> bool:
        return self.final_within < math.inf

    @property
    def name(self) -> str:
        if self.on_some_rows:
            return "LU on some rows"
        if self.is_preconditioned:
            return f"preconditioned {self.options.method}"
        is_symmetric = self.options.symmetric and self.options.sweeps
        return self.options.method + " with symmetric sweeps" * is_symmetric

    def __str__(self) -> str:
        budget = min(self.options.maxiter, self.options.patience.horizon)
        return f"{self.name}{f', for {budget:.0f} epochs' * (not self.is_direct)}: {self.reason}"


@dataclass(frozen=True)
class Attempt:
    """What the stopping rule says of an outcome."""

    step: Step
    outcome: Outcome
    residual: float  # as in Result
    criterion: float  # relative to the norm that rtol multiplies
    rse: float
    meets_tolerance: bool
    converged: bool

    @property
    def is_final(self) -> bool:
        """Whether there is no call for another attempt."""
        outcome = self.outcome
        if self.converged and outcome.epochs <= self.step.final_within:
            return True
        return outcome.is_least_squares_solution or outcome.status == Status.STOPPED

    @property
    def is_estimate(self) -> bool:
        """For least squares: whether x is worth keeping, as that of unfinished sweeps is not."""
        step, options = self.step, self.step.options
        is_kaczmarz = options.sweeps or options.method == "takshbm"
        is_a_detour = is_kaczmarz or step.is_preconditioned or step.is_hidden
        return self.converged or not (is_a_detour and self.outcome.is_cut_short)

    @property
    def can_be_resumed(self) -> bool:
        """Whether LSQR may go on from x, and so end where an unwatched call would."""
        return not (self.step.is_provisional or self.outcome.unverified == LEAST_NORM)


def judge(problem: Problem, step: Step, outcome: Outcome) -> Attempt:
    """Only the x that is returned decides, not the status of the run that found it."""
    rule, units = problem.rule, outcome.units
    meets_tolerance = math.sqrt(outcome.criterion_sq) <= rule.tolerance(outcome.reference_sq, units)
    is_done = meets_tolerance or outcome.is_right_to_rounding
    rse = problem.request.rse_of(outcome.x) if math.isnan(outcome.rse) else outcome.rse
    return Attempt(
        step,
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
