"""The factors of all slices: for each, the cheapest kind that its condition allows.

Singular values count as zero when they are rounding beside the largest of all slices.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns
from .._operators.slices import Slices
from .._problem.plan import Refused
from .._support import machine
from .._support.cached import cached
from .._support.memory import fits_in_memory, require_memory
from .._support.rank import CLEAR_OF_CUTOFF
from . import dense, sparse
from .batches import Batch, Solver, TileBatchAdapter, batches_of, for_each, is_shared_out
from .blas_threads import single_threaded_blas
from .estimates import largest_singular
from .fill import band_of
from .normal_equations import MOST_CONTRACTION, NormalEquations
from .routes import SMALL_SLICE, choose_route

_CHEAP_TO_KEEP = 1 << 27  # bytes of factors that are kept just in case of a refinement
_MOST_DENSE = 4  # numbers that the factors of a dense slice can have for each entry
_SVD_BYTES = 6  # times a slice in double precision: its copy, its factors and their workspace
_POWER_STEPS = 10  # which find the largest singular value to within some percent
_SINGULAR_EPS = 4  # times the root of its size: about the least singular value that LU can resolve


@dataclass(frozen=True)
class Recipe:
    """What to factorise. `damp` is in the unit of A's largest row."""

    damp: float = 0.0
    equilibrated: bool = False  # with rows of equal size, which changes a least-squares solution
    any_damp: bool = False  # other dampings will follow
    reused: bool = False  # other right-hand sides will follow
    allowed_error: float = 0.0  # relative, in x; by default, as little as QR leaves


def factors_of(slices: Slices, recipe: Recipe, columns: int, team: _core.Team) -> "Factors":
    """The factors that these slices already have, or new ones, which they then keep."""
    kind = choose_route(slices, bool(recipe.damp), columns).kind
    factors = slices.derived.factors.get((recipe, kind))
    if factors is None:
        factors = Factors(slices, recipe, kind, columns, team)
        slices.derived.keep_factors((recipe, kind), factors)
    return factors


class Factors:
    """Each batch is factorised when it is first solved with, and kept if all of them fit.

    Threads that meet at a batch each factorise it, to the same bits, so no lock is needed.
    """

    def __init__(
        self, slices: Slices, recipe: Recipe, kind: str, columns: int, team: _core.Team
    ) -> None:
        m, l, _ = slices.shape
        # A bare copy, so that the slices and their factors do not keep each other alive.
        self._slices, self._recipe, self._kind = replace(slices), recipe, kind
        self._band = band_of(slices) if kind == "banded" else None
        self._svds = slices.derived.svds
        is_uneven = not slices.is_even and not recipe.equilibrated
        self.scales = slices.row_scales if is_uneven else None
        self._eps, self._gains = float(np.finfo(slices.dtype).eps), np.abs(slices.factors)

        norms = slices.stored_norms(team)
        norms = norms if self.scales is None else norms * self.scales**2
        sizes = self._gains * np.sqrt(norms.sum(axis=1))
        self._strongest = f = int(sizes.argmax())
        with single_threaded_blas():
            largest = largest_singular(slices.matrix(f, self.scales))
        self._largest = self._gains[f] * max(largest, math.sqrt(norms[f % len(norms)].max()))
        self._sizes = np.minimum(sizes, self._largest)
        self._share = slices.rank_share
        elsewhere = 0.0 if recipe.equilibrated else slices.largest_elsewhere
        self._cutoff = self._share * max(self._largest, elsewhere)
        self._live = sizes > self._cutoff
        self.has_full_rank = bool(self._live.all())  # as far as the batches so far show

        is_one_for_all = slices.is_separable and (not recipe.damp or self._prefers_svd())
        size = len(sizes) if is_one_for_all else None if kind == "dense" else 1
        self._batches = batches_of(slices, self._live, size)
        self._parts: dict[int, list[tuple[np.ndarray, Solver]]] = {}
        self._least = np.full(len(sizes), np.inf)

        route = choose_route(slices, bool(recipe.damp), columns)
        self._work = route.factor_time / machine.DENSE_MULTIPLY_ADD
        at_once = min(team.workers, len(self._batches)) if self._takes_slices_apart() else 1
        self._at_once = at_once
        self._require(route.nbytes + route.scratch)
        count = 1 if is_one_for_all else len(sizes)
        size_of_all = count * (
            _MOST_DENSE * m * l * slices.dtype.itemsize if kind == "dense" else route.nbytes
        )
        is_wanted = recipe.reused or recipe.any_damp or size_of_all <= _CHEAP_TO_KEEP
        self._keeps = is_wanted and fits_in_memory(2 * size_of_all)

    @property
    def condition(self) -> float | None:
        """The largest singular value over the least that was kept, with the damping in both."""
        least = self._least.min()
        return (
            None
            if least == np.inf
            else max(1.0, math.hypot(self._largest, self._recipe.damp) / least)
        )

    def solve(
        self, packing: PackedColumns, b: np.ndarray, scale_b: bool = True, may_svd: bool = True
    ) -> np.ndarray:
        """The packed minimiser of least norm. `scale_b` says that b has rows of equal size."""
        m, l, _ = self._slices.shape
        x = packing.empty(l) if self._live.all() else packing.zeros(l)
        adapter = TileBatchAdapter(packing, self._slices, b, x, self.scales if scale_b else None)
        apart = self._takes_slices_apart()
        within = None if apart else packing.team

        def solve_batch(index: int) -> None:
            batch = self._batches[index]
            parts = self._parts.get(index) or self._factorise(index, within, may_svd)
            if self._keeps:
                self._parts[index] = parts
            for frequencies, solver in parts:
                adapter.solve(solver, frequencies, batch.entries.dtype, within)

        lanes = max(packing.lanes, machine.READING_ENTRY * self._slices.matrix_count)
        work = (0 if self._parts else self._work) + m * l * lanes
        with single_threaded_blas():
            for_each(solve_batch, len(self._batches), work, packing.team if apart else None)
        return x

    def _require(self, size: float) -> None:
        """Room for `size` bytes in each worker."""
        require_memory(self._at_once * size, "a factorisation", "use method='gs-tkgk'")

    def _takes_slices_apart(self) -> bool:
        """Whether each worker takes batches of its own, or all share one batch at a time."""
        is_large = self._kind == "dense" and is_shared_out(self._slices)
        return len(self._batches) > 1 and not is_large

    def _prefers_svd(self) -> bool:
        is_many = self._slices.is_separable and self._live.sum() >= machine.SVD_DAMPINGS
        return self._kind == "dense" and (
            self._recipe.any_damp or (is_many and self._recipe.damp > 0)
        )

    def _factorise(
        self, index: int, team: _core.Team | None, may_svd: bool
    ) -> list[tuple[np.ndarray, Solver]]:
        batch = self._batches[index]
        if self._kind == "dense":
            parts = self._dense_parts(batch, team if is_shared_out(self._slices) else None, may_svd)
        else:
            parts = self._sparse_parts(batch, may_svd)
        for frequencies, solver in parts:
            self._least[frequencies] = self._gains[frequencies] * solver.least
        return parts

    def _damps(self, batch: Batch) -> np.ndarray:
        """The damping beside each stored matrix."""
        if not self._recipe.damp:
            return np.zeros(len(batch.entries))
        return self._recipe.damp / self._gains[batch.frequencies]

    def _dense_parts(
        self, batch: Batch, team: _core.Team | None, may_svd: bool
    ) -> list[tuple[np.ndarray, Solver]]:
        """Try each factorisation on the frequencies that those before it could not serve."""
        m, l, _ = self._slices.shape
        ladder = (
            [self._cholesky]
            if self._recipe.damp
            else [self._lu]
            if m == l
            else [self._cholesky, self._qr]
        )
        parts: list[tuple[np.ndarray, Solver]] = []
        for factorise in [] if self._prefers_svd() else ladder:
            solver, serves = factorise(batch, team)
            if serves.all():
                return [*parts, (batch.frequencies, solver)]
            if serves.any():
                if len(solver.least) > 1:
                    solver, _ = factorise(_some(batch, serves), team)
                parts.append((batch.frequencies[serves], solver))
                batch = _some(batch, ~serves)
        if not may_svd and not self._prefers_svd():
            raise Refused("a slice lacks full rank")
        return [*parts, (batch.frequencies, self._svd(batch))]

    def _matrices(self, batch: Batch, copy: bool = False) -> np.ndarray:
        a = self._slices.dense(batch.entries, self.scales)
        return a.copy() if copy and np.may_share_memory(a, batch.entries) else a

    def _has_rank(self, solver: Solver | NormalEquations, batch: Batch) -> np.ndarray:
        return self._gains[batch.frequencies] * solver.least > CLEAR_OF_CUTOFF * self._cutoff

    def _lu(self, batch: Batch, team: _core.Team | None) -> tuple[Solver, np.ndarray]:
        solver = dense.LU(self._matrices(batch, copy=True), team)
        return solver, self._has_rank(solver, batch)

    def _qr(self, batch: Batch, team: _core.Team | None) -> tuple[Solver, np.ndarray]:
        matrices = self._matrices(batch)
        self._require(matrices.nbytes)
        solver = dense.QR(matrices, team)
        return solver, self._has_rank(solver, batch)

    def _cholesky(self, batch: Batch, team: _core.Team | None) -> tuple[Solver, np.ndarray]:
        solver = dense.Cholesky(self._matrices(batch), self._damps(batch), team)
        return solver, self._judge_normal_equations(solver, batch)

    def _judge_normal_equations(self, solver: NormalEquations, batch: Batch) -> np.ndarray:
        """Tell the solver its condition number. Returns the frequencies that it serves."""
        frequencies = batch.frequencies
        largest = np.hypot(self._sizes[frequencies], self._recipe.damp)
        conditions = largest / (self._gains[frequencies] * solver.least)
        serves = (self._eps * conditions**2 <= MOST_CONTRACTION) & self._has_rank(solver, batch)
        solver.condition = float(conditions[serves].max(initial=1))
        solver.allowed_error = self._recipe.allowed_error
        return serves

    @cached
    def _sharper_cutoff(self) -> float:
        """An SVD can tell singular values near the cutoff apart, so it needs a better estimate."""
        f = self._strongest
        largest = largest_singular(self._slices.matrix(f, self.scales), _POWER_STEPS)
        return max(self._cutoff, self._share * self._gains[f] * largest)

    def _svd(self, batch: Batch) -> Solver:
        which = b"" if self._slices.is_separable else batch.frequencies.tobytes()
        key = self._recipe.equilibrated, which
        svd = self._svds.get(key)
        if svd is None:
            matrices = self._matrices(batch)
            self._require(_SVD_BYTES * matrices.nbytes * 64 / np.finfo(matrices.dtype).bits)
            svd = dense.SVD(matrices)
            self._svds[key] = svd
        gains = self._gains[batch.frequencies]
        self.has_full_rank = False
        return svd.filtered(self._recipe.damp / gains, self._sharper_cutoff / gains, self._share)

    def _sparse_parts(self, batch: Batch, may_svd: bool) -> list[tuple[np.ndarray, Solver]]:
        (m, l, _), band = self._slices.shape, self._band
        f, damp = int(batch.frequencies[0]), float(self._damps(batch)[0])
        matrix = self._slices.matrix(f, self.scales)
        solver: Solver
        if band is not None and (damp or m != l):
            solver = sparse.BandedCholesky(matrix, damp, band.gram)
            if self._judge_normal_equations(solver, batch).all():
                return [(batch.frequencies, solver)]
        if band is not None and not damp and m == l:
            solver = sparse.BandedLU(matrix, band.below, band.above)
        else:
            solver = sparse.SparseLU(matrix, damp, self._sizes[f] / self._gains[f])

        serves = self._has_rank(solver, batch)
        if serves.all():
            return [(batch.frequencies, solver)]
        if m * l <= SMALL_SLICE and may_svd:
            return self._dense_parts(batch, None, may_svd)
        # No SVD can drop this slice's weak directions, so it is solved whole unless it is singular.
        resolved = _SINGULAR_EPS * (math.sqrt(max(m, l)) * float(np.finfo(float).eps) + self._eps)
        if m * l > SMALL_SLICE and solver.least[0] > resolved * self._sizes[f] / self._gains[f]:
            return [(batch.frequencies, solver)]
        raise Refused(
            f"a sparse {m} x {l} slice cannot be factorised without full rank; "
            "use method='auto', or tkgk.lstsq with damp"
        )


def _some(batch: Batch, chosen: np.ndarray) -> Batch:
    entries = batch.entries if len(batch.entries) == 1 else batch.entries[chosen]
    return Batch(batch.frequencies[chosen], entries)
