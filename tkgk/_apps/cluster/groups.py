"""The tasks that work on one group of frequencies, which is a system under the identity."""

import contextlib
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._problem.part import Part
from ..._problem.parts import whole_part
from ..._problem.problem import Problem
from ..._problem.request import Request
from ..._report import Report
from ..._solve.report import quiet
from ..._support.rank import POWER_STEPS
from ..._tensor.operator import Operator, as_part_of, at_frequencies
from ..._tensor.whole import WholeSystemNorms
from .reports import report_of, warn_client


@dataclass(frozen=True)
class Task:
    """One group and some columns. `share` is the group's, of all frequencies that are solved."""

    function: Any
    options: dict[str, Any]
    columns: range
    frequencies: np.ndarray
    damp: float | np.ndarray | None  # None for `solve`
    share: float
    atol: float  # for these columns
    client_pid: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Penalty:
    """With all its frequencies, of which each task takes its own."""

    operator: Operator


class Solved(NamedTuple):
    x: np.ndarray
    report: Report


def _keywords(task: Task, B: np.ndarray, weights: Any, reg: Any) -> dict[str, Any]:
    keywords = {**task.options, "B": B, "atol": task.atol * math.sqrt(task.share)}
    if task.damp is None:
        return keywords
    if isinstance(task.damp, np.ndarray) and np.isinf(task.damp).any():  # in a prepared group
        keywords["B"] = B * np.isfinite(task.damp)
    if isinstance(reg, Penalty):
        reg = at_frequencies(reg.operator, task.frequencies, B.dtype)
    return keywords | {"weights": weights, "reg": reg}


@contextlib.contextmanager
def part_of(
    task: Task, x0: Any, A: Operator, B: np.ndarray, weights: Any, reg: Any
) -> Iterator[Part]:
    damps = task.damp if isinstance(task.damp, np.ndarray) else None
    request = Request(A, x0=x0, damps=damps, **_keywords(task, B, weights, reg))
    damp = request.largest_damp if isinstance(task.damp, np.ndarray) else task.damp
    with _core.Team(task.options["workers"]) as team:
        yield whole_part(Problem(request, team, 0, damp))


def solved_frequencies(task: Task) -> np.ndarray:
    damps = np.broadcast_to(0 if task.damp is None else task.damp, task.frequencies.shape)
    return task.frequencies[np.isfinite(damps)]


def survey(task: Task, A: Operator, B: np.ndarray, weights: Any, reg: Any) -> WholeSystemNorms:
    """The group's norms, as if it were the whole."""
    with np.errstate(divide="ignore"), part_of(task, None, A, B, weights, reg) as part:
        slices, units, team = part.problem.slices, part.problem.scales.units, part.problem.team
        norms = slices.row_norms(team).by_frequency * np.abs(slices.factors[:, None]) ** 2
        largest = slices.largest_singular(team, POWER_STEPS)
        largest_row = slices.row_sizes(team).max()

        def by_column(squares: np.ndarray, unit: int) -> np.ndarray:
            return np.log2(squares.reshape(B.shape[1], -1).sum(axis=1)) / 2 + unit

        return WholeSystemNorms(
            n=0,
            largest=np.log2(max(largest, largest_row)) + slices.unit,
            largest_row=np.log2(largest_row) + slices.unit,
            rows=(np.log2(norms.max(axis=0)) / 2 + slices.exponents)[: len(B)],
            columns=np.log2(slices.survey(team).columns) + slices.unit,
            b_norms=by_column(part.b_norms_sq, units.residual),
            references=by_column(part.references_sq, units.criterion),
        )


def _in_all(norms: Any) -> Any:
    """The norm of several parts along the first axis. All are logarithms to the base 2."""
    return np.logaddexp2.reduce(2 * np.array(norms)) / 2


def combined(n: int, is_entrywise: bool, surveys: list[WholeSystemNorms]) -> WholeSystemNorms:
    """Of all groups, for some columns."""
    return WholeSystemNorms(
        n=n,
        largest=max(each.largest for each in surveys),
        largest_row=max(each.largest_row for each in surveys),
        rows=np.max([each.rows for each in surveys], axis=0),
        columns=np.max([each.columns for each in surveys], axis=0),
        b_norms=_in_all([each.b_norms for each in surveys]),
        references=_in_all([each.references for each in surveys]),
        is_entrywise=is_entrywise,
    )


def solve(task: Task, own: WholeSystemNorms, whole: WholeSystemNorms, *inputs: Any) -> Solved:
    x0, A, B, weights, reg = inputs
    keywords = _keywords(task, B, weights, reg) | ({} if task.damp is None else {"damp": task.damp})
    with quiet():
        result = task.function(as_part_of(A, replace(whole, share=task.share)), x0=x0, **keywords)
    own_norm, whole_norm = _in_all(own.b_norms), _in_all(whole.b_norms)
    unit = 0.0 if own_norm == -np.inf else own_norm  # as a result's residual has
    scale = 1.0 if whole_norm == -np.inf else float(np.exp2(min(unit - whole_norm, 1000)))
    report = report_of(result, task.columns, solved_frequencies(task))
    return Solved(result.x, replace(report, residual=scale * report.residual))


def judged(
    task: Task, rtol: float, whole: WholeSystemNorms, solved: list[Solved]
) -> tuple[list[Report], Any]:
    """The reports on some columns. A group may miss its share of a tolerance that all meet."""
    reports = [each.report for each in solved]
    residual = math.hypot(*(report.residual for report in reports))
    with np.errstate(over="ignore"):
        b_norm = np.exp2(_in_all(whole.b_norms))
    if task.damp is None and b_norm and residual <= max(rtol, task.atol / b_norm):
        reports = [_within_the_whole(report, residual) for report in reports]
    return reports, warn_client(reports, bool(rtol or task.atol), task.client_pid)


def _within_the_whole(report: Report, residual: float) -> Report:
    if report.converged or report._doubt == "accuracy":
        return report
    message = f"converged, since all frequencies have a relative residual of {residual:.2e}"
    return replace(report, status="converged", message=message)


def x_of(dtype: np.dtype, solved: Solved, _verdict: Any) -> np.ndarray:
    """It waits for the verdict, so that a warning is given where only x is computed."""
    return solved.x.astype(dtype, copy=False)


def all_reports(verdicts: list[tuple[list[Report], Any]]) -> list[Report]:
    return [report for reports, _ in verdicts for report in reports]
