"""How much a factorisation of sparse slices fills in, judged from their pattern alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._tensor.slices import Slices

_SAMPLE = 8  # rows
_SPAN = 16  # times its length: a row that spans more is in no band that beats sweeps outright
_MESH_CUT_POWER = 2 / 3  # of its size: the widest cut of a mesh in three dimensions
# Nested dissection of a mesh whose widest cut has w points takes about this many w^3 operations
# and w^2 entries in SuperLU, as measured on grids in two and three dimensions.
_DISSECTION = 40
_TWIG_FRONT = 3  # the front of a tree's node in SuperLU, over its links: it orders A^T A
_MESH_LINKS = 3.5  # for each node: a mesh has at least 4
_TWIG_LINKS = 16  # the most that a node may have, to be pruned
_PRUNING_GAIN = 0.95  # a round must leave at most this share of the links
_SMALL_CORE = 500  # nodes, whose fill no longer matters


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
    order, by least degree, is about as good on a mesh. But a tree has wide fronts and no fill, so
    what is like a tree is first pruned as that order would prune it.
    """
    known = slices.derived.fill
    if augmented not in known:
        graph, twigs = _graph(slices, augmented), np.zeros(0)
        size = graph.shape[0]
        fronts = None if graph.nnz - size < _MESH_LINKS * size else _fronts(graph)
        if fronts is None or fronts.max() > size**_MESH_CUT_POWER:
            graph, twigs = _pruned(graph)
        if fronts is None or len(twigs):
            fronts = _fronts(graph)
        cut, twigs = fronts.max(), _TWIG_FRONT * twigs
        work = min(np.square(fronts).sum(), _DISSECTION * cut**3) + np.square(twigs).sum()
        entries = min(2 * fronts.sum(), _DISSECTION * cut**2) + 2 * twigs.sum()
        known[augmented] = float(work), float(entries + 2 * slices.stored)
    return known[augmented]


def _graph(slices: Slices, augmented: bool) -> Any:
    """A symmetric pattern, in which each node is linked to itself too."""
    import scipy.sparse

    indptr, indices = slices.pattern()
    links = np.ones(slices.stored, bool)
    graph = scipy.sparse.csr_matrix((links, indices, indptr), slices.shape[:2])
    has_diagonal = np.zeros(1, bool) if augmented else graph.diagonal()
    # Where the diagonal is mostly empty, rows and columns are numbered apart.
    if has_diagonal.mean() < 0.5:
        graph = scipy.sparse.bmat([[None, graph], [graph.T, None]], format="csr")
    else:
        graph = (graph + graph.T).tocsr()
    return (
        graph if has_diagonal.all() else graph + scipy.sparse.identity(graph.shape[0], bool, "csr")
    )


def _pruned(graph: Any) -> tuple[Any, np.ndarray]:
    """Eliminate nodes with fewer links than their neighbours, for as long as the links get fewer.

    Returns the graph that is left, and the links that each of those nodes had.
    """
    rng, twigs = np.random.default_rng(0), [np.zeros(0)]
    while graph.shape[0] > _SMALL_CORE:
        links = np.diff(graph.indptr) - 1
        ranks = links + rng.random(len(links))  # which breaks ties
        is_twig = ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
        is_twig &= links <= _TWIG_LINKS
        is_twig[ranks.argmax()] = False
        rows = graph[~is_twig]
        to_twigs = rows[:, is_twig & (links > 1)]
        rest = rows[:, ~is_twig] + to_twigs @ to_twigs.T
        if rest.nnz > _PRUNING_GAIN * graph.nnz:
            break
        graph = rest
        twigs.append(links[is_twig])
    return graph, np.concatenate(twigs)


def _fronts(graph: Any) -> np.ndarray:
    """How many later rows each step of the elimination touches."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = graph.shape[0]
    place = np.empty(size, np.int64)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
    # The step at which each row joins the front.
    joins = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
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
    (m, l, _), (indptr, indices) = slices.shape, slices.pattern()
    rows = np.count_nonzero(np.diff(indptr) * slices.row_scales)
    if min(rows, np.count_nonzero(np.bincount(indices, minlength=l))) < min(m, l):
        return False
    return not is_thorough or _core.structural_rank(indptr, indices, l) == min(m, l)
