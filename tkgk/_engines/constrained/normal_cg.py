"""Preconditioned conjugate gradients on the normal equations, for the entries in a mask."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core import Status
from ..._problem.plan import Plan
from ..._problem.problem import Problem
from ..._problem.stopping import PRODUCT_ROUNDING_EPS, RUN_SHARE
from ..._support.kernels import kernels_for
from .journal import Journal
from .optimality import NEAR_ROUNDING

Map = Callable[[np.ndarray], np.ndarray]

_LEAST_GAIN = 0.25  # of the true squared gradient, for a new start to earn another


@dataclass
class Normal:
    """The normal equations. `gradient` also gives the objective."""

    gradient: Callable[[np.ndarray], tuple[np.ndarray, float]]
    curvature: Map
    precondition: Map
    mask: np.ndarray
    a_norm: float
    b_norm_sq: float


def descend(
    normal: Normal, x: np.ndarray, target: float, problem: Problem, plan: Plan, journal: Journal
) -> tuple[Status, int]:
    """Move x in place. The recurrence only estimates the gradient, so it may start again."""
    dot, rule, epochs, last_sq = kernels_for(x.dtype).dot, problem.rule, 0, math.inf
    eps, mask = float(np.finfo(x.dtype).eps), normal.mask

    def is_done(slope_sq: float, value: float) -> bool:
        terms_sq = normal.a_norm**2 * dot(x, x) + normal.b_norm_sq
        rounding_sq = (PRODUCT_ROUNDING_EPS * eps * normal.a_norm) ** 2 * terms_sq
        tol_sq = rule.orthogonality_tol_sq * normal.a_norm**2 if rule.is_default else math.inf
        enough = min(RUN_SHARE * target, tol_sq * max(value, rule.eps**2 * normal.b_norm_sq))
        return slope_sq <= max(enough, rounding_sq / NEAR_ROUNDING) or not slope_sq

    journal.note(x, is_start=True)
    while True:
        gradient, value = normal.gradient(x)
        gradient *= mask
        slope_sq, direction, last_product = dot(gradient, gradient), np.zeros_like(x), math.inf
        if is_done(slope_sq, value) or not slope_sq < _LEAST_GAIN * last_sq:
            return Status.CONVERGED if slope_sq <= target else Status.STALLED, epochs
        last_sq = slope_sq
        while not is_done(slope_sq, value):
            if journal.is_stopped or journal.is_accurate or epochs >= plan.options.maxiter:
                return Status.STOPPED if journal.is_stopped else Status.MAXITER, epochs
            scaled = normal.precondition(gradient) * mask
            product = dot(gradient, scaled)
            direction *= product / last_product
            direction -= scaled
            image = normal.curvature(direction) * mask
            bend = dot(direction, image)
            if not bend > eps * normal.a_norm**2 * dot(direction, direction):  # it is null
                break
            step = -dot(gradient, direction) / bend
            x += step * direction
            gradient += step * image
            slope_sq, last_product, epochs = dot(gradient, gradient), product, epochs + 1
            value -= step**2 * bend
            journal.note(x)
