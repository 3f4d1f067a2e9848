import itertools
import re
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from oracle import error, random
from scipy.sparse.linalg import aslinearoperator

import tkgk
from tkgk import _core
from tkgk._problem.options import METHODS
from tkgk._problem.problem import Problem
from tkgk._problem.request import Request
from tkgk._solve.planner import plan
from tkgk._support.arguments import with_defaults

A, b = random((30, 12)), random(30, 1)
NEEDS = {
    "operator": {"A": aslinearoperator(A)},
    "weights": {"B": np.stack([b, b], 1), "weights": 1 + random((30, 2), 2) ** 2},
    "support": {"support": np.arange(12) < 9},
    "bounds": {"bounds": (0, None)},
    "nothing": {},
}


def printed_plan(A, B, **options):
    request = Request(A, B, **with_defaults(tkgk.solve, options))
    return [str(step) for step in plan(Problem(request, _core.Team(1), time.perf_counter()))]


def test_the_manual_shows_the_plan_that_is_made():
    text = (Path(__file__).parents[2] / "docs/planning.md").read_text("utf-8")
    shown = re.search(r"```text\n(.*?)```", text, re.DOTALL)[1].splitlines()
    assert printed_plan(random((300, 300)), random(300)) == shown


def test_a_named_method_is_the_whole_plan():
    assert printed_plan(A, b, method="tk", maxiter=7) == ["tk, for 7 epochs: it was asked for"]


def test_bounds_that_only_pin_zeros_bind_a_consistent_system_too():
    wide, is_free = A.T, np.arange(30) < 20
    bounds = np.where(is_free, -np.inf, 0), np.where(is_free, np.inf, 0)
    x = tkgk.solve(wide, b[:12], bounds=bounds).x
    assert error(x[:20], np.linalg.pinv(wide[:, :20]) @ b[:12]) < 1e-6
    assert not x[20:].any()


@pytest.mark.parametrize("needs", list(itertools.combinations(NEEDS, 2)), ids="+".join)
@pytest.mark.parametrize("method", METHODS)
def test_no_message_advises_a_method_that_is_then_refused(needs, method):
    arguments = {"A": A, "B": b, **NEEDS[needs[0]], **NEEDS[needs[1]]}
    if "weights" in needs and "support" in needs:
        arguments["support"] = arguments["support"][:, None]
    with warnings.catch_warnings(action="ignore"):
        try:
            message = tkgk.lstsq(**arguments, method=method, maxiter=1).message
        except (TypeError, ValueError) as refusal:
            message = str(refusal)
            assert "does not apply" in message
        for advised in re.findall(r"'([\w-]+)'", message.rpartition("; name")[2]):
            if advised in METHODS and advised != method:
                assert tkgk.lstsq(**arguments, method=advised).converged


@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq, tkgk.reference.solve])
def test_block_size_warns_where_there_are_no_blocks(function):
    with pytest.warns(UserWarning, match="block_size has no effect"):
        function(A, A.sum(axis=1), method="tk", block_size=5)
