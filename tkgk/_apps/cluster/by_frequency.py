"""A is a Dask array, and each group of frequencies is solved where it lies."""

import math
import uuid
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from ..._problem.options import Options
from ..._problem.request import Request
from ..._problem.stopping import StoppingRule
from ..._support.resources import in_units
from ..._tensor.operator import Operator, for_solves_in, of_spectra
from ..._tensor.transforms.choice import Identity
from ..._tensor.transforms.transform import Transform, spectrum_of
from . import early_stop, groups
from .call import Call, column_ranges
from .regrouping import Grouping, Room, slice_bytes

_COPIES_OF_A_SLICE = 3  # its pieces, their union, and the form that the kernels read


class _Part(NamedTuple):
    """One group of frequencies and one range of columns, with the keys of its arrays."""

    task: groups.Task
    x0: Any
    inputs: tuple[Any, ...]


_Place = tuple[int, int]  # the numbers of a range and of a group
_Parts = dict[_Place, _Part]
_Keys = tuple[dict[_Place, Any], list[Any]]  # of each part's answer, and of each range's reports


@dataclass(frozen=True)
class Groups:
    """A Dask array with an `Operator` for each chunk."""

    grouping: Grouping
    operators: da.Array

    @classmethod
    def of(cls, name: str, A: da.Array, grouping: Grouping) -> "Groups":
        slices = grouping.slices_of(name, A, -1, is_operand=False)
        operators = slices.map_blocks(of_spectra, meta=np.empty((0, 0, 0), object))
        return cls(grouping, dask.optimize(operators)[0])


def grouping_for(A: da.Array, transform: Transform, dtype: np.dtype, room: Room) -> Grouping:
    """For a solve in that type. A real A stays real where it has the slices of a complex B."""
    real = np.finfo(dtype).dtype
    is_real = A.dtype.kind != "c" and transform.keeps_reals
    if is_real and spectrum_of(transform, real).count == spectrum_of(transform, dtype).count:
        dtype = real
    size = slice_bytes(A, transform, dtype)
    if _COPIES_OF_A_SLICE * size > room.worker_bytes:
        raise MemoryError(
            f"one slice of A takes {in_units(size)}, and a worker needs {_COPIES_OF_A_SLICE} times "
            f"that, but has {in_units(room.worker_bytes)}; use larger workers, or float32"
        )
    return Grouping.of(A, transform, dtype, room.block_bytes)


def coupling_option(call: Call, transform: Transform) -> str:
    """The name of an option that keeps the frequencies from being solved apart, if there is one."""
    has_bounds = any(np.ndim(side) or np.isfinite(side) for side in call.bounds)
    tubes = () if call.weights is None else call.weights.shape[1:][-len(transform.shape) :]
    are_tubes_whole = transform.n > 1 and not isinstance(transform, Identity)
    found = {
        "bounds": has_bounds,
        "l1": call.options["l1"] != 0,
        "support": call.support is not None,
        "damp='auto'": isinstance(call.damp, str),
        "weights along the tubes": are_tubes_whole and math.prod(tubes) > 1,
    }
    return next((name for name, is_given in found.items() if is_given), "")


def by_frequency(A: Groups, call: Call, request: Request, damps: Any) -> tuple[Any, Any]:
    """`damps` is None for `solve`, a number, or one for each of all n slices."""
    grouping, (m, l, _), p = A.grouping, request.A.shape, request.B.shape[1]
    has_columns = call.B.ndim >= 2 + len(request.A.tube_shape)
    ranges = column_ranges(
        call.B.chunks[1] if has_columns else (1,), max(m, l) * max(grouping.sizes)
    )
    widths, graph = tuple(map(len, ranges)), _Graph(A.operators)

    def with_all_axes(array: da.Array) -> da.Array:
        array = array if has_columns else array[:, None]
        return array if array.ndim > 2 else array[:, :, None]

    B, weights = with_all_axes(call.B), None
    if call.weights is not None:
        weights = call.weights[:, *[None] * (B.ndim - 1)] if call.weights.ndim == 1 else None
        weights = with_all_axes(call.weights) if weights is None else weights
        B = da.ma.filled(B if B.dtype.kind in "fc" else B.astype(float), np.nan)
        B = da.where(weights == 0, np.zeros((), B.dtype), B)
        weights = graph.take(_weights_in_groups(weights, B.shape, grouping, widths))
    B = graph.take(grouping.slices_of("B", B, widths, is_operand=True))
    x0 = None
    if call.x0 is not None:
        x0 = graph.take(grouping.slices_of("x0", with_all_axes(call.x0), widths, is_operand=True))
    reg = _penalty(call.reg, grouping, request, graph)

    options = {name: value for name, value in call.options.items() if name != "atol"}
    spectrum_type = spectrum_of(grouping.transform, grouping.dtype).kinds[0][1]
    kind = np.result_type(request.dtype, spectrum_type)  # Dask gives all pieces the first one's
    pieces: dict[tuple[int, int, int], tuple[Any, ...]] = {}
    parts: dict[tuple[int, int], _Part] = {}
    for j, columns in enumerate(ranges):
        for g, (share, frequencies) in enumerate(zip(*_shares(grouping, damps), strict=True)):
            if not share:
                pieces[0, j, g] = (partial(np.zeros, (l, len(columns), len(frequencies)), kind),)
                continue
            damp = damps[frequencies] if isinstance(damps, np.ndarray) else damps
            atol = request.options.atol * math.sqrt(len(columns) / p)
            task = groups.Task(call.function, options, columns, frequencies, damp, share, atol)
            inputs = (A.operators.name, 0, 0, g), _key(B, j, g), _key(weights, j, g), reg(g)
            parts[j, g] = _Part(task, _key(x0, j, g), inputs)
    by_range = [[place for place in parts if place[0] == j] for j in range(len(ranges))]
    if call.least_squares and _may_stop_early(request):
        solved, verdicts = _together(graph, parts, by_range, request.options)
    else:
        solved, verdicts = _apart(graph, parts, by_range, request)
    for (j, g), key in solved.items():
        pieces[0, j, g] = partial(groups.x_of, kind), key, verdicts[j]
    x = grouping.tubes_of(graph.array(pieces, ((l,), widths, grouping.sizes), kind), request.dtype)
    return x.reshape(request.x_shape), graph.delayed(groups.all_reports, verdicts)


def _may_stop_early(request: Request) -> bool:
    options = request.options
    is_lsqr = options.method == "lsqr" or not options.names_a_way
    return is_lsqr and (options.is_cut_short or StoppingRule(options, request.dtype).is_loose)


def _apart(graph: "_Graph", parts: _Parts, by_range: list[list[_Place]], request: Request) -> _Keys:
    """Each part runs to its own end, once it knows the norms of the whole."""
    solved, verdicts, transform = {}, [], request.A.transform
    for places in by_range:
        own = {at: graph.add(groups.survey, parts[at].task, *parts[at].inputs) for at in places}
        combine = partial(groups.combined, transform.n)
        whole = graph.add(combine, isinstance(transform, Identity), list(own.values()))
        for at in places:
            task, x0, inputs = parts[at]
            solved[at] = graph.add(groups.solve, task, own[at], whole, x0, *inputs)
        judge = partial(groups.judged, parts[places[0]].task)
        verdicts.append(
            graph.add(judge, request.options.rtol, whole, [solved[at] for at in places])
        )
    return solved, verdicts


def _together(
    graph: "_Graph", parts: _Parts, by_range: list[list[_Place]], options: Options
) -> _Keys:
    """All parts make up one run of LSQR."""
    multiple: Any = 1.0
    if any(x0 is not None and np.any(task.damp) for task, x0, _ in parts.values()):
        terms = [
            graph.add(early_stop.slope_at_x0, task, x0, *inputs)
            for task, x0, inputs in parts.values()
        ]
        multiple = graph.add(early_stop.best_multiple, None, terms)
    verdict = None
    for steps in early_stop.rounds(options):
        runs = [
            graph.add(partial(early_stop.run, steps), task, verdict, multiple, x0, *inputs)
            for task, x0, inputs in parts.values()
        ]
        verdict = graph.add(partial(early_stop.merged, steps), options, verdict, runs)
    numbers, solved, verdicts = {at: number for number, at in enumerate(parts)}, {}, []
    for at, (task, x0, inputs) in parts.items():
        solved[at] = graph.add(
            partial(early_stop.combined, numbers[at]), task, verdict, multiple, x0, *inputs
        )
    for places in by_range:
        judge = partial(early_stop.judged, [numbers[at] for at in places])
        verdicts.append(
            graph.add(judge, parts[places[0]].task, verdict, [solved[at] for at in places])
        )
    return solved, verdicts


def _key(array: da.Array | None, j: int, g: int) -> Any:
    return None if array is None else (array.name, 0, j, g if array.numblocks[2] > 1 else 0)


def _shares(grouping: Grouping, damps: Any) -> tuple[np.ndarray, list[np.ndarray]]:
    """Of each group in what is solved for, and its frequencies."""
    shares = grouping.shares
    if isinstance(damps, np.ndarray):
        shares = shares * [np.isfinite(damps[each]).mean() for each in grouping.frequencies]
    return shares / shares.sum(), grouping.frequencies


def _weights_in_groups(
    weights: da.Array, shape: tuple[int, ...], grouping: Grouping, widths: tuple[int, ...]
) -> da.Array:
    if math.prod(weights.shape[2:]) > 1:  # under the identity, they go with their slices
        return grouping.slices_of("weights", da.broadcast_to(weights, shape), widths, False)
    by_entry = da.broadcast_to(weights.reshape(*weights.shape[:2], 1), (*shape[:2], 1))
    return by_entry.rechunk((-1, widths, -1))


def _penalty(reg: Any, grouping: Grouping, request: Request, graph: "_Graph") -> Any:
    """The key of the penalty for each group. One that is not lazy goes to each worker whole."""
    if isinstance(reg, da.Array):
        name = graph.take(Groups.of("reg", reg, grouping).operators).name
        return lambda g: (name, 0, 0, g)
    key = None
    if reg is not None:
        transform: Any = grouping.transform.with_band(None)
        operator = Operator(reg, transform=transform)
        key = graph.add(groups.Penalty, for_solves_in(operator, request.dtype))
    return lambda _: key


class _Graph:
    """One layer for all tasks. A `Delayed` for each would take time quadratic in the groups."""

    def __init__(self, first: da.Array) -> None:
        self._name, self._inputs = f"tkgk-{uuid.uuid4().hex}", [first]
        self._tasks: dict[Any, Any] = {}

    def take(self, array: da.Array) -> da.Array:
        """Optimised here, so that x and the reports share the same tasks."""
        self._inputs += dask.optimize(array)
        return self._inputs[-1]

    def add(self, function: Any, constant: Any, *keys: Any) -> tuple[str, int]:
        """The key of function(constant, the values of those keys)."""
        key = f"{getattr(function, 'func', function).__name__}-{self._name}", len(self._tasks)
        self._tasks[key] = partial(function, constant), *keys
        return key

    def _with(self, name: str, last: dict[Any, Any]) -> HighLevelGraph:
        graph = HighLevelGraph.from_collections(self._name, self._tasks, self._inputs)  # type: ignore[arg-type]
        return HighLevelGraph(
            {**graph.layers, name: last}, {**graph.dependencies, name: {self._name}}
        )

    def array(self, pieces: dict[Any, Any], chunks: Any, dtype: np.dtype) -> da.Array:
        name = f"x-{self._name}"
        last = {(name, *place): task for place, task in pieces.items()}
        return da.Array(self._with(name, last), name, chunks, dtype)

    def delayed(self, function: Any, keys: list[Any]) -> Delayed:
        name = f"reports-{self._name}"
        return Delayed(name, self._with(name, {name: (function, keys)}))
