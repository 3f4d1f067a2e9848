"""The factors of all slices: for each, the cheapest kind that its condition allows."""

import contextlib
import math
import operator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._core import Factorisation, cached
from ..._problem.step import Refused
from ..._support import machine
from ..._support.blas_threads import single_threaded_blas
from ..._support.resources import affordable_workers, fits_in_memory, require_memory
from ..._tensor.matrices import Matrices
from ..._tensor.slices import Slices
from .batches import BATCH_NUMBERS, PIECE_COLUMNS, READING_ENTRY, Batch, Batches, Sums, side_by_side
from .dense import Rung, dense_factors, is_shared_out, ladder
from .routes import band_of, choose_route, svd_time
from .scales import Findings, SliceScales, are_graded
from .svd import SVD, SVD_BYTES

CLOSE_FIT = 1e-3  # of ||B||: beside a smaller residual, the rounding of one solve may show
_CHEAP_TO_KEEP = 1 << 27  # bytes of factors that are kept just in case of a refinement
_SINGULAR_EPS = 4  # times the root of its size: about the least singular value that LU can resolve
_THREAD_WORK = 3_000_000  # multiply-adds that repay starting a thread in the core


class Recipe(NamedTuple):
    """What to factorise. A damping is in the unit of A's largest row."""

    damp: float | np.ndarray = 0.0  # one, or one for each frequency
    by_column: bool = False  # a small column is still an unknown, as in a fit
    on_some_rows: bool = False  # the system is taken to be consistent
    reused: bool = False  # other right-hand sides will follow

    @property
    def is_damped(self) -> bool:
        return isinstance(self.damp, np.ndarray) or self.damp > 0


@dataclass
class Solution:
    """`sums` is None unless every slice has been measured."""

    x: Matrices
    is_empty: np.ndarray  # for each slice
    sums: Sums | None = field(default_factory=Sums)
    findings: Findings = field(default_factory=Findings)

    def unserved(self, batches: list[Batch], found: list[tuple[Findings, Any]]) -> np.ndarray:
        """Takes in what Python has found of each batch, and returns the slices that it has left."""
        self.sums, left = None, [np.zeros(0, np.int64)]
        for batch, (findings, is_left) in zip(batches, found, strict=True):
            if batch.columns.start == 0:
                self.findings = self.findings.joined(findings)
                left.append(batch.numbers[is_left])
        return np.concatenate(left)


def _kind(slices: Slices, recipe: Recipe, columns: int) -> str:
    kind = choose_route(slices, recipe.is_damped, columns).kind if slices.is_sparse else "dense"
    return "tiny" if kind == "dense" and machine.is_tiny(slices.shape, columns) else kind


def _key(slices: Slices, recipe: Recipe, columns: int, team: _core.Team) -> tuple[Any, ...]:
    """Equal columns have the same factors for a fit as for a system."""
    damp = recipe.damp.tobytes() if isinstance(recipe.damp, np.ndarray) else recipe.damp
    by_column = recipe.by_column and are_graded(slices, team)
    choices = damp, by_column, recipe.on_some_rows
    return _kind(slices, recipe, columns), slices.derived.lineage, *choices


def has_factors(slices: Slices, recipe: Recipe, columns: int, team: _core.Team) -> bool:
    """Whether an earlier solve has left them."""
    kept = slices.derived.kept.factors
    factors = kept.get(_key(slices, recipe, columns, team)) if kept else None
    return factors is not None and factors.is_whole


def factors_of(slices: Slices, recipe: Recipe, columns: int, team: _core.Team) -> "Factors":
    """The factors that these slices already have, or new ones, which they keep for any reuse."""
    if not recipe.reused:
        return Factors(slices, recipe, columns, team)
    derived, key = slices.derived, _key(slices, recipe, columns, team)
    factors = derived.kept.factors.get(key)
    if factors is None:
        bare = replace(slices)  # so that the slices and their factors do not keep each other alive
        bare.derived.survey = slices.survey(team)
        bare.derived.band, bare.derived.fill = derived.band, derived.fill
        factors = Factors(bare, recipe, columns, team)
        derived.kept.add(key, factors)
    return factors


class Factors:
    """Each slice is factorised when it is first solved with. The factors are kept if they fit.

    Threads that meet at a slice each factorise it, to the same bits, so no lock is needed.
    """

    def __init__(self, slices: Slices, recipe: Recipe, columns: int, team: _core.Team) -> None:
        self._slices, self._recipe, self._columns = slices, recipe, columns
        self.scales = SliceScales(slices, recipe.damp, recipe.by_column, team)
        self._kind = _kind(slices, recipe, columns)
        self._is_sparse = self._kind in ("banded", "sparse")
        self._made: dict[Any, Any] = {}
        self._has_solved = self.is_whole = False

    @cached
    def batches(self) -> Batches:
        return Batches(self.scales, self._is_sparse)

    def condition(self, findings: Findings) -> float | None:
        """The largest singular value over the least that was kept, with the damping in both."""
        if findings.least == math.inf:
            return None
        return max(1.0, math.hypot(self.scales.norm, self.scales.damp) / findings.least)

    def solve(
        self, b: Matrices, team: _core.Team, slack: float | None = None, may_svd: bool = True
    ) -> Solution:
        """The minimiser of least norm. With a `slack` on its tolerance, a gradient is measured."""
        scales, recipe, l = self.scales, self._recipe, self.scales.shape[1]
        x = [np.empty((len(each), l, each.shape[2]), each.dtype) for each in b]
        solution = Solution(x, np.zeros(scales.spectrum.count, bool))
        left = np.arange(scales.spectrum.count)
        is_many = self._slices.is_separable and len(left) >= 2 * machine.SVD_OVER_CHOLESKY
        prefers_svd = is_many and recipe.is_damped and not self._is_sparse
        if self._is_sparse:
            left = self._by_sparse_factors(b, solution, team, may_svd)
        is_in_lanes = self._kind == "tiny" and scales.gains is None
        for rung in [] if prefers_svd else ladder(scales, is_in_lanes, recipe.on_some_rows):
            left = self._in_the_core(rung, left, b, solution, team, slack)
        if len(left):
            if not (may_svd or prefers_svd):
                raise Refused("a slice lacks full rank")
            left = self._by_svd(left, b, solution, team)
            self._in_the_core(Rung(Factorisation.QR), left, b, solution, team, slack)
        self._has_solved, self.is_whole = True, recipe.reused and bool(self._made)
        return solution

    def _require(self, size: float, workers: int) -> None:
        require_memory(workers * size, "a factorisation", "use method='gs-tkgk'")

    def _in_the_core(
        self,
        rung: Rung,
        numbers: np.ndarray,
        b: Matrices,
        solution: Solution,
        team: _core.Team,
        slack: float | None,
    ) -> np.ndarray:
        """Solve with one of the core's factorisations. Returns the slices that it cannot serve."""
        if not len(numbers):
            return numbers
        scales, (m, l), size = self.scales, self.scales.shape, 0
        uses_lapack = rung.method != Factorisation.QR_IN_LANES
        factors, _ = self._made.get(rung, (None, None))
        if factors is None:
            count, keeps = 1 if scales.is_one_for_all else len(numbers), False
            if uses_lapack:
                height = m + l if rung.method == Factorisation.QR else min(m, l)
                itemsize = self._slices.stacks[0].entries.itemsize
                size = height * min(m, l) * itemsize
                at_once = 1 if is_shared_out(scales) else min(team.workers, count)
                copies = self._slices.is_sparse + (scales.rows is not None)
                self._require(size + copies * m * l * itemsize, at_once)
                is_wanted = self._recipe.reused or self._has_solved
                keeps = count == 1 or (is_wanted and fits_in_memory(2 * count * size))
            factors = dense_factors(scales, rung, numbers, self._columns, keeps)
        width = max(PIECE_COLUMNS, BATCH_NUMBERS // (4 * (m + l)))
        work = len(numbers) * m * l * (min(m, l) * bool(size) + b[0].shape[2] + READING_ENTRY)
        workers = min(team.workers, 1 + work // _THREAD_WORK)
        with single_threaded_blas(team) if uses_lapack else contextlib.nullcontext():
            workers = affordable_workers(workers) if uses_lapack else workers
            sums, (least, scaled_least, spread, served), left, empty = factors.solve(
                team, workers, b, solution.x, width, CLOSE_FIT, slack
            )
        if factors.store is not None:  # which is listed so that sys.getsizeof finds it
            self._made[rung] = factors, factors.store
        if solution.sums is not None:
            solution.sums = Sums(*map(operator.add, solution.sums, sums))
        findings = Findings(least, scaled_least, spread, served * min(m, l))
        solution.findings = solution.findings.joined(findings)
        solution.is_empty[empty] = True
        return left

    def _keeps(self, size: float) -> bool:
        """For factors that Python makes, with so many bytes in all."""
        is_wanted = self._recipe.reused or size <= _CHEAP_TO_KEEP
        return is_wanted and fits_in_memory(2 * size)

    def _by_svd(
        self, numbers: np.ndarray, b: Matrices, solution: Solution, team: _core.Team
    ) -> np.ndarray:
        """Returns the slices that need QR instead."""
        slices, scales, (m, l) = self._slices, self.scales, self.scales.shape
        dense, is_shared = Batches(scales, stay_sparse=False), slices.is_separable
        keeps = is_shared or self._keeps(4 * m * l * len(numbers) * slices.dtype.itemsize)

        def solve_batch(batch: Batch) -> tuple[Findings, np.ndarray]:
            key = b"" if is_shared else batch.numbers.tobytes()
            svd = self._made.get(key)
            if svd is None:
                a = dense.stored(batch)
                size = SVD_BYTES * a.nbytes * 64 / np.finfo(a.dtype).bits
                self._require(size, 1 if is_shared else min(team.workers, len(batches)))
                svd = SVD(a, scales)
            if keeps:
                self._made[key] = svd
            x, findings = svd.solve(batch, batch.of(b), scales)
            batch.write(solution.x, x)
            return findings, svd.needs_qr(batch, scales)

        batches = dense.split(numbers, b[0].shape[2], is_shared)
        work = svd_time(slices) / machine.MULTIPLY_ADD_NS + m * l * b[0][:, 0].size
        found = self.batches.map(solve_batch, batches, work, team, is_shared)
        return solution.unserved(batches, found)

    @cached
    def _norms(self) -> np.ndarray:
        return self.scales.by_slice(self._slices.slice_norms(_core.Team(1)))

    def _by_sparse_factors(
        self, b: Matrices, solution: Solution, team: _core.Team, may_svd: bool
    ) -> np.ndarray:
        """Returns the slices that may lack full rank, if they are small enough to be made dense."""
        from .sparse import SparseSlice

        scales, (m, l) = self.scales, self.scales.shape
        route = choose_route(self._slices, self._recipe.is_damped, self._columns)
        band = band_of(self._slices) if self._kind == "banded" else None
        is_shared, is_small = scales.is_one_for_all, m * l <= machine.SMALL_MATRIX
        solution.is_empty[:] = self._norms <= scales.cutoff
        for batch in self.batches.split(np.flatnonzero(solution.is_empty), b[0].shape[2], True):
            batch.write(solution.x, np.zeros(()))
        batches = self.batches.split(np.flatnonzero(~solution.is_empty), b[0].shape[2], is_shared)
        if not self._made:
            at_once = 1 if is_shared else min(team.workers, len(batches))
            self._require(route.nbytes + route.scratch, at_once)
        keeps = is_shared or bool(self._made) or self._keeps(route.nbytes * len(batches))
        resolved = _SINGULAR_EPS * (math.sqrt(max(m, l)) * float(np.finfo(float).eps) + scales.eps)

        def solve_batch(batch: Batch) -> tuple[Findings, np.ndarray]:
            key = None if is_shared else int(batch.numbers[0])
            factors = self._made.get(key)
            if factors is None:
                norm = min(float(self._norms[batch.numbers[0]]), scales.norm)
                factors = SparseSlice(self.batches.stored(batch), batch, norm, scales, band)
            if keeps:
                self._made[key] = factors
            gains = scales.gains_of(batch.numbers)
            is_served = gains * factors.scaled_least > scales.least_of_full_rank
            if not is_small:  # no SVD can drop its weak directions, so it is solved if it can be
                is_served |= factors.scaled_least > resolved * factors.scaled_norm
            if not (is_served.all() or (is_small and may_svd)):
                raise Refused(
                    f"a sparse {m} x {l} slice cannot be factorised without full rank",
                    "use method='auto', or tkgk.lstsq with damp",
                )
            if not is_served.any():
                return Findings(), ~is_served
            x = side_by_side(factors.solve, batch.of(b), factors.dtype)
            batch.write(solution.x, x / gains.astype(x.real.dtype)[:, None, None])
            least = gains[is_served] * factors.scaled_least
            spread, rank = batch.weight * (least**-2).sum(), batch.weight * len(least) * min(m, l)
            plain = least.min() * factors.least_scale
            return Findings(plain, least.min(), spread, rank), ~is_served

        work = route.time(b[0].shape[2]) / machine.MULTIPLY_ADD_NS
        found = self.batches.map(solve_batch, batches, work, team, is_shared)
        return solution.unserved(batches, found)
