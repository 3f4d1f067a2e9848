"""What an epoch and a factorisation cost, from counts alone.

Times are in nanoseconds of two nominal cores. They depend on neither the clock nor `workers`, so
that results repeat.
"""

import math

import numpy as np

from .._engines.direct.engine import recipe_for
from .._engines.direct.factors import has_factors
from .._engines.direct.fill import has_full_structural_rank, may_be_banded
from .._engines.direct.routes import (
    SMALL_SLICE,
    Route,
    banded_route,
    choose_route,
    dense_route,
    may_repay_finding_the_fill,
    real_products,
    svd_time,
)
from .._problem.problem import Problem
from .._support import machine
from .._support.cached import cached
from .._support.memory import fits_in_memory

_BASIS_PASSES = 4  # over an array like X, in the step of an epoch


class Costs:
    """For one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._direct = problem.least_damped  # the problem whose slices are factorised
        self.slices = self._direct.slices
        self.columns = problem.request.B.shape[1]
        self.least_squares = problem.least_squares
        self.is_damped = self._direct.least_squares and self._direct.damp > 0

    @cached
    def sweep(self) -> float:
        """An epoch of one forward sweep."""
        slices, (m, l, n) = self.slices, self.slices.shape
        precision = np.finfo(slices.dtype).bits / 64
        products = 2 * slices.stored * real_products(slices)[1] * self.columns
        tiles = len(slices.factors) * math.ceil(2 * self.columns * precision / machine.TILE_DOUBLES)
        if slices.is_sparse:
            waits = 2 * machine.SPARSE_MULTIPLY_ADD_NS * slices.stored * tiles
            rows = waits + machine.SPARSE_LANE_NS * precision * products
        else:
            fetched = slices.nbytes / slices.matrix_count * tiles
            rows = max(machine.MULTIPLY_ADD_NS * precision * products, machine.BYTE_NS * fetched)
        step = _BASIS_PASSES * machine.BYTE_NS * l * self.columns * n * slices.dtype.itemsize
        return (rows + machine.PROJECTION_LATENCY_NS * m * tiles + step) / min(tiles, machine.CORES)

    @property
    def _digits(self) -> float:
        """That the tolerance asks for."""
        return -math.log10(min(max(self.problem.rule.rtol, self.problem.rule.eps), 0.1))

    @property
    def affordable_sweeps(self) -> float:
        """How many take as long as a factorisation. A step of LSQR takes about as long as one."""
        if self.has_factors:
            return 0
        if self.is_fill_unknown:
            return math.inf
        time = self._lu_on_some_rows if self.suits_some_rows else self.factorisation
        return (time - 2 * machine.SET_UP_NS) / self.sweep

    @property
    def longest_factorisation(self) -> float:
        """That is reasonable. A named maxiter bounds it too."""
        longest = max(machine.LONGEST_FACTORISATION_NS, 2 * machine.MOST_EPOCHS * self.sweep)
        asked = self.problem.request.options.spare_epochs * self.sweep
        return min(longest, max(machine.UNNOTICED_NS, asked))

    @property
    def likely_lsqr_steps(self) -> float:
        """If A is like a random matrix of its shape, each gains the root of its aspect ratio."""
        m, l, _ = self.slices.shape
        return math.inf if m == l else 2 * self._digits / abs(math.log10(m / l))

    @property
    def hides_a_column(self) -> bool:
        """Whether one is so small that LSQR's rule can hold before its unknown has been found."""
        sizes, eps = self.slices.survey(self.problem.team).columns, self.problem.rule.eps
        live = np.hypot(sizes[sizes > eps * sizes.max()], self._direct.damp)
        return bool((live < math.sqrt(eps) * sizes.max()).any())

    @property
    def likely_sweeps(self) -> float:
        """How many it takes if A is like a random matrix of its shape, or if damping rules."""
        (m, l, _), digits = self.slices.shape, self._digits
        ratio = max(m, l) / min(m, l)
        sweeps = math.inf if m == l else 1 + (1.4 + 1.6 / ratio) * digits / math.log(ratio)
        if self.least_squares:  # two stages, of symmetric sweeps, after a transposition
            sweeps = 10 + 3.5 * sweeps
        if self.is_damped:
            sweeps = min(sweeps, 10 + digits * (1 + 2 / self._direct.relative_damp))
        return sweeps

    @cached
    def route(self) -> Route:
        return choose_route(self.slices, self.is_damped, self.columns)

    @cached
    def factorisation(self) -> float:
        """A direct solve. For sparse slices it takes some sweeps' time to find that out."""
        route = self.route
        if self._has_factors(on_some_rows=False):
            return machine.SET_UP_NS + self.columns * route.column_time / machine.CORES
        if not fits_in_memory(machine.CORES * (route.nbytes + route.scratch)):
            return math.inf
        if (
            route.kind == "dense"
            and self.slices.is_sparse
            and self._dense_bytes > machine.MOST_MADE_DENSE
        ):
            return math.inf
        time, (m, l, _) = route.time(self.columns), self.slices.shape
        if route.kind == "dense":
            time += self._to_fill(m * l if self.slices.is_sparse else min(m, l) ** 2)
        is_shared_out = route.kind == "dense" or len(self.slices.factors) > 1
        return machine.SET_UP_NS + time / (machine.CORES if is_shared_out else 1)

    @property
    def has_factors(self) -> bool:
        return self._has_factors(on_some_rows=False) or self._has_factors(on_some_rows=True)

    def _has_factors(self, on_some_rows: bool) -> bool:
        """Whether an Operator has kept them from an earlier call."""
        if not self.slices.derived.kept.factors:
            return False
        recipe = recipe_for(self.problem, on_some_rows)
        return has_factors(self.slices, recipe, self.columns, self.problem.team)

    @property
    def _dense_bytes(self) -> float:
        """Of the slices that the cores work on at one time, made dense."""
        (m, l, _), itemsize = self.slices.shape, self.slices.stacks[0].entries.itemsize
        return m * l * itemsize * min(machine.CORES, self.slices.matrix_count)

    @cached
    def lacks_structural_rank(self) -> bool:
        """Whether the pattern of sparse slices rules out LU and Cholesky."""
        if not self.slices.is_sparse or self.is_damped:
            return False
        return not has_full_structural_rank(self.slices, self.route.kind == "dense")

    def _to_fill(self, entries: float) -> float:
        return machine.FRESH_BYTE_NS * entries * self.slices.nbytes / max(1, self.slices.stored)

    @property
    def svd(self) -> float:
        """What more a direct solve takes if the slices lack full rank."""
        m, l, _ = self.slices.shape
        if self._has_factors(False):
            return 0
        if m * l > SMALL_SLICE and (self.route.kind != "dense" or self.lacks_structural_rank):
            return math.inf
        return svd_time(self.slices) / min(machine.CORES, self.slices.matrix_count)

    @cached
    def is_fill_unknown(self) -> bool:
        """Whether to sweep before finding the fill, which takes as long as a few sweeps."""
        slices, damped = self.slices, self.is_damped
        if (
            not slices.is_sparse
            or machine.SET_UP_NS + 2 * machine.ASSEMBLY_NS * slices.stored < 3 * self.sweep
        ):
            return False
        known = dense_route(slices, damped).time(self.columns)
        if may_be_banded(slices):
            known = min(known, banded_route(slices, damped).time(self.columns))
        return may_repay_finding_the_fill(slices, damped, known)

    @cached
    def suits_some_rows(self) -> bool:
        """Whether LU on as many rows as A has columns is worth a try."""
        slices, (m, l, _) = self.slices, self.slices.shape
        if self.least_squares or slices.is_sparse or m <= l:
            return False
        if self.problem.request.options.method != "auto":  # the sweeps have found A to be hard
            return False
        return not (machine.is_tiny(slices.shape, self.columns) or self._has_factors(False))

    @property
    def _lu_on_some_rows(self) -> float:
        l, (factoring, solving) = self.slices.shape[1], real_products(self.slices)
        work = l**3 / 3 * factoring + l**2 * self.columns * solving
        rate = machine.MULTIPLY_ADD_NS * np.finfo(self.slices.dtype).bits / 64
        time = (rate * work + self._to_fill(l * l)) / machine.CORES
        return machine.SET_UP_NS + time + self.sweep / 2
