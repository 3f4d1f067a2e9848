"""How much a factorisation of sparse slices fills in, judged from their pattern alone."""

import math
from dataclasses import dataclass

import numpy as np

from .._operators.slices import Slices
from .._support import machine

_SAMPLE = 8  # rows
_SPAN = 16  # times its length: a row that spans more is in no band that beats sweeps outright


@dataclass(frozen=True)
class Band:
    """The diagonals of A below and above the main one, and those below it in the Gram matrix."""

    below: int
    above: int
    gram: int


def band_of(slices: Slices) -> Band:
    if slices.derived.band is None:
        m, l, _ = slices.shape
        indptr, indices = slices.pattern()
        rows = np.flatnonzero(np.diff(indptr))
        first, last = indices[indptr[rows]], indices[indptr[rows + 1] - 1]
        below, above = int((rows - first).max(initial=0)), int((last - rows).max(initial=0))
        gram = int((last - first).max(initial=0))
        if m < l:  # rows meet in the Gram matrix if their ranges of columns overlap
            earliest_start = np.minimum.accumulate(first[::-1])[::-1]
            farthest = rows[np.searchsorted(earliest_start, last, side="right") - 1]
            gram = int((farthest - rows).max(initial=0))
        slices.derived.band = Band(below, above, gram)
    return slices.derived.band


def sparse_fill(slices: Slices, augmented: bool) -> tuple[float, float]:
    """The multiply-adds of a sparse LU factorisation of one slice, and its entries.

    Both come from the fronts of a reverse Cuthill-McKee order, which takes linear time. SuperLU's
    own order is seldom worse, and on graphs like trees it is far better.
    """
    known = slices.derived.fill
    if augmented not in known:
        fronts = _fronts(slices, augmented)
        cut = fronts.max()
        work = min(np.square(fronts).sum(), machine.CUT_WORK * cut**3)
        entries = min(2 * fronts.sum(), machine.CUT_ENTRIES * cut**2)
        known[augmented] = float(work), float(entries + 2 * slices.stored)
    return known[augmented]


def _fronts(slices: Slices, augmented: bool) -> np.ndarray:
    """How many later rows each step of the elimination touches."""
    import scipy.sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    indptr, indices = slices.pattern()
    links = np.ones(slices.stored, bool)
    graph = scipy.sparse.csr_matrix((links, indices, indptr), slices.shape[:2])
    # Where the diagonal is mostly empty, rows and columns are numbered apart.
    if augmented or graph.diagonal().mean() < 0.5:
        graph = scipy.sparse.bmat([[None, graph], [graph.T, None]], format="csr")
    else:
        graph = (graph + graph.T).tocsr()
    size = graph.shape[0]
    place = np.empty(size, np.int64)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
    joins = place.copy()  # the step at which each row joins the front
    linked = np.flatnonzero(np.diff(graph.indptr))
    if len(linked):
        earliest = np.minimum.reduceat(place[graph.indices], graph.indptr[linked])
        joins[linked] = np.minimum(joins[linked], earliest)
    return np.cumsum(np.bincount(joins, minlength=size) - 1, dtype=np.float64)


def may_be_banded(slices: Slices) -> bool:
    """Whether a few rows all span little more than their length. That is quick to see."""
    indptr, indices = slices.pattern()
    for row in range(0, slices.shape[0], math.ceil(slices.shape[0] / _SAMPLE)):
        start, end = indptr[row : row + 2].tolist()
        if end > start and indices[end - 1] - indices[start] > _SPAN * (end - start):
            return False
    return True


def has_full_structural_rank(slices: Slices, is_thorough: bool) -> bool:
    """Whether some entries in this pattern would give full rank.

    Unless it `is_thorough`, it only counts the rows and columns that have any.
    """
    import scipy.sparse
    from scipy.sparse.csgraph import structural_rank

    (m, l, _), (indptr, indices) = slices.shape, slices.pattern()
    rows = np.count_nonzero(np.diff(indptr) * slices.row_scales)
    if min(rows, np.count_nonzero(np.bincount(indices, minlength=l))) < min(m, l):
        return False
    if not is_thorough:
        return True
    graph = scipy.sparse.csr_matrix((np.ones(slices.stored, bool), indices, indptr), (m, l))
    return structural_rank(graph) == min(m, l)
