"""What an epoch and a factorisation cost, from counts alone.

Times are in nanoseconds of two nominal cores. They depend on neither the clock nor `workers`, so
that results repeat.
"""

import math

import numpy as np

from .._core import cached
from .._engines.direct.engine import recipe_for
from .._engines.direct.factors import has_factors
from .._engines.direct.routes import (
    Route,
    banded_route,
    choose_route,
    dense_route,
    has_full_structural_rank,
    may_be_banded,
    may_repay_finding_the_fill,
    real_products,
    svd_time,
)
from .._problem.options import DEFAULT_MAXITER
from .._problem.problem import Problem
from .._support import machine
from .._support.resources import fits_in_memory
from .._tensor.slices import Slices
from .by_column import is_worth_separate_fits, time_by_column


class Costs:
    """For one problem. Nothing is transformed until a cost is read."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.request.options
        self.columns = problem.request.B.shape[1]
        self.is_by_column = problem.request.differs_by_column

    @cached
    def slices(self) -> Slices:
        """Those that would be factorised."""
        return self.problem.least_damped.slices

    @property
    def _is_damped(self) -> bool:
        return self.problem.least_squares and self.problem.least_damped.damp > 0

    @property
    def may_factorise(self) -> bool:
        is_free = self.options.method == "auto" or "maxiter" not in self.options.named
        return is_free and not self.problem.operators

    @property
    def is_small(self) -> bool:
        """Whether even an SVD takes less time than the set-up of a trial and of what follows it.

        The plain `solve` gives the sweeps their chance at any size.
        """
        (m, l, n), is_free = self.problem.request.A.shape, self.options.method == "auto"
        if self.is_by_column or not (is_free or self.problem.least_squares):
            return False
        svd = machine.SVD_OVER_CHOLESKY * machine.MULTIPLY_ADD_NS * m * l * min(m, l) * n
        return self.may_factorise and svd <= 2 * machine.SET_UP_NS

    @property
    def is_mesh(self) -> bool:
        m, l, _ = self.slices.shape
        return self.slices.is_sparse and m == l

    @cached
    def sweep(self) -> float:
        """An epoch of one forward sweep. A step of LSQR takes about as long."""
        slices, (m, l, n) = self.slices, self.slices.shape
        precision = np.finfo(slices.dtype).bits / 64
        products = 2 * slices.stored * real_products(slices)[1] * self.columns
        tiles = len(slices.factors) * math.ceil(2 * self.columns * precision / machine.TILE_DOUBLES)
        if slices.is_sparse:
            waits = 2 * machine.SPARSE_MULTIPLY_ADD_NS * slices.stored * tiles
            rows = waits + machine.BYTE_NS * 8 * precision * products / 2  # each entry fetches x
        else:
            fetched = slices.nbytes / slices.matrix_count * tiles
            rows = max(machine.MULTIPLY_ADD_NS * precision * products, machine.BYTE_NS * fetched)
        step = 4 * machine.BYTE_NS * l * self.columns * n * slices.dtype.itemsize  # in four passes
        return (rows + machine.PROJECTION_LATENCY_NS * m * tiles + step) / min(tiles, machine.CORES)

    @property
    def likely_lsqr_steps(self) -> float:
        """If A is like a random matrix of its shape, each gains the root of its aspect ratio."""
        (m, l, _), rule = self.slices.shape, self.problem.rule
        tolerance = min(max(rule.rtol, rule.eps), 0.1)
        return math.inf if m == l else 2 * abs(math.log(tolerance) / math.log(m / l))

    @property
    def likely_sweeps(self) -> float:
        """A sweep gains as much as two such steps. A fit takes two stages of symmetric sweeps."""
        return self.likely_lsqr_steps * (2 if self.problem.least_squares else 0.5)

    @cached
    def affordable_sweeps(self) -> float:
        """How many take as long as factorising the slices. Infinity if that is not known yet."""
        if self._has_factors(on_some_rows=False) or self._has_factors(on_some_rows=True):
            return 0
        if self._is_fill_unknown:
            return math.inf
        time = self._lu_on_some_rows if self.suits_some_rows else self.direct
        return (time - 2 * machine.SET_UP_NS) / self.sweep

    @property
    def _is_time_unknown(self) -> bool:
        return self.may_factorise and not self.is_by_column and self.affordable_sweeps == math.inf

    @property
    def lsqr_trial(self) -> float:
        """The steps that LSQR gets before a factorisation."""
        if self._is_time_unknown:
            return 2 * machine.EASY_SWEEPS
        return min(self.factorisation / self.sweep, DEFAULT_MAXITER)

    @cached
    def suits_factors_first(self) -> bool:
        """For a fit: unless LSQR is likely to be twice as fast, or a trial of it costs little."""
        if not self.may_factorise or self._is_time_unknown:
            return False
        problem, time = self.problem, self.factorisation
        epochs = min(self.likely_lsqr_steps, machine.EASY_SWEEPS / 2)
        if problem.least_damped is not problem:  # LSQR must first stack the dampings below A
            epochs += machine.TRIAL_EPOCHS
        if time <= 2 * (machine.SET_UP_NS + epochs * self.sweep) or self._has_factors(False):
            return True
        if self.is_by_column:
            return is_worth_separate_fits(problem, time)
        may_mislead_lsqr = self._hides_a_column or problem.light_share < 1
        return may_mislead_lsqr and time <= self.longest_factorisation

    @property
    def _hides_a_column(self) -> bool:
        """Whether one is so small that LSQR's rule can hold before its unknown has been found."""
        sizes, eps = self.slices.survey(self.problem.team).columns, self.problem.rule.eps
        live = np.hypot(sizes[sizes > eps * sizes.max()], self.problem.least_damped.damp)
        return bool((live < math.sqrt(eps) * sizes.max()).any())

    @property
    def longest_factorisation(self) -> float:
        """That is reasonable. A named maxiter bounds it too."""
        longest = max(machine.LONGEST_FACTORISATION_NS, 2 * machine.MOST_EPOCHS * self.sweep)
        return min(longest, max(machine.UNNOTICED_NS, self.options.spare_epochs * self.sweep))

    @cached
    def factorisation(self) -> float:
        """Of the slices, or of each column's own matrix."""
        if not self.may_factorise:
            return math.inf
        return time_by_column(self.problem, self.direct) if self.is_by_column else self.direct

    @cached
    def _route(self) -> Route:
        return choose_route(self.slices, self._is_damped, self.columns)

    @cached
    def direct(self) -> float:
        """A direct solve. For sparse slices it takes some sweeps' time to find that out."""
        route, slices, (m, l, _) = self._route, self.slices, self.slices.shape
        if self._has_factors(on_some_rows=False):
            return machine.SET_UP_NS + self.columns * route.column_time / machine.CORES
        at_once, is_dense = min(machine.CORES, slices.matrix_count), route.kind == "dense"
        made_dense = m * l * slices.stacks[0].entries.itemsize * at_once
        if is_dense and slices.is_sparse and made_dense > machine.MOST_MADE_DENSE:
            return math.inf
        if not fits_in_memory(machine.CORES * (route.nbytes + route.scratch)):
            return math.inf
        time = route.time(self.columns)
        if is_dense:
            time += self._to_fill(m * l if slices.is_sparse else min(m, l) ** 2)
        is_shared_out = is_dense or len(slices.factors) > 1
        return machine.SET_UP_NS + time / (machine.CORES if is_shared_out else 1)

    def _to_fill(self, entries: float) -> float:
        return machine.FRESH_BYTE_NS * entries * self.slices.nbytes / max(1, self.slices.stored)

    def _has_factors(self, on_some_rows: bool) -> bool:
        """Whether an Operator has kept them from an earlier call."""
        if not self.slices.derived.kept.factors:
            return False
        recipe = recipe_for(self.problem, on_some_rows)
        return has_factors(self.slices, recipe, self.columns, self.problem.team)

    @cached
    def lacks_structural_rank(self) -> bool:
        """Whether the pattern of sparse slices rules out LU and Cholesky."""
        if not self.slices.is_sparse or self._is_damped:
            return False
        return not has_full_structural_rank(self.slices, self._route.kind == "dense")

    @cached
    def svd(self) -> float:
        """What more a direct solve takes if the slices lack full rank."""
        m, l, _ = self.slices.shape
        if self.is_by_column or self._has_factors(False):  # each column's plan sees to that
            return 0
        is_large = m * l > machine.SMALL_MATRIX
        if is_large and (self._route.kind != "dense" or self.lacks_structural_rank):
            return math.inf
        return svd_time(self.slices) / min(machine.CORES, self.slices.matrix_count)

    @property
    def _is_fill_unknown(self) -> bool:
        """Whether to sweep before finding the fill, which takes as long as a few sweeps."""
        slices, damped = self.slices, self._is_damped
        finding = machine.SET_UP_NS + 2 * machine.ASSEMBLY_NS * slices.stored
        if not slices.is_sparse or finding < 3 * self.sweep:
            return False
        known = dense_route(slices, damped).time(self.columns)
        if may_be_banded(slices):
            known = min(known, banded_route(slices, damped).time(self.columns))
        return may_repay_finding_the_fill(slices, damped, known)

    @property
    def suits_some_rows(self) -> bool:
        """Whether LU on as many rows as A has columns is worth a try."""
        slices, (m, l, _) = self.slices, self.slices.shape
        if self.problem.least_squares or slices.is_sparse or self.options.method != "auto":
            return False
        is_tiny = machine.is_tiny(slices.shape, self.columns)
        return m > l and not (is_tiny or self._has_factors(False))

    @property
    def _lu_on_some_rows(self) -> float:
        l, (factoring, solving) = self.slices.shape[1], real_products(self.slices)
        work = l**3 / 3 * factoring + l**2 * self.columns * solving
        rate = machine.MULTIPLY_ADD_NS * np.finfo(self.slices.dtype).bits / 64
        time = (rate * work + self._to_fill(l * l)) / machine.CORES
        return machine.SET_UP_NS + time + self.sweep / 2
