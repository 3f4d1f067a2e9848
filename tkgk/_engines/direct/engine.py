"""The direct engine: B goes to its frequencies, each slice is solved, and x comes back."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from ..._core import Status
from ..._problem.footprint import streams
from ..._problem.options import default_rtol
from ..._problem.parts import Writer, solve_by_columns
from ..._problem.problem import Problem
from ..._problem.refine import refine
from ..._problem.step import Outcome, Refused, Step
from ..._problem.units import write_solution
from ..._tensor.matrices import Matrices, from_matrices, to_matrices
from ..._tensor.transforms.transform import spectrum_of
from .batches import Sums, scaled_rows, square
from .factors import CLOSE_FIT, Factors, Recipe, Solution, factors_of
from .scales import Findings

_LEAST_GAIN = 0.01  # a refinement must shrink the squared criterion by this to earn another
_GRADIENT_SLACK = 0.01  # of the tolerance: a bound below this stands for a gradient
_NEAR = 0.1  # of its norm: an x this near the minimiser has about as much noise
_FILTER_ROUNDS = 4  # each shrinks the part along a singular value s by damp^2 / (s^2 + damp^2)
_ILL_SCALED = 1e-3  # eps cond, from which rows of equal size may do better
_BLUR_EPS = 4  # of ||A||^2 ||x||: the gradient that rounding x to double precision leaves
_ACCURATE = 1e-6  # eps cond, below which such an x is also near the minimiser
_MAGNIFYING = 30  # the condition number, with equal columns, from which noise counts as magnified
_MOSTLY_NOISE = 0.5  # of ||x||


class _Answer(NamedTuple):
    x: Matrices
    sums: Sums
    findings: Findings


def direct(problem: Problem, step: Step) -> Outcome:
    """A * X = B, or least squares, by a factorisation of each slice."""
    problem.footprint.require(step.options, is_transformed=True)
    return solve_by_columns(
        problem.least_damped, step, lambda columns: _Columns(problem, step, columns).solve()
    )


def recipe_for(problem: Problem, on_some_rows: bool = False, is_streamed: bool = False) -> Recipe:
    is_reused = is_streamed or problem.request.A.prepared is not None
    damp = problem.damp if problem.damps is None else problem.damps
    return Recipe(damp, problem.least_squares, on_some_rows, is_reused)


class _Columns:
    """Some columns of B. Squared norms are those of the slices, which have the transform's gain."""

    def __init__(self, problem: Problem, step: Step, columns: slice) -> None:
        self._recipe = recipe_for(
            problem, step.on_some_rows, streams(problem.request, step.options)
        )
        self._is_plain_fit = problem.least_squares and not problem.given_damp
        self._has_rank = not problem.given_damp and problem.request.A.transform.band is None
        self._problem = problem = problem.least_damped
        self._step, self._columns, self._team = step, columns, problem.team
        request, slices, scales = problem.request, problem.slices, problem.scales
        self._gain = slices.transform.gain
        self._is_paired = request.dtype.kind == "c" and slices.dtype.kind != "c"
        phases = None if slices.phases is None else slices.phases.conj()
        self._b = self._matrices(problem.B, scales.row_exponents, phases)
        self._start = None
        if request.x0 is not None and not problem.given_damp:
            self._start = self._matrices(request.x0, scales.units.x)

    def _matrices(
        self, tensor: np.ndarray, exponents: np.ndarray | int, factors: np.ndarray | None = None
    ) -> Matrices:
        slices, tensor = self._problem.slices, tensor[:, self._columns]
        transform = slices.transform, slices.dtype, self._team
        return to_matrices(tensor, exponents, *transform, factors, is_paired=self._is_paired)

    def _write(self, x: Matrices, out: np.ndarray) -> None:
        slices, exponent = self._problem.slices, self._problem.scales.units.x
        from_matrices(x, exponent, slices.transform, slices.dtype, self._team, out)

    def _factors(self, has_equal_rows: bool = False) -> Factors:
        slices, p = self._problem.slices, self._problem.request.B.shape[1]
        slices = slices.with_equal_rows() if has_equal_rows else slices
        return factors_of(slices, self._recipe, p, self._team)

    def solve(self) -> tuple[Outcome, Writer]:
        problem, rule, factors = self._problem, self._problem.rule, self._factors()
        # In units of the residual, for each unit of x.
        self._a_norm = factors.scales.norm if problem.least_squares else problem.a_norm
        if problem.least_squares:
            answer = self._fit(factors)
        elif isinstance(problem.scales.row_weights, np.ndarray):
            answer = self._with_uneven_rows(factors)
        else:
            answer = self._refined(factors)
        (x, sums, findings), self._b, self._start = answer, [], None
        terms_sq = sums.b + self._a_norm**2 * sums.x
        if problem.least_squares:  # rounding spreads x to the frequencies of the largest damping
            terms_sq = self._a_norm**2 * terms_sq + factors.scales.damp**4 * sums.x
        outcome = Outcome(
            x[0],
            Status.STALLED,
            0,
            residual_sq=sums.residual / self._gain,
            criterion_sq=self._criterion_sq(sums) / self._gain,
            rounding_sq=rule.rounding_of_terms_sq(terms_sq) / self._gain,
            b_norm_sq=sums.b / self._gain,
            reference_sq=sums.reference / self._gain,
            condition=factors.condition(findings),
            rank=round(findings.rank) if self._has_rank else None,
            is_right_to_rounding=self._is_right_to_rounding(factors, answer),
            magnifies_noise=self._is_plain_fit and self._is_mostly_noise(factors, answer),
        )
        write = functools.partial(self._write, x)
        return outcome, functools.partial(write_solution, write, x, problem.scales.units.x)

    def _is_right_to_rounding(self, factors: Factors, answer: _Answer) -> bool:
        """Under a stiff penalty, even the minimiser has a large gradient once it is rounded."""
        scales, (_, sums, findings) = factors.scales, answer
        if not (self._problem.least_squares and self._problem.request.options.default_tolerance):
            return False
        blur = _BLUR_EPS * float(np.finfo(float).eps) * (scales.norm**2 + scales.damp**2)
        is_accurate = scales.eps * scales.largest < _ACCURATE * findings.scaled_least
        return is_accurate and sums.gradient <= blur**2 * sums.x

    def _criterion_sq(self, sums: Sums) -> float:
        return sums.gradient if self._problem.least_squares else sums.residual

    def _target(self, sums: Sums) -> float:
        """The squared criterion that these columns may keep."""
        problem, units = self._problem, self._problem.scales.units
        return problem.rule.tolerance(sums.reference / self._gain, units) ** 2 * self._gain

    def _as_the_rule_has_them(self, sums: Sums) -> Sums:
        """With the caller's scale for the rows, and the reference that rtol multiplies."""
        problem, request, weight = self._problem, self._problem.request, 1.0
        if not problem.least_squares:
            weights = problem.scales.row_weights
            weight = 1.0 if isinstance(weights, np.ndarray) else float(weights) ** 2
        reference_sq = sums.reference if problem.least_squares else weight * sums.b
        if (whole := request.A.whole) is not None:
            norms = (whole.references if problem.least_squares else whole.b_norms)[self._columns]
            own_sq = np.full(len(norms), reference_sq / self._gain / len(norms))
            blended = whole.blended(own_sq, norms, problem.scales.units.criterion)
            reference_sq = float(blended.sum()) * self._gain
        if not (reference_sq or self._start is None or request.options.atol or request.B.any()):
            stretch = self._a_norm ** (1 + problem.least_squares)
            reference_sq = stretch**2 * self._square(self._start)
        return Sums(weight * sums.b, weight * sums.residual, reference_sq, sums.gradient, sums.x)

    def _square(self, x: Matrices, row_scales: np.ndarray | None = None) -> float:
        spectrum = spectrum_of(self._problem.slices.transform, self._problem.slices.dtype)
        pairs = zip(spectrum.kinds, x, strict=True)
        return sum(
            spectrum.weights[frequencies[0]] * square(scaled_rows(batch, row_scales))
            for (frequencies, _), batch in pairs
        )

    def _refined(self, factors: Factors, equal: Factors | None = None) -> _Answer:
        """Solve, and refine on the residual. B has the rows of `equal`, if those are other."""
        problem, team, weights = self._problem, self._team, self._problem.scales.row_weights
        weights, measurer = weights if isinstance(weights, np.ndarray) else None, equal or factors
        row_scales = factors.scales.rows if equal else None
        may_svd = not self._step.needs_full_rank

        def solve(b: Matrices, slack: float | None = None) -> Solution:
            return factors.solve(
                [scaled_rows(each, row_scales) for each in b], team, slack, may_svd
            )

        def measured(x: Matrices) -> _Answer:
            is_empty = first.is_empty if problem.least_squares else None
            sums = measurer.batches.measure(self._b, x, weights, is_empty, team)
            return _Answer(x, self._as_the_rule_has_them(sums), first.findings)

        def correct(last: _Answer) -> tuple[_Answer, float]:
            change = solve(measurer.batches.residual(self._b, last.x, team)).x
            answer = measured([x + more for x, more in zip(last.x, change, strict=True)])
            return answer, self._criterion_sq(answer.sums)

        if self._start is None:
            slack = _GRADIENT_SLACK * problem.rule.rtol if problem.least_squares else None
            first = solve(self._b, slack)
        else:
            first = solve(measurer.batches.residual(self._b, self._start, team))
            first.x = [x + more for x, more in zip(self._start, first.x, strict=True)]
        if first.sums is not None and self._start is None and weights is None:
            sums = self._as_the_rule_has_them(first.sums)
            if self._criterion_sq(sums) <= self._target(sums):
                return _Answer(first.x, sums, first.findings)
        answer = measured(first.x)
        sums, eps = answer.sums, problem.rule.eps
        if self._recipe.is_damped:  # a correction would damp the step, and not x
            return answer
        if problem.least_squares and sums.residual < CLOSE_FIT**2 * sums.b and first.sums is None:
            answer = correct(answer)[0]
        terms_sq = sums.b + self._a_norm**2 * (sums.x + self._square(self._start or answer.x))
        if not problem.least_squares and sums.residual > eps * terms_sq:
            return answer  # that is too large to be the solver's rounding
        criterion_sq = self._criterion_sq(answer.sums)
        answer, criterion_sq = refine(
            correct, answer, self._target(sums), _LEAST_GAIN, criterion_sq
        )
        if problem.least_squares and criterion_sq > self._target(sums):
            start = measured(self._start or [np.zeros_like(each) for each in answer.x])
            return min(answer, start, key=lambda each: each.sums.residual)
        return answer

    def _with_uneven_rows(self, factors: Factors) -> _Answer:
        """Beside large rows, small ones may pass for rounding. They are equations all the same."""
        rule, (m, l, n) = self._problem.rule, self._problem.slices.shape
        equal, weighted = self._factors(has_equal_rows=True), None
        with contextlib.suppress(Refused):
            weighted = self._refined(factors, equal)
            condition = factors.condition(weighted.findings) or 1
            if weighted.findings.rank == min(m, l) * n and condition * rule.eps < _ILL_SCALED:
                return weighted
        answer = self._refined(equal)
        least = math.inf if weighted is None else weighted.findings.least
        answer = answer._replace(findings=answer.findings._replace(least=least))
        enough = max(self._target(answer.sums), rule.rounding_of_terms_sq(answer.sums.b))
        if weighted is None or answer.sums.residual <= max(enough, weighted.sums.residual):
            return answer
        return weighted

    def _fit(self, factors: Factors) -> _Answer:
        answer = self._refined(factors)
        # Unless every x that meets the tolerance is near this one, LSQR may stop short of it.
        allowed_sq = (_NEAR * answer.findings.least**2) ** 2 * answer.sums.x
        if self._step.replaces_early_stop and self._target(answer.sums) > allowed_sq:
            raise Refused("its x may hold noise that the tolerance lets an iteration stop short of")
        stray = self._null_part(factors, answer) if self._recipe.is_damped else None
        if stray is None:
            return answer
        x = [each - part for each, part in zip(answer.x, stray, strict=True)]
        is_empty = np.zeros(factors.scales.spectrum.count, bool)
        sums = factors.batches.measure(self._b, x, None, is_empty, self._team)
        return _Answer(x, self._as_the_rule_has_them(sums), answer.findings)

    def _null_part(self, factors: Factors, answer: _Answer) -> Matrices | None:
        """What rounding has left of a damped minimiser in the null space of A, if that matters.

        It is up to eps ||A|| ||r|| / damp^2, and no gradient shows it. A solve with A z for B
        returns all of z but its parts along singular values near or below the damping.
        """
        scales, (x, sums, findings) = factors.scales, answer
        negligible = default_rtol(self._problem.request.dtype) * math.sqrt(sums.x)
        rounding = scales.eps * scales.norm * math.sqrt(sums.residual)
        if rounding <= negligible * findings.least**2:
            return None
        stray, minus_image = x, factors.batches.residual(None, x, self._team)
        for _ in range(_FILTER_ROUNDS):
            change = factors.solve(minus_image, self._team).x
            stray = [each + more for each, more in zip(stray, change, strict=True)]
            if self._square(stray) <= negligible**2:
                break
            minus_image = factors.batches.residual(None, stray, self._team)
            cutoff = scales.share * scales.largest
            if self._square(minus_image) <= cutoff**2 * self._square(stray, scales.columns):
                return stray
        return None

    def _is_mostly_noise(self, factors: Factors, answer: _Answer) -> bool:
        """Taking the residual for white noise, of which as much again lies in the range of A."""
        scales, (x, sums, findings), (m, _, n) = factors.scales, answer, self._problem.slices.shape
        spare = (m if scales.rows is None else np.count_nonzero(scales.rows)) * n - findings.rank
        if spare <= 0 or scales.largest < _MAGNIFYING * findings.scaled_least:
            return False
        noise_sq = sums.residual / spare * findings.spread
        return noise_sq > _MOSTLY_NOISE**2 * self._square(x, scales.columns)
