"""Calls drawn at random, on Dask and in one process."""

import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from oracle import band_limited, error, generator, noisy, product, random

import tkgk


def computed(function, A, B, **options):
    return dask.compute(*function(A, B, **options), scheduler="sync")


def chunked(rng, array):
    return da.from_array(
        array, [int(rng.integers(1 + side // 4, side + 1)) for side in array.shape]
    )


def drawn_options(rng, m, l, p, n, transform, dtype):
    count = n // 2 + 1 if transform == "fft" else n
    gaps = np.where(np.arange(count) == rng.integers(count), 1, rng.random(count) < 0.6) > 0
    choices = {
        "damp": [0, 0.3, 0.1 + rng.random(count), np.where(gaps, 0.1 + rng.random(count), np.inf)],
        "weights": [None, None, 0.1 + rng.random(m), rng.random((m, p, 1)) > 0.1],
        "x0": [None, None, random((l, p, n), rng.integers(99), dtype)],
        "reg": [None, None, random((l + 1, l, n), 3)],
        "stop": [
            {},
            {"method": "direct"},
            {"rtol": 0, "maxiter": 4},
            {"rtol": 0.03},
            {"maxiter": 3},
        ],
    }
    options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    if not np.any(options["damp"]):
        options["reg"] = None
    if np.ndim(options["weights"]) > 1 and options["stop"].get("method"):
        options["stop"] = {}
    return options.pop("stop") | options


@pytest.mark.parametrize("seed", range(120))
def test_any_call_gives_the_local_answer(seed):
    rng = generator(seed)
    m, l, p, n = 13, 5, int(rng.choice([1, 3, 70])), int(rng.choice([1, 6, 9]))
    transform, dtype = str(rng.choice(["fft", "dct", "identity"])), rng.choice([float, complex])
    A, B = random((m, l, n), seed, dtype), 1e3 * random((m, p, n), seed + 1, dtype)
    options = drawn_options(rng, m, l, p, n, transform, dtype)
    lazy, is_early = chunked(rng, A), "rtol" in options or "maxiter" in options
    with dask.config.set(scheduler="sync"), warnings.catch_warnings():
        warnings.simplefilter("ignore", tkgk.ConvergenceWarning)
        forms = [lazy, tkgk.distributed.Operator(lazy, transform=transform)]
        forms.append(tkgk.distributed.Operator(lazy, transform=transform, damp=options["damp"]))
        form = [*forms, A][rng.integers(3 if is_early else 4)]
        x, reports = computed(
            tkgk.distributed.lstsq, form, chunked(rng, B), transform=transform, **options
        )
        local = tkgk.lstsq(A, B, transform=transform, **options)
    assert x.dtype == local.x.dtype and error(x, local.x) < (1e-9 if is_early else 1e-6)
    assert {report.status for report in reports} == {local.status}
    assert not is_early or {report.epochs for report in reports} == {local.epochs}


@pytest.mark.parametrize("stop", [{"rtol": 0, "maxiter": 10}, {"rtol": 1e-2}, {"rtol": 2e-4}])
@pytest.mark.parametrize("scale", [1, 1e120])
def test_an_early_stop_leaves_faint_frequencies_alone(stop, scale):
    A, X = band_limited(30, 10)
    A, B = scale * A, noisy(product(A, X), 0.05)
    x, reports = computed(tkgk.distributed.lstsq, da.from_array(A, (5, 10, 64)), B, **stop)
    local = tkgk.lstsq(A, B, **stop)
    # Over many steps any two runs of LSQR part by their rounding.
    assert error(scale * x, scale * local.x) < (1e-8 if local.epochs < 32 else 0.1)
    assert np.linalg.norm([each.residual for each in reports]) == pytest.approx(
        local.residual, 0.01
    )


def test_the_damping_is_not_chosen_from_columns_that_hold_only_noise():
    A = tkgk.problems.parallel_beam(12, 16)
    X = generator(0).random((144, 192)) * (np.abs(np.arange(192) - 95.5) > 32)
    B = A @ X + 0.05 * random((A.shape[0], 192))
    _, reports = computed(tkgk.distributed.lstsq, A, da.from_array(B, (-1, 64)), damp="auto")
    assert reports[0].damp == pytest.approx(tkgk.lstsq(A, B, damp="auto").damp, rel=0.3)


def test_a_wrapped_dask_array_stays_lazy():
    xarray, reads = pytest.importorskip("xarray"), []
    A, X = random((12, 4, 6)), random((4, 2, 6), 1)
    lazy = da.from_array(A, 4).map_blocks(lambda block: reads.append(1) or block, meta=A[:0])
    with dask.config.set(scheduler="sync"):
        wrapped = xarray.DataArray(lazy)
        x, _ = tkgk.distributed.lstsq(wrapped, product(A, X), damp=1e-6, reg=wrapped)
        assert not reads and error(x.compute(), X) < 1e-6


@pytest.mark.parametrize("is_a_lazy", [False, True])
@pytest.mark.parametrize("dtype", [np.int16, float])
def test_masks_count_as_they_do_locally(is_a_lazy, dtype):
    A, b = np.array([[1.0, 0], [0, 1], [1, 1], [2, 1]]), np.array([1, 2, -9999, 4], dtype)
    A = da.from_array(A, 2) if is_a_lazy else A
    for masked in (np.ma.masked_equal(b, -9999), da.ma.masked_equal(da.from_array(b, 2), -9999)):
        assert np.allclose(computed(tkgk.distributed.lstsq, A, masked, weights=b > 0)[0], [1, 2])
        assert np.allclose(tkgk.lstsq(A, masked, weights=b > 0).x, [1, 2])
        for weights in (None, np.ones(4)):
            with pytest.raises(ValueError, match=r"masked|NaN"):
                computed(tkgk.distributed.lstsq, A, masked, weights=weights)
            with pytest.raises(ValueError, match="masked"):
                tkgk.lstsq(A, masked, weights=weights)


def test_sparse_blocks_and_a_sparse_b():
    A, X = random((24, 6)), np.eye(6, 2)
    for form in (
        A,
        da.from_array(A, 6),
        da.from_array(A, (6, 2)).map_blocks(scipy.sparse.csr_matrix),
    ):
        x, _ = computed(tkgk.distributed.solve, form, scipy.sparse.csr_array(A @ X))
        assert error(x, X) < 1e-6
