"""Which kind of factorisation suits some slices, and what it costs, from their pattern alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._support import machine
from ..._tensor.slices import Slices

_ASSEMBLY_BYTES = 20  # for each entry on its way from CSR into a band
_SAMPLE = 8  # rows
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
class Route:
    """A kind of factorisation: "dense", "banded" or "sparse"; and its cost for all slices."""

    kind: str
    factor_time: float
    column_time: float  # for each column of B
    nbytes: float  # of the factors of one slice, unless it needs QR or the SVD
    scratch: float = 0  # the bytes that making them takes beyond that

    def time(self, columns: int) -> float:
        return self.factor_time + columns * self.column_time


def real_products(slices: Slices) -> tuple[float, float]:
    """The real multiply-adds for one entry of all stored matrices: with itself, and with B."""
    itself = sum(
        len(entries) * (4 if entries.dtype.kind == "c" else 1) for _, entries in slices.stacks
    )
    if not slices.is_separable:
        return itself, itself
    numbers = slices.shape[2] * (2 if slices.dtype.kind == "c" else 1)
    return itself, numbers * (1 if itself == 1 else 2)


def choose_route(slices: Slices, damped: bool, columns: int) -> Route:
    """The cheapest route."""
    routes = [dense_route(slices, damped)]
    if slices.is_sparse:
        routes.append(banded_route(slices, damped))
        narrow = routes[-1].nbytes <= machine.WIDEST_BAND * slices.stored * slices.dtype.itemsize
        known = min(route.time(columns) for route in routes)
        if not narrow and may_repay_finding_the_fill(slices, damped, known):
            routes.append(_sparse_route(slices, damped))
    return min(routes, key=lambda route: route.time(columns))


def _factorisations(slices: Slices, damped: bool) -> tuple[float, int]:
    """The real multiply-adds for one in each factorisation, and their number."""
    each, _ = real_products(slices)
    if slices.is_separable and damped:  # the damping differs beside each frequency's gain
        return each * len(slices.factors), len(slices.factors)
    return each, slices.matrix_count


def dense_route(slices: Slices, damped: bool) -> Route:
    m, l, _ = slices.shape
    short, (factoring, solving) = min(m, l), real_products(slices)
    rate = machine.MULTIPLY_ADD_NS * np.finfo(slices.dtype).bits / 64
    factor, column = short**3 / 3 * factoring, short**2
    if _is_a_fit(slices, damped):
        factor = m * l * short / 2 * factoring + short**3 / 6 * _factorisations(slices, damped)[0]
        factor, column = min(factor, svd_time(slices) / rate), m * l + short**2
    is_copied = m != l and (slices.is_sparse or not slices.is_even)
    nbytes = (short**2 + (m * l if is_copied else 0)) * slices.stacks[0].entries.itemsize
    return Route("dense", rate * factor, rate * column * solving, nbytes)


def svd_time(slices: Slices) -> float:
    m, l, _ = slices.shape
    work = m * l * min(m, l) / 2 + min(m, l) ** 3
    return machine.SVD_OVER_CHOLESKY * machine.MULTIPLY_ADD_NS * work * real_products(slices)[0]


def banded_route(slices: Slices, damped: bool) -> Route:
    m, l, _ = slices.shape
    band, size = band_of(slices), min(m, l)
    diagonals, work = 2 * band.below + band.above + 1, band.below * (band.below + band.above)
    assembly: float = machine.ASSEMBLY_NS * slices.stored
    if _is_a_fit(slices, damped):
        diagonals, work = 2 * band.gram + 1, band.gram**2 // 2
        assembly *= 2 + slices.stored / max(m, l) / 8
    factoring, count = _factorisations(slices, damped)
    factor = machine.SPARSE_MULTIPLY_ADD_NS * size * work * factoring
    factor += (assembly + machine.SET_UP_NS) * count
    row = machine.ASSEMBLY_NS + machine.SPARSE_MULTIPLY_ADD_NS * diagonals
    column = size * row * real_products(slices)[1]
    nbytes = 2 * size * diagonals * slices.dtype.itemsize
    assembled: float = slices.stored
    if _is_a_fit(slices, damped):  # by a sparse product, which has at most the band's entries
        assembled += min(size * diagonals, slices.stored**2 / max(m, l))
    return Route("banded", factor, column, nbytes, _ASSEMBLY_BYTES * assembled)


def may_repay_finding_the_fill(slices: Slices, damped: bool, known_time: float) -> bool:
    """Beside a route that takes so long. The estimate costs as much as SuperLU with no fill."""
    return known_time > 2 * _least_sparse_time(slices) * _growth(slices, damped)


def _least_sparse_time(slices: Slices) -> float:
    """What SuperLU takes with no fill at all."""
    each = machine.SET_UP_NS + machine.SUPERLU_ROW_NS * max(slices.shape[:2])
    return (each + machine.ASSEMBLY_NS * slices.stored) * slices.matrix_count


def _is_a_fit(slices: Slices, damped: bool) -> bool:
    """Whether it takes normal equations or an augmented system, since LU on A will not do."""
    return damped or slices.shape[0] != slices.shape[1]


def _growth(slices: Slices, damped: bool) -> int:
    """An augmented system holds A twice. Its pivots leave the diagonal, which doubles the fill."""
    return 2 if _is_a_fit(slices, damped) else 1


def _sparse_route(slices: Slices, damped: bool) -> Route:
    growth = _growth(slices, damped)
    work, entries = sparse_fill(slices, augmented=_is_a_fit(slices, damped))
    factoring, count = _factorisations(slices, damped)
    factor = growth * _least_sparse_time(slices) * count / slices.matrix_count
    factor += machine.SPARSE_MULTIPLY_ADD_NS * growth**2 * work * factoring
    column = 2 * machine.SPARSE_MULTIPLY_ADD_NS * entries * real_products(slices)[1]
    return Route("sparse", factor, column, 32 * growth * entries)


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
    if has_diagonal.all():
        return graph
    return graph + scipy.sparse.identity(graph.shape[0], bool, "csr")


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
        if end > start and indices[end - 1] - indices[start] > machine.WIDEST_BAND * (end - start):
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
