"""The paper's test problems."""

import numpy as np
import pytest
from oracle import circulant, error, shifted, stacked

import tkgk


def test_paper_problems():
    A, B, X = tkgk.problems.synthetic(9, 8, 2, 3, rank=3, kappa=5, rng=shifted(1))
    values = np.linalg.svd(A[:, :, 1], compute_uv=False)
    assert 1 <= values[2] <= values[0] <= 5
    assert values[3] < 1e-13
    assert error(stacked(X), np.linalg.pinv(circulant(A), 1e-10) @ stacked(B)) < 1e-10
    blur = tkgk.problems.gaussian_blur(9, 8)
    assert blur[4, 2, 3] == pytest.approx(np.exp(-(4 + 9) / (2 * 1.8**2)) / (2 * np.pi * 1.8))
    assert not blur[:, :, 6:].any()
    assert not blur[0, 6:].any()
