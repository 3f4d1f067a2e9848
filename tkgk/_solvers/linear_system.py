"""One consistent system, prepared once for all the attempts on it."""

from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.sweep_order import in_sweep_order
from .._request.request import Request
from .._support import machine
from .consistent import Consistent
from .costs import Costs
from .footprint import Footprint
from .inverted import Inverted
from .plan import Plan
from .refined import Refined
from .swept import Swept
from .thresholded import Thresholded


class LinearSystem:
    """Under "so" the rows may be stored shuffled. That copies B, so it is for few columns."""

    def __init__(self, request: Request, team: _core.Team) -> None:
        options, (m, l, _), columns = request.options, request.A.shape, request.B.shape[1]
        self._reserved = Footprint(request).require_at_start()
        self._request, self._team, self._peaks = request, team, request.scan(team)
        shuffles_once = isinstance(options.strategy, str) and options.strategy == "so"
        sweeps = options.method not in ("direct", "takshbm")
        if (
            options.method == "auto"
            and "strategy" not in options.named
            and request.constraints is None
        ):
            sweeps = False  # it starts with the rows as they are
        self._order = None
        if shuffles_once and sweeps and columns <= min(machine.REORDER_COLUMNS, l // 8):
            self._order = options.rng.permutation(m)
        self._slices = request.A.slices(request.dtype, team, self._order)
        self.costs = Costs(self._slices, columns)

    def formulate(self, plan: Plan) -> Consistent:
        request, slices = self._request, self._slices
        form: type[Consistent] = Refined if plan.in_single else Swept
        if plan.is_direct:
            Footprint(request).require(plan.options, plan.streams(request), is_transformed=True)
            form = Inverted
        elif self._order is not None and (
            slices.order is not None or plan.options.strategy == "so"
        ):
            is_kept = slices is request.A.prepared
            slices = in_sweep_order(slices, self._order, self._team, is_kept, self._reserved)
            strategy: str | np.ndarray = self._order[None] if slices.order is None else "is"
            plan = replace(plan, options=replace(plan.options, strategy=strategy))
        if request.constraints is not None:
            form = Thresholded
        return form(request, plan, slices, self._peaks, self._team)
