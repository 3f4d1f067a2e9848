"""The iterative steps of the planner's ladder: by sweeps, or by LSQR."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._engines.constrained.short_support import is_short_fit, short_support_cg
from .._engines.direct.engine import direct
from .._engines.krylov.lsqr import lsqr
from .._engines.krylov.preconditioners import uneven_sizes
from .._kaczmarz.kaczmarz import kaczmarz
from .._kaczmarz.lstsq import kaczmarz_lstsq
from .._kaczmarz.shared import shared_directions
from .._problem.footprint import has_long_tubes
from .._problem.options import DEFAULT_MAXITER, Options, Patience
from .._problem.outcome import LEAST_NORM
from .._problem.problem import Problem
from .._problem.step import Step, Tried, has_stalled, is_unfactorised, is_unfinished
from .._support import machine
from .._support.cached import cached
from .._tensor.structure import follows_a_grid
from .._tensor.sweep_order import FEW_COLUMNS
from .by_column import by_column, is_worth_separate_fits, time_by_column
from .costs import Costs

_LONG_TUBES_PATIENCE = Patience(16, 50)  # of a watched call, where each epoch is dear
_PLAIN_PATIENCE = Patience(machine.PLAIN_FIRST_CHECK, DEFAULT_MAXITER)
_SHARED_EPOCH = 2  # the time of an epoch with shared directions, over that of one without
_WORTH_A_TRIAL = 5 * machine.AUTO_FIRST_CHECK  # epochs in the time of a factorisation


class Iterations(ABC):
    """What the ladder asks of an iteration. Times are those of `Costs`."""

    is_bound = False  # the call gets only the steps that it has asked for
    unnoticed_svd = 0.0  # an SVD this quick is taken, even if an iteration may be quicker

    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.request.options

    @abstractmethod
    def as_asked(self) -> Iterator[Step]: ...

    @abstractmethod
    def before_factors(self) -> Iterator[Step]: ...

    @abstractmethod
    def within(self, time: float, reason: str) -> Iterator[Step]:
        """The strongest iteration, for as long as its rate promises an end within that time."""

    @cached
    def costs(self) -> Costs:
        return Costs(self.problem)

    @property
    def is_small(self) -> bool:
        m, l, n = self.problem.request.A.shape
        return m * l * min(m, l) * n <= machine.SMALL_WORK

    @property
    def factorisation_time(self) -> float:
        return self.costs.factorisation

    def factorisation(self, reason: str) -> Step:
        return Step(direct, self.choosing("direct"), reason, is_unfactorised)

    def choosing(self, method: str, **choices: Any) -> Options:
        """With these choices for the options that the caller has left free."""
        options = self.options
        if options.method == "auto":
            choices["split"] = not options.is_watched
        free = {name: value for name, value in choices.items() if name not in options.named}
        return options._replace(method=method, **free)


def _budgeted(options: Options, epochs: float, first_check: float = 0) -> Options:
    """A run gives up once its rate calls for more than so many further epochs."""
    first_check = first_check or min(max(2 * machine.AUTO_FIRST_CHECK, epochs / 4), DEFAULT_MAXITER)
    maxiter = max(DEFAULT_MAXITER, min(2 * epochs, max(epochs, machine.MOST_EPOCHS)))
    return options._replace(
        maxiter=int(min(maxiter, options.spare_epochs)), patience=Patience(int(first_check), epochs)
    )


class SweepSteps(Iterations):
    """For `solve`, and for any call that names a method or an option of the sweeps."""

    def _step(self, options: Options, reason: str, resumes: bool = False) -> Step:
        sweeps = kaczmarz_lstsq if self.problem.least_squares else kaczmarz
        engine = {"direct": direct, "lsqr": lsqr}.get(options.method, sweeps)
        return Step(engine, options, reason, resumes=resumes)

    def as_asked(self) -> Iterator[Step]:
        options = self.options
        if options.method == "auto":
            return
        if options.is_binding:
            self.is_bound = True
            yield self._step(options, "it was asked for")
            return
        patience = _PLAIN_PATIENCE if options.default_tolerance else Patience()
        if has_long_tubes(self.problem.request):
            patience = _LONG_TUBES_PATIENCE
            if not options.is_watched:
                return
        yield self._step(options._replace(patience=patience), "the paper's method goes first")

    @property
    def is_small(self) -> bool:
        return self.options.method == "auto" and super().is_small

    @cached
    def _is_mesh(self) -> bool:
        """Its rows are best in their own order. Elsewhere neighbours may be much alike."""
        m, l, _ = self.problem.slices.shape
        return self.problem.slices.is_sparse and max(m, l) < machine.MESH_ASPECT * min(m, l)

    @cached
    def _relaxations(self) -> tuple[float, float]:
        problem = self.problem
        may_relax = self._is_mesh and not (
            problem.least_squares or "strategy" in self.options.named
        )
        is_grid = may_relax and follows_a_grid(*problem.slices.pattern())
        return machine.GRID_RELAXATIONS if is_grid else (1.0, 1.0)

    def before_factors(self) -> Iterator[Step]:
        costs, reason = self.costs, "symmetric sweeps suit a hard system"
        if self.options.method != "auto":  # a plain call gives the paper's method a fair chance
            if not has_long_tubes(self.problem.request):
                least = 2 * machine.SET_UP_NS + machine.EASY_SWEEPS * costs.sweep
                yield from self.within(max(costs.factorisation, least + 1), reason)
        elif costs.affordable_sweeps > min(costs.likely_sweeps, _WORTH_A_TRIAL):
            yield from self._trials()
            yield from self.within(costs.factorisation, reason)

    def _trials(self) -> Iterator[Step]:
        affordable, symmetric = (
            self.costs.affordable_sweeps,
            self._is_mesh or self.problem.least_squares,
        )
        choices = {"symmetric": symmetric, "tau": 2 if symmetric else 3, "strategy": "is"}
        options = self.choosing("gs-tkgk", relaxation=self._relaxations[0], **choices)
        epochs = min(affordable, machine.EASY_SWEEPS) / (2 if options.symmetric else 1)
        options = _budgeted(options, epochs, machine.AUTO_FIRST_CHECK)
        yield self._step(options, "a few epochs show whether the system is easy")
        if not self.options.names_a_way and uneven_sizes(self.problem)[0] is not None:
            options = _budgeted(self.choosing("lsqr"), min(affordable, DEFAULT_MAXITER))
            step = self._step(options, "the columns differ in size", resumes=True)
            yield replace(step, is_preconditioned=True)

    def within(self, time: float, reason: str) -> Iterator[Step]:
        """Symmetric sweeps with a basis of two are conjugate gradients."""
        epochs = min((time - 2 * machine.SET_UP_NS) / (2 * self.costs.sweep), machine.MOST_EPOCHS)
        if 2 * epochs <= machine.EASY_SWEEPS:
            return
        choices: dict[str, Any] = {"symmetric": True, "tau": 2}
        if self.options.method == "auto":
            choices["strategy"] = "is" if self._is_mesh else "so"
            choices["relaxation"] = self._relaxations[1]
        options = self.choosing("gs-tkgk", **choices)
        step = self._step(_budgeted(options, epochs), reason, resumes=True)
        if not self._may_share or epochs < _SHARED_EPOCH * machine.EASY_SWEEPS:
            yield step
            return
        yield from self._shared(options, epochs)
        yield replace(step, when=_unless_sharing_was_too_slow)

    @property
    def _may_share(self) -> bool:
        problem = self.problem
        is_free = not (problem.least_squares or self.options.names_a_way)
        return is_free and problem.request.B.shape[1] >= FEW_COLUMNS

    def _shared(self, options: Options, epochs: float) -> Iterator[Step]:
        """That gains once the directions of all columns would fill a good share of the space."""
        (_, l, _), p = self.problem.slices.shape, self.problem.request.B.shape[1]
        alone = min(epochs, l / (4 * min(p, machine.TILE_DOUBLES)))
        trial = _budgeted(options, alone, 4 * machine.AUTO_FIRST_CHECK)
        yield self._step(trial, "on an easier system each column is faster alone", resumes=True)
        order, relaxation = "is" if self._is_mesh else "so", sum(self._relaxations) / 2
        options = options._replace(method="block-gk", strategy=order, relaxation=relaxation)
        epochs /= _SHARED_EPOCH
        options = _budgeted(options, epochs, epochs / 2)  # its rate picks up late
        yield Step(shared_directions, options, "the columns share their directions", resumes=True)


class LsqrSteps(Iterations):
    """For `lstsq`, and for an A without entries. Each x that is returned or shown is an estimate.

    The iterates of plain LSQR are estimates. A preconditioner or a factorisation gives one only at
    the minimiser, so those serve only a call that asks for that.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        options, self._is_by_column = self.options, problem.request.differs_by_column
        self.unnoticed_svd = math.inf if self._is_by_column else machine.UNNOTICED_NS
        self._is_watched = options.is_watched and options.method != "auto"
        self._may_factorise = not problem.operators and (
            options.method == "auto" or "maxiter" not in options.named
        )

    def _step(self, reason: str, epochs: float | None = None, **details: Any) -> Step:
        """LSQR; or on a short support, the same iterates from the record's correlations."""
        engine, method = (short_support_cg, "cg") if is_short_fit(self.problem) else (lsqr, "lsqr")
        options = self.choosing(method)
        if epochs is not None:  # a step of LSQR takes a third of an epoch of symmetric sweeps
            options = _budgeted(options, min(max(epochs, 0), 3 * machine.MOST_EPOCHS))
        return Step(engine, options, reason, resumes=True, **details)

    def as_asked(self) -> Iterator[Step]:
        problem, options = self.problem, self.options
        if (
            options.maxiter < DEFAULT_MAXITER
            or options.rse_tol is not None
            or not options.has_tolerance
        ):
            self.is_bound = True
            yield self._step("this may be an early stop", keeps_x0=True)
            reason = "a slight damping may have left x0's part in the null space"
            yield self._step(reason, math.inf, is_hidden=True, when=_may_hold_a_null_part)
        elif problem.may_stop_early and problem.least_squares:
            yield from self._to_a_loose_tolerance()
        elif self._is_watched:
            is_enough = not (self.is_small or self._factorises_first or self._is_helped)
            reason, epochs = "watchers see the iterates", self._trial_epochs if is_enough else -1
            step = self._step(reason, keeps_x0=True, final_within=epochs)
            patience = _LONG_TUBES_PATIENCE if has_long_tubes(problem.request) else _PLAIN_PATIENCE
            yield replace(step, options=step.options._replace(patience=patience))

    def _to_a_loose_tolerance(self) -> Iterator[Step]:
        reason = "a loose tolerance may be an early stop"
        if self.options.method == "auto" and self._may_factorise and not self._is_by_column:
            costs = self.costs
            if costs.affordable_sweeps > min(costs.likely_lsqr_steps, 2 * _WORTH_A_TRIAL):
                yield self._step(reason, costs.affordable_sweeps, keeps_x0=True)
            if (
                costs.factorisation <= costs.longest_factorisation
                and not costs.lacks_structural_rank
            ):
                step = self.factorisation("that is faster, if no early stop would differ from it")
                is_svd_slow = costs.svd > machine.EASY_SWEEPS * costs.sweep
                yield replace(step, needs_full_rank=is_svd_slow, replaces_early_stop=True)
        yield self._step(reason, machine.MOST_EPOCHS, keeps_x0=True)

    @property
    def is_small(self) -> bool:
        return self._may_factorise and not self._is_by_column and super().is_small

    @cached
    def factorisation_time(self) -> float:
        if not self._may_factorise:
            return math.inf
        time = self.costs.factorisation
        return time_by_column(self.problem, time) if self._is_by_column else time

    def factorisation(self, reason: str) -> Step:
        step = super().factorisation(reason)
        return replace(step, engine=by_column) if self._is_by_column else step

    @property
    def _is_time_unknown(self) -> bool:
        return self.costs.affordable_sweeps == math.inf and not self._is_by_column

    @cached
    def _factorises_first(self) -> bool:
        """Unless LSQR is likely to be twice as fast, or a trial of its rate costs little."""
        problem, costs = self.problem, self.costs
        if not self._may_factorise or self._is_time_unknown:
            return False
        time = self.factorisation_time
        epochs = min(costs.likely_lsqr_steps, machine.EASY_SWEEPS / 2)
        if problem.least_damped is not problem:  # LSQR must first stack the dampings below A
            epochs += _WORTH_A_TRIAL
        if time <= 2 * (machine.SET_UP_NS + epochs * costs.sweep) or costs.has_factors:
            return True
        if self._is_by_column:
            return is_worth_separate_fits(problem, time)
        may_mislead_lsqr = costs.hides_a_column or problem.light_share < 1
        return may_mislead_lsqr and time <= costs.longest_factorisation

    @cached
    def _is_helped(self) -> bool:
        """Whether a preconditioner is likely to help, and can keep the minimiser of least norm."""
        problem = self.problem
        if problem.operators:
            return False
        if problem.request.constraints is not None:
            is_damped = bool(problem.given_damp) and problem.relative_damp > problem.slight_damp
            return is_damped or is_short_fit(problem)
        return any(sizes is not None for sizes in uneven_sizes(problem))

    @property
    def _trial_epochs(self) -> float:
        if self._may_factorise and self._is_time_unknown:
            return 2 * machine.EASY_SWEEPS
        return min(self.factorisation_time / self.costs.sweep, DEFAULT_MAXITER)

    def before_factors(self) -> Iterator[Step]:
        if is_short_fit(self.problem):
            yield self._step("the support is short", is_preconditioned=True)
        elif not self._factorises_first:
            epochs = self._trial_epochs
            yield from self._for(epochs, "that is likely to beat a factorisation", self._is_helped)
            if 2 * epochs * self.costs.sweep < self.factorisation_time < math.inf:
                yield from self.within(self.factorisation_time, "a factorisation is slow")

    def within(self, time: float, reason: str) -> Iterator[Step]:
        """On a support a preconditioner now comes in, even if it leads to another minimiser."""
        epochs = time / self.costs.sweep
        if self.problem.request.mask is not None and not self.problem.operators:
            yield self._step(reason, epochs, is_preconditioned=True, when=is_unfactorised)
        else:
            yield from self._for(epochs, reason, self._is_helped)

    def _for(self, epochs: float, reason: str, is_helped: bool) -> Iterator[Step]:
        """The plain step serves where the preconditioner is refused."""
        if is_helped:
            yield self._step(reason, epochs, is_preconditioned=True)
        yield self._step(reason, epochs, is_hidden=self._is_watched)


def _may_hold_a_null_part(tried: Tried) -> bool:
    return tried[-1].outcome.unverified == LEAST_NORM


def _unless_sharing_was_too_slow(tried: Tried) -> bool:
    """If it has broken down, as it does on noisy data, the guarded sweeps find out why."""
    return (
        has_stalled(tried) if tried[-1].step.engine is shared_directions else is_unfinished(tried)
    )
