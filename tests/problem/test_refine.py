"""The one refinement, and an engine written as the manual describes."""

import re
from pathlib import Path

import numpy as np
import pytest
from oracle import error, noisy, solution, system

import tkgk
from tkgk._problem.refine import refine
from tkgk._solve import iterations


def scripted(*errors):
    """Corrections whose state is their number."""
    return lambda state: (state + 1, errors[state])


@pytest.mark.parametrize(
    ("errors", "best"),
    [((9, 0.8, 0), 2), ((900, 80, 40, 0), 3), ((900, 80, 81, 0), 2), ((900, np.nan, 0), 1)],
    ids=["reaches the target", "gains too little", "gets worse", "breaks down"],
)
def test_refinement_goes_on_while_it_gains_and_keeps_the_best(errors, best):
    assert refine(scripted(*errors), 0, 1, 0.1) == (best, errors[best - 1])


def test_a_state_that_meets_the_target_is_left_alone():
    assert refine(scripted(), 0, 1, 0.1, error=0.5) == (0, 0.5)


@pytest.mark.parametrize("split", [False, True])
def test_the_manuals_engine_needs_only_to_be_named(split, monkeypatch):
    text, scope = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], scope)
    monkeypatch.setattr(iterations, "kaczmarz_lstsq", scope["steepest_descent"])
    A, B = system(60, p=70)
    result = tkgk.lstsq(1e9 * A, noisy(B, 0.1), damp=2e9, method="tk", split=split)
    assert error(1e9 * result.x, solution(A, noisy(B, 0.1), damp=2)) < 1e-6
