"""Which kind of factorisation suits some slices, and what it costs."""

from dataclasses import dataclass

import numpy as np

from ..._support import machine
from ..._tensor.slices import Slices
from .fill import band_of, sparse_fill

_ASSEMBLY_BYTES = 20  # for each entry on its way from CSR into a band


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
    factor = (
        machine.SPARSE_MULTIPLY_ADD_NS * size * work * factoring
        + (assembly + machine.SET_UP_NS) * count
    )
    column = (
        size
        * (machine.ASSEMBLY_NS + machine.SPARSE_MULTIPLY_ADD_NS * diagonals)
        * real_products(slices)[1]
    )
    nbytes = 2 * size * diagonals * slices.dtype.itemsize
    # The normal equations are formed as a sparse product, which has at most the band's entries.
    gram_entries = (
        min(size * diagonals, slices.stored**2 / max(m, l)) if _is_a_fit(slices, damped) else 0
    )
    return Route("banded", factor, column, nbytes, _ASSEMBLY_BYTES * (slices.stored + gram_entries))


def may_repay_finding_the_fill(slices: Slices, damped: bool, known_time: float) -> bool:
    """Beside a route that takes so long. The estimate costs as much as SuperLU with no fill."""
    return known_time > 2 * _least_sparse_time(slices) * _growth(slices, damped)


def _least_sparse_time(slices: Slices) -> float:
    """What SuperLU takes with no fill at all."""
    each = (
        machine.SET_UP_NS
        + machine.SUPERLU_ROW_NS * max(slices.shape[:2])
        + machine.ASSEMBLY_NS * slices.stored
    )
    return each * slices.matrix_count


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
