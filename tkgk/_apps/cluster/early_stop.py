"""One LSQR over all groups of frequencies, for a call that may be an early stop.

Its k-th iterate lies in the Krylov spaces of the parts, where each part's A is a small bidiagonal
matrix. So the parts find those apart, LSQR runs on all the small matrices together, and each part
then combines its own directions. That reads A twice, however many steps there are.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._engines.krylov.bidiagonal import Bidiagonal
from ..._problem.options import Options
from ..._problem.part import Part
from ..._report import Report
from ..._result import Result
from ..._solve.lstsq import lstsq
from ..._solve.report import quiet
from ..._support import machine
from ..._support.scaling import exponent_of, power_of_two
from ..._tensor.packed_columns import inner
from .groups import Solved, Task, part_of, solved_frequencies
from .reports import report_of, warn_client

_ROUNDS = 32, 256, 2048  # steps: the parts go further only if the tolerance is not met in these


class Run(NamedTuple):
    """A part's bidiagonal matrix, in units of 2**a_unit, and its norms in units of 2**b_unit."""

    alphas: np.ndarray
    betas: np.ndarray
    first_residual: float
    b_norm: float
    reference: float  # ||A^H B||, in both units
    a_unit: float
    b_unit: int
    share: float  # of the squared tolerance, that a local run would aim at


class Verdict(NamedTuple):
    result: Result  # of LSQR on the small matrices
    coefficients: list[np.ndarray]  # of each part's directions, in its own unit
    runs: list[Run]


def rounds(options: Options) -> list[int]:
    if not options.has_tolerance:
        return [options.maxiter]
    most = options.maxiter if "maxiter" in options.named else machine.MOST_EPOCHS
    return [*(steps for steps in _ROUNDS if 2 * steps <= most), most]


def slope_at_x0(task: Task, x0: Any, *inputs: Any) -> tuple[float, float, float]:
    """The terms of the best multiple of x0: <A x0, B>, and the objective's curvature along x0.

    Each comes as a factor of a power of two, whose exponent is the last entry.
    """
    with part_of(task, x0, *inputs) as part:
        units, unit = part.problem.scales.units, exponent_of(part.problem.peaks[1])
        x = part.packing.pack_x(x0, unit)
        image = part.excess(x) + part.rhs
        curvature = inner(image, image) + part.problem.damp**2 * inner(x, x)
        ratio = power_of_two(1, unit - units.x)
        return inner(image, part.rhs) * ratio, curvature * ratio * ratio, 2 * units.residual


def best_multiple(_: None, terms: list[tuple[float, float, float]]) -> float:
    slopes, curvatures, exponents = np.array(terms).T
    scales = np.exp2(exponents - exponents.max())
    return float(slopes @ scales / (curvatures @ scales or math.inf))


def _start(part: Part, multiple: float) -> np.ndarray | None:
    x0 = part.problem.request.x0
    return None if x0 is None else part.pack_x(multiple * x0)


def run(steps: int, task: Task, last: Verdict | None, multiple: float, *inputs: Any) -> Run | None:
    """None if an earlier round has been enough."""
    if last is not None and last.result.status != "maxiter":
        return None
    with part_of(task, *inputs) as part:
        problem, bidiagonal = part.problem, Bidiagonal(part, _start(part, multiple))
        bidiagonal.extend_to(steps)
        has_x0, damp = problem.request.x0 is not None, problem.damp
        a_unit = math.log2(problem.given_damp / damp) if damp else problem.slices.unit
        return Run(
            np.array(bidiagonal.alphas),
            np.array(bidiagonal.betas),
            bidiagonal.norm,
            math.sqrt(part.b_norm_sq),
            math.sqrt(inner(part.normal_b, part.normal_b)),
            a_unit,
            problem.scales.units.residual,
            problem.share_after_a_start if has_x0 and isinstance(task.damp, float) else 1.0,
        )


def merged(steps: int, options: Options, last: Verdict | None, runs: list[Run]) -> Verdict:
    if last is not None and last.result.status != "maxiter":
        return last
    live = [each for each in runs if each.alphas[0]] or runs  # the others have no say in the units
    a_unit, b_unit = max(each.a_unit for each in live), max(each.b_unit for each in live)
    blocks, sides, scales, reference = [], [], [], 0.0
    for each in runs:
        a_scale, b_scale = 2.0 ** min(each.a_unit - a_unit, 0), 2.0 ** min(each.b_unit - b_unit, 0)
        size = len(each.alphas)
        bidiagonal = scipy.sparse.diags([each.alphas, each.betas], [0, -1], (size, size))
        blocks.append(a_scale * bidiagonal)
        sides.append(b_scale * each.first_residual * np.eye(1, size)[0])
        scales.append(a_scale / b_scale if b_scale else 0)
        reference = math.hypot(reference, a_scale * b_scale * each.reference)
    atol = max(options.rtol * reference, power_of_two(options.atol, -round(a_unit) - b_unit))
    atol *= math.sqrt(min(each.share for each in runs))
    rtol = 0 if reference or not options.rtol else options.rtol
    matrix, side = scipy.sparse.block_diag(blocks, "csr"), np.concatenate(sides)
    with quiet():
        result = lstsq(matrix, side, method="lsqr", rtol=rtol, atol=atol, maxiter=steps, workers=1)
    pieces = np.split(result.x, np.cumsum([len(side) for side in sides[:-1]]))
    return Verdict(result, list(map(np.multiply, scales, pieces)), runs)


def combined(number: int, task: Task, verdict: Verdict, multiple: float, *inputs: Any) -> Solved:
    """The report's residual is in the part's own unit."""
    with part_of(task, *inputs) as part:
        start = _start(part, multiple)
        x = part.packing.zeros(part.A.l) if start is None else start.copy()
        Bidiagonal(part, start).add_combination(verdict.coefficients[number], x)
        out = part.observer.unpack(x)
        residual = math.sqrt(part.data_norm_sq(part.excess(x)))
    result = replace(verdict.result, residual=residual, damp=task.damp)
    return Solved(out, report_of(result, task.columns, solved_frequencies(task)))


def judged(
    numbers: list[int], task: Task, verdict: Verdict, solved: list[Solved]
) -> tuple[list[Report], Any]:
    """The reports of the parts with those numbers, which have one range of columns."""
    runs = [verdict.runs[number] for number in numbers]
    units = np.array([each.b_unit for each in runs])
    scales = np.exp2(units - units.max())
    b_norm = float(np.linalg.norm(scales * [each.b_norm for each in runs])) or 1.0
    reports = [
        replace(each.report, residual=scale * each.report.residual / b_norm)
        for scale, each in zip(scales.tolist(), solved, strict=True)
    ]
    has_tolerance = task.options["rtol"] != 0 or task.atol != 0
    return reports, warn_client(reports, has_tolerance, task.client_pid)
