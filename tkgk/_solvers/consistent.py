"""A * X = B with each equation scaled to size 1, which no projection notices, and weighed back."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._operators.equations import equations
from .._operators.packed_columns import PackedColumns
from .._operators.slices import Slices
from .._request.request import Request
from .._support.scaling import exponent_of, power_of_two
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .formulation import ChunkResult, Formulation
from .plan import Plan
from .units import Units, unit_of_x

_TIGHT = 1e7  # eps: rounding may reach a tolerance below this


class Consistent(Formulation):
    """What sweeps and factorisations share. `peaks` are those of B's rows, and that of x0."""

    def __init__(
        self,
        request: Request,
        plan: Plan,
        slices: Slices,
        peaks: tuple[np.ndarray, float],
        team: _core.Team,
    ) -> None:
        order = slice(None) if slices.order is None else slices.order
        self._B, (b_peaks, x0_peak) = request.B[order], peaks
        b_peak, norms = b_peaks.max(), slices.stored_norms(team)
        in_use = norms.any(axis=0)
        if slices.is_even and in_use.all():  # the usual case, where one exponent serves all rows
            suggested = int(exponent_of(b_peak)) - slices.unit if b_peak else None
            exponents: Any = slices.unit
        else:
            b_peaks, exponents = b_peaks[order], slices.exponents
            sizes = (exponent_of(b_peaks) - exponents)[in_use & (b_peaks > 0)]
            suggested = int(sizes.max()) if sizes.size else None
        x_unit = unit_of_x(suggested, x0_peak, request.dtype)
        b_unit = int(exponent_of(b_peak)) if b_peak else slices.unit + x_unit
        super().__init__(request, plan, slices, Units(x_unit, b_unit, b_unit), team)

        self._row_exponents = exponents + x_unit
        if np.ndim(exponents):
            self._row_exponents[~in_use] = b_unit
        limit = np.finfo(request.dtype).maxexp // 2 - 16  # so that squares stay finite
        self._weights = np.exp2(
            np.minimum(np.maximum(self._row_exponents - b_unit, -1000.0), limit)
        )
        self.table = equations(slices, team, weights=self._weights)
        # About the norm of A, in the units of the residual for each unit of x.
        gain = power_of_two(slices.row_sizes(team).max(), slices.unit + x_unit - b_unit)
        self.gain = min(gain, 2.0**limit)

    @abc.abstractmethod
    def find(self, chunk: "Equations", observer: Observer) -> Outcome:
        """An x for some columns."""

    def solve_chunk(
        self, packing: PackedColumns, columns: slice, observer: Observer
    ) -> ChunkResult:
        b = packing.pack_b(self._B[:, columns], self._row_exponents)
        norms = packing.column_norms(b, self._weights)
        targets, reference = self.targets(packing, columns, norms, self.gain)
        size, system = float(norms.sum()), packing.system(self.slices, self.table)
        outcome = self.find(Equations(packing, columns, system, b, size, targets), observer)
        # It takes a pass over x, so it is found only where it may matter.
        is_tight = self.options.rtol < _TIGHT * self.eps
        is_rounding_of_use = is_tight or outcome.residual > targets.sum()
        return ChunkResult(
            x=outcome.x,
            status=outcome.status,
            epochs=outcome.epochs,
            residual=outcome.residual,
            size=size,
            measure=outcome.residual,
            reference=reference,
            rounding=self.rounding_level(size, self.gain, outcome.x) if is_rounding_of_use else 0,
            is_least=outcome.is_least,
            tensor=outcome.tensor,
        )


@dataclass
class Equations:
    """Some columns of B, packed, with the system A and the targets for the squared residual."""

    packing: PackedColumns
    columns: slice
    A: _core.System
    b: np.ndarray
    size: float  # ||B||^2
    targets: np.ndarray
