import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from oracle import banded, circulant, error, generator, random, sparse_slices, stacked, unstacked

import tkgk

ITERATES = {"maxiter": 2000}  # which rules out a factorisation


def on_support(A, B, support, damp=0.0, weights=1.0, reg=None):
    """LAPACK on the columns of the explicit matrix that the support keeps."""
    (_, l, n), M = A.shape, circulant(A)
    masks = stacked(np.broadcast_to(support, (l, B.shape[1], n)))
    roots = stacked(np.broadcast_to(np.sqrt(weights), B.shape))
    below = damp * (np.eye(l * n) if reg is None else circulant(reg))
    x = np.zeros(masks.shape, np.result_type(A, B, float))
    for j, (mask, root, b) in enumerate(zip(masks.T, roots.T, stacked(B).T, strict=True)):
        rhs = np.concatenate([root * b, np.zeros(len(below))])
        x[mask, j] = np.linalg.lstsq(np.vstack([root[:, None] * M, below])[:, mask], rhs, None)[0]
    return unstacked(x, n)


SUPPORTS = {
    "causal": np.arange(24) < 12,
    "short": np.arange(24) < 4,
    "around the end": (np.arange(24) + 2) % 24 < 5,
    "scattered": generator(5).random((3, 2, 24)) < 0.4,
    "short and scattered": (generator(6).random((3, 2, 24)) < 0.7) & (np.arange(24) // 6 == 2),
    "by unknown": np.array([True, False, True])[:, None, None],
}
SHORT = ("short", "around the end", "short and scattered")  # which are fitted from correlations


@pytest.mark.parametrize("damp", [0, 1.5])
@pytest.mark.parametrize("kinds", ["dd", "ff", "dD", "DD", "FF"])
@pytest.mark.parametrize("name", SUPPORTS)
def test_against_lapack(name, kinds, damp):
    A, B, support = random((5, 3, 24), 0, kinds[0]), random((5, 2, 24), 1, kinds[1]), SUPPORTS[name]
    result = tkgk.lstsq(A, B, support=support, damp=damp, **ITERATES)
    assert result.converged and result.x.dtype == kinds[1]
    assert result.method == ("cg" if name in SHORT else "lsqr")
    assert not (result.x * ~support).any()
    assert error(result.x, on_support(A, B, support, damp)) < (1e-3 if kinds[0] in "fF" else 1e-7)
    assert result.residual == pytest.approx(error(tkgk.tprod(A, result.x), B), rel=1e-4)


@pytest.mark.parametrize("name", ["causal", "short"])
@pytest.mark.parametrize(
    "option",
    ["sparse", "prepared", "separable", "reg", "rows", "entries", "x0", "split", "huge", "tiny"],
)
def test_with_older_options(option, name):
    A, B, support = banded(random((8, 3, 24)), 1), random((8, 2, 24), 1), SUPPORTS[name]
    given, options, known, scale = A, {}, {}, {"huge": 1e100, "tiny": 1e-100}.get(option, 1)
    if option in ("sparse", "prepared"):
        given = sparse_slices(A) if option == "sparse" else tkgk.Operator(A)
    elif option == "separable":
        given, A = tkgk.Operator(A[..., 0], tube=A[0, 0]), A[..., :1] * A[0, 0]
    elif option == "reg":
        options = known = {"reg": random((2, 3, 24), 2)}
    elif option in ("rows", "entries"):
        shape = (8, 1, 1) if option == "rows" else B.shape
        options = known = {"weights": generator(2).uniform(0.2, 3, shape)}
    elif option in ("x0", "split"):
        options = {"x0": random((3, 2, 24), 2)} if option == "x0" else {"split": True}
    else:
        given = A * scale
    result = tkgk.lstsq(given, B, support=support, damp=scale / 2, **options, **ITERATES)
    assert result.converged and result.method in ("cg", "lsqr")
    assert error(result.x * scale, on_support(A, B, support, 0.5, **known)) < 1e-7


@pytest.mark.parametrize("transform", ["dct", "identity"])
def test_other_transforms(transform):
    A, B, support = random((6, 3, 4, 3)), random((6, 4, 3), 1), generator(2).random((3, 4, 3)) < 0.5
    M = np.stack(
        [tkgk.tprod(A, e.reshape(3, 4, 3), transform=transform).ravel() for e in np.eye(36)], 1
    )
    x = tkgk.lstsq(A, B, support=support, transform=transform, **ITERATES).x
    assert error(x[support], np.linalg.lstsq(M[:, support.ravel()], B.ravel(), None)[0]) < 1e-7


@pytest.mark.parametrize("name", ["causal", "short"])
def test_watching(name):
    A, B, support, seen = random((5, 3, 24)), random((5, 2, 24), 1), SUPPORTS[name], []
    truth = on_support(A, B, support)
    result = tkgk.lstsq(A, B, support=support, x_true=truth, callback=lambda s: seen.append(s.x))
    assert len(seen) == result.epochs and not any((x * ~support).any() for x in seen)
    assert np.allclose(result.history.rse[1:], [error(x, truth) ** 2 for x in seen], atol=1e-14)
    assert tkgk.lstsq(A, B, support=support, callback=lambda _: True).status == "stopped"


@pytest.mark.parametrize("name", ["causal", "short"])
def test_the_damping_can_be_chosen(name):
    A, support = random((9, 3, 24)), SUPPORTS[name]
    noise = 0.5 * random((9, 2, 24), 2)
    B, size = tkgk.tprod(A, random((3, 2, 24), 1) * support) + noise, np.linalg.norm(noise)
    for options in ({"noise_norm": 1.1 * size}, {"damp": "auto"}):
        result = tkgk.lstsq(A, B, support=support, **options)
        assert error(result.x, on_support(A, B, support, result.damp)) < 1e-3


def test_a_short_support_chooses_its_damping_without_the_slices_of_the_record(monkeypatch):
    A, support = random((1, 2, 400)), np.arange(400) < 10
    B = tkgk.tprod(A, random((2, 1, 400), 1) * support) + random((1, 1, 400), 2)
    monkeypatch.delattr(tkgk._tensor.coefficients.Coefficients, "slices")
    result = tkgk.lstsq(A, B, support=support, damp="auto")
    assert result.method == "cg" and result.damp > 0
    assert error(result.x, on_support(A, B, support, result.damp)) < 1e-6


def test_bounds_that_only_pin_entries_take_the_same_steps():
    A, B, support = random((5, 3, 24)), random((5, 2, 24), 1), SUPPORTS["causal"]
    upper = np.where(support, np.inf, 0)
    pinned = tkgk.lstsq(A, B, bounds=(-upper, upper))
    assert np.array_equal(pinned.x, tkgk.lstsq(A, B, support=support).x)
    exact = tkgk.tprod(A, pinned.x)
    assert error(tkgk.solve(A, exact, bounds=(-upper, upper)).x, pinned.x) < 1e-6


def test_with_bounds_or_l1():
    A, B, support = random((5, 3, 24)), random((5, 1, 24), 1), SUPPORTS["causal"]
    mask = stacked(np.broadcast_to(support, (3, 1, 24)))[:, 0]
    expected = scipy.optimize.nnls(circulant(A)[:, mask], stacked(B)[:, 0])[0]
    x = stacked(tkgk.lstsq(A, B, support=support, bounds=(0, None)).x)[:, 0]
    assert error(x[mask], expected) < 1e-6 and not x[~mask].any()
    real = tkgk.lstsq(A, B, support=support, l1=5).x
    assert real.any() and not (real * ~support).any()
    assert error(tkgk.lstsq(A, 1j * B, support=support, l1=5).x, 1j * real) < 1e-5


@pytest.mark.parametrize("pole", [0, 0.99])
def test_short_filters_from_a_long_record_take_few_steps(pole):
    inputs, h = scipy.signal.lfilter([1], [1, -pole], random((3, 20_000))), random((3, 2, 64), 1)
    outputs = scipy.signal.fftconvolve(inputs[:, None], h, axes=-1).sum(axis=0)
    A, support = np.pad(inputs, [(0, 0), (0, 63)])[None], np.arange(20_063) < 64
    result = tkgk.lstsq(A, outputs[None], support=support)
    assert result.method == "cg" and result.epochs < 80 and result.residual < 1e-7
    assert error(result.x[..., :64], h) < 1e-6

    outputs[:, 20_000:] = np.nan  # the recording has stopped with the input
    result = tkgk.lstsq(A, outputs[None], support=support, weights=~np.isnan(outputs[None]))
    assert result.method == "cg" and result.epochs < 80 and error(result.x[..., :64], h) < 1e-6


@pytest.mark.parametrize("name", ["causal", "short"])
def test_dependent_channels(name):
    A, B, support = random((4, 3, 24)), random((4, 1, 24), 1), SUPPORTS[name]
    A[:, 2] = A[:, 1]
    result = tkgk.lstsq(A, B, support=support)
    assert result.converged and error(result.x, on_support(A, B, support)) < 1e-5


def test_empty_and_full_supports():
    A, B = random((5, 3, 8)), random((5, 8), 1)
    assert not tkgk.lstsq(A, B, support=False).x.any()
    assert not tkgk.lstsq(A, 0 * B, support=np.arange(8) < 2).x.any()
    assert np.array_equal(tkgk.lstsq(A, B, support=np.ones(8, bool)).x, tkgk.lstsq(A, B).x)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"support": [0, 2, 3]}, "booleans"),
        ({"support": np.ones(5, bool)}, "does not broadcast"),
        ({"support": np.arange(8) < 2, "bounds": (1, 2)}, "rule out zero"),
        ({"support": np.arange(8) < 2, "method": "tk"}, "does not apply"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        tkgk.lstsq(random((5, 3, 8)), random((5, 8), 1), **options)


def test_an_operator_on_a_short_support_is_fitted_by_its_correlations():
    A, B, support = random((2, 3, 256)), random((2, 2, 256), 1), np.arange(256) < 9
    is_free = np.repeat(support, 3)
    expected = np.linalg.lstsq(tkgk.bcirc(A)[:, is_free], tkgk.unfold(B), None)[0]
    result = tkgk.lstsq(tkgk.Operator(A), B, support=support)
    assert result.converged and result.method == "cg"
    assert error(tkgk.unfold(result.x)[is_free], expected) < 1e-7


@pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
@pytest.mark.parametrize("columns", [(), (1,), (2,)])
def test_a_short_fit_at_a_tolerance_near_rounding_is_measured_again(columns):
    A, B = random((3, 2, 64), 0, "f4"), random((3, *columns, 64), 1, "f4")
    support = np.arange(64) < 5
    result = tkgk.lstsq(A, B, support=support, rtol=3e-7, maxiter=100)
    assert result.method == "cg" and result.x.shape == (2, *columns, 64)
    exact = on_support(A, B.reshape(3, -1, 64), support)
    assert error(result.x.reshape(exact.shape), exact) < 1e-5


@pytest.mark.parametrize("damp", [0, 0.5])
def test_a_short_fit_from_x0_does_not_transform_the_record(damp, monkeypatch):
    monkeypatch.delattr("tkgk._tensor.coefficients.slices_of")
    A, B, support = random((2, 2, 400)), random((2, 1, 400), 1), np.arange(400) < 6
    options = {"support": support, "damp": damp, "x0": random((2, 1, 400), 2)}
    result = tkgk.lstsq(A, B, rtol=0, maxiter=30, **options)
    assert result.method == "cg" and error(result.x, on_support(A, B, support, damp)) < 1e-7
