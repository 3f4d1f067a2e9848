"""The one place where a system and its options are checked."""

import math
from typing import Any

import numpy as np

from .. import _core
from .._core import cached
from .._support.arguments import is_given, value_of
from .._support.arrays import as_operand, working_dtype
from .._support.notices import warn_caller
from .._support.scaling import extremes, norm_of, peak_of, row_peaks
from .._tensor.coefficients import Coefficients, as_complex, weighted_penalty, within
from .._tensor.matrix_free import is_matrix_free
from .._tensor.operator import coefficients_of
from .._tensor.product import multiply
from .._tensor.transforms.choice import require_unitary
from .constraints import check_constraints, check_support
from .options import METHODS, SWEEP_OPTIONS, Options, check_options
from .weights import Weights, check_weights, for_each_slice, weighted, with_nan_for_missing

# What each method takes beyond a plain A and B. Refusals and advice follow from this table.
_OPERATOR = "a LinearOperator, which gives only products and no entries"
_ENTRY_WEIGHTS = "weights that differ within a row of B"
_SUPPORT = "lstsq with a support, or with bounds that pin zeros"
_BOUNDED_SYSTEM, _BOUNDED_FIT = "solve with bounds or l1", "lstsq with bounds or l1"

_TAKES = {
    "gs-tkgk": {_BOUNDED_SYSTEM},
    "lsqr": {_OPERATOR, _ENTRY_WEIGHTS},
    # Only the planner names these.
    "lsqr on a support": {_OPERATOR, _ENTRY_WEIGHTS, _SUPPORT},
    "fista-newton": {_BOUNDED_FIT, _ENTRY_WEIGHTS},
}


class Request:
    """A, B, x0 and x_true with shapes that fit, as views with three axes, and the options.

    With weights, B is a copy that has been multiplied by their roots. With bounds, a complex
    system becomes a real one with twice the rows.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        *,
        x0: Any,
        x_true: Any,
        reg: Any = None,
        damps: np.ndarray | None = None,
        weights: Any = None,
        support: Any = None,
        bounds: Any = None,
        l1: Any = 0.0,
        transform: Any = None,
        takes_operators: bool = False,
        **options: Any,
    ) -> None:
        self._takes_operators = takes_operators
        # Sorting takes as long as ten steps, and a named maxiter rules out what needs it.
        method = str(value_of(options["method"])).lower()
        may_factorise = not is_given(options["maxiter"]) or method in ("auto", "direct")
        self.A = self._read("A", A, transform, sorts=may_factorise)
        require_unitary(self.A.transform, "a solve")
        B = B if weights is None else with_nan_for_missing(B)
        given = as_operand("B", B, may_be_empty=True)
        self.B = self.A.columns("B", given, 0)
        m, l, _ = self.A.shape
        self.x_shape = (l, *given.shape[1:])
        self.x0 = None if x0 is None else self._like_x("x0", x0)
        self.x_true = None if x_true is None else self._like_x("x_true", x_true)
        self.given_reg = None if reg is None else self._like_a("reg", reg)

        self.dtype = working_dtype(self.A.dtype, self.B.dtype)
        if any(v is not None and v.dtype.kind == "c" for v in (self.x0, self.given_reg)):
            self.dtype = np.result_type(self.dtype, np.complex64)
        if self.x_true is not None and self.x_true.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError("x_true is complex, but the system and its solution are real")
        self.options = check_options({**options, "x_true": x_true}, m, self.dtype)
        self.constraints = None
        has_l1 = not (isinstance(l1, float) and l1 == 0)
        if given.size and support is not None:
            support = check_support(support, self.x_shape, bool(self.A.tube_shape))
        if given.size and (has_l1 or bounds is not None or support is not None):
            self.constraints = check_constraints(bounds, l1, self.x_shape, self.dtype, support)
        self.weights: Weights | None = None
        if weights is not None and given.size:
            self.weights = check_weights(weights, given.shape, self.B.shape)
            self.B = weighted(self.B, self.weights, self.dtype)
        self.given_damps = damps
        self.least_damp = self.largest_damp = 0.0  # of the finite ones among those
        self.unequal_damps: np.ndarray | None = None  # for all n slices, with zero for infinity
        self.has_frequencies = True
        if damps is not None:
            self._take_damps(*for_each_slice(damps, self.A.transform, self.dtype.kind != "c"))
        if self.x0 is not None and self.support is not None:
            self.x0 = self.x0 * self.support
        if self.dtype.kind == "c" and self.constraints is not None and self.constraints.has_bounds:
            if self.operands_without_entries:
                raise TypeError("bounds on a complex system need entries, and not a LinearOperator")
            self._take_real_parts()

    def with_changes(self, **changes: Any) -> "Request":
        other = object.__new__(Request)
        other.__dict__ = vars(self) | changes
        for name in ("_prepared_a", "_truth_and_first_error"):
            other.__dict__.pop(name, None)
        return other

    @property
    def entry_shares(self) -> np.ndarray | None:
        return None if self.weights is None else self.weights.entry_shares

    @property
    def operands_without_entries(self) -> list[Coefficients]:
        return [each for each in (self.A, self.given_reg) if each and each.operator is not None]

    @property
    def support(self) -> np.ndarray | None:
        """With three axes."""
        if self.constraints is None or self.constraints.support is None:
            return None
        return self.constraints.support.reshape(self.x_shape[0], *self.B.shape[1:])

    @property
    def mask(self) -> np.ndarray | None:
        """The support, if that is the only constraint."""
        return self.support if self.constraints and self.constraints.is_support_only else None

    @property
    def differs_by_column(self) -> bool:
        """Whether each column of B may have a matrix of its own, by its weights or its support."""
        return self.entry_shares is not None or self.mask is not None

    @property
    def has_reg(self) -> bool:
        return self.given_reg is not None or self.unequal_damps is not None

    @property
    def reg(self) -> Coefficients | None:
        """The penalty, with any dampings by frequency. A factorisation can do without making it."""
        return self.given_reg if self.unequal_damps is None else self._reg_by_frequency

    @cached
    def _reg_by_frequency(self) -> Coefficients:
        assert self.unequal_damps is not None
        weights, workers = self.unequal_damps / self.largest_damp, self.options.workers
        return weighted_penalty(self.A, self.given_reg, weights, self.dtype, workers)

    def _take_damps(self, damps: np.ndarray, is_symmetric: bool) -> None:
        """Infinite ones narrow the transform to a band. Unequal finite ones become a penalty."""
        self.least_damp, self.largest_damp = extremes(damps)
        if not is_symmetric:
            self.A = as_complex(self.A)
            self.given_reg = self.given_reg and as_complex(self.given_reg)
        if self.largest_damp == np.inf:
            is_finite, shares = np.isfinite(damps), self.entry_shares
            damps = np.where(is_finite, damps, 0)
            self.has_frequencies, self.largest_damp = bool(is_finite.any()), float(damps.max())
            if self.constraints is not None or (shares is not None and np.ptp(shares, 2).any()):
                raise ValueError(
                    "an infinite damp cannot go with bounds, l1, support, or weights that differ "
                    "along a tube, since they couple the frequencies; give a large finite one"
                )
            if not self.has_frequencies:
                return
            banded = self.A.transform.with_band(is_finite)
            self.A = within(self.A, banded)
            self.given_reg = self.given_reg and within(self.given_reg, banded)
        if self.least_damp < self.largest_damp:
            self.unequal_damps = damps

    def _take_real_parts(self) -> None:
        """Bounds mean a real x, since complex numbers have no order."""
        is_real = self.A.dtype.kind != "c" and self.B.dtype.kind != "c"
        for name, x in (("x0", self.x0), ("x_true", self.x_true)):
            if x is not None and x.dtype.kind == "c" and (is_real or x.imag.any()):
                raise ValueError(f"{name} is complex, but bounds make this a real system in x")
        self.x0, self.x_true = (x if x is None else x.real for x in (self.x0, self.x_true))
        reg, self.unequal_damps, self.dtype = self.reg, None, np.finfo(self.dtype).dtype
        self.A = self.A.for_real_x(self.dtype, self.options.workers)
        self.B = np.concatenate([self.B.real, self.B.imag])
        if reg is not None and reg.dtype.kind == "c":
            reg = reg.for_real_x(self.dtype, self.options.workers)
        self.given_reg = reg
        if self.weights is not None:
            self.weights = self.weights.twice()

    def _read(
        self, name: str, value: Any, transform: Any = None, sorts: bool = True
    ) -> Coefficients:
        if not (self._takes_operators and is_matrix_free(value)):
            return coefficients_of(name, value, transform, sorts)
        if is_given(transform) and not isinstance(transform, str):
            raise ValueError(f"transform does not apply, since {name} is a LinearOperator")
        return Coefficients.of_operator(name, value)

    def _like_a(self, name: str, value: Any) -> Coefficients:
        other, tubes = self._read(name, value), self.A.transform.shape
        if (other.shape[1], other.transform.shape) != (self.A.shape[1], tubes):
            needed = ", ".join(map(str, (self.A.shape[1], *tubes)))
            shape = (*other.shape[:2], *other.tube_shape)
            raise ValueError(f"{name} has shape {shape}, but A needs (k, {needed})")
        if other.operator is not None:
            return other
        if other.prepared is None:
            assert other.tensor is not None
            return Coefficients.of(name, other.tensor, self.A.transform)
        return coefficients_of(name, value, self.A.transform)

    def _like_x(self, name: str, value: Any) -> np.ndarray:
        array = as_operand(name, value, may_be_empty=True)
        if array.shape != self.x_shape:
            raise ValueError(f"{name} has shape {array.shape}, but x has shape {self.x_shape}")
        return self.A.columns(name, array, 1)

    @cached
    def _prepared_a(self) -> Coefficients:
        return self.A.only_in(self.dtype, self.options.workers)

    def times(self, A: Coefficients, x: np.ndarray) -> np.ndarray:
        """For an operand such as A or reg, and an x with three axes."""
        if A.operator is not None:
            return A.operator.times(x[:, :, 0])[:, :, None]
        shaped = x.reshape(*x.shape[:2], *A.transform.shape)
        return multiply(A, "x", shaped, self.options.workers).reshape(-1, *x.shape[1:])

    def excess_of(self, x: np.ndarray, A: Coefficients | None = None) -> np.ndarray:
        """A * x - B, with the weights, in the caller's units."""
        image = self.times(A or self.A, x.reshape(len(x), *self.B.shape[1:]))
        return (image if self.weights is None else self.weights.roots * image) - self.B

    def residual_of(self, x: np.ndarray) -> float:
        """As in `Result`."""
        excess = self.excess_of(x, self.A if self.A.operator else self._prepared_a)
        return norm_of(excess) / (norm_of(self.B) or 1)

    def rse_of(self, x: np.ndarray) -> float:
        """As in `History`. Infinity without x_true."""
        if self.x_true is None:
            return math.inf
        truth, first = self._truth_and_first_error
        ratio = norm_of(x.reshape(truth.shape) - truth) / first
        return ratio * ratio

    @cached
    def _truth_and_first_error(self) -> tuple[np.ndarray, float]:
        truth = np.asarray(self.x_true, np.result_type(self.dtype, np.float64))
        return truth, norm_of(truth - (0 if self.x0 is None else self.x0)) or norm_of(truth) or 1.0

    def start_within_bounds(self) -> np.ndarray:
        """x0 or zero, clipped unless that leaves nothing to give a scale."""
        start = np.zeros((self.x_shape[0], *self.B.shape[1:])) if self.x0 is None else self.x0
        if self.constraints is None or not self.constraints.has_bounds:
            return start
        clipped = start.reshape(self.x_shape).clip(self.constraints.lower, self.constraints.upper)
        return (clipped if clipped.any() else start).reshape(start.shape)

    def scan(self, team: _core.Team, by_row: bool = False) -> tuple[Any, float]:
        """Refuse NaN and infinity. Returns the peak of B or of each row, and the start's."""
        peaks = row_peaks("B", self.B, team) if by_row else peak_of("B", self.B, team)
        if self.x_true is not None:
            peak_of("x_true", self.x_true, team)
        start = 0.0 if self.x0 is None else peak_of("x0", self.x0, team)
        return peaks, start if self.constraints is None else max(start, self.constraints.least_peak)


def _needs(request: Request, least_squares: bool) -> list[str]:
    needs = []
    if request.operands_without_entries:
        needs.append(_OPERATOR)
    if request.weights is not None and request.entry_shares is not None:
        needs.append(_ENTRY_WEIGHTS)
    if request.constraints is not None and not least_squares:
        needs.append(_BOUNDED_SYSTEM)
    elif request.constraints is not None:
        needs.append(_SUPPORT if request.constraints.is_support_only else _BOUNDED_FIT)
    return needs


def takes(method: str, request: Request, least_squares: bool) -> bool:
    return _TAKES.get(method, set()).issuperset(_needs(request, least_squares))


def check_method(request: Request, least_squares: bool) -> None:
    """Refuse a call that its method cannot serve, and warn of an option that has no effect."""
    options = request.options
    if needs := _needs(request, least_squares):
        error = TypeError if _OPERATOR in needs else ValueError
        able = [method for method in _TAKES if takes(method, request, least_squares)]
        if not able:
            raise error(f"{needs[-1]} does not apply to {needs[0]}; no method takes both")
        for argument, method in _chosen(options, least_squares):
            if missing := [need for need in needs if need not in _TAKES.get(method, ())]:
                names = [repr(name) for name in (*able, "auto") if name in METHODS]
                advice = f"name method={' or '.join(names)}"
                advice = "leave it out" if argument in SWEEP_OPTIONS else advice
                raise error(f"{argument} does not apply to {missing[0]}; {advice}")
    if "block_size" in options.named and options.method != "takshbm":
        warn_caller("block_size has no effect, since only method='takshbm' has blocks")
    is_an_order = isinstance(options.strategy, str) and options.strategy in ("so", "is", "rr")
    if not (is_an_order or options.sweeps or options.method == "auto"):
        warn_caller(f"strategy has no effect, since method={options.method!r} has no sweeps")


def _chosen(options: Options, least_squares: bool) -> list[tuple[str, str]]:
    """The arguments that choose a method, each with that method."""
    if "method" in options.named and options.method != "auto":
        return [(f"method={options.method!r}", options.method)]
    named = sorted(options.named & SWEEP_OPTIONS)
    chosen = [(name, "takshbm" if name == "block_size" else "gs-tkgk") for name in named]
    if not least_squares and options.method != "auto":
        chosen.append(("the default method, which sweeps over rows,", options.method))
    return chosen
