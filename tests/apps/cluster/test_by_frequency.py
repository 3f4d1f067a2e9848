import os
import pickle
import signal
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from oracle import (
    METHODS,
    band_limited,
    banded,
    error,
    generator,
    noisy,
    product,
    random,
    solution,
    sparse_slices,
    system,
)

import tkgk

A, B = system(m=14, l=6, n=10, p=3)
LAZY = da.from_array(A, (5, 4, 3))


def computed(function, A, B, **options):
    return dask.compute(*getattr(tkgk.distributed, function)(A, B, **options), scheduler="sync")


def frequencies(reports):
    return [f for report in reports for f in report.frequencies]


@pytest.mark.parametrize("chunks", [(5, 4, 3), (-1, -1, 1), (1, -1, -1), -1])
def test_any_chunking(chunks):
    x, reports = computed("solve", da.from_array(A, chunks), da.from_array(B, 2))
    assert error(x, solution(A, B)) < 1e-7 and all(report.converged for report in reports)
    assert frequencies(reports) == list(range(6)) and (len(reports) > 1) == (chunks != -1)
    residual = np.linalg.norm([report.residual for report in reports])
    assert residual == pytest.approx(error(product(A, x), B), rel=1e-3) and residual < 1e-8


def test_many_columns_are_divided_too():
    wide = noisy(product(A, random((6, 150, 10))), 0.1)
    x, reports = computed("lstsq", LAZY, da.from_array(wide, (-1, 64, 5)), damp=0.5)
    assert error(x, solution(A, wide, damp=0.5)) < 1e-7
    covered = [(j, f) for each in reports for j in each.columns for f in each.frequencies]
    assert len({each.columns for each in reports}) == 3
    assert sorted(covered) == list(np.ndindex(150, 6))


@pytest.mark.parametrize("kinds", ["ff", "fd", "dD", "Dd", "ld"])
@pytest.mark.parametrize(
    ("transform", "tubes"),
    [("fft", ()), ("fft", (7,)), ("fft", (4, 3)), ("dct", (5,)), ("identity", (2, 3)), ("M", (4,))],
)
def test_transforms_types_and_axes(transform, tubes, kinds):
    transform = 1e3 * np.linalg.qr(random((4, 4)))[0] if transform == "M" else transform
    A = (9 * random((12, 4, *tubes), 0, complex if kinds[0] == "D" else float)).astype(kinds[0])
    b = random((12, *tubes), 1, kinds[1])
    expected = tkgk.lstsq(A, b, damp=1, transform=transform, method="direct").x
    x, _ = computed("lstsq", da.from_array(A, 3), b, damp=1, transform=transform)
    assert x.dtype == expected.dtype and error(x, expected) < (1e-3 if kinds == "ff" else 1e-7)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("function", ["solve", "lstsq"])
def test_faint_frequencies_are_judged_by_the_whole(function, method):
    """On its own, a group that holds only rounding would fill x with noise, or stall."""
    A, X = band_limited(12, 4, 32)
    A = np.fft.irfft(np.fft.rfft(A) * (np.arange(17) < 5))
    B = product(A, X)
    B = B if function == "solve" else noisy(B, 0.01)
    x, reports = computed(function, da.from_array(A, 4), B, method=method)
    assert all(report.converged for report in reports) and len(reports) == 4
    assert error(x, solution(A, B)) < 1e-5


def test_the_rank_rule_is_that_of_the_whole():
    spectra = random((8, 8, 4)) * [1, 1, 1e-6, 1e-6]
    spectra[:, 0, 2:] = 1e-17 * random((8, 2), 1)  # rounding, but not beside its own slice
    b, options = random((8, 4), 2), {"transform": "identity", "method": "direct"}
    x, _ = computed("lstsq", da.from_array(spectra, (8, 8, 2)), b, **options)
    assert error(x, tkgk.lstsq(spectra, b, **options).x) < 1e-8
    assert np.abs(x[0, 2:]).max() < 1


def test_the_tolerance_is_that_of_the_whole():
    rough = (
        B + 7e-4 * np.linalg.norm(B) * np.resize([1, -1], 10) * np.eye(14, 3)[..., None] / 30**0.5
    )
    assert all(each.converged for each in computed("solve", LAZY, rough, rtol=1e-3)[1])
    x, _ = computed("solve", LAZY, B, rtol=0, atol=1e-3, method="tk")
    assert 1e-6 < np.linalg.norm(product(A, x) - B) <= 1e-3
    with pytest.warns(tkgk.ConvergenceWarning, match="1 of 3 groups of frequencies; at 4 to 5"):
        tkgk.distributed.solve(LAZY, rough)[0].compute(scheduler="sync")


OPTIONS = {
    "a start": {"x0": random((6, 3, 10))},
    "dampings": {"damp": [1, np.inf, 2, 0, np.inf, np.inf]},
    "no frequency": {"damp": [np.inf] * 6},
    "reg": {"reg": random((2, 6, 10)), "damp": [1, 2, 3, 4, 5, np.inf]},
    "a sparse reg": {"reg": sparse_slices(banded(random((6, 6, 10)), 0)), "damp": 2},
    "a lazy reg": {"reg": da.from_array(random((2, 6, 10)), 2), "damp": 2},
    "row weights": {"weights": generator(0).uniform(0, 2, 14)},
    "column weights": {"weights": generator(0).uniform(1, 2, (14, 3, 1))},
    "spectral weights": {
        "weights": generator(0).uniform(1, 2, (14, 1, 10)),
        "transform": "identity",
    },
    "a complex start": {"x0": random((6, 3, 10), 0, complex), "reg": A[:2], "damp": 1},
    "a complex reg": {"reg": random((2, 6, 10), 0, complex), "damp": 1, "transform": "dct"},
    "not split": {"split": False, "method": "gs-tkgk", "strategy": "rr", "rng": generator(0)},
    "gathered for bounds": {"bounds": (0, None)},
    "gathered for a support": {"support": np.arange(10) < 4},
    "gathered for weights": {"weights": generator(0).uniform(1, 2, (14, 3, 10))},
}


@pytest.mark.parametrize("is_prepared", [False, True])
@pytest.mark.parametrize("name", OPTIONS)
def test_every_option(name, is_prepared):
    options, measured, given = OPTIONS[name], noisy(B, 0.1), LAZY
    if is_prepared:
        with dask.config.set(scheduler="sync"):
            given = tkgk.distributed.Operator(LAZY, transform=options.get("transform", "fft"))
    x, reports = computed("lstsq", given, measured, **options)
    assert np.allclose(x, tkgk.lstsq(A, measured, **options).x, atol=1e-6)
    assert all(report.converged for report in reports)
    assert name != "dampings" or frequencies(reports) == [0, 2, 3]


@pytest.mark.parametrize("scales", [(1e200, 1e200), (1e-200, 1e-100), (1, 0)])
@pytest.mark.parametrize("function", ["solve", "lstsq"])
def test_any_scale(function, scales):
    x, reports = computed(function, LAZY * scales[0], B * scales[1])
    assert np.allclose(x / ((scales[1] or 1) / scales[0]), solution(A, B) * bool(scales[1]))
    assert all(report.converged for report in reports)


def test_complex_spectra_with_weights():
    spectra, options = random(A.shape, 0, complex), OPTIONS["spectral weights"]
    x, _ = computed("lstsq", da.from_array(spectra, 5), B, **options)
    assert error(x, tkgk.lstsq(spectra, B, **options).x) < 1e-7


def test_missing_data_and_no_columns():
    measured, weights = B.copy(), np.arange(14) != 3
    measured[3] = np.nan
    assert error(computed("lstsq", LAZY, measured, weights=weights)[0], solution(A, B)) < 1e-7
    with pytest.raises(ValueError, match="B contains NaN"):
        computed("lstsq", LAZY, measured)
    assert computed("solve", LAZY, B[:, :0])[0].shape == (6, 0, 10)


def counted(array, reads):
    def read(block, block_id=None):
        reads.append(block_id)
        return block

    return array.map_blocks(read, meta=np.empty((0, 0, 0)))


def test_chunks_of_spectra_stay_as_they_are_and_others_are_not_read():
    reads, damps = [], np.where(np.arange(10) < 4, 1, np.inf)
    lazy = counted(da.from_array(A, (-1, -1, 3)), reads)
    x, reports = computed("lstsq", lazy, B, damp=damps, transform="identity")
    assert [list(each.frequencies) for each in reports] == [[0, 1, 2], [3]]
    assert sorted(reads) == [(0, 0, 0), (0, 0, 1)]
    assert error(x, tkgk.lstsq(A, B, damp=damps, transform="identity").x) < 1e-7


def test_a_prepared_a_is_read_once():
    reads, damps = [], [1, 1, 1, np.inf, np.inf, np.inf]
    with dask.config.set(scheduler="sync"):
        op = tkgk.distributed.Operator(counted(LAZY, reads), damp=damps)
    assert len(reads) == LAZY.npartitions and op.shape == A.shape
    for b in (B, B[:, 0]):
        assert error(computed("lstsq", op, b, damp=damps)[0], tkgk.lstsq(A, b, damp=damps).x) < 1e-7
    assert len(reads) == LAZY.npartitions
    assert error(computed("solve", op, 1j * B)[0], 1j * solution(A, B)) < 1e-7
    with pytest.raises(ValueError, match="transform"):
        tkgk.distributed.solve(op, B, transform="dct")


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (0, 1)},
        {"l1": 1},
        {"support": np.arange(4096) < 9},
        {"damp": "auto"},
        {"weights": np.ones((1, 4096))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_coupling_is_refused_for_a_large_a(options):
    large = da.ones((10_000, 10_000, 4096), chunks=(1000, 1000, 64))
    with pytest.raises(ValueError, match=f"{next(iter(options))}.* are coupled"):
        tkgk.distributed.lstsq(large, da.ones((10_000, 4096)), **options)


def test_a_slice_too_large_for_a_worker(client):
    with pytest.raises(MemoryError, match=r"one slice of A takes .* but has 1\.0 GiB"):
        tkgk.distributed.solve(da.ones((8000, 8000, 4), chunks=1000), da.ones((8000, 4)))


def test_the_graph_is_small(client):
    large = da.ones((800, 400, 1024), chunks=(50, 100, 1024))
    x, _ = tkgk.distributed.lstsq(large, da.ones((800, 2, 1024)))
    assert len(pickle.dumps(x.dask)) < large.nbytes / 500


@pytest.mark.parametrize("stage", ["reading", "prepared"])
def test_a_killed_worker_costs_only_time(client, tmp_path, stage):
    def fatal_once(block, block_id=None):
        if block_id == (1, 0, 0) and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        return block

    LAZY.rechunk((5, 6, 5)).to_zarr(tmp_path / "A")
    given, b, meta = da.from_zarr(tmp_path / "A"), da.from_array(B, 7), np.empty((0, 0, 0))
    client.wait_for_workers(2)
    if stage == "reading":
        given = given.map_blocks(fatal_once, meta=meta)
    else:
        given, b = tkgk.distributed.Operator(given), b.map_blocks(fatal_once, meta=meta)
        tkgk.distributed.solve(given, B)[0].compute()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        x, reports = dask.compute(*tkgk.distributed.solve(given, b))
    assert error(x, solution(A, B)) < 1e-7 and frequencies(reports) == list(range(6))
    assert (tmp_path / "killed").exists()
