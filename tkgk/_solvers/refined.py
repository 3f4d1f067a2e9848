"""A * X = B by sweeps in single precision, refined on the residual in double.

Rounding in single precision would leave x with a part in A's null space, which no residual shows.
So A must first pass a test: sweeps on A Z = 0 take a random Z to zero only if A has full column
rank, and do so quickly only if it is well conditioned.
"""

from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.equations import equations
from .._operators.layout import FREQUENCY, IMAG
from .._operators.packed_columns import PackedColumns
from .._support.cached import cached
from .._support.scaling import exponent_of
from .._sweeps.goal import Goal
from .._sweeps.iteration import Iteration
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .consistent import Consistent, Equations
from .plan import Unsuited

TEST_COLUMNS = 8
# Each direction of a null space would leave about 1 in the squared norm of each column of Z. All of
# them fall below this by chance once in a million times.
_VANISHED = 0.02
_ROUND = 3e-5  # the share of the residual that a round in single precision can be sure to reach
_MARGIN = 0.8  # of a squared target, for the rounding between the two precisions


class Refined(Consistent):
    @cached
    def _iteration(self) -> Iteration:
        """On the slices in single precision."""
        slices = self.slices.derived.other_precision
        if slices is None:
            slices = self.slices.derived.other_precision = self.slices.rounded(
                _single(self.slices.dtype)
            )
        return Iteration(
            slices, equations(slices, self.team, weights=1.0), replace(self.options, rtol=_ROUND)
        )

    def find(self, chunk: Equations, observer: Observer) -> Outcome:
        iteration, packing = self._iteration, chunk.packing
        if not iteration.slices.derived.has_full_column_rank:
            self._test(iteration, observer)
        single = PackedColumns(
            iteration.slices,
            chunk.columns.stop - chunk.columns.start,
            _single(self.request.dtype),
            self.team,
        )
        start, rest, epochs = self.start(packing, chunk.columns), packing.empty(chunk.A.m), 0
        x = packing.zeros(chunk.A.l) if start is None else start
        residuals = chunk.A.apply(start, chunk.b, rest, plain=True)
        while residuals.sum() > chunk.targets.sum():
            norms = packing.column_norms(rest)
            scales = np.ldexp(1.0, -exponent_of(np.sqrt(norms)))
            # The rounds that are left share the digits equally.
            wanted = _MARGIN * chunk.targets.sum() / residuals.sum()
            wanted = max(wanted, self.eps**2)
            share = wanted ** (1 / np.ceil(np.log(wanted) / np.log(_ROUND**2)))
            goal = Goal(single.shares(share * norms * scales**2))
            b = _converted(packing, rest, single, scales)
            run = iteration.run(single, b, None, goal, self.options.maxiter - epochs, observer)
            if run.status != _core.Status.CONVERGED:
                raise Unsuited
            x += _converted(single, run.x, packing, 1 / scales)
            before, residuals = residuals.sum(), chunk.A.apply(x, chunk.b, rest, plain=True)
            epochs += run.epochs
            if not residuals.sum() < max(np.sqrt(share) * before, chunk.targets.sum()):
                raise Unsuited
        return Outcome(x, _core.Status.CONVERGED, epochs, residuals.sum())

    def _test(self, iteration: Iteration, observer: Observer) -> None:
        slices, (_, l, n) = iteration.slices, iteration.slices.shape
        packing = PackedColumns(slices, TEST_COLUMNS, slices.dtype, self.team)
        noise = np.random.default_rng(0).standard_normal((l, TEST_COLUMNS, n), np.float32)
        negligible = packing.shares(np.full(TEST_COLUMNS, _VANISHED))
        goal = Goal(0 * negligible, negligible=negligible)
        run = iteration.run(
            packing, None, packing.pack_x(noise, 0), goal, self.options.maxiter, observer
        )
        if run.x.any():
            raise Unsuited
        slices.derived.has_full_column_rank = True


def _single(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def _converted(
    source: PackedColumns, packed: np.ndarray, target: PackedColumns, scales: np.ndarray
) -> np.ndarray:
    """A packed array in another precision, whose tiles differ, with its columns times `scales`."""
    rows, parts = len(packed) // source.lanes, 2 if source.tiles[:, IMAG].any() else 1
    matrices = np.empty((len(source.weights), rows, source.columns * parts), source.real)
    _core.move_columns(
        False, source.tiles, source.tiles[:, FREQUENCY].copy(), matrices, 0, parts, packed
    )
    scaled, out = np.empty(matrices.shape, target.real), target.empty(rows)
    with np.errstate(under="ignore"):
        np.multiply(matrices, np.repeat(scales, parts), out=scaled, casting="same_kind")
    _core.move_columns(True, target.tiles, target.tiles[:, FREQUENCY].copy(), scaled, 0, parts, out)
    return out
