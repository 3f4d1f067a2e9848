"""A after the transform: one matrix for each frequency, in the form that the kernels read."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import cached
from .._support.arrays import in_precision
from .._support.rank import probe, rank_cutoff
from .._support.resources import kernels_for
from .._support.scaling import extremes, powers_of_two, row_blocks
from .tensor import grouped, require_room, steps
from .transforms.transform import Transform, spectrum_of
from .whole import WholeSystemNorms, in_unit

_KEPT_FACTORS = 2  # sets, by one Operator
_STRIP = 64  # rows that stay in cache while they are transposed


class Stack(NamedTuple):
    """Matrices of one number type, each flat in a row of `entries`, and their frequencies.

    In a separable tensor, a single matrix serves all the frequencies.
    """

    frequencies: np.ndarray
    entries: np.ndarray


class RowNorms(NamedTuple):
    """The squared norms of the stored rows."""

    by_frequency: np.ndarray  # or once for all, if A is separable
    largest: np.ndarray  # of each row


class Survey(NamedTuple):
    """Norms in units of 2**unit."""

    columns: np.ndarray  # the largest that each has at any frequency
    narrowest: float  # the least of those
    widest: float
    norm: float  # Frobenius's, of the strongest slice
    strongest: np.ndarray  # its stored entries


@dataclass
class KeptFactors:
    """The direct engine's last few sets of factors, by their recipes."""

    factors: dict[Any, Any] = field(default_factory=dict)

    def add(self, recipe: Any, factors: Any) -> None:
        """In a new dictionary, since other threads may be reading the old one."""
        self.factors = dict([*self.factors.items(), (recipe, factors)][-_KEPT_FACTORS:])


@dataclass
class Derived:
    """What has been made from some slices, and is kept with them for later solves."""

    row_norms: RowNorms | None = None
    row_sizes: np.ndarray | None = None
    survey: Survey | None = None
    digest: bytes | None = None
    equations: np.ndarray | None = None  # for bare sweeps, with each row at its own scale
    adjoint: "Slices | None" = None
    reordered: "Slices | None" = None  # with the rows in the order of a sweep
    other_precision: "Slices | None" = None
    real_rows: "Slices | None" = None
    banded: "Slices | None" = None  # with only some frequencies
    variant: "Slices | None" = None  # the last one: with weights, a penalty, or rows of one size
    lineage: tuple[Any, ...] = ()  # what these are a variant by
    # The direct engine's, whose types this layer does not know.
    band: Any = None
    fill: dict[bool, tuple[float, float]] = field(default_factory=dict)  # by `augmented`
    kept: KeptFactors = field(default_factory=KeptFactors)  # shared with all variants


@dataclass(frozen=True)
class Slices:
    """Slice f is factors[f] * diag(2**exponents) * the matrix of frequency f.

    A matrix is row-major, or in one CSR pattern for all frequencies. The exponents keep its entries
    near 1, whatever the scale of each row. With `order`, stored row i is the caller's row order[i].
    Any `row_weights`, below 1, multiply the rows too. What is `derived` is not pickled.
    """

    shape: tuple[int, int, int]
    transform: Transform
    dtype: np.dtype
    stacks: tuple[Stack, ...]
    indptr: np.ndarray | None
    indices: np.ndarray | None
    factors: np.ndarray
    exponents: np.ndarray
    order: np.ndarray | None = None
    row_weights: np.ndarray | None = None
    whole: WholeSystemNorms | None = None  # if these are only some frequencies of a system
    is_sorted: bool = True  # as in Tensor
    derived: Derived = field(default_factory=Derived, init=False, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "derived"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, derived=Derived())

    @property
    def is_sparse(self) -> bool:
        return self.indptr is not None

    @cached
    def matrix_count(self) -> int:
        """How many matrices are stored."""
        return sum(len(stack.entries) for stack in self.stacks)

    @property
    def is_separable(self) -> bool:
        """Whether one matrix serves all frequencies."""
        return self.matrix_count == 1

    @property
    def is_real_matrix(self) -> bool:
        """Whether one real matrix serves all frequencies."""
        return self.is_separable and self.stacks[0].entries.dtype.kind != "c"

    @property
    def stored(self) -> int:
        """The number of entries in one matrix."""
        return self.stacks[0].entries.shape[1]

    @property
    def nbytes(self) -> int:
        return sum(stack.entries.nbytes for stack in self.stacks)

    @cached
    def _exponent_range(self) -> tuple[int, int]:
        return extremes(self.exponents)

    @cached
    def unit(self) -> int:
        """The exponent of the largest row."""
        return self._exponent_range[1]

    @cached
    def is_even(self) -> bool:
        """Whether all rows share one scale."""
        return self.row_weights is None and self._exponent_range[0] == self.unit

    @property
    def row_scales(self) -> Any:
        """2**exponents times any weights, in units of 2**unit."""
        if self.is_even:
            return np.ones(len(self.exponents))
        powers = powers_of_two(np.maximum(self.exponents - self.unit, -1000))
        return powers if self.row_weights is None else powers * self.row_weights

    def variant(self, key: Any, make: Callable[[], "Slices"]) -> "Slices":
        """The slices that `make` derives from these. They are kept until another key comes."""
        lineage, slices = (*self.derived.lineage, key), self.derived.variant
        if slices is None or slices.derived.lineage != lineage:
            slices = make()
            slices.derived.lineage, slices.derived.kept = lineage, self.derived.kept
            self.derived.variant = slices
        return slices

    def digest(self) -> bytes:
        """It is the same for equal slices, though they were made apart."""
        if self.derived.digest is None:
            digest = hashlib.sha256(repr((self.shape, self.dtype)).encode())
            arrays = self.indptr, self.indices, self.factors, self.exponents
            for array in (*arrays, *(entries for _, entries in self.stacks)):
                digest.update(b"" if array is None else np.ascontiguousarray(array).view("B").data)
            self.derived.digest = digest.digest()
        return self.derived.digest

    def with_equal_rows(self) -> "Slices":
        """The stored rows, without their exponents."""
        whole = None if self.whole is None else replace(self.whole, largest=-np.inf)
        exponents = np.zeros_like(self.exponents)
        return self.variant("equal rows", lambda: replace(self, exponents=exponents, whole=whole))

    def weighted(self, roots: np.ndarray, team: _core.Team) -> "Slices":
        """The same entries, not copied, with each row times its root."""
        norms, (mantissas, powers) = self.row_norms(team), np.frexp(roots)
        exponents, in_use = self.exponents + powers, roots > 0
        if self.stored:
            in_use &= norms.largest > 0
        if in_use.any():  # the others must not set the unit
            exponents[~in_use] = exponents[in_use].min()
        slices = replace(self, exponents=exponents, row_weights=mantissas)
        slices.derived.row_norms = norms
        return slices

    def _stored_at(self, wanted: np.ndarray) -> np.ndarray:
        """The stored entries of each of those frequencies. For a single one they are a view."""
        if self.is_separable:
            return np.broadcast_to(self.stacks[0].entries, (len(wanted), self.stored))
        out = np.empty((len(wanted), self.stored), self.stacks[0].entries.dtype)
        for frequencies, entries in self.stacks:
            places = np.searchsorted(frequencies, wanted).clip(max=len(frequencies) - 1)
            is_here = frequencies[places] == wanted
            if len(wanted) == 1 and is_here[0]:
                return entries[places[0], None]
            out[is_here] = entries[places[is_here]]
        return out

    def entries_at(self, frequencies: np.ndarray) -> np.ndarray:
        """The stored entries of each, times its factor. They may be a view."""
        entries, factors = self._stored_at(frequencies), self.factors[frequencies, None]
        return entries if (factors == 1).all() else entries * factors

    def dense(self, entries: np.ndarray, row_scales: np.ndarray | None = None) -> np.ndarray:
        """Some stored matrices as a batch, with their rows scaled. It may be a view."""
        m, l, _ = self.shape
        if self.indptr is None:
            a = entries.reshape(-1, m, l)
        else:
            a = np.zeros((len(entries), m, l), entries.dtype)
            a[:, np.repeat(np.arange(m), np.diff(self.indptr)), self.indices] = entries
        return a if row_scales is None else a * row_scales.astype(a.real.dtype)[:, None]

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """`indptr` and `indices`, for dense slices too."""
        if self.indptr is not None and self.indices is not None:
            return self.indptr, self.indices
        m, l, _ = self.shape
        return np.arange(m + 1, dtype=np.int64) * l, np.tile(np.arange(l, dtype=np.int32), m)

    def row_norms(self, team: _core.Team) -> RowNorms:
        if self.derived.row_norms is None:
            (m, l, _), kernels = self.shape, kernels_for(self.dtype)
            found = _core.row_norms(kernels, team, self.stacks, self.indptr, m, l)
            self.derived.row_norms = RowNorms(*found)
        return self.derived.row_norms

    def row_sizes(self, team: _core.Team) -> np.ndarray:
        """The largest norm that each row has at any frequency, in units of 2**unit."""
        if self.derived.row_sizes is None:
            sizes = np.sqrt(self.row_norms(team).largest)
            sizes *= self.largest_gain
            self.derived.row_sizes = sizes if self.is_even else sizes * self.row_scales
        return self.derived.row_sizes

    def slice_norms(self, team: _core.Team) -> np.ndarray:
        """Frobenius's at each frequency, in units of 2**unit."""
        squares = (self.row_norms(team).by_frequency * self.row_scales**2).sum(axis=1)
        return np.abs(self.factors) * np.sqrt(squares)

    def largest_row(self, team: _core.Team) -> float:
        """Of the whole system."""
        _, own = extremes(self.row_sizes(team))
        return own if self.whole is None else max(own, in_unit(self.whole.largest_row, self.unit))

    @property
    def rank_share(self) -> float:
        """Of the largest singular value: up to this, one counts as zero."""
        m, l, n = self.shape
        return rank_cutoff(self.dtype, (m, l, n if self.whole is None else self.whole.n))

    @property
    def largest_elsewhere(self) -> float:
        """The largest singular value of the whole, if these are only some of its frequencies."""
        return 0.0 if self.whole is None else in_unit(self.whole.largest, self.unit)

    @cached
    def largest_gain(self) -> float:
        """Only separable slices have factors other than 1."""
        return float(np.abs(self.factors).max()) if self.is_separable else 1.0

    @cached
    def phases(self) -> np.ndarray | None:
        """Of the factors, unless they are all 1."""
        if not self.is_separable or (self.factors == 1).all():
            return None
        sizes = np.abs(self.factors)
        return np.divide(self.factors, sizes, out=np.ones_like(self.factors), where=sizes > 0)

    def survey(self, team: _core.Team) -> Survey:
        if self.derived.survey is None:
            (m, l, _), scales = self.shape, None if self.is_even else self.row_scales
            stored = self.stacks, self.indptr, self.indices, m, l
            found = _core.survey(kernels_for(self.dtype), team, *stored, scales, self.largest_gain)
            self.derived.survey = Survey(*found)
        return self.derived.survey

    def largest_singular(
        self, team: _core.Team, steps: int, column_sizes: np.ndarray | None = None
    ) -> float:
        """Of the strongest slice, with its columns over any sizes. It is never too large."""
        (m, l, _), scales = self.shape, None if self.is_even else self.row_scales
        matrix = self.survey(team).strongest, self.indptr, self.indices, m, l
        return self.largest_gain * _core.largest_singular(
            kernels_for(self.dtype), *matrix, scales, column_sizes, probe(l), steps
        )

    def sparse(self, values: np.ndarray) -> Any:
        """A SciPy CSR array with those entries."""
        import scipy.sparse

        return scipy.sparse.csr_array((values, self.indices, self.indptr), shape=self.shape[:2])

    def adjoint(self) -> "Slices":
        """The slices of A^H."""
        if self.derived.adjoint is None:
            self.derived.adjoint = self._transposed()
        return self.derived.adjoint

    def _transposed(self) -> "Slices":
        m, l, n = self.shape
        scales = self.row_scales.astype(np.finfo(self.dtype).dtype)
        require_room("the transpose of A", self.nbytes)
        indptr = indices = None
        if self.indptr is None:
            moved = [_dense_adjoints(entries, m, l, scales) for _, entries in self.stacks]
        else:
            indptr, indices, moved = self._sparse_adjoints(scales)
        arrays = self.restacked(moved), indptr, indices, self.factors.conj(), np.full(l, self.unit)
        return Slices((l, m, n), self.transform, self.dtype, *arrays, whole=self.whole)

    def _sparse_adjoints(
        self, scales: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The pattern and the stacks of (diag(scales) M)^H."""
        (m, l, _), (bounds, columns) = self.shape, self.pattern()
        indptr, order = grouped(columns, l)
        rows = np.repeat(np.arange(m, dtype=np.int32), np.diff(bounds))
        indices = np.empty_like(rows)
        for some in steps(self.stored):
            indices[some] = rows[order[some]]
        del rows
        moved = [np.empty_like(entries) for _, entries in self.stacks]
        for (_, entries), out in zip(self.stacks, moved, strict=True):
            for matrices in row_blocks(entries):
                for some in steps(self.stored):
                    block = entries[matrices].take(order[some], axis=1).conj()
                    out[matrices, some] = block if self.is_even else block * scales[indices[some]]
        return indptr, indices, moved

    def restacked(self, entries: list[np.ndarray]) -> tuple[Stack, ...]:
        """Stacks for the same frequencies, with other entries."""
        pairs = zip(self.stacks, entries, strict=True)
        return tuple(Stack(stack.frequencies, new) for stack, new in pairs)

    def rounded(self, dtype: np.dtype) -> "Slices":
        """The same tensor in the precision of `dtype`."""
        require_room("A in another precision", self.nbytes / 2)
        with np.errstate(under="ignore"):
            entries = [each.astype(in_precision(each.dtype, dtype)) for _, each in self.stacks]
        return replace(self, dtype=dtype, stacks=self.restacked(entries))

    def as_complex(self) -> "Slices":
        """The same tensor, with the full spectrum that a complex one has."""
        if self.dtype.kind == "c":
            return self
        dtype = np.result_type(self.dtype, "F")
        spectrum, entries = spectrum_of(self.transform, self.dtype), self.stacks[0].entries
        wanted = spectrum_of(self.transform, dtype).kept
        factors = spectrum.completed(self.factors, 0)[wanted]
        # In a band of one frequency, the one matrix may be complex: its partner needs another.
        if not self.is_separable or entries.dtype.kind == "c":
            kept = self._stored_at(np.arange(spectrum.count)).astype(dtype, copy=False)
            entries = spectrum.completed(kept, 0)
            entries = entries if self.transform.band is None else entries[wanted]
        stack = Stack(np.arange(len(wanted)), entries)
        return replace(self, dtype=dtype, stacks=(stack,), factors=factors)


def _dense_adjoints(entries: np.ndarray, m: int, l: int, row_scales: np.ndarray) -> np.ndarray:
    """(diag(row_scales) M)^H for each m x l matrix M of a stack."""
    matrices = entries.reshape(-1, m, l)
    out = np.empty((len(matrices), l, m), entries.dtype)
    for batch in row_blocks(entries):
        for top in range(0, m, _STRIP):
            rows = slice(top, top + _STRIP)
            strip = matrices[batch, rows].conj() * row_scales[rows, None]
            out[batch, :, rows] = strip.transpose(0, 2, 1)
    return out.reshape(entries.shape)
