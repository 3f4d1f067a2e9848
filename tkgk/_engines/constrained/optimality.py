"""The stopping rule of least squares with bounds or l1, on the shortest subgradient at x."""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Status
from ..._problem.part import Part
from ..._problem.parts import solve_by_parts
from ..._problem.problem import Problem
from ..._problem.step import ACCURATE, Outcome, Step
from ..._problem.stopping import NEAR_ROUNDING, PRODUCT_ROUNDING_EPS
from .region import Columns, Region

_GAP = 1e-3  # of the objective: how far above the least it may be, by the default tolerance


class Slope(NamedTuple):
    """An x in the units of its region, with what the rule needs to know of it."""

    region: Region
    x: np.ndarray
    value: float  # ||A*x - B||^2 + damp^2 ||x||^2
    slope_sq: float  # of the shortest subgradient of half the objective
    criterion_sq: float  # the same in the problem's units

    @property
    def objective(self) -> float:
        return self.value + 2 * self.region.penalty(self.x)


def columns_of_a_fit(part: Part) -> Columns:
    return Columns(part, part.problem.scales.units.criterion + 1)  # the objective is halved


def rounding_sq(part: Part, region: Region, x: np.ndarray) -> float:
    """Of a gradient, whose terms have the size ||A|| (||A|| ||x|| + ||B||)."""
    a_norm = math.hypot(part.a_norm, part.problem.damp)
    terms_sq = a_norm**2 * region.dot(x, x) + part.b_norm_sq
    return (PRODUCT_ROUNDING_EPS * part.problem.rule.eps * a_norm) ** 2 * terms_sq


def is_minimal(part: Part, at: Slope) -> bool:
    """What the default tolerance asks, beyond a small criterion."""
    region, tol_sq = at.region, part.problem.rule.orthogonality_tol_sq
    if not part.problem.rule.is_default:
        return True
    tol_sq *= part.problem.light_share**2
    size_sq = part.b_norm_sq or part.references_sq.sum() / (part.a_norm**2 or 1)  # or the start's
    if (objective := at.objective) <= tol_sq * size_sq:
        return True
    if at.slope_sq > tol_sq * part.a_norm**2 * at.value + rounding_sq(part, region, at.x):
        return False
    # A small l1 may be lost in rounding. The objective can still fall by the slope times a move,
    # and x may be as far from the minimiser as from zero.
    gap = 2 * math.sqrt(at.slope_sq * region.dot(at.x, at.x))
    return not region.has_threshold or gap <= _GAP * objective


def slope_at(part: Part, region: Region, x: np.ndarray) -> tuple[Slope, np.ndarray, np.ndarray]:
    """By one pass over A. Also returns A*x - B and x, packed."""
    packing, packed = part.packing, part.packing.pack_x(x, 0)
    excess, packed_gradient = part.excess_and_gradient(packed, is_damped=False)
    gradient, slope = region.empty(), region.empty()
    packing.unpack_x(packed_gradient, 0, gradient)
    if part.problem.damp:  # here, since the transform would spread its rounding to other entries
        gradient += part.problem.damp**2 * x
    region.prox.steepest(x, gradient, slope)
    value = region.dot(excess, excess) + part.problem.damp**2 * region.dot(x, x)
    slope_sq = region.dot(slope, slope)
    return Slope(region, x, value, slope_sq, slope_sq), excess, packed


def measured(
    part: Part,
    columns: Columns,
    x: np.ndarray,
    status: Status,
    epochs: int,
    is_verified: bool = False,
    start: tuple[np.ndarray, float] | None = None,
) -> Outcome:
    """For x as the caller will get it. `is_verified` says that it was minimal before that.

    A method that may raise the objective gives its `start`, with its objective, to fall back on.
    """
    at, excess, packed = slope_at(part, columns.region, columns.rounded(x))
    if start is not None and at.objective > start[1]:
        return measured(part, columns, start[0], status, epochs)
    return Outcome(
        packed,
        status,
        epochs,
        residual_sq=part.data_norm_sq(excess),
        criterion_sq=at.criterion_sq,
        rounding_sq=NEAR_ROUNDING * rounding_sq(part, at.region, at.x) * columns.coarseness**2,
        unverified="" if is_verified or is_minimal(part, at) else ACCURATE,
        tensor=columns.exported(at.x),
    )


def outcome_at(problem: Problem, step: Step, x: np.ndarray) -> Outcome:
    """Measures an x that has been found elsewhere, with or without constraints."""

    def measure(part: Part) -> Outcome:
        if problem.has_corners:
            columns = columns_of_a_fit(part)
            return measured(part, columns, columns.scaled(x), Status.STALLED, 0, is_verified=True)
        return Outcome(part.pack_x(x), Status.STALLED, 0, tensor=x[:, part.columns])

    return solve_by_parts(problem, step, measure)
