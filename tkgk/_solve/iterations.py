"""The steps of the planner's ladder: by sweeps, by LSQR, or by a factorisation."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._core import cached
from .._engines.direct.engine import direct
from .._engines.krylov.lsqr import lsqr
from .._engines.krylov.preconditioners import uneven_sizes
from .._engines.krylov.short_support import is_short_fit, short_support_cg
from .._kaczmarz.kaczmarz import kaczmarz
from .._kaczmarz.lstsq import kaczmarz_lstsq
from .._kaczmarz.shared import shared_directions
from .._problem.footprint import has_long_tubes
from .._problem.options import DEFAULT_MAXITER, Options, Patience
from .._problem.problem import Problem
from .._problem.step import (
    LEAST_NORM,
    Condition,
    Step,
    Tried,
    has_stalled,
    is_unfactorised,
    is_unfinished,
)
from .._support import machine
from .._support.machine import AUTO_FIRST_CHECK, EASY_SWEEPS, MOST_EPOCHS, TRIAL_EPOCHS
from .._tensor.tensor import follows_a_grid
from .by_column import by_column
from .costs import Costs


def _budgeted(options: Options, epochs: float, first_check: float = 0) -> Options:
    """A run gives up once its rate calls for more than so many further epochs."""
    first_check = first_check or min(max(2 * AUTO_FIRST_CHECK, epochs / 4), DEFAULT_MAXITER)
    maxiter = min(max(DEFAULT_MAXITER, min(2 * epochs, MOST_EPOCHS), epochs), options.spare_epochs)
    return options._replace(maxiter=int(maxiter), patience=Patience(int(first_check), epochs))


def _patience_of_a_plain_call(problem: Problem) -> Patience:
    if has_long_tubes(problem.request):  # each epoch takes as long as a factorisation
        return Patience(4 * AUTO_FIRST_CHECK, EASY_SWEEPS / 2)
    return Patience(machine.PLAIN_FIRST_CHECK, DEFAULT_MAXITER)


def factorisation(problem: Problem, reason: str, when: Condition, **details: Any) -> Step:
    engine = by_column if problem.request.differs_by_column else direct
    return Step(engine, problem.request.options.choosing("direct"), reason, when, **details)


class SweepSteps:
    """For `solve`, and for any call that names a method or an option of the sweeps."""

    def __init__(self, costs: Costs) -> None:
        self._costs, self._problem, self._options = costs, costs.problem, costs.options
        self._is_auto = self._options.method == "auto"
        self.is_bound = self._options.is_binding and not self._is_auto  # to the steps asked for

    def _step(self, options: Options, reason: str, **details: Any) -> Step:
        sweeps = kaczmarz_lstsq if self._problem.least_squares else kaczmarz
        engine = {"direct": direct, "lsqr": lsqr}.get(options.method, sweeps)
        return Step(engine, options, reason, resumes=True, **details)

    def as_asked(self) -> Iterator[Step]:
        options, is_dear = self._options, has_long_tubes(self._problem.request)
        if self.is_bound:
            yield self._step(options, "it was asked for")
        elif not self._is_auto and (options.is_watched or not is_dear):
            if options.default_tolerance or is_dear:
                options = options._replace(patience=_patience_of_a_plain_call(self._problem))
            yield self._step(options, "the paper's method goes first")

    def before_factors(self) -> Iterator[Step]:
        costs, reason = self._costs, "symmetric sweeps suit a hard system"
        if self._is_auto and costs.affordable_sweeps > min(costs.likely_sweeps, TRIAL_EPOCHS):
            yield from self._trials(costs.affordable_sweeps)
            yield from self.within(costs.factorisation, reason)
        elif not (self._is_auto or has_long_tubes(self._problem.request)):
            least = 2 * machine.SET_UP_NS + (EASY_SWEEPS + 1) * costs.sweep  # for a fair chance
            yield from self.within(max(costs.factorisation, least), reason)

    def _trials(self, affordable: float) -> Iterator[Step]:
        symmetric = self._costs.is_mesh or self._problem.least_squares
        relaxation = self._relaxations[0]
        choices = {"symmetric": symmetric, "tau": 2 if symmetric else 3, "relaxation": relaxation}
        options = self._options.choosing("gs-tkgk", strategy="is", **choices)
        epochs = min(affordable, EASY_SWEEPS) / (2 if options.symmetric else 1)
        options = _budgeted(options, epochs, AUTO_FIRST_CHECK)
        yield self._step(options, "a few epochs show whether the system is easy")
        if not self._options.names_a_way and uneven_sizes(self._problem)[0] is not None:
            options = _budgeted(self._options.choosing("lsqr"), min(affordable, DEFAULT_MAXITER))
            yield self._step(options, "the columns differ in size", is_preconditioned=True)

    def within(self, time: float, reason: str) -> Iterator[Step]:
        """Symmetric sweeps with a basis of two, which are conjugate gradients, for that time."""
        problem, p = self._problem, self._costs.columns
        epochs = min((time - 2 * machine.SET_UP_NS) / (2 * self._costs.sweep), MOST_EPOCHS)
        if 2 * epochs <= EASY_SWEEPS:
            return
        order = "is" if self._costs.is_mesh else "so"  # elsewhere neighbours may be much alike
        tuning = {"strategy": order, "relaxation": self._relaxations[1]} if self._is_auto else {}
        options = self._options.choosing("gs-tkgk", symmetric=True, tau=2, **tuning)
        may_share, when = not (problem.least_squares or self._options.names_a_way), is_unfinished
        if may_share and p >= machine.FEW_COLUMNS and epochs >= machine.PLAIN_FIRST_CHECK:
            # Sharing gains once the directions of all columns would fill a good part of the space.
            alone = min(epochs, problem.slices.shape[1] / (4 * min(p, machine.TILE_DOUBLES)))
            trial = _budgeted(options, alone, 4 * AUTO_FIRST_CHECK)
            yield self._step(trial, "on an easier system each column is faster alone")
            relaxation, when = sum(self._relaxations) / 2, _unless_sharing_was_too_slow
            shared = options._replace(method="block-gk", strategy=order, relaxation=relaxation)
            shared = _budgeted(shared, epochs, epochs / 4)  # its rate picks up late
            yield Step(shared_directions, shared, "the columns share directions", resumes=True)
        yield self._step(_budgeted(options, epochs), reason, when=when)

    @cached
    def _relaxations(self) -> tuple[float, float]:
        if self._problem.least_squares or "strategy" in self._options.named:
            return 1.0, 1.0
        is_grid = self._costs.is_mesh and follows_a_grid(*self._problem.slices.pattern())
        return machine.GRID_RELAXATIONS if is_grid else (1.0, 1.0)


class LsqrSteps:
    """For `lstsq`, and for an A without entries. Each x that is returned or shown is an estimate.

    The iterates of plain LSQR are estimates. A preconditioner or a factorisation gives one only at
    the minimiser, so those serve only a call that asks for that.
    """

    def __init__(self, costs: Costs) -> None:
        self._costs, self._problem, self._options = costs, costs.problem, costs.options
        self.is_bound = self._options.is_cut_short or self._options.rse_tol is not None

    def _step(self, reason: str, epochs: float | None = None, **details: Any) -> Step:
        """LSQR; or on a short support, the same iterates from the record's correlations."""
        engine, method = (short_support_cg, "cg") if is_short_fit(self._problem) else (lsqr, "lsqr")
        options = self._options.choosing(method)
        if epochs is not None:  # a step of LSQR takes a third of an epoch of symmetric sweeps
            options = _budgeted(options, min(max(epochs, 0), 3 * MOST_EPOCHS))
        request = self._problem.request
        if request.x0 is not None and self._problem.given_damp and request.mask is None:
            # A start must not cost more time than it saves.
            steps = min(4 * machine.SET_UP_NS / self._costs.sweep, self._options.spare_epochs)
            details["steps_to_clear_x0"] = int(steps) if steps >= TRIAL_EPOCHS else 0
        return Step(engine, options, reason, resumes=True, **details)

    def as_asked(self) -> Iterator[Step]:
        problem, costs = self._problem, self._costs
        if self.is_bound:
            yield self._step("this may be an early stop", keeps_x0=True)
            reason = "a slight damping may have left x0's part in the null space"
            yield self._step(reason, math.inf, is_hidden=True, when=_may_hold_a_null_part)
        elif problem.may_stop_early and problem.least_squares:
            yield from self._to_a_loose_tolerance("a loose tolerance may be an early stop")
        elif self._is_watched:
            is_enough = not (costs.is_small or costs.suits_factors_first or self._is_helped)
            reason, epochs = "watchers see the iterates", costs.lsqr_trial if is_enough else -1
            step = self._step(reason, keeps_x0=True, final_within=epochs)
            options = step.options._replace(patience=_patience_of_a_plain_call(problem))
            yield replace(step, options=options)

    def _to_a_loose_tolerance(self, reason: str) -> Iterator[Step]:
        problem, costs = self._problem, self._costs
        if self._options.method == "auto" and costs.may_factorise and not costs.is_by_column:
            if costs.affordable_sweeps > min(costs.likely_lsqr_steps, 2 * TRIAL_EPOCHS):
                yield self._step(reason, costs.affordable_sweeps, keeps_x0=True)
            is_reasonable = costs.factorisation <= costs.longest_factorisation
            if is_reasonable and not costs.lacks_structural_rank:
                why = "that is faster, if no early stop would differ from it"
                step = factorisation(problem, why, is_unfactorised, replaces_early_stop=True)
                yield replace(step, needs_full_rank=costs.svd > EASY_SWEEPS * costs.sweep)
        yield self._step(reason, MOST_EPOCHS, keeps_x0=True)

    def before_factors(self) -> Iterator[Step]:
        costs = self._costs
        if is_short_fit(self._problem):
            yield self._step("the support is short", is_preconditioned=True)
        elif not costs.suits_factors_first:
            yield from self._for(costs.lsqr_trial, "that is likely to beat a factorisation")
            if 2 * costs.lsqr_trial * costs.sweep < costs.factorisation < math.inf:
                yield from self.within(costs.factorisation, "a factorisation is slow")

    def within(self, time: float, reason: str) -> Iterator[Step]:
        """On a support a preconditioner now comes in, even if it leads to another minimiser."""
        epochs = time / (self._costs.sweep + machine.PYTHON_EPOCH_NS * self._costs.is_by_column)
        if self._problem.request.mask is not None and not self._problem.operators:
            yield self._step(reason, epochs, is_preconditioned=True, when=is_unfactorised)
        else:
            yield from self._for(epochs, reason)

    def _for(self, epochs: float, reason: str) -> Iterator[Step]:
        """The plain step serves where the preconditioner is refused."""
        if self._is_helped:
            yield self._step(reason, epochs, is_preconditioned=True)
        yield self._step(reason, epochs, is_hidden=self._is_watched)

    @cached
    def _is_watched(self) -> bool:
        """Watchers do not keep "auto" from factorising, but may not see a preconditioner's x."""
        return self._options.is_watched and (self._options.method != "auto" or self._is_helped)

    @cached
    def _is_helped(self) -> bool:
        """Whether a preconditioner is likely to help, and can keep the minimiser of least norm."""
        problem = self._problem
        if problem.operators:
            return False
        if problem.request.constraints is not None:
            is_damped = bool(problem.given_damp) and problem.relative_damp > problem.slight_damp
            return is_damped or is_short_fit(problem)
        return any(sizes is not None for sizes in uneven_sizes(problem))


def _may_hold_a_null_part(tried: Tried) -> bool:
    return tried[-1].outcome.unverified == LEAST_NORM


def _unless_sharing_was_too_slow(tried: Tried) -> bool:
    """If it has broken down, as it does on noisy data, the guarded sweeps find out why."""
    has_shared = tried[-1].step.engine is shared_directions
    return has_stalled(tried) if has_shared else is_unfinished(tried)
